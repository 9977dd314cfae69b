"""Undoes the actuator's curvature."""

import math

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.corrections import ACTUATOR_CURVATURE
from doublewell.contract.formats import OPERAND, Fixed

from ..arithmetic import delayed, history, overflows, registered, rescale, saturate, shape
from ..gating import gated
from .lookup import CELL_BITS, looked_up
from .table import SUM_FRACTION

SHORTFALL = Fixed(25, 23, signed=True)
"""By how much a word's force is less than the word. In a double well it has two values, which
nothing dithers, so its step is an error of the gain: here about 1e-6 at V1 = 50 mV."""

_FORCE_BITS = SUM_FRACTION + 2
_WANTED = Fixed(OPERAND.width, 16, signed=True)
_SHARE = Fixed(18, 17, signed=True)
_CELL_FRACTION = CELL_BITS + 1
"""The cells cover ±1/4. At +1/4 the force is at the top of its parabola."""


def _extra_share(bent: float) -> float:
    """u/F − 1, for the root of u − c·u² = F that goes through zero, given c·F."""
    return 2 / (1 + math.sqrt(1 - 4 * bent)) - 1


class Straightener(wiring.Component):
    """The word u whose force, u − curvature × u², is the one wanted.

    u = F + F × share(curvature × F), with the share looked up to 1.2e-4 and better. The second
    term is also the word's shortfall, so the force of the rounded word costs no more multipliers.

    Members
    -------
    low, high : In, the force for each `well`, with SUM_FRACTION bits, a cycle before `well`
    o : Out, in the DAC's steps. A register more makes it OUTPUT_LATENCY cycles later than `well`.
    stale : In, high while `o` is not taken
    word, clipped : In, what became of `o`, two cycles later
    shortfall : Out, that of `word`, a cycle later. It holds while a limit holds the word.
    saturated : Out, high when no word makes the force
    """

    active: Signal
    curvature: Signal
    low: Signal
    high: Signal
    well: Signal
    o: Signal
    stale: Signal
    word: Signal
    clipped: Signal
    shortfall: Signal
    saturated: Signal

    def __init__(self, *, sum_bits: int, dac_bits: int) -> None:
        self._dropped = SUM_FRACTION - (dac_bits - 1)
        super().__init__(
            dict.fromkeys(("active", "well", "stale", "clipped"), In(1))
            | dict.fromkeys(("low", "high"), In(signed(sum_bits)))
            | {
                "curvature": In(shape(ACTUATOR_CURVATURE)),
                "word": In(signed(dac_bits)),
                "o": Out(signed(dac_bits + 3)),
                "shortfall": Out(shape(SHORTFALL)),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active | registered(top, self.active, "was_active"), platform)

        low, high = registered(m, self.low, "fine_low"), registered(m, self.high, "fine_high")
        force = registered(m, saturate(Mux(self.well, high, low), _FORCE_BITS), "force")
        wanted = rescale(force, SUM_FRACTION, _WANTED.fraction)
        bent = registered(m, wanted * self.curvature, "bent")
        cell = rescale(bent, _WANTED.fraction + ACTUATOR_CURVATURE.fraction, _CELL_FRACTION)
        share = looked_up(
            m, saturate(cell, CELL_BITS), _CELL_FRACTION, _extra_share, _SHARE, "share"
        )
        later = delayed(m, force, 3, "force")
        extra = registered(m, rescale(later, SUM_FRACTION, _WANTED.fraction) * share, "extra")
        shortfall = rescale(extra, _WANTED.fraction + _SHARE.fraction, SHORTFALL.fraction)
        rounding = registered(m, later + (1 << self._dropped - 1), "rounding")
        added = rescale(shortfall, SHORTFALL.fraction, SUM_FRACTION)
        top.d.comb += self.o.eq((rounding + added) >> self._dropped)

        self._follow(m, shortfall)
        m.d.sync += self.saturated.eq(self.active & ~self.stale & overflows(cell, CELL_BITS))
        return top

    def _follow(self, m: Module, shortfall: Value) -> None:
        taken = ~history(m, self.stale, 2, "stale")[1:].any() & ~self.clipped
        then = delayed(m, shortfall[: SHORTFALL.width], 2, "shortfall")
        with m.If(~self.active | (self.word == 0)):
            m.d.sync += self.shortfall.eq(0)
        with m.Elif(taken):
            m.d.sync += self.shortfall.eq(then)
