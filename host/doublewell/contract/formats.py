"""Number formats. Signals are fractions of their converter's full scale."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Fixed:
    """An integer code of `width` bits that stands for code / 2**fraction."""

    width: int
    fraction: int = 0
    signed: bool = False

    @property
    def lowest(self) -> int:
        return -(1 << self.width - 1) if self.signed else 0

    @property
    def highest(self) -> int:
        return (1 << self.width - self.signed) - 1

    @property
    def step(self) -> float:
        return 2.0**-self.fraction

    def encode(self, value: float) -> int:
        """The nearest code. Callers check ranges first, in their user's units."""
        code = round(math.ldexp(value, self.fraction))
        if not self.lowest <= code <= self.highest:
            raise OverflowError(f"{value} does not fit {self}")
        return code

    def decode(self, code: int) -> float:
        return math.ldexp(code, -self.fraction)

    def to_bits(self, code: int) -> int:
        if not self.lowest <= code <= self.highest:
            raise OverflowError(f"the code {code} does not fit {self}")
        return code & (1 << self.width) - 1

    def from_bits(self, bits: int) -> int:
        return (bits - self.lowest) % (1 << self.width) + self.lowest

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.width}" + (
            f".{self.fraction}" if self.fraction else ""
        )


MANTISSA = Fixed(18, 17, signed=True)
SHIFT = Fixed(5)


@dataclass(frozen=True)
class Scaled(Fixed):
    """A coefficient: mantissa × 2**(headroom − shift), with the shift above the mantissa's bits."""

    width: int = MANTISSA.width + SHIFT.width
    headroom: int = 0

    def encode(self, value: float) -> int:
        fitting = self.headroom - math.frexp(value)[1]
        for shift in range(min(fitting, SHIFT.highest), -1, -1):
            mantissa = round(math.ldexp(value, MANTISSA.fraction + shift - self.headroom))
            if abs(mantissa) <= MANTISSA.highest:
                return shift << MANTISSA.width | MANTISSA.to_bits(mantissa) if mantissa else 0
        raise OverflowError(f"{value} does not fit {self}")

    def decode(self, code: int) -> float:
        mantissa = MANTISSA.decode(MANTISSA.from_bits(code))
        return math.ldexp(mantissa, self.headroom - (code >> MANTISSA.width))

    def nearest(self, value: float) -> float:
        return self.decode(self.encode(value))

    def __str__(self) -> str:
        return f"scaled, ±{2**self.headroom}"


class Layout:
    """Named fields packed into an integer, the first in its lowest bits."""

    def __init__(self, **fields: Fixed) -> None:
        self.fields = fields
        self.offsets: dict[str, int] = {}
        self.width = 0
        for name, field in fields.items():
            self.offsets[name] = self.width
            self.width += field.width

    def pack(self, **codes: int) -> int:
        return sum(self.fields[n].to_bits(code) << self.offsets[n] for n, code in codes.items())

    def unpack(self, bits: int) -> dict[str, int]:
        return {n: field.from_bits(bits >> self.offsets[n]) for n, field in self.fields.items()}


BIT = Fixed(1)
WORD = Fixed(32)

SAMPLE = Fixed(16, 15, signed=True)
"""A converter's word, whatever its own width: its bits are the top ones."""
CENTERED = Fixed(17, 15, signed=True)
"""A sample less the input offset."""
POSITION = Fixed(26, 23, signed=True)
"""What the comparator sees: 8 bits below the step of even a 16-bit converter."""
OPERAND = Fixed(18, 15, signed=True)
"""What a multiplier takes: 18 bits is the widest that every target has."""
MAGNITUDE = Fixed(16, 15)
"""A distance from zero. Limits are kept in this form so that they always include 0 V."""
BLEND = Fixed(15, 15)
"""The share of the second table."""
TABLE_SCALE = Fixed(17, 9)
"""One over the table's span."""
FILTER_GAIN = Fixed(17, 17)
"""The share of its error that a filter section removes in one pass round its loop."""

OBSERVER_GAIN = Scaled(headroom=6)
OBSERVER_STATE = Fixed(40, 37, signed=True)

MODEL_GAIN = Scaled(headroom=1)
MODEL_STATE = Fixed(45, 42, signed=True)
"""Fine enough that the drag at Q = 100,000, 100 Hz and 125 MHz has no dead band."""
MODEL_FORCE = Fixed(17, 16, signed=True)
"""The actuator's effective voltage."""
GAUSSIAN = Fixed(18, 14, signed=True)
"""A normal deviate."""
