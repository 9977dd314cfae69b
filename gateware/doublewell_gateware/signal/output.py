"""The last stage: the sum, the limits and the enable."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.corrections import OUTPUT_LATENCY
from doublewell.contract.formats import OPERAND, SAMPLE
from doublewell.contract.timing import SETTLE

from ..arithmetic import registered, rescale, shape
from ..ports import settings
from .straightener import SHORTFALL, Straightener
from .table import SUM_FRACTION


class OutputStage(wiring.Component):
    """o = offset ± amplitude + damping + push + table, rounded to the DAC's step, then limited.

    Both signs are summed ahead of time, so `well` reaches `o` in one cycle; the table takes two.
    The limits are rounded towards 0 V. After `changing`, `o` rests for SETTLE cycles, while new
    settings work through pipelines of different depths. `tripped` gives 0 V in one cycle, always.

    With `straighten`, the sum is a force, and `Straightener` finds its word before the rounding.
    That adds OUTPUT_LATENCY cycles to the paths and to the rest, but none to limits or enable.

    Members
    -------
    offset, amplitude : In, SAMPLE
    damping : In, OPERAND; push : In, the environment's force in steps of the DAC
    table_first, table_second : In, from `Table`
    changing : In, high on the cycle before new settings appear
    o : Out, SAMPLE, a multiple of the DAC's step
    clipped : Out, high while a limit holds `o`
    shortfall, saturated : Out, as for `Straightener`
    """

    offset: Signal
    amplitude: Signal
    damping: Signal
    push: Signal
    table_first: Signal
    table_second: Signal
    well: Signal
    changing: Signal
    tripped: Signal
    straighten: Signal
    o: Signal
    clipped: Signal
    shortfall: Signal
    saturated: Signal
    enable: Signal
    limit_above: Signal
    limit_below: Signal
    actuator_curvature: Signal

    def __init__(self, *, dac_bits: int) -> None:
        self._dac_bits = dac_bits
        super().__init__(
            settings("enable", "limit_above", "limit_below", "actuator_curvature")
            | {
                "offset": In(shape(SAMPLE)),
                "amplitude": In(shape(SAMPLE)),
                "damping": In(shape(OPERAND)),
                "push": In(signed(OPERAND.width - SAMPLE.width + dac_bits)),
                "table_first": In(signed(SUM_FRACTION + 2)),
                "table_second": In(signed(SUM_FRACTION + 2)),
                "well": In(1),
                "changing": In(1),
                "tripped": In(1),
                "straighten": In(1),
                "o": Out(shape(SAMPLE)),
                "clipped": Out(1),
                "shortfall": Out(shape(SHORTFALL)),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        dac_fraction = self._dac_bits - 1

        def fine(value: Value) -> Value:
            return rescale(value, SAMPLE.fraction, SUM_FRACTION)

        # Half a step lies under `push`, where it needs no adder.
        halves = Cat(~self.straighten, self.push).as_signed()
        pushed = rescale(halves, dac_fraction + 1, SUM_FRACTION)
        common = registered(m, fine(self.offset) + fine(self.damping) + pushed, "common")
        amplitude = fine(registered(m, self.amplitude, "amplitude_1"))
        table = self.table_first + self.table_second
        sums = {
            name: registered(m, base, f"{name}_base") + table
            for name, base in (("low", common - amplitude), ("high", common + amplitude))
        }
        straight = self._straightened(m, **sums)
        low, high = (
            registered(
                m, Mux(self.straighten, straight, rescale(total, SUM_FRACTION, dac_fraction)), name
            )
            for name, total in sums.items()
        )

        def coarse(limit: Value, most: int) -> Value:
            steps = rescale(limit, SAMPLE.fraction, dac_fraction)
            return Mux(steps[dac_fraction:].any(), most, steps)

        top = registered(m, coarse(self.limit_above, (1 << dac_fraction) - 1), "top")
        bottom = registered(m, -coarse(self.limit_below, 1 << dac_fraction), "bottom")
        wanted = Mux(self.well, high, low)
        over, under = wanted > top, wanted < bottom
        limited = Mux(over, top, Mux(under, bottom, wanted))

        resting = Signal(SETTLE)
        m.d.sync += resting.eq(Mux(self.changing, (1 << SETTLE) - 1, resting >> 1))
        m.d.sync += self.clipped.eq(0)
        with m.If(self.tripped):
            m.d.sync += self.o.eq(0)
        with m.Elif(~resting[0]):
            m.d.sync += [
                self.o.eq(Mux(self.enable, rescale(limited, dac_fraction, SAMPLE.fraction), 0)),
                self.clipped.eq(self.enable & (over | under)),
            ]
        return m

    def _straightened(self, m: Module, low: Value, high: Value) -> Value:
        """The word for the present well's sum; or, while that is stale, the present word."""
        block = Straightener(sum_bits=len(low), dac_bits=self._dac_bits)
        m.submodules.straightener = block
        stale = Signal(SETTLE + OUTPUT_LATENCY - 1)
        m.d.sync += stale.eq(Mux(self.changing, -1, stale >> 1))
        word = self.o[-self._dac_bits :].as_signed()
        m.d.comb += [
            block.active.eq(self.straighten),
            block.curvature.eq(self.actuator_curvature),
            block.low.eq(low),
            block.high.eq(high),
            block.well.eq(self.well),
            block.stale.eq(stale[0]),
            block.word.eq(word),
            block.clipped.eq(self.clipped),
            self.shortfall.eq(block.shortfall),
            self.saturated.eq(block.saturated & self.enable),
        ]
        return Mux(stale[0], word, block.o)
