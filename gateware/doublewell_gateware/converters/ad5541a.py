"""The AD5541A, the 16-bit serial DAC of Pmod DA3."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..ports import samples
from .common import clocks_in, flip_sign_bit

__all__ = ["Ad5541a"]

_HALF_PERIOD_NS = 20  # half the chip's top speed: 20 ns of setup and of hold


class Ad5541a(wiring.Component):
    """Writes each sample as it arrives. LDAC is to be held low.

    Parameters
    ----------
    clock : int
        In Hz.

    Members
    -------
    i : In(samples of 16 bits)
        At least `min_period` clocks apart. A sample that comes during a frame is ignored.
    cs_n, sclk, data : Out(1)
        The pins, each with a register of its own. The output changes as `cs_n` rises, a fixed
        time after the sample. `cs_n` is high from power-up, since a stray pulse would load
        whatever the chip's shift register holds.
    """

    BITS = 16

    i: stream.Interface
    cs_n: Signal
    sclk: Signal
    data: Signal

    def __init__(self, *, clock: int) -> None:
        self._half = clocks_in(_HALF_PERIOD_NS, clock)
        self.min_period = (2 * self.BITS + 2) * self._half + 1
        super().__init__(
            {"i": In(samples(self.BITS)), "cs_n": Out(1, init=1), "sclk": Out(1), "data": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # Half periods of SCLK: two for each bit, one before CS rises, one with CS high.
        deselect = 2 * self.BITS + 1
        step = Signal(range(deselect + 1))
        wait = Signal(range(self._half))
        busy = Signal()
        code = Signal(self.BITS)

        with m.If(~busy):
            m.d.sync += [
                busy.eq(self.i.valid),
                code.eq(flip_sign_bit(self.i.payload)),
                step.eq(0),
                wait.eq(0),
            ]
        with m.Elif(wait == self._half - 1):
            m.d.sync += [wait.eq(0), step.eq(step + 1), busy.eq(step != deselect)]
            with m.If(step[0]):
                m.d.sync += code.eq(code << 1)
        with m.Else():
            m.d.sync += wait.eq(wait + 1)

        selected = busy & (step != deselect)
        m.d.sync += [
            self.cs_n.eq(~selected),
            self.sclk.eq(selected & step[0]),
            self.data.eq(selected & code[-1]),
        ]
        return m
