"""The anti-aliasing filter of the stream."""

from amaranth import Module, Mux, Signal, Value, signed, unsigned
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import CENTERED, OPERAND, SAMPLE
from doublewell.contract.frames import DECIMATOR_ORDER, MAX_DECIMATION, STREAM_SAMPLE

from ..arithmetic import history, overflows, registered, saturate, shape
from ..gating import gated, idling
from ..ports import settings
from .selection import one_by_one

_WIDTH = OPERAND.width + DECIMATOR_ORDER * (MAX_DECIMATION - 1).bit_length()
_CHANNELS = len(STREAM_SAMPLE.fields)
# Results are shifted to the finest channel's step, with one more bit to round by.
_EXTRA = max(number.fraction for number in STREAM_SAMPLE.fields.values()) - SAMPLE.fraction + 1
_SHIFTED_BITS = 24
_LATENCY = 1 + DECIMATOR_ORDER + 3 + _CHANNELS


class Decimator(wiring.Component):
    """Three third-order CIC decimators, for x, v and the output, which share their combs.

    Each result is the input under three boxcars of R samples, over 2 to the channel's shift,
    rounded to nearest and saturated. The integrators are modular, as a CIC's are: the results
    are exact. After `restart`, the results that still hold older samples are not given out.
    A result leaves out the three newest samples, which are still in the integrators' pipeline.
    R must be 16 or more, and the shifts 4 or more.

    Members
    -------
    strobe : In, with each `x` (CENTERED), `observer_v` (OPERAND) and `applied` (SAMPLE)
    filtering : In, low rests the integrators, and leaves only the timing
    phase : Out, strobes since the last result was begun; begin : Out, a pulse at that moment
    due : Out, the same for the results that are given out
    valid : Out, a pulse with each `sample`, a STREAM_SAMPLE, 10 cycles after `due`
    saturated : Out
    """

    active: Signal
    filtering: Signal
    restart: Signal
    strobe: Signal
    x: Signal
    observer_v: Signal
    applied: Signal
    phase: Signal
    begin: Signal
    due: Signal
    valid: Signal
    sample: Signal
    saturated: Signal
    stream_last_phase: Signal
    stream_shift: Signal
    stream_v_shift: Signal
    stream_observer_v: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("stream_last_phase", "stream_shift", "stream_v_shift", "stream_observer_v")
            | {"active": In(1), "filtering": In(1, init=1), "restart": In(1), "strobe": In(1)}
            | {"x": In(shape(CENTERED)), "observer_v": In(shape(OPERAND))}
            | {"applied": In(shape(SAMPLE)), "phase": Out(range(MAX_DECIMATION))}
            | {"begin": Out(1), "due": Out(1)}
            | {"valid": Out(1), "sample": Out(STREAM_SAMPLE.width), "saturated": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        totals = self._integrate(gated(top, self.strobe & self.active & self.filtering, platform))

        # The first result after a restart also holds samples from before it, hence the extra one.
        unsettled = Signal(DECIMATOR_ORDER + 1)
        begin = self.begin
        top.d.sync += [begin.eq(0), self.due.eq(0)]
        with top.If(self.restart | ~self.active):
            top.d.sync += [self.phase.eq(0), unsettled.eq(-1)]
        with top.Elif(self.strobe):
            last = self.phase >= self.stream_last_phase
            top.d.sync += [self.phase.eq(Mux(last, 0, self.phase + 1)), begin.eq(last)]
            with top.If(last):
                top.d.sync += [unsettled.eq(unsettled >> 1), self.due.eq(~unsettled[0])]

        steps = history(top, begin, _LATENCY - 1, "steps")
        wanted = Signal()
        with top.If(self.restart):
            top.d.sync += wanted.eq(0)
        with top.Elif(begin):
            top.d.sync += wanted.eq(self.due)
        top.d.sync += self.valid.eq(steps[-1] & wanted & ~self.restart)
        self._comb(idling(top, steps.any(), platform), totals, steps)
        return top

    def _integrate(self, m: Module) -> list[Value]:
        x, applied = registered(m, self.x, "x_in"), registered(m, self.applied, "output_in")
        v = registered(m, Mux(self.stream_observer_v, self.observer_v, self.x - x), "v_in")
        totals = []
        for name, value in zip(STREAM_SAMPLE.fields, (x, v, applied), strict=True):
            total: Value = value
            for order in range(DECIMATOR_ORDER):
                integrator = Signal(signed(_WIDTH), name=f"{name}_integrator_{order}")
                m.d.sync += integrator.eq(integrator + total)
                total = integrator
            totals.append(total)
        return totals

    def _comb(self, m: Module, totals: list[Value], steps: Value) -> None:
        """The channels pass in turn: channel c is in stage s when steps[s + c] is high."""
        value = one_by_one(m, totals, steps, "queue")
        for order in range(DECIMATOR_ORDER):
            earlier = [Signal(signed(_WIDTH), name=f"comb_{order}_{i}") for i in range(_CHANNELS)]
            passing = registered(m, steps[order : order + _CHANNELS].any(), f"passing_{order}")
            with m.If(passing):
                m.d.sync += [a.eq(b) for a, b in zip(earlier, [*earlier[1:], value], strict=True)]
            value = registered(m, value - earlier[0], f"difference_{order}", signed(_WIDTH))

        # The shift goes in two stages, by bytes and by bits. Neither is wider than 64 bits.
        is_v = steps[DECIMATOR_ORDER + list(STREAM_SAMPLE.fields).index("v")]
        shift = registered(
            m, Mux(is_v, self.stream_v_shift, self.stream_shift) - _EXTRA, "shift", unsigned(6)
        )
        bytewise = registered(m, value >> (shift[3:] << 3), "bytewise")
        bits = registered(m, shift[:3], "bits")
        shifted = registered(m, saturate(bytewise, _SHIFTED_BITS + 7) >> bits, "shifted")

        with m.If(steps[0]):
            m.d.sync += self.saturated.eq(0)
        for channel, (name, number) in enumerate(STREAM_SAMPLE.fields.items()):
            halves = shifted.shift_right(SAMPLE.fraction + _EXTRA - 1 - number.fraction)
            rounded = (halves + 1).shift_right(1)
            with m.If(steps[DECIMATOR_ORDER + 3 + channel]):
                field = self.sample[STREAM_SAMPLE.offsets[name] :][: number.width]
                m.d.sync += field.eq(saturate(rounded, number.width))
                with m.If(overflows(rounded, number.width)):
                    m.d.sync += self.saturated.eq(1)
