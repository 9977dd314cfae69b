"""The four status LEDs."""

from math import log2
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

__all__ = ["Leds"]


class Leds(wiring.Component):
    """Heartbeat (about 1 Hz), enabled, well and clipping, from bit 0 of `o` up.

    One clipped sample keeps its LED on for about a quarter of a second.
    """

    enabled: Signal
    well: Signal
    clipping: Signal
    o: Signal

    def __init__(self, *, clock: int) -> None:
        self._second_bits = round(log2(clock))
        super().__init__({"enabled": In(1), "well": In(1), "clipping": In(1), "o": Out(4)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        time = Signal(self._second_bits)
        clipped = Signal()
        afterglow = Signal(self._second_bits - 1)  # lit until its top bit clears
        m.d.sync += [time.eq(time + 1), clipped.eq(self.clipping)]
        with m.If(clipped):
            m.d.sync += afterglow.eq(-1)
        with m.Elif(afterglow[-1]):
            m.d.sync += afterglow.eq(afterglow - 1)
        m.d.sync += self.o.eq(Cat(time[-1], self.enabled, self.well, afterglow[-1]))
        return m
