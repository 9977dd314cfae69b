"""Loads a compiled protocol, and plays it cycle after cycle."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from ...contract.formats import WORD
from ...contract.memories import BLEND_ENERGY
from ...contract.reactions import REACTION_STATUS
from ...contract.registers import STATUS, Action, Trigger
from ...control.device import OFF, Device
from ...control.memories import LONGEST_SEGMENT_CYCLES, SequenceMemory
from ...control.streaming.recorder import MOST_SAMPLES_IN_MEMORY
from ...control.streaming.stream import Stream
from ...forces.damping import static_noise
from ...forces.guard import WELL_WIDTH
from ...forces.shaping import load_potentials, start_potential
from ...recording.recording import Recording
from ...settings.codes import encode_changes
from ...support.errors import DataError, DeviceError, SettingError
from ...support.progress import Progress
from ...support.units import checked
from ...tracking.tracker import Tracker
from ..compile.compiler import Options, Program, compile_protocol
from ..compile.equilibration import Side
from ..compile.lockup import USUAL_PERIODS
from ..compile.segments import Piece, cut, playable
from ..controls import Controls, Step, share_below
from ..protocol import Protocol
from ..results.averages import CYCLE
from ..results.collector import Collector
from ..results.result import ProtocolResult, arrays_of
from .checks import UNSETTLED, Starts, warn_after, warn_before
from .trajectories import Chronicle, ensemble_cycles
from .work import Blend, Entry, Ledger, blend_energies, switch_error

TriggerName = Literal["first", "each"]
Watch = Callable[[ProtocolResult], object]

_BLOCK_SECONDS = 0.02
_ROUND_SECONDS = 2.0
"""Both sides have their turn within this, and the levels follow a gain that drifts."""
_FOLLOWED_GAIN = 5e-4
_AFTERWARDS = {"event_enable": 0}
_COUNTER_PERIOD = 1 << WORD.width


def run(
    device: Device,
    tracker: Tracker,
    protocol: Protocol,
    options: Options,
    cycles: int,
    trigger: TriggerName | None,
    watch: Watch | None,
    progress: Progress,
) -> ProtocolResult:
    if checked("cycles", cycles, 1, WORD.highest) % 1:
        raise SettingError(f"cycles must be a whole number, not {cycles!r}")
    if trigger not in (None, *get_args(TriggerName)):
        raise SettingError(f"trigger must be None, 'first' or 'each', not {trigger!r}")
    if watch is not None and not callable(watch):
        raise SettingError(f"watch must be a function, not {watch!r:.60}")
    program = compile_protocol(device, playable(protocol, device.identity), options)
    _check_memory(program, cycles)

    def with_cycles(part: ProtocolResult) -> None:
        if watch and part.cycles:
            watch(part)

    return play(device, tracker, program, Collector(), int(cycles), trigger, with_cycles, progress)


def _check_memory(program: Program, cycles: int) -> None:
    seconds = cycles * program.cycle_seconds
    samples = seconds * program.identity.sample_rate / program.traffic.factor
    if max(samples * program.options.record, cycles * len(ensemble_cycles(program))) > (
        MOST_SAMPLES_IN_MEMORY
    ):
        raise SettingError(
            f"a record of these {seconds:.3g} s would pass {MOST_SAMPLES_IN_MEMORY:,} samples, "
            "the most to hold in memory: run fewer cycles, or leave `record` off, or lower `rate`"
        )


def play(
    device: Device,
    tracker: Tracker,
    program: Program,
    collector: Collector,
    cycles: int,
    trigger: TriggerName | None,
    watch: Watch | None,
    progress: Progress,
) -> ProtocolResult:
    """Add `cycles` to what `collector` has. Any exception has what was done as its `result`.

    `watch` also gets parts with no cycles, for their flags and losses.
    """
    performance = _Performance(device, program, collector, cycles, watch, progress)
    if cycles:
        warn_before(program, device.settings(), heating=bool(static_noise(device)))
        width = 2 * max(abs(piece.controls.x1) for piece in program.timetable.pieces)
        if program.shapes.tables:
            width = max(width, program.shapes.extent)
        try:
            with device.owned_by("run", on_failure=OFF | _AFTERWARDS), tracker.playing(width):
                performance.play(Trigger[trigger.upper()] if trigger else Trigger.NONE)
        except BaseException as error:
            if collector.tally.count:
                error.result = result = collector.result()  # type: ignore[attr-defined]
                error.add_note(
                    f"The {result.cycles:,} cycles before it gave a work of {result.work}."
                )
            raise
    if not collector.tally.count:
        raise DataError("the link lost a mark of every cycle: give a longer `equilibration`")
    performance.hand_over([], lost=0, lost_events=0)
    result = collector.result()
    warn_after(result, performance.starts)
    return result


class _Performance:
    """One run."""

    def __init__(
        self,
        device: Device,
        program: Program,
        collector: Collector,
        cycles: int,
        watch: Watch | None,
        progress: Progress,
    ) -> None:
        self._device, self._program, self._collector = device, program, collector
        self._cycles, self._watch, self._progress = cycles, watch, progress
        self._memory = SequenceMemory(device)
        self._scales, self._words, self._blend = program.scales, program.memories, Blend()
        self._played = self._entered = 0
        self._shifts = np.zeros(3)
        self._flags = frozenset[str]()
        self._chronicle: Chronicle | None = None
        self.starts, self._switch_error = Starts(program), switch_error(program)

        landscape, grid = program.landscape, program.grid
        ends = {route.end for route in program.timetable.routes}
        changes = [landscape.free_energy(grid, end) for end in ends]
        self._free_energy = changes[0] - landscape.free_energy(grid, program.start)
        if np.ptp(changes) > 1e-3:
            self._free_energy = math.nan
        self._left = math.nan
        if len(ends) == 1:
            [end] = ends
            self._left = share_below(grid, landscape.weights(grid, end), end.divide)

    def play(self, trigger: Trigger) -> None:
        device, program = self._device, self._program
        origin = self._take_over()
        with device.streaming(program.traffic.factor) as stream:
            self._epoch = time.time()
            for side, count in self._batches():
                if origin is not None:
                    self._prepare(stream, origin, side)
                    origin, count = None, count - 1
                # A cycle prepares the next one's side, so the last has none to follow.
                if count := count + (self._played + count == self._cycles - 1):
                    self._follow_gain()
                    self._play_batch(stream, side, count, trigger)
                    trigger = Trigger.NONE if trigger is Trigger.FIRST else trigger
        usual = {"hysteresis": 0.0, "lockup": USUAL_PERIODS / self._scales.calibration.f0}
        device.apply(usual, _AFTERWARDS | {"action": Action.ABORT_SEQUENCE})

    def _batches(self) -> Iterator[tuple[Side, int]]:
        each = max(round(_ROUND_SECONDS / self._program.cycle_seconds), 2)
        return self._program.preparation.turns(self._cycles, each)

    def _take_over(self) -> Controls | None:
        """Start the observer and the tables, and leave the wells where they are for now."""
        program, scales, extent = self._program, self._scales, self._program.shapes.extent
        before, origin = self._device.settings(), Controls(blend=program.start.blend)
        if before.enabled and not before.table and not program.shapes.tables:
            origin = scales.controls(before)._replace(blend=0.0)
            extent = max(extent, abs(origin.force) + abs(origin.x1) + WELL_WIDTH)
        changes = scales.volts(origin) | {
            "source": "observer",
            "hysteresis": program.start.hysteresis * scales.calibration.sigma0,
            "lockup": program.lockup,
        }
        codes = self._load_tables() | program.codes
        start_potential(self._device, changes, codes, program.design, extent=extent)
        return origin._replace(hysteresis=program.start.hysteresis)

    def _load_tables(self) -> dict[str, int]:
        program = self._program
        if not program.shapes.tables:
            return {"table_enable": 0}
        actuator = replace(program.actuator, calibration=self._scales.calibration)
        codes, knots = load_potentials(self._device, list(program.shapes.tables), actuator)
        words, self._blend = blend_energies(program.landscape, knots)
        self._device.link.load(BLEND_ENERGY.base, words)
        return codes

    def _prepare(self, stream: Stream, origin: Controls, side: Side) -> None:
        """Reach equilibrium for the first cycle, and make its start the static settings."""
        device, program, preparation = self._device, self._program, self._program.preparation
        # Nothing is known of the oscillator's energy, so it gets a wait where it is, too.
        calming = preparation.bathed(origin)
        steps = [Step(0, calming), Step(preparation.wait, calming)]
        if not (returned := preparation.returns(origin)):
            steps += preparation.leaving(calming)
        pieces = cut(
            origin, steps + preparation.steps(side, returned=returned), device.identity.clock
        )
        # The last piece holds until the settings take over, however late the host is.
        words = self._scales.words([*pieces, Piece(LONGEST_SEGMENT_CYCLES, program.start)], origin)
        device.link.write(self._memory.load(*words, repeats=1, trigger=Trigger.NONE))
        samples = sum(piece.cycles for piece in pieces) / device.identity.clock * stream.rate
        until = (
            stream.position + self._behind(stream, device.link.read(STATUS)) + math.ceil(samples)
        )
        while (left := until - stream.position) > 0:
            self._progress("Reaching equilibrium", None)
            self._listen(stream.read(min(left, self._block(stream))))
        device.link.write(self._static() | {"action": Action.ABORT_SEQUENCE})

    def _static(self) -> dict[str, int]:
        device, start = self._device, self._program.start
        levels = encode_changes(self._scales.volts(start), device.codes(), device.identity)
        return levels | self._scales.static_bath(start)

    def _follow_gain(self) -> None:
        """The tracker leaves the levels to a protocol, which takes them up between batches."""
        program, known = self._program, self._device.calibration
        if known and abs(known.gain / self._scales.calibration.gain - 1) > _FOLLOWED_GAIN:
            self._scales = replace(self._scales, calibration=known)
            self._words = program.encode(self._scales)
            self._device.link.write(self._load_tables() | self._static())

    def _play_batch(self, stream: Stream, side: Side, count: int, trigger: Trigger) -> None:
        device, before, entered = self._device, self._played, self._entered
        ledger = Ledger(self._program, self._scales, self._blend, self._epoch)
        self._chronicle = chronicle = Chronicle(ledger)
        events, busy, lost = self._event_count(), True, 0
        device.link.write(self._memory.load(*self._words[side], repeats=count, trigger=trigger))
        while busy:
            status = device.link.read(STATUS)
            busy, self._played = bool(status["sequence_busy"]), before + status["sequence_cycle"]
            # Whatever the device had made by then is read, so the last marks are not left behind.
            self._listen(
                stream.read(self._behind(stream, status) + (self._block(stream) if busy else 1))
            )
            chronicle.add(stream.raw_events)
            # Events are sent ahead of samples, so those of the cycles before this time have come.
            entries = ledger.add(
                stream.raw_marks, stream.position / stream.rate if busy else math.inf
            )
            stream.raw_events.clear()
            stream.raw_marks.clear()
            ended = ledger.ended if busy else max(ledger.ended, status["sequence_cycle"])
            missing = ended - (self._entered + len(entries) - entered) - lost
            unheard = (
                0 if busy else (self._event_count() - events) % _COUNTER_PERIOD - chronicle.heard
            )
            lost += missing
            if entries or missing or unheard > 0:
                self.hand_over(entries, lost=missing, lost_events=max(unheard, 0))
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

    def _event_count(self) -> int:
        return (
            self._device.link.read(REACTION_STATUS)["event_count"] if self._program.extended else 0
        )

    @staticmethod
    def _block(stream: Stream) -> int:
        return max(round(_BLOCK_SECONDS * stream.rate), 1)

    @staticmethod
    def _behind(stream: Stream, status: dict[str, int]) -> int:
        behind = (status["produced"] - stream.position) % _COUNTER_PERIOD
        return behind if behind < _COUNTER_PERIOD // 2 else 0

    def _listen(self, block: Recording) -> None:
        self._flags |= block.flags
        if self._program.options.record:
            self._collector.add_block(block)

    def hand_over(self, entries: Sequence[Entry], *, lost: int, lost_events: int) -> None:
        """Give the collector and the watcher a result of just these cycles."""
        program, known = self._program, self._device.calibration or self._scales.calibration
        self._entered += len(entries)
        self._shifts += sum(entry.shifts for entry in entries)
        self.starts.add(entries)
        doubts = [known.sigma0.error / known.sigma0, known.gain.error / known.gain]
        doubts.append(known.rest.error / known.sigma0)
        events, ensemble = self._chronicle.tell(entries) if self._chronicle else (None, None)
        part = ProtocolResult(
            protocol=program.protocol,
            **arrays_of(np.array([entry.row for entry in entries], CYCLE)),
            free_energy_change=self._free_energy,
            equilibrium_left=self._left,
            calibration_error=math.hypot(*(self._shifts * doubts / max(self._entered, 1))),
            lost=lost,
            lost_events=lost_events,
            flags=self._flags | {UNSETTLED} if not entries and self.starts.doubt() else self._flags,
            simulated=program.identity.simulated,
            recording=None,
            ensemble=ensemble,
            calibration=known,
            lockup=program.lockup,
            switch_error=self._switch_error,
        )
        part = part if events is None else replace(part, events=events)
        self._collector.add(part)
        if self._watch:
            self._watch(part)
