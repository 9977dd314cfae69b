"""The four status LEDs."""

from math import log2
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..arithmetic import registered

__all__ = ["Leds"]

_AFTERGLOW_STEPS = 16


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
        afterglow = Signal(_AFTERGLOW_STEPS)
        step = time[-3 - exact_log2(_AFTERGLOW_STEPS)]
        fading = step & ~registered(m, step, "step_before")
        m.d.sync += [time.eq(time + 1), clipped.eq(self.clipping)]
        with m.If(clipped):
            m.d.sync += afterglow.eq(-1)
        with m.Elif(fading):
            m.d.sync += afterglow.eq(afterglow << 1)
        m.d.sync += self.o.eq(Cat(time[-1], self.enabled, self.well, afterglow[-1]))
        return m
