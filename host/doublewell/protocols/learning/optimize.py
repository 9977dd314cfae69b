"""`optimize`: refuses what it can, runs the stages, and judges the winner afresh."""

import math
import os
import typing
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...control.device import Device
from ...model.calibration import Calibration
from ...model.environment import Environment
from ...support.arrays import Array
from ...support.cluster import dask_executor
from ...support.errors import DataError, SettingError
from ...support.estimate import BLOCKS, Estimate
from ...support.extras import require_extra
from ...support.files import PathLike, check_format, check_new, locked
from ...support.progress import Progress, or_silent
from ...support.units import checked
from ..compile.steady import TooFewCycles
from ..protocol import Protocol
from ..results.result import ProtocolResult
from .checkpoint import GENERATION, Checkpoint, Stage
from .families import PiecewiseLinear
from .learner import DEVICE, TWIN, Budget, Learner
from .limits import Limits
from .optimum import Optimum
from .scoring import Loss, OnDevice, OnTwin, estimated, scatter
from .search import Box

_LEAST_CYCLES = 2 * BLOCKS
_START_CYCLES = 2000
"""For the start's loss. They and their seed are always the same, as a checkpoint compares it."""
_FRESH = 10
"""Times a candidate's cycles, for a loss that is reported and for the choice between winners."""
_GENERATIONS = 40, 8
"""On the twin by default: so many, and so many more for each parameter."""
_POPULATION = 2, 1
"""On the twin and on the device, times CMA-ES's usual one. More bears noise better."""


@typing.runtime_checkable
class _Controller(typing.Protocol):
    _device: Device
    run: Callable[..., ProtocolResult]


