"""Shapes, rounding and saturation, each in one place."""

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed
from amaranth.hdl import ValueLike

from doublewell.contract.formats import OPERAND, Fixed, Layout

BLOCK_ROM = {"rom_style": "block"}
"""Left to choose, Vivado may make a table of a thousand LUTs."""
XORSHIFT_SEED = 0x9E3779B97F4A7C15
"""Any but 0 would do. These are the golden ratio's bits."""


def shape(number: Fixed) -> Shape:
    return Shape(number.width, number.signed)


def field(layout: Layout, name: str, word: Value) -> Value:
    bits = word[layout.offsets[name] :][: layout.fields[name].width]
    return bits.as_signed() if layout.fields[name].signed else bits


def pack(layout: Layout, **values: Value) -> Value:
    assert all(len(values[name]) == number.width for name, number in layout.fields.items())
    return Cat(*(values[name] for name in layout.fields))


def overflows(value: Value, width: int) -> Value:
    """Whether a signed value needs more than `width` bits."""
    top = value[width - 1 :]
    return top.any() & ~top.all()


def rail(value: Value, width: int) -> Value:
    """The end of the signed range of `width` bits on the side where `value` lies."""
    return Mux(value[-1], Const(-1 << width - 1, signed(width)), (1 << width - 1) - 1)


def saturate(value: Value, width: int) -> Value:
    """The nearest signed value of `width` bits."""
    if len(value) <= width:
        return value
    return Mux(overflows(value, width), rail(value, width), value[:width].as_signed())[
        :width
    ].as_signed()


def rescale(value: Value, fraction: int, to: int) -> Value:
    """A value with `fraction` bits as one with `to` bits, rounded down."""
    return value.shift_left(to - fraction)


def registered(m: Module, value: ValueLike, name: str, to: Shape | None = None) -> Signal:
    """`value`, one cycle later."""
    register = Signal(Value.cast(value).shape() if to is None else to, name=name)
    m.d.sync += register.eq(value)
    return register


def or_zero(m: Module, value: Value, chosen: Value, name: str) -> Signal:
    """A cycle later, `value` if it was `chosen`, and else 0.

    A flip-flop has one input that clears it, at no cost. So this one has no reset.
    """
    passed = Signal(value.shape(), name=name, reset_less=True)
    m.d.sync += passed.eq(value)
    with m.If(~chosen):
        m.d.sync += passed.eq(0)
    return passed


def plus_or_minus(first: Value, second: Value, minus: Value) -> Value:
    """With one adder, whose carry comes in from below."""
    flipped = (second.as_unsigned() ^ minus.replicate(len(second))).as_signed()
    return (Cat(minus, first).as_signed() + Cat(minus, flipped).as_signed()).shift_right(1)


def delayed(m: Module, value: Value, cycles: int, name: str) -> Value:
    for stage in range(cycles):
        value = registered(m, value, f"{name}_{stage + 1}")
    return value


def xorshift(bits: Value) -> Value:
    """The next 64 bits of Marsaglia's generator (J. Stat. Softw. 8, 14, 2003)."""
    for shift in (13, -7, 17):
        bits = bits ^ bits.shift_left(shift)[: len(bits)]
    return bits


class Carry:
    """Rounds sums to whole steps so that their mean is exact, with no noise to dither them.

    What is dropped from one sum fills the `bits` of fraction that the next one's first term lacks,
    so it needs no adder of its own.
    """

    def __init__(self, bits: int, name: str) -> None:
        self._dropped = Signal(bits, name=f"{name}_dropped")

    def extended(self, whole: Value) -> Value:
        return Cat(self._dropped, whole).as_signed()

    def rounded(self, m: Module, total: Value, taken: Value) -> Value:
        """Only a sum that is `taken` leaves its fraction to the next."""
        with m.If(taken):
            m.d.sync += self._dropped.eq(total)
        return total.shift_right(len(self._dropped))


def history(m: Module, strobe: Value, cycles: int, name: str) -> Value:
    """Bit n is `strobe`, n cycles later."""
    past = Signal(cycles, name=name)
    m.d.sync += past.eq(Cat(strobe, past))
    return Cat(strobe, past)


class Integrator:
    """A running sum, in the range of `number`, of steps that may be far larger than that range.

    A sum that leaves the range lands in guard bits and is put on its rail a cycle later, which
    keeps the test off the adder's carry chain. Only its RAILED_BITS top bits are put there, since
    each costs a LUT. It never wraps, and `saturated` says when.
    It is stored half an operand's step high, so that dropping its low bits rounds to nearest.
    """

    RAILED_BITS = 5
    """With the sign, so that a sum on its rail is within a sixteenth of the range's end."""

    def __init__(self, number: Fixed, largest_step_width: int, name: str) -> None:
        self._width = number.width
        self._dropped = number.fraction - OPERAND.fraction
        self.zero = 1 << self._dropped - 1
        width = max(number.width, largest_step_width) + 1
        self.stored = Signal(signed(width), init=self.zero, name=name)
        self.saturated = overflows(self.stored, number.width)

    @property
    def operand(self) -> Value:
        return saturate(self.stored.shift_right(self._dropped), OPERAND.width)

    def add(self, m: Module, step: Value, when: ValueLike = 1) -> None:
        assert len(step) < len(self.stored)
        with m.If(when):
            m.d.sync += self.stored.eq(self.stored + step)
        top = self.stored[self._width - self.RAILED_BITS :]
        with m.If(self.saturated):
            m.d.sync += top.eq(rail(self.stored, self.RAILED_BITS))
