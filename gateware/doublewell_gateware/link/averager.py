"""The filter of a capture."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.capture import CAPTURE_PHASE, CAPTURE_SAMPLE
from doublewell.contract.formats import CENTERED, SAMPLE

from ..arithmetic import pack, registered, shape
from ..ports import settings

_LATENCY = 4


class Averager(wiring.Component):
    """Sums of R samples of x and the output, over 2 to the shift, rounded to nearest.

    With a shift of ⌈log₂ R⌉ or more, no result can overflow.

    Members
    -------
    restart : In, a pulse; the next strobe begins a sum, and older ones are not given out
    strobe : In, with each `x` (CENTERED) and `applied` (SAMPLE)
    event : In, a pulse that belongs to the sum of this cycle's strobe, or else of the next
    valid : Out, a pulse with each `sample` and `eventful`, 4 cycles after the last strobe
    """

    restart: Signal
    strobe: Signal
    x: Signal
    applied: Signal
    event: Signal
    valid: Signal
    sample: Signal
    eventful: Signal
    capture_last_phase: Signal
    capture_shift: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("capture_last_phase", "capture_shift")
            | {"restart": In(1), "strobe": In(1), "event": In(1)}
            | {"x": In(shape(CENTERED)), "applied": In(shape(SAMPLE))}
            | {"valid": Out(1), "eventful": Out(1), "sample": Out(CAPTURE_SAMPLE.width)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        phase, first, pending = Signal(shape(CAPTURE_PHASE)), Signal(), Signal()
        last = phase == self.capture_last_phase
        complete = self.strobe & last
        with m.If(self.strobe):
            m.d.sync += [phase.eq(Mux(last, 0, phase + 1)), first.eq(last)]

        valids, events = Signal(_LATENCY), Signal(_LATENCY)
        m.d.sync += [
            pending.eq((pending | self.event) & ~complete),
            valids.eq(valids << 1 | complete),
            events.eq(events << 1 | pending | self.event),
        ]
        with m.If(self.restart):
            m.d.sync += [phase.eq(0), first.eq(1), pending.eq(0), valids.eq(0)]

        means = {}
        for name, value in zip(CAPTURE_SAMPLE.fields, (self.x, self.applied), strict=True):
            number = CAPTURE_SAMPLE.fields[name]
            total = Signal(signed(len(value) + CAPTURE_PHASE.width), name=f"{name}_total")
            with m.If(self.strobe):
                m.d.sync += total.eq(Mux(first, 0, total) + value)
            # One more bit is kept to round by. The shift goes by fours, then by ones.
            halves = total.shift_left(number.fraction - SAMPLE.fraction + 1)
            by_fours = halves >> (self.capture_shift[2:] << 2)
            coarse = registered(m, by_fours, f"{name}_coarse", signed(number.width + 4))
            by_ones = coarse >> self.capture_shift[:2]
            fine = registered(m, by_ones, f"{name}_fine", signed(number.width + 1))
            means[name] = registered(m, (fine + 1).shift_right(1), f"{name}_mean", shape(number))
        m.d.comb += [
            self.sample.eq(pack(CAPTURE_SAMPLE, **means)),
            self.valid.eq(valids[-1]),
            self.eventful.eq(events[-1]),
        ]
        return m
