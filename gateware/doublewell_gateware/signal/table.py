"""The potential table."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import BLEND, OPERAND, SAMPLE, TABLE_SCALE
from doublewell.contract.memories import TABLE_INTERVAL, TABLE_INTERVALS, TABLES

from ..arithmetic import field, overflows, registered, rescale, shape
from ..gating import idling
from ..ports import WRITES, settings, write_port

SUM_FRACTION = 19
"""Fraction bits of the terms that add up to the output."""

_INDEX_BITS = (TABLE_INTERVALS - 1).bit_length()
_PLACE_FRACTION = OPERAND.fraction + TABLE_SCALE.fraction
_WEIGHT_FRACTION = _PLACE_FRACTION + 1 - _INDEX_BITS
_ONE = 1 << _WEIGHT_FRACTION


def interval_of(place: Value) -> Value:
    """That of an OPERAND × `table_scale`. Beyond the span it is the last."""
    beyond, on_right = overflows(place, _PLACE_FRACTION + 1), ~place[-1]
    inside = Cat(place[_WEIGHT_FRACTION:_PLACE_FRACTION], on_right)
    return Mux(beyond, Mux(on_right, TABLE_INTERVALS - 1, 0), inside)


class Table(wiring.Component):
    """Two tables over x = ±1/scale, each interpolated linearly, and a blend of the two.

    Beyond the span, the end values hold. Writes go to the bank that is not in use. The four
    corners are weighted in parallel, so the blend costs no time.

    Members
    -------
    x : In, OPERAND
    share : In, BLEND, of the second table
    first, second : Out, with SUM_FRACTION bits, after 5 cycles. Their sum is the result; both
        are 0 while the table is off.
    """

    x: Signal
    share: Signal
    first: Signal
    second: Signal
    table_enable: Signal
    table_bank: Signal
    table_scale: Signal
    writes: wiring.PureInterface

    def __init__(self) -> None:
        part = signed(SUM_FRACTION + 2)
        super().__init__(
            settings("table_enable", "table_bank", "table_scale")
            | {
                "x": In(shape(OPERAND)),
                "share": In(shape(BLEND)),
                "writes": In(WRITES),
                "first": Out(part),
                "second": Out(part),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        active = idling(m, self.table_enable, platform)

        place = registered(active, self.x * self.table_scale, "place")
        beyond, on_right = overflows(place, _PLACE_FRACTION + 1), ~place[-1]
        within = place[:_WEIGHT_FRACTION]
        index = interval_of(place)

        # The product is taken before the clamp, which is applied to the weights instead.
        share = registered(active, rescale(self.share, BLEND.fraction, _WEIGHT_FRACTION), "share")
        joint = registered(active, within * self.share, "joint").shift_right(BLEND.fraction)
        clamped = registered(active, beyond, "clamped")
        at_right_end = registered(active, on_right, "at_right_end")
        right = registered(active, Mux(beyond, Mux(on_right, _ONE, 0), within), "right")
        both = Mux(clamped, Mux(at_right_end, share, 0), joint)
        # `both` comes out of a multiplier, late in the cycle, so it meets one adder only.
        weights = (
            {"left": (_ONE - right - share) + both, "right": right - both},
            {"left": share - both, "right": both},
        )

        for number, (part, corners) in enumerate(
            zip((self.first, self.second), weights, strict=True)
        ):
            memory: Memory = Memory(shape=TABLE_INTERVAL.width, depth=2 * TABLE_INTERVALS, init=[])
            m.submodules[f"memory_{number}"] = memory
            write_port(
                m,
                memory,
                self.writes,
                TABLES.base + number * TABLE_INTERVALS,
                TABLE_INTERVALS,
                bank=~self.table_bank,
            )
            read = memory.read_port()
            m.d.comb += [read.addr.eq(Cat(index, self.table_bank)), read.en.eq(self.table_enable)]
            products = []
            for end, weight in corners.items():
                name = f"{end}_{number}"
                value = registered(active, field(TABLE_INTERVAL, end, read.data), f"value_{name}")
                held = registered(active, weight, f"weight_{name}", signed(_WEIGHT_FRACTION + 2))
                product = registered(active, value * held, f"product_{name}")
                products.append(rescale(product, SAMPLE.fraction + _WEIGHT_FRACTION, SUM_FRACTION))
            m.d.sync += part.eq(Mux(self.table_enable, products[0] + products[1], 0))
        return m
