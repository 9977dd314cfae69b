"""What an environment makes of a harmonic well: its stability, its spread and its memory.

Time is in 1/ω0, lengths in σ0, and s is the Laplace variable.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...model.environment import Reduced
from ...support.arrays import Array, ComplexArray
from ...support.errors import SettingError

_NEWTON_STEPS = 60
_POINTS = 200
"""About each resonance, and again over all frequencies."""
_DELAY_STEP = 0.1
"""Radians of the delay's phase between two frequencies."""
_FORGETTING_TIMES = 8
"""Of the slowest energy's decay, which leave 3e-4 of any excess."""


class Spread(NamedTuple):
    """Standard deviations."""

    x: float
    v: float
    ghost: float
    force: float
    """Of the whole environment's."""


@dataclass(frozen=True)
class HarmonicWell:
    environment: Reduced
    drag: float
    stiffness: float = 1.0
    temperature: float = 1.0

    def check_stable(self, margin: float = 0.0) -> None:
        """Refuse a delayed force that is within the share `margin` of a runaway, or beyond."""
        gain = self.environment.delay_gain
        if gain and abs(gain) >= (1 - margin) * (limit := self.gain_limit(gain)):
            low, high = (sign * (1 - margin) * self.gain_limit(sign) for sign in (-1, 1))
            cause = "would" if abs(gain) >= limit else "might, within the calibration's error,"
            raise SettingError(
                f"a delayed feedback of {gain:g} {cause} make the oscillator run away: with this "
                f"delay, potential and damping, the gain must be between {low:.3g} and {high:.3g}"
            )

    def gain_limit(self, sign: float) -> float:
        """The size of the least delayed gain of that sign with which it runs away."""
        w = self._frequencies(self._passive_poles)
        needed = self._passive(1j * w) * np.exp(1j * w * self.environment.delay)
        before = np.flatnonzero(np.diff(np.signbit(needed.imag[1:]))) + 1
        share = needed.imag[before] / (needed.imag[before] - needed.imag[before + 1])
        gains = np.append(needed[0].real, (needed[before] + share * np.diff(needed)[before]).real)
        return float(np.min(abs(gains), initial=math.inf, where=gains * sign > 0))

    @property
    def give(self) -> float:
        """How far a steady force moves it, over how far that would with no environment."""
        return self.stiffness / float(self._whole(0.0))

    @property
    def memory(self) -> float:
        """The time in which it forgets its past."""
        environment = self.environment
        decay = 1 / (-2 * float(self._poles.real.max()))
        slowest = max(decay, environment.correlation_time / 2 * bool(environment.noise_rms))
        return _FORGETTING_TIMES * slowest + environment.delay * bool(environment.delay_gain)

    @property
    def fastest(self) -> float:
        """The size of the largest pole, the delayed force aside."""
        return float(abs(self._passive_poles).max())

    @cached_property
    def spread(self) -> Spread:
        environment, w = self.environment, self._frequencies(self._poles)
        coupling, time, s = environment.coupling, environment.correlation_time, 1j * w
        ghost, moved = self._ghost(s), 1 / self._whole(s)
        # The bath's force, the ghost's bath's, and the coloured one.
        densities = np.broadcast_arrays(
            2 * self.drag * self.temperature,
            2 * environment.ghost_drag * environment.ghost_temperature,
            2 * environment.noise_rms**2 * time / (1 + (w * time) ** 2),
        )
        x = np.array([moved, moved * coupling / ghost, moved])
        y = (coupling * x + [[0], [1], [0]]) / ghost
        force = coupling * (y - x) + self._delayed(s) * x + [[0], [0], [1]]
        powers = ((abs(each) ** 2 * densities).sum(axis=0) for each in (x, s * x, y, force))
        return Spread(*(math.sqrt(np.trapezoid(each, w) / math.pi) for each in powers))

    def _ghost(self, s: Any) -> Any:
        environment = self.environment
        own = s * s + environment.ghost_drag * s + environment.ghost_frequency**2
        return own + environment.coupling

    def _passive(self, s: Any) -> Any:
        """The force per displacement, but for the delayed one."""
        coupling = self.environment.coupling
        return s * s + self.drag * s + self.stiffness + coupling - coupling**2 / self._ghost(s)

    def _delayed(self, s: Any) -> Any:
        return self.environment.delay_gain * np.exp(-s * self.environment.delay)

    def _whole(self, s: Any) -> Any:
        return self._passive(s) - self._delayed(s)

    @cached_property
    def _polynomials(self) -> tuple[np.poly1d, np.poly1d]:
        """`_passive` is the first over the second."""
        s, coupling = np.poly1d([1, 0]), self.environment.coupling
        ghost = self._ghost(s) if coupling else np.poly1d([1])
        return (s * s + self.drag * s + self.stiffness + coupling) * ghost - coupling**2, ghost

    @cached_property
    def _passive_poles(self) -> ComplexArray:
        return self._polynomials[0].roots.astype(complex)

    @cached_property
    def _poles(self) -> ComplexArray:
        """With a delay there is no end to them. Newton's method finds those nearest to the axis."""
        gain, delay = self.environment.delay_gain, self.environment.delay
        if not gain:
            return self._passive_poles
        above, below = self._polynomials
        starts = np.linspace(0, self._highest, math.ceil(2 * self._highest * delay) + 8)
        s = np.concatenate([self._passive_poles, 1j * starts])
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                delayed = self._delayed(s)
                slope = above.deriv()(s) - delayed * (below.deriv()(s) - delay * below(s))
                step = (above(s) - delayed * below(s)) / slope
                s -= step / np.maximum(abs(step) * delay, 1)
            found = s[abs(step) < 1e-10]
        found = np.unique((found.real + 1j * abs(found.imag)).round(9))
        return found[np.argsort(-found.real)[:8]]

    @property
    def _highest(self) -> float:
        """Above this frequency, the delayed force is less than half of the inertia."""
        return math.sqrt(self.fastest**2 + 2 * abs(self.environment.delay_gain)) + 1

    def _frequencies(self, poles: ComplexArray) -> Array:
        """From 0 up, closely spaced at each of `poles`."""
        environment, highest = self.environment, self._highest
        count = math.ceil(highest * environment.delay / _DELAY_STEP) + _POINTS
        parts = [np.linspace(0, highest, count), np.geomspace(1e-7, 1e3 * highest, 2 * _POINTS)]
        for pole in (*poles, *self._ghost(np.poly1d([1, 0])).roots):
            stretch = np.arcsinh(highest / abs(pole.real)) * np.linspace(-1, 1, _POINTS)
            parts.append(abs(pole.imag) + abs(pole.real) * np.sinh(stretch))
        return np.unique(np.concatenate(parts).clip(0))
