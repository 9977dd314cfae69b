"""A storage oscilloscope for x and the output."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ValueLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.capture import (
    CAPTURE_PLACES,
    CAPTURE_SAMPLE,
    CAPTURE_STATUS,
    CaptureAction,
    CaptureState,
    CaptureTrigger,
)
from doublewell.contract.formats import CENTERED, SAMPLE, WORD
from doublewell.contract.frames import FAULTS, SEGMENT_NUMBER

from ..arithmetic import delayed, field, registered, shape
from ..gating import gated
from ..ports import readings, settings
from .averager import Averager
from .capture_store import CaptureStore
from .framer import PACKETS


class Capturer(wiring.Component):
    """From ARM, writes averaged samples round its memory, and stops so many after a trigger.

    `blocks` are its parts, whose settings are still to be connected.

    Members
    -------
    strobe : In, with each `x` (CENTERED) and `applied` (SAMPLE)
    well, pin : In, levels; mark : In, a pulse with `cycle` and `segment`. Each belongs to the
        strobe of the cycle before, as the comparator's state does, or else to the next.
    faults : In, FAULTS; lap : In, the depth that the host is told
    """

    strobe: Signal
    x: Signal
    applied: Signal
    well: Signal
    pin: Signal
    mark: Signal
    cycle: Signal
    segment: Signal
    faults: Signal
    lap: Signal
    packets: Any
    capture_action: Signal
    capture_trigger: Signal
    capture_level: Signal
    capture_primer: Signal
    capture_before: Signal
    capture_after: Signal
    capture_state: Signal
    capture_end: Signal
    capture_faults: Signal
    capture_cycle: Signal
    capture_segment: Signal

    def __init__(self, depth: int) -> None:
        self.averager, self.store = Averager(), CaptureStore(depth)
        self.blocks = (self.averager, self.store)
        super().__init__(
            settings("capture_action", "capture_trigger", "capture_level", "capture_primer")
            | settings("capture_before", "capture_after")
            | readings(*(name for name in CAPTURE_STATUS if name != "capture_sending"))
            | {"strobe": In(1), "x": In(shape(CENTERED)), "applied": In(shape(SAMPLE))}
            | {"well": In(1), "pin": In(1), "mark": In(1), "faults": In(shape(FAULTS))}
            | {"cycle": In(shape(WORD)), "segment": In(shape(SEGMENT_NUMBER))}
            | {"lap": In(range(CAPTURE_PLACES + 1), init=depth), "packets": Out(PACKETS)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        top.submodules.store = store = self.store
        wiring.connect(top, store.packets, wiring.flipped(self.packets))

        state = self.capture_state
        running = state.matches(CaptureState.FILLING, CaptureState.WAITING, CaptureState.TRIGGERED)
        # The logic wakes a cycle after ARM, so that its enable comes straight from a register.
        arm = registered(top, self.capture_action == CaptureAction.ARM, "arm")
        stop = registered(top, self.capture_action == CaptureAction.STOP, "stop")
        awake = registered(top, running | arm | self.capture_action.any(), "awake")
        m = gated(top, awake, platform)
        m.submodules.averager = self.averager
        self._feed(m, arm)
        valid, sample, fires = self._judge(m, arm)

        left = Signal.like(self.capture_before)
        more = registered(m, self.capture_after.any(), "more")
        taking = valid & running
        with m.If(taking):
            m.d.sync += [self.capture_end.eq(self.capture_end + 1), left.eq(left - 1)]
            with m.If(state == CaptureState.WAITING):
                m.d.sync += left.eq(self.capture_after)
                with m.If(fires):
                    m.d.sync += state.eq(Mux(more, CaptureState.TRIGGERED, CaptureState.DONE))
            with m.Elif(left == 1):
                m.d.sync += state.eq(state + 1)
        with m.If(arm):
            first = Mux(self.capture_before.any(), CaptureState.FILLING, CaptureState.WAITING)
            m.d.sync += [state.eq(first), left.eq(self.capture_before), self.capture_end.eq(0)]
        with m.If(stop):
            m.d.sync += state.eq(CaptureState.IDLE)

        self._keep_faults(m, arm, running, taking & (~self.capture_end & self.lap - 1 == 0))
        top.d.comb += [
            store.filling.eq(awake),
            store.write.eq(taking),
            store.address.eq(self.capture_end),
            store.sample.eq(sample),
        ]
        return top

    def _feed(self, m: Module, arm: Signal) -> None:
        """Gives the averager its samples, and the first event that may trigger."""
        averager = self.averager
        switched = self.well != registered(m, self.well, "last_well")
        rose = self.pin & ~registered(m, self.pin, "last_pin")
        happens = self._chosen(SWITCH=switched, MARK=self.mark, PIN=rose)
        counts = happens & (self.capture_state == CaptureState.WAITING) & ~arm
        seen = Signal()
        m.d.sync += [averager.event.eq(counts & ~seen), seen.eq((seen | counts) & ~arm)]
        with m.If(~seen):
            m.d.sync += [self.capture_cycle.eq(self.cycle), self.capture_segment.eq(self.segment)]

        strobe = registered(m, self.strobe, "strobe_in")
        m.d.sync += averager.strobe.eq(strobe & ~arm)
        m.d.comb += [
            averager.restart.eq(arm),
            averager.x.eq(delayed(m, self.x, 2, "x_in")),
            averager.applied.eq(delayed(m, self.applied, 2, "applied_in")),
        ]

    def _judge(self, m: Module, arm: Signal) -> tuple[Value, Value, Value]:
        """The averager's `valid` and `sample`, two cycles later, and whether that one triggers."""
        averager = self.averager
        x = field(CAPTURE_SAMPLE, "x", averager.sample)
        falling = self.capture_trigger == CaptureTrigger.FALLING
        past = registered(m, x >= self.capture_level, "above") ^ falling
        short = registered(m, x < self.capture_primer, "below") ^ falling
        valid = registered(m, averager.valid & ~arm, "compared")
        primed = Signal()
        with m.If(arm):
            m.d.sync += primed.eq(0)
        with m.Elif(valid):
            m.d.sync += primed.eq(short | primed & ~past)
        fires = self._chosen(NOW=1, RISING=primed & past, FALLING=primed & past)
        fires |= registered(m, averager.eventful, "eventful")
        return (
            registered(m, valid & ~arm, "judged"),
            delayed(m, averager.sample, 2, "sample"),
            registered(m, fires, "fires"),
        )

    def _chosen(self, **conditions: ValueLike) -> Value:
        """The condition that has the trigger's name."""
        return Cat(
            (self.capture_trigger == CaptureTrigger[name]) & condition
            for name, condition in conditions.items()
        ).any()

    def _keep_faults(self, m: Module, arm: Signal, running: Value, wraps: Value) -> None:
        """Those of this lap of the memory and the last, so that a long wait leaves none."""
        this_lap = Signal.like(self.faults)
        with m.If(arm):
            m.d.sync += [this_lap.eq(0), self.capture_faults.eq(0)]
        with m.Elif(running):
            m.d.sync += [
                this_lap.eq(Mux(wraps, 0, this_lap) | self.faults),
                self.capture_faults.eq(Mux(wraps, this_lap, self.capture_faults) | self.faults),
            ]
