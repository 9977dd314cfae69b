"""What `erase` and `run` do with the device: one protocol after another, into one file."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from ..controller import Controller, connect, device_of
from ..model.calibration import Calibration
from ..protocols import Protocol, ProtocolResult
from ..protocols.compile.compiler import Options, compile_protocol
from ..protocols.compile.segments import playable
from ..protocols.protocol_table import fingerprint
from ..protocols.results.collector import Collector
from ..protocols.results.writer import Logbook, earlier_cycles
from ..protocols.run.runner import Watch, play
from ..support.errors import DataError
from ..support.progress import Progress, terminal_progress
from ..support.warning import warn
from .check import prepare

CYCLES_IN_MEMORY = 100_000
"""For the histograms. The averages and the file have every cycle."""
_RESTING_SHARE, _LONGEST_REST = 0.2, 60.0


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
    *,
    equilibration: float | None,
    added_bath: bool,
    lockup: float | None,
    trigger: Any,
    calibration: str | None,
    track: bool,
    output: str | None,
    resume: bool,
    force: bool,
    port: str,
) -> Outcome:
    options = Options(equilibration=equilibration, added_bath=added_bath, lockup=lockup)
    stored = None if calibration is None else Calibration.load(calibration)
    collectors = [Collector(CYCLES_IN_MEMORY) for _ in jobs]
    if resume := resume and Path(str(output)).expanduser().exists():
        _recall(str(output), jobs, collectors)
    counts = [max(job.cycles - c.tally.count, 0) for job, c in zip(jobs, collectors, strict=True)]

    with terminal_progress() as progress, connect(port, progress=progress) as controller:
        device = device_of(controller)
        if trigger and controller.identity.simulated:
            raise click.UsageError("--trigger needs a board: nothing drives the emulator's pin")
        # What can be refused is refused before the long work: calibrating, or the first run.
        playables = [playable(job.protocol, controller.identity) for job in jobs]
        prepare(controller, stored, track=track, progress=progress)
        programs = [compile_protocol(device, each, options) for each in playables]
        playing = sum(job.protocol.duration * n for job, n in zip(jobs, counts, strict=True))
        if not controller.tracking.active:
            _refine_rest(controller, min(_RESTING_SHARE * playing, _LONGEST_REST), progress)

        logbook = None if output is None else Logbook(output, overwrite=force, resume=resume)
        results = []
        try:
            with contextlib.closing(logbook) if logbook else contextlib.nullcontext():
                for job, program, kept, count in zip(
                    jobs, programs, collectors, counts, strict=True
                ):
                    watch, shown = _writer(logbook, job), _titled(progress, job.title)
                    results.append(
                        play(
                            device, controller._tracker, program, kept, count, trigger, watch, shown
                        )
                    )
                controller.off()
        except BaseException as error:
            if logbook and logbook.failure:
                error.add_note(str(logbook.failure))
            elif logbook and logbook.written:
                error.add_note(f"The cycles that were done are in {output}, and --resume goes on.")
            raise
    return Outcome(results, logbook.failure if logbook else None)


def _recall(path: str, jobs: Sequence[Job], collectors: Sequence[Collector]) -> None:
    by_protocol = {fingerprint(job.protocol): c for job, c in zip(jobs, collectors, strict=True)}
    for protocol, rows, calibration_error in earlier_cycles(path, list(jobs[0].labels)):
        if protocol not in by_protocol:
            raise DataError(
                f"{path} has cycles of another protocol, so it cannot be resumed: give the same "
                "protocol as then, or another name for the file"
            )
        by_protocol[protocol].add_earlier(rows, calibration_error)


def _writer(logbook: Logbook | None, job: Job) -> Watch | None:
    if logbook is None:
        return None
    told = logbook.failure

    def write(part: ProtocolResult) -> None:
        nonlocal told
        logbook.add(part, job.labels)
        if logbook.failure and not told:
            told = logbook.failure
            warn("write_failed", f"{told} The run goes on, for its averages.")

    return write


def _refine_rest(controller: Controller, seconds: float, progress: Progress) -> None:
    """Its error tilts the wells, and 0.004 σ0 of it would add 0.02 kT to an erasure's work."""
    known = controller.calibration
    assert known
    if known.rest.error * math.sqrt(math.pi * known.f0 * known.q * seconds) > known.sigma0:
        progress("Measuring the resting position", None)
        controller.recenter(seconds)


def _titled(progress: Progress, title: str) -> Progress:
    return lambda stage, fraction: progress(title + stage, fraction)
