"""The AD7476A, a 12-bit serial ADC. Pmod AD1 carries two."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..ports import samples
from .common import clocks_in, flip_sign_bit

__all__ = ["Ad7476a"]

_FRAME_BITS = 16
# The data sheet's limits, with room for the delays of pins and connector.
_HALF_PERIOD_NS = 30  # data is valid 40 ns after SCLK falls, and is taken at the next fall
_SELECT_NS = 20  # 10 ns from CS to SCLK
_QUIET_NS = 100  # 86 ns from the last fall to the next frame


class Ad7476a(wiring.Component):
    """Converts without pause, once every `period` clocks.

    Parameters
    ----------
    clock : int
        In Hz.

    Members
    -------
    cs_n, sclk, data : Out(1), Out(1), In(1)
        The pins, each with a register of its own. The input is sampled as `cs_n` falls.
    o : Out(samples of 12 bits)
        Valid one clock after the frame's last falling edge.
    """

    BITS = 12

    cs_n: Signal
    sclk: Signal
    data: Signal
    o: stream.Interface

    def __init__(self, *, clock: int) -> None:
        self._half = clocks_in(_HALF_PERIOD_NS, clock)
        first = clocks_in(_SELECT_NS, clock)
        self._falls = [first + 2 * self._half * bit for bit in range(_FRAME_BITS)]
        self.period = self._falls[-1] + max(clocks_in(_QUIET_NS, clock), self._half + 2)
        super().__init__(
            {
                "cs_n": Out(1, init=1),
                "sclk": Out(1, init=1),
                "data": In(1),
                "o": Out(samples(self.BITS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        last = self._falls[-1]

        # Starts in the quiet time, so that the first frame is a whole one.
        time = Signal(range(self.period), init=last + self._half + 1)
        m.d.sync += time.eq(time + 1)
        with m.If(time == self.period - 1):
            m.d.sync += time.eq(0)

        low = [fall + clock for fall in self._falls for clock in range(self._half)]
        fell = Signal()
        pin = Signal()
        code = Signal(self.BITS)
        m.d.sync += [
            self.cs_n.eq(time > last + self._half),
            self.sclk.eq(~time.matches(*low)),
            fell.eq(time.matches(*self._falls)),
            pin.eq(self.data),
            self.o.valid.eq(time == last + 1),
        ]
        # `pin` was taken on the edge that lowered SCLK, before the converter could answer it.
        with m.If(fell):
            m.d.sync += code.eq(Cat(pin, code))
        m.d.comb += self.o.payload.eq(flip_sign_bit(code))
        return m
