"""`Controller.run`: refuses what it can, and then starts a runner."""

import os
from contextlib import ExitStack
from typing import Literal, get_args

from ...contract.formats import WORD
from ...contract.registers import Trigger
from ...control.device import Device
from ...control.streaming.recorder import MOST_SAMPLES_IN_MEMORY
from ...support.errors import SettingError
from ...support.files import PathLike
from ...support.progress import Progress
from ...support.units import checked
from ...support.warning import collecting
from ...tracking.tracker import Tracker
from ..compile.compiler import CompiledProtocol, Options
from ..compile.steady import check_closed, check_length
from ..protocol import Protocol
from ..results.result import ProtocolResult
from .campaign import Campaign
from .runner import Runner, Watch
from .steady import SteadyRunner
from .trajectories import ensemble_times

TriggerName = Literal["first", "each"]


def run(
    device: Device,
    tracker: Tracker,
    protocol: Protocol,
    options: Options,
    *,
    cycles: int,
    trigger: TriggerName | None,
    watch: Watch | None,
    output: PathLike | Campaign | None,
    resume: bool,
    overwrite: bool,
    progress: Progress,
) -> ProtocolResult:
    """As `Controller.run`. A `Campaign` that is given as `output` is left open."""
    if not isinstance(protocol, Protocol):
        raise SettingError(f"this takes a Protocol, not {protocol!r:.60}")
    if checked("cycles", cycles, 1, WORD.highest) % 1:
        raise SettingError(f"cycles must be a whole number, not {cycles!r}")
    cycles = int(cycles)
    if trigger not in (None, *get_args(TriggerName)):
        raise SettingError(f"trigger must be None, 'first' or 'each', not {trigger!r}")
    if options.continuous and trigger == "each":
        raise SettingError("back to back, only the first cycle can wait for a trigger")
    if watch is not None and not callable(watch):
        raise SettingError(f"watch must be a function, not {watch!r:.60}")
    if not isinstance(output, str | os.PathLike | Campaign | None):
        raise SettingError(f"output must be the name of a file, not {output!r:.60}")
    if resume and output is None:
        raise SettingError("resume goes on with a file: name it with `output`")
    around = device.environment()
    if around and protocol._environment is None:
        protocol = protocol.within(around)
    with ExitStack() as stack:
        if isinstance(output, Campaign):
            campaign = output
        else:
            campaign = Campaign({protocol: {}}, output, resume=resume, overwrite=overwrite)
            stack.enter_context(campaign)
        said = stack.enter_context(collecting())
        campaign.check(device.identity)
        if options.continuous:
            check_closed(protocol)
        if campaign.missing(protocol, cycles):
            tracker.confirm(progress, tone=True, replacing=True)
        with tracker.paused():
            compiled = campaign.compiled(device, protocol, options)
        _check_memory(compiled, cycles)
        if options.continuous:
            check_length(cycles, protocol.duration, compiled.memory)
        kind = SteadyRunner if options.continuous else Runner
        runner = kind(device, compiled, campaign, cycles, said, watch, progress)
        return runner.run(tracker, Trigger[trigger.upper()] if trigger else Trigger.NONE, around)


def _check_memory(compiled: CompiledProtocol, cycles: int) -> None:
    seconds = cycles * compiled.cycle_seconds
    samples = seconds * compiled.identity.sample_rate / compiled.bandwidth.factor
    if max(samples * compiled.options.record, cycles * len(ensemble_times(compiled))) > (
        MOST_SAMPLES_IN_MEMORY
    ):
        raise SettingError(
            f"a record of these {seconds:.3g} s would pass {MOST_SAMPLES_IN_MEMORY:,} samples, "
            "the most to hold in memory: run fewer cycles, or leave `record` off, or lower `rate`"
        )
