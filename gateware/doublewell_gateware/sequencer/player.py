"""Plays a list of steps and ramps."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.formats import POSITION, SAMPLE, WORD
from doublewell.contract.frames import SEGMENT_NUMBER
from doublewell.contract.memories import (
    SEGMENT,
    SEGMENT_PHASE_BITS,
    SEGMENT_WORDS,
    SEQUENCE,
    SEQUENCE_SEGMENTS,
)
from doublewell.contract.registers import Trigger

from ..arithmetic import delayed, field, history, registered, rescale, saturate, shape
from ..gating import gated
from ..ports import WRITES, readings, settings
from ..signal.path import CONTROLS

_PROGRESS_BITS = 16
_RAMP_LATENCY = 3
_FETCH_CYCLES = 4
DRAIN_CYCLES = 24
"""How long the player stays busy after its last segment, for that segment's mark to get out."""


class Player(wiring.Component):
    """Drives `controls` from the sequence while it plays, and from the settings otherwise.

    The first segment starts from the settings; each other starts where the one before ended.
    A ramp has 2¹⁶ steps at most. After the last cycle, or an abort, the settings are back in force.

    Members
    -------
    start, abort : In, pulses
    trigger_in : In, already in this clock domain
    trigger_out : Out, each segment's `trigger` bit, a cycle ahead of `controls`
    playing : Out, high while `controls` come from the sequence
    mark : Out, a pulse a cycle before `controls` reach the end of a marked segment, which
        `marked_cycle` and `marked_segment` name until the next one ends
    """

    controls: Any
    writes: Any
    start: Signal
    abort: Signal
    trigger_in: Signal
    trigger_out: Signal
    playing: Signal
    mark: Signal
    marked_cycle: Signal
    marked_segment: Signal
    x0: Signal
    v1: Signal
    output_offset: Signal
    blend: Signal
    sequence_last: Signal
    sequence_repeats: Signal
    sequence_trigger: Signal
    sequence_busy: Signal
    sequence_cycle: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("x0", "v1", "output_offset", "blend")
            | settings("sequence_last", "sequence_repeats", "sequence_trigger")
            | readings("sequence_busy", "sequence_cycle")
            | {
                "controls": Out(CONTROLS),
                "writes": In(WRITES),
                "start": In(1),
                "abort": In(1),
                "trigger_in": In(1),
                "trigger_out": Out(1),
                "playing": Out(1),
                "mark": Out(1),
                "marked_cycle": Out(shape(WORD)),
                "marked_segment": Out(shape(SEGMENT_NUMBER)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.start | self.sequence_busy, platform)

        address = Signal(shape(SEGMENT_NUMBER))
        upcoming = self._fetch(top, m, address)
        segment = Signal.like(address)
        phase = Signal(SEGMENT_PHASE_BITS + 1)
        rate = Signal(shape(SEGMENT.fields["rate"]))
        ramp, marked, trigger, is_last = Signal(), Signal(), Signal(), Signal()
        ended = phase[-1]
        advance, starting = Signal(), Signal()
        wait = Signal(range(DRAIN_CYCLES))
        edge = self.trigger_in & ~registered(m, self.trigger_in, "trigger_before")
        final = registered(m, self.sequence_cycle + 1 == self.sequence_repeats, "final")
        wraps = registered(m, address == self.sequence_last, "wraps")

        with m.If(~ended):
            m.d.sync += phase.eq(phase + rate)
        with m.If(wait.any()):
            m.d.sync += wait.eq(wait - 1)
        with m.FSM() as state:
            with m.State("idle"), m.If(self.start & ~self.abort):
                m.d.comb += starting.eq(1)
                m.d.sync += [address.eq(0), self.sequence_cycle.eq(0), wait.eq(_FETCH_CYCLES)]
                m.d.sync += phase.eq(1 << SEGMENT_PHASE_BITS)
                m.next = "fetch"
            with m.State("fetch"), m.If(wait == 0):
                m.d.sync += self.playing.eq(1)
                m.next = "armed"
            with m.State("armed"), m.If(edge | (self.sequence_trigger == Trigger.NONE)):
                m.d.comb += advance.eq(1)
                m.next = "play"
            with m.State("play"), m.If(ended):
                m.d.sync += [
                    self.marked_cycle.eq(self.sequence_cycle),
                    self.marked_segment.eq(segment),
                ]
                with m.If(is_last):
                    m.d.sync += self.sequence_cycle.eq(self.sequence_cycle + 1)
                with m.If(is_last & final):
                    m.d.sync += [wait.eq(DRAIN_CYCLES - 1), trigger.eq(0)]
                    m.next = "drain"
                with m.Elif(is_last & (self.sequence_trigger == Trigger.EACH)):
                    m.d.sync += trigger.eq(0)
                    m.next = "armed"
                with m.Else():
                    m.d.comb += advance.eq(1)
            with m.State("drain"), m.If(wait == 0):
                m.d.sync += self.playing.eq(0)
                m.next = "idle"
        top.d.comb += self.sequence_busy.eq(~state.ongoing("idle"))

        with m.If(advance):
            m.d.sync += [
                phase.eq(0),
                segment.eq(address),
                is_last.eq(wraps),
                address.eq(Mux(wraps, 0, address + 1)),
                rate.eq(field(SEGMENT, "rate", upcoming)),
                ramp.eq(field(SEGMENT, "ramp", upcoming)),
                marked.eq(field(SEGMENT, "mark", upcoming)),
                trigger.eq(field(SEGMENT, "trigger", upcoming)),
            ]
        ending = state.ongoing("play") & ended & marked
        top.d.comb += [
            self.mark.eq(delayed(m, ending, _RAMP_LATENCY, "ending") & self.playing),
            self.trigger_out.eq(delayed(m, trigger, _RAMP_LATENCY, "trigger") & self.playing),
        ]

        whole = Mux(ended | ~ramp, 1 << _PROGRESS_BITS, phase[-1 - _PROGRESS_BITS : -1])
        progress = registered(m, whole, "progress")
        advanced = history(m, advance, 2, "advanced")
        extra = POSITION.fraction - SAMPLE.fraction
        for control, name, setting in (
            (self.controls.threshold, "x0", self.x0),
            (self.controls.amplitude, "v1", self.v1),
            (self.controls.offset, "output_offset", self.output_offset),
            (self.controls.share, "blend", self.blend),
        ):
            shift = extra if name == "x0" else 0
            first = saturate(setting.shift_right(shift), SAMPLE.width)
            target = field(SEGMENT, name, upcoming)
            value = _ramp(m, name, starting, first, advanced, target, progress)
            top.d.sync += control.eq(Mux(self.playing, rescale(value, 0, shift), setting))

        with m.If(self.abort):
            m.d.sync += state.state.eq(0)  # type: ignore[attr-defined]
            m.d.sync += [self.playing.eq(0), trigger.eq(0)]
        return top

    def _fetch(self, top: Module, m: Module, address: Value) -> Value:
        """The segment at `address`, two cycles later."""
        writes, words = self.writes, []
        word_bits, region_bits = exact_log2(SEGMENT_WORDS), exact_log2(SEQUENCE.words)
        ours = writes.address[region_bits:] == SEQUENCE.base >> region_bits
        for number in range(SEGMENT_WORDS):
            memory: Memory = Memory(shape=WORD.width, depth=SEQUENCE_SEGMENTS, init=[])
            top.submodules[f"memory_{number}"] = memory
            write = memory.write_port()
            read = memory.read_port()
            chosen = writes.valid & ours & (writes.address[:word_bits] == number)
            top.d.comb += [
                write.en.eq(chosen & ~self.sequence_busy),
                write.addr.eq(writes.address[word_bits:]),
                write.data.eq(writes.word),
                read.addr.eq(address),
            ]
            words.append(registered(m, read.data, f"upcoming_{number}"))
        return Cat(words)


def _ramp(
    m: Module,
    name: str,
    starting: Value,
    first: Value,
    advanced: Value,
    upcoming: Value,
    progress: Value,
) -> Value:
    """A value that goes from the last target to the next as `progress` goes from 0 to 1."""
    target = Signal(shape(SAMPLE), name=f"{name}_target")
    origin = Signal(shape(SAMPLE), name=f"{name}_origin")
    last_target = Signal(shape(SAMPLE), name=f"{name}_last_target")
    rise = Signal(signed(SAMPLE.width + 1), name=f"{name}_rise")
    # Each is loaded on the cycle when the new segment's progress reaches its stage.
    with m.If(advanced[1]):
        m.d.sync += [rise.eq(upcoming - target), last_target.eq(target), target.eq(upcoming)]
    with m.If(advanced[2]):
        m.d.sync += origin.eq(last_target)
    # An abort can leave one of those loads pending, so this sets all that they read.
    with m.If(starting):
        m.d.sync += [target.eq(first), last_target.eq(first), origin.eq(first), rise.eq(0)]
    risen = registered(m, rise * progress, f"{name}_risen")
    value = origin + risen.shift_right(_PROGRESS_BITS) + risen[_PROGRESS_BITS - 1]
    return registered(m, value, f"{name}_value", shape(SAMPLE))
