"""A multiplier whose weights span decades."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from amaranth.vendor import XilinxPlatform

from doublewell.contract.formats import MANTISSA, OPERAND, SHIFT, Scaled

from .arithmetic import delayed, or_zero, registered, shape

SLOTS = 8
_XILINX_FINE_BITS = 3
"""Its multipliers take 25 bits, so a mantissa has room to be shifted by up to 7 beforehand."""

WEIGHT = data.StructLayout(
    {"factor": signed(MANTISSA.width + 2**_XILINX_FINE_BITS - 1), "shift": SHIFT.width, "used": 1}
)
"""A coefficient as `prepared` leaves it. One that is not `used` counts as 0."""


def _fine_bits(platform: object) -> int:
    return _XILINX_FINE_BITS if isinstance(platform, XilinxPlatform) else 0


def prepared(coefficient: Value, platform: object) -> tuple[Value, Value]:
    """The factor and the shift of a `Scaled` code, for this platform's multipliers.

    What is shifted here, once, need not be shifted after every product. The terms are the same.
    """
    mantissa, shift = coefficient[: MANTISSA.width], coefficient[MANTISSA.width :][: SHIFT.width]
    fine = _fine_bits(platform)
    return mantissa.as_signed() << ~shift[:fine], shift[fine:]


class Scaler(wiring.Component):
    """term = operand × weight, rounded down to `fraction` bits, three cycles later.

    `weights` names a register of the format `gain` for each slot, or None for a weight of 0.
    `RegisterFile.attach` then drives `weight` for the `scalers` of a block.

    Members
    -------
    slot : In; weight : In, WEIGHT, that slot's
    operand : In, OPERAND
    term : Out, wide enough for any product
    """

    LATENCY = 3

    slot: Signal
    operand: Signal
    weight: data.View
    term: Signal

    def __init__(self, weights: Sequence[str | None], *, gain: Scaled, fraction: int) -> None:
        assert len(weights) <= SLOTS
        self.weights = weights
        term = signed(self.term_bits(gain, fraction))
        self._alignment = term.width - OPERAND.width - MANTISSA.width
        if self._alignment < 0:
            raise ValueError(f"fraction must be at least {fraction - self._alignment}")
        super().__init__(
            {"slot": In(range(SLOTS)), "operand": In(shape(OPERAND))}
            | {"weight": In(WEIGHT), "term": Out(term)}
        )

    @staticmethod
    def term_bits(gain: Scaled, fraction: int) -> int:
        whole_bits = OPERAND.width - OPERAND.fraction + MANTISSA.width - MANTISSA.fraction
        return whole_bits + gain.headroom + fraction

    def issue(self, m: Module, slot: Value, operands: Sequence[Value | None]) -> None:
        """Give it each slot's operand. An idle slot has its neighbour's, which needs no logic."""
        choices = [*operands, *[None] * (SLOTS - len(operands))]
        for bit in slot:
            choices = [
                _either(bit, *pair) for pair in zip(choices[::2], choices[1::2], strict=True)
            ]
        assert choices[0] is not None
        m.d.comb += [self.slot.eq(slot), self.operand.eq(choices[0])]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        fine = _fine_bits(platform)
        spare = 2**fine - 1
        operand = registered(m, self.operand, "operand")
        factor = registered(m, self.weight.factor, "factor", signed(MANTISSA.width + spare))
        shift = delayed(m, self.weight.shift[: SHIFT.width - fine], 2, "shift")
        product = registered(m, operand * factor, "product").shift_left(self._alignment - spare)
        used = delayed(m, self.weight.used, 2, "used")
        shifted = product >> Cat(Const(0, fine), shift)
        m.d.comb += self.term.eq(or_zero(m, shifted, used, "scaled"))
        return m


def _either(bit: Value, low: Value | None, high: Value | None) -> Value | None:
    if low is None or high is None:
        return high if low is None else low
    return low if low is high else Mux(bit, high, low)
