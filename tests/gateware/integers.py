"""The arithmetic that the blocks' models share, in Python's unbounded integers."""


def clamp(value, width):
    """The nearest signed integer of `width` bits."""
    return max(-(2 ** (width - 1)), min(value, 2 ** (width - 1) - 1))


def scaled(operand, coefficient, *, headroom, fraction):
    """operand/2¹⁵ × mantissa/2¹⁷ × 2**(headroom − shift), rounded down to `fraction` bits."""
    shift, mantissa = divmod(coefficient, 2**18)
    mantissa -= 2**18 * (mantissa >= 2**17)
    return operand * mantissa * 2 ** (headroom + fraction) // 2 ** (15 + 17 + shift)


def at(wave, cycle):
    """A wave's value, which is 0 before it starts."""
    return wave[cycle] if cycle >= 0 else 0


def late(wave, cycles):
    return [at(wave, cycle - cycles) for cycle in range(len(wave))]


class Sum:
    """An `Integrator`: half an operand's step high, whose top five bits are put on their rail a
    cycle after it leaves its range."""

    def __init__(self, number, start=0):
        self._width, self._dropped = number.width, number.fraction - 15
        self.half = 2 ** (self._dropped - 1)
        self.stored = start * 2**self._dropped + self.half

    @property
    def saturated(self):
        return self.stored != clamp(self.stored, self._width)

    @property
    def operand(self):
        return clamp(self.stored >> self._dropped, 18)

    def add(self, step):
        rest = 2 ** (self._width - 5)
        top = clamp(self.stored // rest, 5) if self.saturated else (self.stored + step) // rest
        self.stored = top * rest + (self.stored + step) % rest
