"""Plays a list of steps and ramps."""

from collections.abc import Callable
from typing import Any

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.features import Contents
from doublewell.contract.formats import OPERAND, POSITION, SAMPLE, WORD
from doublewell.contract.frames import SEGMENT_NUMBER
from doublewell.contract.memories import MIN_SEGMENT_CYCLES, SEGMENT
from doublewell.contract.reactions import DAMPING_WEIGHT, EXTENSION, Condition
from doublewell.contract.registers import Trigger

from ..arithmetic import delayed, field, history, overflows, registered, rescale, saturate, shape
from ..gating import idling
from ..ports import WRITES, readings, settings
from ..signal.path import CONTROLS
from .fetcher import FETCH_CYCLES, Fetcher
from .ramps import Ramps, timed

DRAIN_CYCLES = 24
"""How long the player stays busy after its last segment, for that segment's mark to get out."""

QUESTION = wiring.Signature(
    {name: Out(shape(EXTENSION.fields[name])) for name in ("condition", "inverted", "level")}
    | {"forget": Out(1), "holds": In(1)}
)
"""A segment's condition. `forget` is a pulse after which earlier switches no longer count."""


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
        `marked_cycle`, `marked_segment` and `met` describe until the next one ends
    reacted : Out, a pulse like `mark`, for a segment whose condition might not have held
    question : Out, QUESTION
    band, damping, noise : Out, the hysteresis and the added bath, in step with `controls`
    coupling, warmth : Out, the ghost's two controls, likewise
    bath_force : In, OPERAND
    pushed : Out, `controls.offset` with `bath_force`; `saturated` is high if that does not fit
    """

    controls: Any
    writes: Any
    question: Any
    met: Signal
    reacted: Signal
    band: Signal
    damping: Signal
    noise: Signal
    coupling: Signal
    warmth: Signal
    ghost_coupling: Signal
    ghost_noise: Signal
    bath_force: Signal
    pushed: Signal
    saturated: Signal
    hysteresis: Signal
    bath_action: Signal
    bath_damping: Signal
    bath_noise: Signal
    bath_on: Signal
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

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        super().__init__(
            settings("x0", "v1", "output_offset", "blend")
            | settings("sequence_last", "sequence_repeats", "sequence_trigger")
            | settings("hysteresis", "bath_action", "bath_damping", "bath_noise")
            | settings("ghost_coupling", "ghost_noise")
            | dict.fromkeys(("coupling", "warmth"), Out(shape(SAMPLE)))
            | readings("sequence_busy", "sequence_cycle", "bath_on")
            | {"question": Out(QUESTION), "met": Out(1), "reacted": Out(1)}
            | {"band": Out(shape(POSITION)), "damping": Out(shape(DAMPING_WEIGHT))}
            | {"noise": Out(shape(SAMPLE)), "bath_force": In(shape(OPERAND))}
            | {"pushed": Out(shape(SAMPLE)), "saturated": Out(1)}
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
        m = idling(top, self.start | self.sequence_busy, platform)

        top.submodules.fetcher = fetcher = Fetcher(self._contents)
        upcoming = fetcher.upcoming.segment
        segment = Signal(shape(SEGMENT_NUMBER))
        marked, trigger, is_last = Signal(), Signal(), Signal()
        ended = Signal()
        advance, starting = fetcher.advance, fetcher.start
        wait = Signal(range(DRAIN_CYCLES))
        edge = self.trigger_in & ~registered(m, self.trigger_in, "trigger_before")
        final = registered(m, self.sequence_cycle + 1 == self.sequence_repeats, "final")

        advanced = history(m, advance, MIN_SEGMENT_CYCLES - 1, "advanced")
        progress = timed(m, fetcher.begun.segment, advanced[1], ended)
        over, met = ended | self._ask(m, fetcher, advanced), self.question.holds
        with m.If(wait.any()):
            m.d.sync += wait.eq(wait - 1)
        with m.FSM() as state:
            # The settings drive the controls, until a start.
            with m.State("idle"), m.If(self.start):
                m.d.comb += starting.eq(1)
                m.d.sync += [self.sequence_cycle.eq(0), wait.eq(FETCH_CYCLES)]
                m.next = "fetch"
            # Wait for the first segment to come from the memory.
            with m.State("fetch"), m.If(wait == 0):
                m.d.sync += self.playing.eq(1)
                m.next = "armed"
            # Hold the controls until the trigger, if this cycle waits for one.
            with m.State("armed"), m.If(edge | (self.sequence_trigger == Trigger.NONE)):
                m.d.comb += advance.eq(1)
                m.next = "play"
            # At each segment's end, go on to the next, wait for a trigger, or finish.
            with m.State("play"), m.If(over):
                m.d.sync += [
                    ended.eq(1),
                    self.marked_cycle.eq(self.sequence_cycle),
                    self.marked_segment.eq(segment),
                    self.met.eq(met),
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
                    m.d.comb += [advance.eq(1), fetcher.skipping.eq(met)]
            # Hold the last controls until the last segment's mark has left.
            with m.State("drain"), m.If(wait == 0):
                m.d.sync += self.playing.eq(0)
                m.next = "idle"
        wiring.connect(top, wiring.flipped(self.writes), fetcher.writes)
        top.d.comb += [
            self.sequence_busy.eq(~state.ongoing("idle")),
            fetcher.busy.eq(self.sequence_busy),
            fetcher.last.eq(self.sequence_last),
        ]

        with m.If(advance):
            m.d.sync += [
                ended.eq(0),
                segment.eq(fetcher.number),
                is_last.eq(fetcher.is_last),
                marked.eq(field(SEGMENT, "mark", upcoming)),
                trigger.eq(field(SEGMENT, "trigger", upcoming)),
            ]
        with m.If(advanced[2] & (self.question.condition == Condition.CLOSES)):
            m.d.sync += is_last.eq(1)
        ending = state.ongoing("play") & over
        reacting = ending & ~self.question.condition.matches(Condition.NONE, Condition.ALWAYS)
        extended = field(SEGMENT, "extended", upcoming)
        waiting = advance & extended & field(EXTENSION, "until", fetcher.upcoming.extension)
        opening = advance & ~trigger & field(SEGMENT, "trigger", upcoming)
        m.d.sync += self.question.forget.eq(reacting | waiting | opening)
        top.d.comb += [
            self.mark.eq(delayed(m, ending & marked, Ramps.LATENCY, "ending") & self.playing),
            self.reacted.eq(delayed(m, reacting, Ramps.LATENCY, "reacting") & self.playing),
            self.trigger_out.eq(delayed(m, trigger, Ramps.LATENCY, "trigger") & self.playing),
        ]

        ramps = Ramps(m, starting, advanced[1], progress)
        self._drive(top, ramps.add, fetcher.begun.segment, fetcher.begun.extension)
        with m.If(self.abort):
            m.d.sync += state.state.eq(0)  # type: ignore[attr-defined]
            m.d.sync += [self.playing.eq(0), trigger.eq(0)]
        return top

    def _ask(self, m: Module, fetcher: Fetcher, advanced: Value) -> Value:
        """Put each segment's question. Returns whether a wait is to end now."""
        question, extension = self.question, fetcher.begun.extension
        extended = field(SEGMENT, "extended", fetcher.begun.segment)
        # No segment ends sooner than the shortest may, so its successors and its mark have time.
        until, ripe = Signal(), Signal()
        m.d.sync += ripe.eq(~advanced[0] & (ripe | advanced[-1] & until))
        with m.If(advanced[1]):
            m.d.sync += [
                question.condition.eq(Mux(extended, field(EXTENSION, "condition", extension), 0)),
                question.inverted.eq(field(EXTENSION, "inverted", extension)),
                question.level.eq(field(EXTENSION, "level", extension)),
                until.eq(field(EXTENSION, "until", extension)),
            ]
        return ripe & question.holds

    def _drive(
        self, top: Module, ramped: Callable[..., Value], segment: Value, extension: Value
    ) -> None:
        extra = POSITION.fraction - SAMPLE.fraction
        for control, name, setting in (
            (self.controls.threshold, "x0", self.x0),
            (self.controls.amplitude, "v1", self.v1),
            (self.controls.offset, "output_offset", self.output_offset),
            (self.controls.share, "blend", self.blend),
        ):
            shift = extra if name == "x0" else 0
            first = saturate(setting.shift_right(shift), SAMPLE.width)
            value = ramped(name, first, field(SEGMENT, name, segment))
            chosen = Mux(self.playing, rescale(value, 0, shift), setting)
            top.d.sync += control.eq(chosen)
            if name == "output_offset":
                pushed = chosen + self.bath_force
                top.d.sync += [
                    self.pushed.eq(saturate(pushed, SAMPLE.width)),
                    self.saturated.eq(overflows(pushed, SAMPLE.width)),
                ]

        extended = field(SEGMENT, "extended", segment)
        more = ramped("hysteresis", Const(0), field(EXTENSION, "hysteresis", extension), extended)
        band = self.hysteresis + Mux(self.playing, rescale(more, 0, extra), 0)
        top.d.sync += [
            self.band.eq(saturate(band, POSITION.width)),
            self.bath_on.eq(self.bath_action | self.bath_on & ~self.abort),
        ]
        for control, name, static in (
            (self.damping, "damping", Mux(self.bath_on, self.bath_damping, 0)),
            (self.noise, "noise", Mux(self.bath_on, self.bath_noise, 0)),
            (self.coupling, "coupling", self.ghost_coupling),
            (self.warmth, "ghost_noise", self.ghost_noise),
        ):
            value = ramped(name, static, field(EXTENSION, name, extension), extended)
            top.d.sync += control.eq(Mux(self.playing, value, static))