def optimize(
    build: Callable[[Array], Protocol],
    start: ArrayLike,
    loss: Loss,
    *,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    f0: float | None = None,
    q: float | None = None,
    calibration: Calibration | None = None,
    controller: Any = None,
    continuous: bool = False,
    cycles: int = 10_000,
    generations: int | None = None,
    device_cycles: int = 200,
    device_generations: int = 20,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    cluster: str | Executor | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Find the protocol of a family that has the least loss. It needs the extra `optimize`.

    It learns on the ideal twin, by CMA-ES. Give `f0` and `q`; or a `calibration`, to keep within
    that bench's limits; or a calibrated `controller`, to go on from there on the device, which is
    left with the winner's first potential.

    Args:
        build: Takes an array of parameters to a `Protocol`, as a `PiecewiseLinear` does. It
            rejects them by raising a `SettingError`.
        start: The first parameters.
        loss: Takes a `ProtocolResult` to a number, as `mean_work` does.
        bounds: The lowest and the highest parameters, each as one number or as an array. Without
            them, a parameter's first steps are 0.3 times its size, or 0.3.
        f0: The resonance frequency in Hz.
        continuous: Play the cycles back to back, as for `Controller.run`.
        cycles: Of each candidate, in the twin's last generation. The first has a sixteenth.
        generations: On the twin. By default 40, and 8 more for each parameter.
        device_cycles: Of each candidate on the device.
        device_generations: With 0, the twin's winner is only measured there.
        seed: The same seed gives the same search on the twin, on any number of cores.
        checkpoint: A .json file that is written after each generation.
        resume: Go on from `checkpoint`, or begin it.
        overwrite: Replace a `checkpoint` that exists.
        cluster: The address of a Dask scheduler, or any executor, for the twin's candidates.
            By default they use every core.

    Raises:
        DataError: Every candidate is rejected, or the winner is flagged on the device.
    """
    require_extra("optimize", "cma")
    for name, given in (("build", build), ("loss", loss)):
        if not callable(given):
            raise SettingError(f"{name} must be a function, not {given!r:.60}")
    progress = or_silent(progress)
    box = Box(
        start, build.bounds if bounds is None and isinstance(build, PiecewiseLinear) else bounds
    )
    usual = 4 + int(3 * math.log(size := len(box.start)))
    if generations is None:
        generations = _GENERATIONS[0] + _GENERATIONS[1] * size
    cycles, device_cycles = (
        _whole(name, count, _LEAST_CYCLES, 10**6)
        for name, count in (("cycles", cycles), ("device_cycles", device_cycles))
    )
    on_twin = Budget(
        _whole("generations", generations, 0, 10**5), _POPULATION[0] * usual, cycles, _LEAST_CYCLES
    )
    on_device = Budget(
        _whole("device_generations", device_generations, 0, 10**5),
        _POPULATION[1] * usual,
        device_cycles,
        device_cycles,
    )
    entropy = np.random.SeedSequence(
        None if seed is None else _whole("seed", seed, 0, 2**64)
    ).entropy
    assert isinstance(entropy, int)

    with ExitStack() as stack:
        path = _checkpoint_path(checkpoint, resume=resume, overwrite=overwrite)
        if path:
            stack.enter_context(locked(path))
        oscillator, limits, around = _bench(f0, q, calibration, controller)

        def make(parameters: Array) -> Protocol:
            if not isinstance(protocol := build(parameters.copy()), Protocol):
                raise TypeError(f"build must give a Protocol, not {protocol!r:.60}")
            if around and protocol._environment is None:
                protocol = protocol.within(around)
            if limits:
                limits.check(protocol, continuous=continuous)
            return protocol

        try:
            first = make(box.start)
        except (SettingError, TypeError) as error:
            error.add_note("That is of the start, which must be a protocol that can be played.")
            raise
        options = oscillator | {"continuous": bool(continuous)}
        twin = OnTwin(loss, options, stack.enter_context(_executor(cluster)))
        progress("Learning on the twin", None)
        on_twin, on_device = (_long_enough(each, twin, first) for each in (on_twin, on_device))
        started = twin.play(first, max(on_twin.least_cycles, _START_CYCLES), 0)
        known = started.calibration
        assert known
        task = {"start": box.start, "bounds": [box.low, box.high], "duration": first.duration}
        task |= {"f0": known.f0, "continuous": bool(continuous)}
        state = Checkpoint(task, estimated(loss, started), entropy)
        if path and resume and path.exists():
            state = state.resumed(path)
        learner = Learner(box, make, state, lambda: state.save(path) if path else None, progress)
        if controller is not None:
            stack.enter_context(controller._device.owner.claimed("optimize", ["run"]))
        found = None
        try:
            found = _on_twin(learner, twin, on_twin)
            if controller is None:
                return found
            run = partial(controller.run, continuous=bool(continuous))
            return _on_device(learner, twin, run, found, on_twin, on_device)
        except BaseException as error:
            if found:
                error.result = found  # type: ignore[attr-defined]
                error.add_note(
                    f"The twin's best, with a loss of {found.loss}, is this error's `result`."
                )
            if path and path.exists():
                error.add_note(
                    f"The search is kept in {path}, and resume=True (--resume on the command "
                    "line) goes on."
                )
            raise


def _on_twin(learner: Learner, twin: OnTwin, budget: Budget) -> Optimum:
    cloud, stages = learner.box.first_cloud(), learner.checkpoint.stages
    stages.setdefault(TWIN, Stage(cloud, cloud.mean))
    if len(stages[TWIN].history) < budget.generations:  # The device's began from an earlier winner.
        stages.pop(DEVICE, None)
    winner = learner.learn(TWIN, twin, budget)
    parameters = learner.box.parameters(winner)
    result = twin.play(learner.make(parameters), _FRESH * budget.cycles, learner.seed(3))
    loss = estimated(twin.loss, result)
    return Optimum(
        parameters=parameters,
        protocol=result.protocol,
        loss=loss,
        result=result,
        history=np.array(stages[TWIN].history, GENERATION),
        start_loss=learner.checkpoint.first_loss,
        twin_parameters=parameters,
        twin_loss=loss,
    )


def _on_device(
    learner: Learner,
    twin: OnTwin,
    run: Callable[..., ProtocolResult],
    found: Optimum,
    on_twin: Budget,
    budget: Budget,
) -> Optimum:
    stages = learner.checkpoint.stages
    device = OnDevice(twin.loss, run, lambda *_: learner.progress(*learner.doing))

    def judged(parameters: Array, stage: str) -> tuple[Estimate, ProtocolResult]:
        learner.tell(stage, None)
        result = device.play(learner.make(parameters), _FRESH * budget.cycles, 0)
        return estimated(twin.loss, result), result

    before, result = judged(found.parameters, "Trying the twin's best on the device")
    if not budget.generations:
        return replace(found, loss=before, result=result, unfinished_loss=before)
    if DEVICE not in stages:
        cloud = stages[TWIN].cloud._replace(mean=learner.winner(stages[TWIN]))
        noise = scatter(twin.loss, result) * math.sqrt(_FRESH)
        stages[DEVICE] = Stage(learner.widened(twin, cloud, noise, on_twin), cloud.mean)
    finished = learner.box.parameters(learner.learn(DEVICE, device, budget))
    try:
        better = judged(finished, "Choosing between the two")[0] < before
    except (SettingError, DataError):
        better = False
    unfinished, result = judged(found.parameters, "Measuring the twin's best afresh")
    loss, parameters = unfinished, found.parameters
    if better:
        (loss, result), parameters = judged(finished, "Measuring the winner afresh"), finished
    return replace(
        found,
        parameters=parameters,
        protocol=result.protocol,
        loss=loss,
        result=result,
        history=np.array(stages[TWIN].history + stages[DEVICE].history, GENERATION),
        unfinished_loss=unfinished,
    )


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if checked(name, value, least, most) % 1:
        raise SettingError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def _checkpoint_path(path: PathLike | None, *, resume: bool, overwrite: bool) -> Path | None:
    if path is None:
        if resume:
            raise SettingError("resume goes on with a file: name it with `checkpoint`")
        return None
    if not isinstance(path, str | os.PathLike):
        raise SettingError(f"checkpoint must be the name of a file, not {path!r:.60}")
    check_format(path, ".json")
    return check_new(path, overwrite=overwrite or resume)


def _bench(
    f0: float | None, q: float | None, calibration: Calibration | None, controller: Any
) -> tuple[dict[str, Any], Limits | None, Environment]:
    """The twin's oscillator, the limits, and what surrounds it."""
    if (f0 is not None or q is not None) + (calibration is not None) + (
        controller is not None
    ) != 1:
        raise SettingError("give one of these: f0 and q, a calibration, or a controller")
    if controller is not None:
        if not isinstance(controller, _Controller):
            raise SettingError(f"controller must be what `connect` gives, not {controller!r:.60}")
        limits = Limits.of_device(controller._device)
        return {"calibration": limits.calibration}, limits, controller._device.environment()
    if calibration is None:
        return {"f0": f0, "q": q}, None, Environment()
    if not isinstance(calibration, Calibration):
        raise SettingError(f"calibration must be a Calibration, not {calibration!r:.60}")
    return {"calibration": calibration}, Limits.of_bench(calibration), Environment()


def _long_enough(budget: Budget, twin: OnTwin, protocol: Protocol) -> Budget:
    """Back to back, a run is refused unless it is long enough for an error."""
    try:
        twin.play(protocol, budget.least_cycles, 0)
    except TooFewCycles as short:
        least = 2 * short.least  # Other candidates may remember their past for longer.
        return budget._replace(least_cycles=least, cycles=max(budget.cycles, least))
    return budget


@contextmanager
def _executor(cluster: str | Executor | None) -> Iterator[Executor]:
    if isinstance(cluster, str):
        with dask_executor(cluster) as executor:
            yield executor
    elif isinstance(cluster, Executor):
        yield cluster
    elif cluster is not None:
        raise SettingError(f"cluster must be an address or an executor, not {cluster!r:.60}")
    else:
        # The twin lets go of Python's lock, so threads use every core.
        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
