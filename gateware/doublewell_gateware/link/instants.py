"""Single instants, for a stream that is slower than the oscillator."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.frames import MAX_DECIMATION
from doublewell.contract.instants import INSTANT

from ..arithmetic import delayed, registered
from ..ports import settings

_RANDOM_BITS = 16


class Instants(wiring.Component):
    """Keeps one value from each block of R strobes, at a place drawn evenly from all R.

    Evenly spaced instants would stand still on an oscillation at a multiple of their rate.
    These see every phase of it alike.

    Members
    -------
    strobe : In, with each `value` and its `phase`, which counts from 0 to R − 1
    ended : In, a pulse on the cycle after a block's last strobe; 4 cycles apart at least
    sample : Out, the value that was kept, from 3 cycles after `ended`
    """

    strobe: Signal
    value: Signal
    phase: Signal
    ended: Signal
    sample: Signal
    stream_last_phase: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("stream_last_phase")
            | {"strobe": In(1), "value": In(INSTANT.width), "phase": In(range(MAX_DECIMATION))}
            | {"ended": In(1), "sample": Out(INSTANT.width)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Marsaglia's xorshift, whose successive words are not shifted copies as an LFSR's are.
        random = Signal(_RANDOM_BITS, init=1)
        mixed = (random ^ random << 7)[:_RANDOM_BITS]
        mixed ^= mixed >> 9
        factor = registered(m, self.stream_last_phase + 1, "factor")
        product = registered(m, random * factor, "product")
        place = Signal.like(self.phase)
        with m.If(self.ended):
            m.d.sync += [random.eq(mixed ^ mixed << 8), place.eq(product[_RANDOM_BITS:])]

        strobe, phase = registered(m, self.strobe, "strobe_in"), registered(m, self.phase, "at")
        value, kept = delayed(m, self.value, 2, "value_in"), Signal.like(self.value)
        with m.If(registered(m, strobe & (phase == place), "keep")):
            m.d.sync += kept.eq(value)
        with m.If(delayed(m, self.ended, 2, "ended")):
            m.d.sync += self.sample.eq(kept)
        return m
