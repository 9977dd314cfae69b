"""The last stage: the sum, the limits and the enable."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import OPERAND, SAMPLE
from doublewell.contract.timing import SETTLE

from ..arithmetic import registered, rescale, shape
from ..ports import settings
from .table import SUM_FRACTION


class OutputStage(wiring.Component):
    """o = offset ± amplitude + damping + table, rounded to the DAC's step, then limited.

    Both signs are summed ahead of time, so `well` reaches `o` in one cycle; the table takes two.
    The limits are rounded towards 0 V. After `changing`, `o` rests for SETTLE cycles, while new
    settings work through pipelines of different depths. `tripped` gives 0 V in one cycle, always.

    Members
    -------
    offset, amplitude : In, SAMPLE
    damping : In, OPERAND
    table_first, table_second : In, from `Table`
    changing : In, high on the cycle before new settings appear
    o : Out, SAMPLE, a multiple of the DAC's step
    clipped : Out, high while a limit holds `o`
    """

    offset: Signal
    amplitude: Signal
    damping: Signal
    table_first: Signal
    table_second: Signal
    well: Signal
    changing: Signal
    tripped: Signal
    o: Signal
    clipped: Signal
    enable: Signal
    limit_above: Signal
    limit_below: Signal

    def __init__(self, *, dac_bits: int) -> None:
        self._dac_bits = dac_bits
        super().__init__(
            settings("enable", "limit_above", "limit_below")
            | {
                "offset": In(shape(SAMPLE)),
                "amplitude": In(shape(SAMPLE)),
                "damping": In(shape(OPERAND)),
                "table_first": In(signed(SUM_FRACTION + 2)),
                "table_second": In(signed(SUM_FRACTION + 2)),
                "well": In(1),
                "changing": In(1),
                "tripped": In(1),
                "o": Out(shape(SAMPLE)),
                "clipped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        dac_fraction = self._dac_bits - 1

        def fine(value: Value) -> Value:
            return rescale(value, SAMPLE.fraction, SUM_FRACTION)

        half_step = 1 << SUM_FRACTION - dac_fraction - 1
        common = registered(m, fine(self.offset) + fine(self.damping) + half_step, "common")
        amplitude = fine(registered(m, self.amplitude, "amplitude_1"))
        table = self.table_first + self.table_second
        low, high = (
            registered(
                m,
                rescale(registered(m, base, f"{name}_base") + table, SUM_FRACTION, dac_fraction),
                name,
            )
            for name, base in (("low", common - amplitude), ("high", common + amplitude))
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
