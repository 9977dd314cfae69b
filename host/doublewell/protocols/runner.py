"""Plays a protocol on a device, cycle after cycle."""

import math
import warnings
from typing import Literal, get_args

import numpy as np

from ..contract.formats import WORD
from ..contract.frames import Fault
from ..contract.memories import BLEND_ENERGY
from ..contract.registers import STATUS, Action, Trigger
from ..contract.timing import COMPARATOR_LATENCY, TABLE_LATENCY
from ..control.device import Device
from ..control.memories import LONGEST_SEGMENT_CYCLES, load_sequence
from ..control.streaming.decimation import nearest_factor
from ..control.streaming.recorder import MOST_SAMPLES_IN_MEMORY
from ..control.streaming.stream import Stream
from ..errors import DataError, DeviceError, DoublewellWarning, SettingError
from ..forces.shaping import load_potentials, start_potential
from ..progress import Progress
from ..recording.recording import Recording, concatenate
from ..state.encoding import encode_changes
from ..tuning.observer import design_observer
from ..units import checked
from .landscape import Controls, Step
from .ledger import Ledger, blend_energies
from .protocol import Protocol
from .result import ProtocolResult
from .schedule import Piece, cut
from .staging import THERMAL_SPREAD, Stage, stage

TriggerName = Literal["first", "each"]

_LOCKUP_PERIODS = 0.05
"""Long enough for one switch a crossing, and short, since x0 may move or x1 be negative."""
_IDLE_RATE = 10e3
"""Samples per second when only the marks are wanted."""
_BLOCK_SECONDS = 0.02
_EARLY_COMPARATOR_BIAS = 0.02
_SPOILERS = Fault.INPUT_CLIPPED | Fault.OUTPUT_CLIPPED | Fault.SATURATED


def run(
    device: Device,
    protocol: Protocol,
    *,
    cycles: int,
    trigger: TriggerName | None,
    equilibration: float | None,
    v0: float | None,
    record: bool,
    progress: Progress,
) -> ProtocolResult:
    if checked("cycles", cycles, 1, WORD.highest) % 1:
        raise SettingError(f"cycles must be a whole number, not {cycles!r}")
    if trigger not in (None, *get_args(TriggerName)):
        raise SettingError(f"trigger must be None, 'first' or 'each', not {trigger!r}")
    staged = stage(device, protocol, equilibration=equilibration, v0=v0)
    performance = _Performance(device, protocol, staged, int(cycles), record, progress)
    try:
        with device.off_on_failure():
            performance.play(Trigger[trigger.upper()] if trigger else Trigger.NONE)
    except (DeviceError, KeyboardInterrupt) as error:
        if len(performance.ledger.cycles):
            error.result = result = performance.result()  # type: ignore[union-attr]
            error.add_note(f"The {result.cycles:,} cycles before it gave a work of {result.work}.")
        raise
    if not len(performance.ledger.cycles):
        raise DataError("the link lost a mark of every cycle: give a longer `equilibration`")
    result = performance.result()
    _warn(result, staged, device)
    return result


