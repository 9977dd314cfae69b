"""What `erase` and `run` do with the device: one protocol after another, into one file."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import click

from ..controller import Controller, connect, device_of
from ..model.calibration import Calibration
from ..protocols import Protocol, ProtocolResult
from ..protocols.run.campaign import Campaign
from ..support.progress import Progress, terminal_progress
from .check import prepare

CYCLES_IN_MEMORY = 100_000
"""For the histograms. The averages and the file have every cycle."""
_RESTING_SHARE = 0.2
"""Of the protocols' time, spent on the resting position. More would lower its error, and delay."""
_LONGEST_REST = 60.0
"""Seconds. It bounds that delay."""


class Job(NamedTuple):
    protocol: Protocol
    cycles: int
    title: str
    labels: Mapping[str, float]
    """What tells its cycles from those of the other jobs, in the file."""


class Outcome(NamedTuple):
    results: list[ProtocolResult]
    failure: Exception | None
    """Why the file lacks some of the cycles."""


def perform(
    jobs: Sequence[Job],
    check: Callable[[Calibration], object],
    *,
    calibration: str | None,
    track: bool,
    output: str | None,
    resume: bool,
    force: bool,
    port: str,
    **options: Any,
) -> Outcome:
    """`check` may refuse the calibrated oscillator. `options` are for `Controller.run`."""
    saved = None if calibration is None else Calibration.load(calibration)
    labels = {job.protocol: job.labels for job in jobs}
    with (
        Campaign(labels, output, resume=resume, overwrite=force, keep=CYCLES_IN_MEMORY) as campaign,
        terminal_progress() as progress,
        connect(port, progress=progress) as controller,
    ):
        options["output"] = campaign
        playing = sum(j.protocol.duration * campaign.missing(j.protocol, j.cycles) for j in jobs)
        if options["trigger"] and controller.identity.simulated:
            raise click.UsageError("--trigger needs a board: nothing drives the emulator's pin")
        campaign.check(controller.identity)
        prepare(controller, saved, track=track, progress=progress)
        check(device_of(controller).calibrated())
        campaign.before_playing = lambda: _refine_rest(controller, playing, progress)
        results = [
            controller.run(protocol, cycles=cycles, progress=_titled(progress, title), **options)
            for protocol, cycles, title, _ in jobs
        ]
        controller.off()
    return Outcome(results, campaign.failure)


def _refine_rest(controller: Controller, playing: float, progress: Progress) -> None:
    """Its error tilts the wells, and 0.004 σ0 of it would add 0.02 kT to an erasure's work."""
    known, seconds = controller.calibration, min(_RESTING_SHARE * playing, _LONGEST_REST)
    if not known or controller.tracking.active:
        return
    if known.rest.error * math.sqrt(math.pi * known.f0 * known.q * seconds) > known.sigma0:
        progress("Measuring the resting position", None)
        controller.recenter(seconds)


def _titled(progress: Progress, title: str) -> Progress:
    return lambda stage, fraction: progress(title + stage, fraction)
