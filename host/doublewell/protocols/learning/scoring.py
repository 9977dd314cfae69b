"""Plays candidates, on the twin or on a device, and gives each its loss or the cause of none."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...support.errors import DataError, DeviceError, SettingError
from ...support.estimate import BLOCKS, Estimate, error_of_mean
from ...support.progress import Progress
from ...support.warning import WarningText, warn, withheld
from ..protocol import Protocol
from ..results.batches import CONTINUOUS
from ..results.result import ProtocolResult, part_of

Loss = Callable[[ProtocolResult], float]
Score = float | str
"""A loss, or why the candidate was rejected."""

_HARMLESS = {"settings_replaced", "drift_corrected", "lossy_link", "slow_link"}
"""Warnings that say nothing against the candidate."""


def scored(loss: Loss, result: ProtocolResult) -> Score:
    value = loss(result)
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise SettingError(f"loss must give one number, not {value!r:.60}")
    return float(value) if math.isfinite(value) else f"its loss is {value}"


def scatter(loss: Loss, result: ProtocolResult) -> float:
    """The error of the loss, from parts of the run."""
    edges = np.linspace(0, len(result.works), BLOCKS + 1).round().astype(int).tolist()
    parts = np.array([float(loss(part_of(result, *ends))) for ends in pairwise(edges)])
    return error_of_mean(parts)


def estimated(loss: Loss, result: ProtocolResult) -> Estimate:
    """With its own error if it gives one, and else with that of its `scatter`."""
    if isinstance(cause := scored(loss, result), str):
        raise DataError(f"the protocol cannot be scored, since {cause}")
    if isinstance(value := loss(result), Estimate) and value.error:
        return value
    return Estimate(value, scatter(loss, result))


@dataclass(frozen=True)
class OnTwin:
    loss: Loss
    options: Mapping[str, Any]
    """For `simulate`."""
    executor: Executor

    def play(self, protocol: Protocol, cycles: int, seed: int) -> ProtocolResult:
        return _simulated(self.options, cycles, seed, protocol)

    def scores(self, protocols: Sequence[Protocol], cycles: int, seed: int) -> Iterator[Score]:
        """All get the same random numbers."""
        return self.executor.map(partial(_score, self.loss, self.options, cycles, seed), protocols)


def _simulated(
    options: Mapping[str, Any], cycles: int, seed: int, protocol: Protocol
) -> ProtocolResult:
    from ..twin import simulate

    return simulate(protocol, cycles=cycles, seed=seed, **options)


def _score(
    loss: Loss, options: Mapping[str, Any], cycles: int, seed: int, protocol: Protocol
) -> Score:
    try:
        result = _simulated(options, cycles, seed, protocol)
    except SettingError as error:
        return str(error)
    return scored(loss, result)


@dataclass(frozen=True)
class OnDevice:
    loss: Loss
    run: Callable[..., ProtocolResult]
    """`Controller.run`, with its options."""
    alive: Progress
    """Called while a candidate plays."""

    def play(self, protocol: Protocol, cycles: int, seed: int) -> ProtocolResult:
        """Raises a `DataError` if the run is flagged. A device has no use for the `seed`."""
        with withheld() as said:
            result = self.run(protocol, cycles=cycles, progress=self.alive)
        _check_bench(said)
        faults = [str(text) for text in said if text.kind not in _HARMLESS]
        faults += [f"it was flagged {flag}" for flag in sorted(result.flags - {CONTINUOUS})]
        if faults:
            raise DataError(faults[0])
        return result

    def scores(self, protocols: Sequence[Protocol], cycles: int, seed: int) -> Iterator[Score]:
        for protocol in protocols:
            try:
                result = self.play(protocol, cycles, seed)
            except (SettingError, DataError) as error:
                yield str(error)
            else:
                yield scored(self.loss, result)


def _check_bench(said: Sequence[WarningText]) -> None:
    """A stop of the tracker only rejects a candidate, since the next run checks the bench."""
    for text in said:
        if text.kind == "tripped":
            raise DeviceError(f"the search cannot go on: {text}")
        if text.kind == "drift_corrected":
            warn(text.kind, text)