class _Performance:
    """One run. Making it refuses whatever cannot be played, and leaves the output alone."""

    def __init__(
        self,
        device: Device,
        protocol: Protocol,
        staged: Stage,
        cycles: int,
        record: bool,
        progress: Progress,
    ) -> None:
        self._device, self._protocol, self._stage = device, protocol, staged
        self._cycles, self._record, self._progress = cycles, record, progress
        scales, identity, preparation = staged.scales, device.identity, staged.preparation
        self._design = design_observer(
            scales.calibration,
            identity,
            table=bool(staged.tables),
            curvature=staged.actuator.curvature,
        )
        self._batches = []
        seconds = 0.0
        for side, count in preparation.batches(cycles):
            pieces = staged.pieces + cut(staged.end, preparation.steps(staged.end, side), identity)
            self._batches.append((side, count, scales.words(pieces)))
            seconds += count * sum(piece.cycles for piece in pieces) / identity.clock
        self._factor = device.factor(None) if record else nearest_factor(identity, _IDLE_RATE)
        if record and seconds * identity.sample_rate / self._factor > MOST_SAMPLES_IN_MEMORY:
            raise SettingError(
                f"a record of these {seconds:.3g} s would pass {MOST_SAMPLES_IN_MEMORY:,} samples, "
                "the most to hold in memory: run fewer cycles, or leave `record` off"
            )

        self._codes: dict[str, int] = {}
        blend_scale = blend_zero = 0.0
        if staged.tables:
            self._codes, knots = load_potentials(device, staged.tables, staged.actuator)
            words, blend_scale, blend_zero = blend_energies(staged, knots)
            device.link.load(BLEND_ENERGY.base, words)
        self.ledger = Ledger(
            staged, identity, lead=self._design.lead, blend_scale=blend_scale, blend_zero=blend_zero
        )
        self._blocks: list[Recording] = []
        self._flags = frozenset[str]()
        self._played = 0

    def play(self, trigger: Trigger) -> None:
        origin = self._take_over()
        with self._device.streaming(self._factor) as stream:
            for side, count, words in self._batches:
                self._prepare(stream, origin, side)
                self._play_batch(stream, words, count, trigger)
                origin = self._stage.start
                trigger = Trigger.NONE if trigger is Trigger.FIRST else trigger

    def _take_over(self) -> Controls:
        """Start the observer and the tables, and leave the wells where they are for now."""
        scales, extent = self._stage.scales, self._stage.extent
        before, origin = scales.settings, Controls(blend=self._stage.start.blend)
        if before.enabled and not before.table and not self._stage.tables:
            origin = scales.controls(before)._replace(blend=0.0)
            extent = max(extent, abs(origin.force) + abs(origin.x1) + THERMAL_SPREAD)
        changes = scales.volts(origin) | {
            "source": "observer",
            "hysteresis": 0.0,
            "lockup": _LOCKUP_PERIODS / scales.calibration.f0,
        }
        codes = self._codes or {"table_enable": 0}
        start_potential(self._device, changes, codes, self._design, extent=extent)
        return origin

    def _prepare(self, stream: Stream, origin: Controls, side: int | None) -> None:
        """Reach equilibrium before a batch, and make the protocol's start the static settings."""
        device, start = self._device, self._stage.start
        self._progress("Reaching equilibrium", None)
        # Nothing is known of the oscillator's energy the first time, so it gets longer.
        settle = [] if self._played else [Step(self._stage.preparation.wait, origin)]
        pieces = cut(origin, settle + self._stage.preparation.steps(origin, side), device.identity)
        # The last piece holds until the settings take over, however late the host is.
        words = self._stage.scales.words([*pieces, Piece(LONGEST_SEGMENT_CYCLES, start)])
        device.link.write(load_sequence(device, words, repeats=1))
        device.wait(sum(piece.cycles for piece in pieces) / device.identity.clock)
        static = encode_changes(self._stage.scales.volts(start), device.codes(), device.identity)
        device.link.write(static | {"action": Action.ABORT_SEQUENCE})
        self._listen(stream, stream.remainder(WORD.highest))

    def _play_batch(self, stream: Stream, words: list[int], count: int, trigger: Trigger) -> None:
        device, before = self._device, self._played
        self.ledger.restart()
        device.link.write(load_sequence(device, words, repeats=count, trigger=trigger))
        block, busy = max(round(_BLOCK_SECONDS * stream.rate), 1), True
        while busy:
            status = device.link.read(STATUS)
            busy, self._played = bool(status["sequence_busy"]), before + status["sequence_cycle"]
            # Whatever the device had made by then is read, so the last marks are not left behind.
            behind = (status["produced"] - stream.position) % (1 << WORD.width)
            self._listen(stream, stream.read(block + (behind if behind < 1 << 31 else 0)))
            if trigger is not Trigger.NONE and not self._played:
                self._progress("Waiting for a trigger", None)
            else:
                self._progress("Running the protocol", self._played / self._cycles)
        if self._played < before + count:
            causes = ", ".join(sorted(device.status().tripped)) or "turned off or aborted"
            raise DeviceError(
                f"the protocol stopped after {self._played:,} of {self._cycles:,} cycles: "
                f"{causes.replace('_', ' ')}"
            )

    def _listen(self, stream: Stream, block: Recording) -> None:
        self._flags |= block.flags
        if self._record:
            self._blocks.append(block)
        self.ledger.add(stream.raw_marks)
        stream.raw_marks.clear()

    def result(self) -> ProtocolResult:
        staged, cycles = self._stage, self.ledger.cycles
        start, end, landscape = staged.start, staged.end, staged.landscape
        calibration = staged.scales.calibration

        def on_left(x: np.ndarray, controls: Controls) -> np.ndarray:
            return x < (controls.x0 if controls.two_wells else 0)

        def mean_force(x: np.ndarray, controls: Controls) -> float:
            return controls.force + controls.x1 * float(np.sign(x - controls.x0).mean())

        # Work goes as 1/σ0². A wrong gain scales the forces, and a wrong rest moves every x.
        work = float(cycles["work"].mean())
        pulled = mean_force(cycles["end_x"], end) - mean_force(cycles["start_x"], start)
        calibration_error = math.hypot(
            2 * work * calibration.sigma0.error / calibration.sigma0,
            (work + self.ledger.constant) * calibration.gain.error / calibration.gain,
            pulled * calibration.rest.error / calibration.sigma0,
        )
        return ProtocolResult(
            protocol=self._protocol,
            works=cycles["work"],
            heats=cycles["heat"],
            start_x=cycles["start_x"],
            start_v=cycles["start_v"],
            end_x=cycles["end_x"],
            end_v=cycles["end_v"],
            started_left=on_left(cycles["start_x"], start),
            ended_left=on_left(cycles["end_x"], end),
            free_energy_change=landscape.free_energy(staged.grid, end)
            - landscape.free_energy(staged.grid, start),
            calibration_error=calibration_error,
            lost=max(self._played - len(cycles), 0),
            flags=self._flags,
            simulated=self._device.identity.simulated,
            recording=concatenate(self._blocks) if self._blocks else None,
        )


def _warn(result: ProtocolResult, staged: Stage, device: Device) -> None:
    messages = []
    if spoilers := sorted(result.flags & _SPOILERS.names()):
        messages.append(
            f"{' and '.join(spoilers).replace('_', ' ')} during the run, so in some cycles the "
            "potential was not the protocol's"
        )
    if result.lost:
        messages.append(f"the link lost marks of {result.lost:,} cycles, which are left out")
    calibration = staged.scales.calibration
    early = (TABLE_LATENCY - COMPARATOR_LATENCY) / device.identity.clock
    # 0.3 is the most that 2·x1 × the density at the threshold can be.
    bias = 0.3 * calibration.q * 2 * math.pi * calibration.f0 * early
    if (
        staged.tables
        and bias > _EARLY_COMPARATOR_BIAS
        and any(p.controls.x1 for p in staged.pieces)
    ):
        messages.append(
            f"with a table in use the comparator switches early, which heats by up to {bias:.0%}"
        )
    for message in messages:
        warnings.warn(message, DoublewellWarning, stacklevel=4)
