"""Reads the device's correlator."""

from dataclasses import dataclass

from ..contract.formats import OPERAND, WORD
from ..contract.innovation import PROGRAM, SUM, SUM_HIGH, SUMS_HIGH, SUMS_LOW, Input
from ..link.link import Link
from .correlator_program import SUMS, CorrelatorProgram

SETTLING = 60.0
"""Radians in which the program's filters forget how they started."""
_MOST_WINDOWS = SUM.highest // OPERAND.lowest**2
"""Over more, a sum could have come full circle."""


@dataclass(frozen=True)
class Sums:
    """Over the windows between two readings."""

    windows: int
    means: dict[object, float]
    """By the names in `SUMS`, in codes."""
    saturated: bool


class Correlator:
    """Loads a program and starts it. The first reading should come `SETTLING` later."""

    def __init__(self, link: Link, program: CorrelatorProgram) -> None:
        self._link = link
        self._last: list[int] | None = None
        link.write({"correlator_enable": 0})
        link.load(PROGRAM.base, program.words())
        link.write(program.registers | {"correlator_enable": 1, "correlator_hold": 0})

    def read(self) -> Sums | None:
        """None if there is no earlier reading to count from, or it is too long ago."""
        link = self._link
        link.write({"correlator_hold": 1})
        lows, highs = link.read(SUMS_LOW), [*map(SUM_HIGH.unpack, link.read(SUMS_HIGH).values())]
        saturated = bool(highs[0]["saturated"])
        if saturated:
            link.write({"correlator_enable": 0})
        link.write({"correlator_enable": 1, "correlator_hold": 0})

        now = [
            high["bits"] << WORD.width | low for high, low in zip(highs, lows.values(), strict=True)
        ]
        before, self._last = self._last, now
        if before is None:
            return None
        totals = {name: SUM.from_bits(a - b) for name, a, b in zip(SUMS, now, before, strict=True)}
        windows = totals[Input.ONE]
        if not 0 < windows <= _MOST_WINDOWS:
            return None
        return Sums(windows, {name: total / windows for name, total in totals.items()}, saturated)

    def stop(self) -> None:
        """It does not wait for the device, so a dropped stream may call it."""
        self._link.post({"correlator_enable": 0})
