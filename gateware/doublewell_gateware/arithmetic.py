"""Shapes, rounding and saturation, each in one place."""

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed
from amaranth.hdl import ValueLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import MANTISSA, OPERAND, Fixed, Layout, Scaled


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


def delayed(m: Module, value: Value, cycles: int, name: str) -> Value:
    for stage in range(cycles):
        value = registered(m, value, f"{name}_{stage + 1}")
    return value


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
    keeps the test off the adder's carry chain. It never wraps, and `saturated` says when.
    It is stored half an operand's step high, so that dropping its low bits rounds to nearest.
    """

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
        with m.If(self.saturated):
            m.d.sync += self.stored.eq(rail(self.stored, self._width))
        with m.Elif(when):
            m.d.sync += self.stored.eq(self.stored + step)


class Scaler(wiring.Component):
    """term = operand × coefficient, rounded down to `fraction` bits, three cycles later.

    Members
    -------
    operand : In, OPERAND
    coefficient : In, in the format `gain`
    term : Out, wide enough for any product
    """

    LATENCY = 3

    operand: Signal
    coefficient: Signal
    term: Signal

    def __init__(self, *, gain: Scaled, fraction: int) -> None:
        term = signed(self.term_bits(gain, fraction))
        self._alignment = term.width - OPERAND.width - MANTISSA.width
        if self._alignment < 0:
            raise ValueError(f"fraction must be at least {fraction - self._alignment}")
        super().__init__(
            {"operand": In(shape(OPERAND)), "coefficient": In(gain.width), "term": Out(term)}
        )

    @staticmethod
    def term_bits(gain: Scaled, fraction: int) -> int:
        whole_bits = OPERAND.width - OPERAND.fraction + MANTISSA.width - MANTISSA.fraction
        return whole_bits + gain.headroom + fraction

    def elaborate(self, platform: object) -> Module:
        m = Module()
        operand = registered(m, self.operand, "factor")
        mantissa = registered(m, self.coefficient[: MANTISSA.width].as_signed(), "mantissa")
        shift = delayed(m, self.coefficient[MANTISSA.width :], 2, "shift")
        product = registered(m, operand * mantissa, "product")
        m.d.sync += self.term.eq(product.shift_left(self._alignment) >> shift)
        return m
