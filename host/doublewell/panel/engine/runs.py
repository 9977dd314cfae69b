"""The tasks that play protocols, on the device and on the twin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ... import Controller, Protocol, ProtocolResult, SettingError, simulate
from ...controller import device_of
from ...protocols import WorkFit, erasure, fit_work
from ...protocols.erasure import check_slow
from ...support.progress import Progress
from ...support.units import format_quantity
from .tasks import Deliver, Task

_MOST_RECORDED = 5e6
"""Samples of the stream, which a run holds if it is to give x against time. They take 160 MB."""
_PERIODS_BETWEEN = 40
"""Roughly what passes between two cycles, at the Q of 10 that the added bath gives."""
_TWIN_CYCLES = 4000
"""Their mean is some three times as sure as that of a run of the default length."""


@dataclass(frozen=True)
class Begun:
    """A run starts."""


@dataclass(frozen=True)
class NewCycles:
    """Those that have just ended."""

    result: ProtocolResult


@dataclass(frozen=True)
class Series:
    """The erasures of a sweep of τ so far."""

    taus: tuple[float, ...] = ()
    runs: tuple[ProtocolResult, ...] = ()
    fit: WorkFit | None = None


@dataclass(frozen=True)
class Twins:
    """What the twin makes of each run."""

    results: Mapping[ProtocolResult, ProtocolResult]


def run(protocol: Protocol, cycles: int, *, continuous: bool = False) -> Task:
    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        result = _play(controller, protocol, cycles, continuous, progress, deliver)
        return f"Ran {result.cycles:,} cycles. The protocol's first potential is in force."

    return Task("Running the protocol", work, drives=True)


def sweep(taus: Sequence[float], x1: float, cycles: int) -> Task:
    """An erasure at each τ. What would spoil the fit is refused before the first."""

    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        series, protocols = Series(), {tau: erasure(tau, x1=x1) for tau in taus}
        for tau, protocol in protocols.items():
            check_slow(tau, protocol, device_of(controller).calibrated())

        def report(_stage: str, fraction: float | None) -> None:
            done = (len(series.runs) + (fraction or 0)) / len(protocols)
            progress(f"Erasing at τ = {format_quantity(tau, 's')}", done)

        for tau, protocol in protocols.items():
            result = _play(controller, protocol, cycles, False, report, deliver)
            series = Series((*series.taus, tau), (*series.runs, result))
            if len(series.runs) > 1:
                series = replace(series, fit=fit_work(series.taus, series.runs))
            deliver(series)
        return f"Swept {len(protocols)} values of τ. The protocol's first potential is in force."

    return Task("Sweeping τ", work, drives=True)


def twins(results: Sequence[ProtocolResult]) -> Task:
    def work(_controller: Controller, progress: Progress, deliver: Deliver) -> str:
        deliver(Twins({r: simulate(r, cycles=_TWIN_CYCLES, progress=progress) for r in results}))
        return f"Simulated {_TWIN_CYCLES * len(results):,} cycles on the ideal twin."

    return Task("Simulating", work, drives=False)


def _play(
    controller: Controller,
    protocol: Protocol,
    cycles: int,
    continuous: bool,
    progress: Progress,
    deliver: Deliver,
) -> ProtocolResult:
    def play(*, record: bool) -> ProtocolResult:
        try:
            return controller.run(
                protocol,
                cycles=cycles,
                continuous=continuous,
                record=record,
                watch=lambda part: deliver(NewCycles(part)),
                progress=progress,
            )
        except SettingError as error:
            # Once the output has been driven, an error has a note that says how it was left.
            if not record or hasattr(error, "__notes__"):
                raise
        return play(record=False)  # The link may have room for the work alone.

    deliver(Begun())
    try:
        result = play(record=_can_record(controller, protocol, cycles, continuous))
    except Exception as error:
        if done := getattr(error, "result", None):
            deliver(replace(done, recording=None))
        raise
    deliver(result := replace(result, recording=None))
    return result


def _can_record(controller: Controller, protocol: Protocol, cycles: int, continuous: bool) -> bool:
    device = device_of(controller)
    between = 0 if continuous else _PERIODS_BETWEEN / device.calibrated().f0
    seconds = cycles * (protocol.duration + between)
    return seconds * device.identity.sample_rate / device.factor(None) <= _MOST_RECORDED
