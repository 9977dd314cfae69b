"""What surrounds the oscillator besides its bath: a ghost, coloured noise, delayed feedback."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

from ..support.errors import SettingError
from ..support.printing import Tabulated
from ..support.units import checked, format_quantity

STRONGEST_COUPLING = 10.0
"""Two equal oscillators then swing against each other at 4.6·f0."""
HOTTEST_GHOST = 1e4
LONGEST_DELAY = 50
"""Periods."""
_DIGITS = 6
"""Every value is kept to so many, which a device's 32-bit floats hold."""
_RANGES = {
    "coupling": (0, STRONGEST_COUPLING, ""),
    "ghost_f0": (1e-3, 1e9, "Hz"),
    "ghost_q": (0.1, 1e5, ""),
    "ghost_temperature": (0, HOTTEST_GHOST, ""),
    "noise_rms": (0, 1e4, ""),
    "correlation_time": (0, 1e4, "s"),
    "delay_gain": (-10, 10, ""),
    "delay": (0, 1e4, "s"),
}


class Reduced(NamedTuple):
    """An `Environment` with times in 1/ω0."""

    coupling: float
    ghost_frequency: float
    ghost_drag: float
    ghost_temperature: float
    noise_rms: float
    correlation_time: float
    delay_gain: float
    delay: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Environment(Tabulated):
    """A ghost, coloured noise and delayed feedback. It is false if nothing is set."""

    coupling: float = 0.0
    """The stiffness of the spring between oscillator and ghost, over the oscillator's own."""
    ghost_f0: float | None = None
    """In Hz. None is the oscillator's own. Their masses are equal."""
    ghost_q: float | None = None
    """None is the oscillator's own."""
    ghost_temperature: float = 1.0
    """That of the ghost's bath, in units of the oscillator's."""
    noise_rms: float = 0.0
    """Of the coloured force, in σ0."""
    correlation_time: float = 0.0
    """In s. That force's correlation falls as exp(−t/this)."""
    delay_gain: float = 0.0
    """The delayed force is this × x, as it was `delay` ago."""
    delay: float = 0.0
    """In s, from x to the force."""

    def __post_init__(self) -> None:
        for each in fields(self):
            if (value := getattr(self, each.name)) is not None or each.default is not None:
                value = checked(each.name, value, *_RANGES[each.name])
                object.__setattr__(self, each.name, float(f"{value:.{_DIGITS}g}"))
        for size, time in (("noise_rms", "correlation_time"), ("delay_gain", "delay")):
            if not getattr(self, size):
                object.__setattr__(self, time, 0.0)
        if self.noise_rms and not self.correlation_time:
            raise SettingError(
                "coloured noise needs a `correlation_time` above 0. For a white force, give "
                "`set_damping` or a protocol a `temperature`"
            )

    def __bool__(self) -> bool:
        return self != Environment()

    def reduced(self, f0: float, q: float) -> Reduced:
        """The same with times in 1/ω0, for an oscillator with this `f0` in Hz and this `q`."""
        checked(f"delay, at most {LONGEST_DELAY} periods,", self.delay, 0, _longest(f0), "s")
        frequency, w0 = (self.ghost_f0 or f0) / f0, math.tau * f0
        return Reduced(
            self.coupling,
            frequency,
            frequency / (self.ghost_q or q),
            self.ghost_temperature,
            self.noise_rms,
            w0 * self.correlation_time,
            self.delay_gain,
            w0 * self.delay,
        )

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.coupling or self.ghost_f0 or self.ghost_q or self.ghost_temperature != 1:
            own = [f"f0 = {format_quantity(self.ghost_f0, 'Hz', 6)}"] if self.ghost_f0 else []
            own += [f"Q = {self.ghost_q:g}"] if self.ghost_q else []
            text = f"coupling {self.coupling:g}, temperature {self.ghost_temperature:g}"
            rows.append(("ghost", ", ".join([text, *own])))
        if self.noise_rms:
            time = format_quantity(self.correlation_time, "s")
            rows.append(("coloured noise", f"{self.noise_rms:g} σ0 rms, correlated for {time}"))
        if self.delay_gain:
            delay = format_quantity(self.delay, "s", 6)
            rows.append(("delayed feedback", f"{self.delay_gain:g} × x, after {delay}"))
        return rows or [("nothing", "")]


def _longest(f0: float) -> float:
    """With room for an f0 that drifts, or that the user has rounded."""
    return 1.02 * LONGEST_DELAY / f0
