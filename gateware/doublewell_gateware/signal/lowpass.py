"""The plain filter."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import FILTER_GAIN, OPERAND, POSITION, SAMPLE
from doublewell.contract.timing import FILTER_STRIDE

from ..arithmetic import delayed, registered, rescale, shape
from ..ports import settings

_ERROR_FRACTION = SAMPLE.fraction + 1
_STATE_FRACTION = _ERROR_FRACTION + FILTER_GAIN.fraction


class LowPass(wiring.Component):
    """One or two real poles, run on every cycle like an analog filter on the held sample.

    A section is y[n] = y[n−4] + gain × (x[n] − y[n−4]): with four registers in its loop it is
    stable for every gain and has room for a pipelined multiplier. A boxcar of four samples
    nulls the three poles that this adds. The error is rounded to half a 16-bit step. The
    state is a mean of inputs, so it cannot overflow.

    Members
    -------
    i : In, SAMPLE
    active : In, while 0 the sections follow their input, so that they start without a transient
    o : Out, POSITION, after 5 cycles (one pole) or 8 (two)
    """

    i: Signal
    active: Signal
    o: Signal
    filter_gain: Signal
    filter_second_order: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("filter_gain", "filter_second_order")
            | {"i": In(shape(SAMPLE)), "active": In(1), "o": Out(shape(POSITION))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pair = registered(m, self.i + delayed(m, self.i, 1, "sample"), "pair")
        boxcar = pair + delayed(m, pair, 2, "earlier_pair")
        mean = rescale(boxcar, SAMPLE.fraction + 2, _ERROR_FRACTION + 1)
        first = self._section(m, mean, "first")
        second = self._section(m, rescale(first, _STATE_FRACTION, _ERROR_FRACTION + 1), "second")
        chosen = Mux(self.filter_second_order, second, first)
        m.d.sync += self.o.eq(rescale(chosen, _STATE_FRACTION, POSITION.fraction))
        return m

    def _section(self, m: Module, target: Value, name: str) -> Signal:
        """`target` has one bit more than the error, which serves to round it."""
        state = Signal(signed(_STATE_FRACTION + 2), name=name)
        past = registered(m, state, f"{name}_past")
        coarse = rescale(past, _STATE_FRACTION, _ERROR_FRACTION + 1)
        difference = registered(m, target - coarse, f"{name}_difference")
        error = difference.shift_right(1)[: OPERAND.width].as_signed()
        correction = registered(m, error * self.filter_gain, f"{name}_correction")
        oldest = delayed(m, past, FILTER_STRIDE - 2, f"{name}_oldest")
        with m.If(self.active):
            m.d.sync += state.eq(oldest + correction)
        with m.Else():
            m.d.sync += state.eq(rescale(self.i, SAMPLE.fraction, _STATE_FRACTION))
        return state
