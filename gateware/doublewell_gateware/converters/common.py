"""What the drivers share."""

from math import ceil

from amaranth import Value


def clocks_in(nanoseconds: int, clock: int) -> int:
    """The fewest periods of `clock` (Hz) that last this long."""
    return ceil(nanoseconds * clock / 10**9)


def flip_sign_bit(code: Value) -> Value:
    """Straight binary to two's complement about mid-scale, and back."""
    return code.as_unsigned() ^ (1 << (len(code) - 1))
