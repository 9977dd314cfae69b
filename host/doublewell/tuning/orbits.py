"""The undamped orbits of a smooth potential, as spectra. At high Q the oscillator follows them.

Time is in 1/ω0, lengths in σ0 and energy in kT.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..model.memory import Memory
from ..support.arrays import Array, ComplexArray

_HIGHEST, _VISITED = 14.0, 8.0
_EDGES = _HIGHEST * np.linspace(0, 1, 41) ** 2
"""Of the bands of energy. Each has one orbit in each well that reaches down to it."""
_HARMONICS = np.arange(1, 17)
_ANGLES = (np.arange(96) + 0.5) * math.pi / 96
_FASTEST = 30.0
_ABOVE_RESONANCE = 1.5
_HOTTEST_SHARE = 0.01
_LEAST_BATH = 0.1


@dataclass(frozen=True)
class Orbits:
    """Each array has a row for each orbit. Spectra have a column for each harmonic."""

    band: NDArray[np.intp]
    period: Array
    kinetic: Array
    """⟨v²⟩."""
    frequencies: Array
    cross: Array
    """Each harmonic's share of ⟨F·x⟩, for the feedback's force F."""
    force: Array
    """Its share of ⟨F²⟩."""
    motion: Array
    """Its share of ⟨x²⟩."""
    places: Array
    """x at some instants, from one turning point to the other."""
    shares: Array
    """Times any function g at those places, this gives each harmonic's share of ⟨F·g⟩."""

    @classmethod
    def of(cls, x: Array, force: Array, height: Array) -> Self:
        """From the feedback's force, and the height above the lowest point, on a fine grid."""
        rows = []
        for band, energy in enumerate((_EDGES[1:] + _EDGES[:-1]) / 2):
            inside = np.r_[False, height[1:-1] < energy, False]
            for left, right in np.flatnonzero(np.diff(inside)).reshape(-1, 2):
                ends = (
                    np.interp(energy, height[pair], x[pair])
                    for pair in ([left + 1, left], [right, right + 1])
                )
                if height[left : right + 1].min() < energy - 1e-4:
                    rows.append((band, *_orbit(x, force, height, energy, *ends)))
        return cls(*map(np.array, zip(*rows, strict=True)))

    @cached_property
    def thermal_weights(self) -> Array:
        """The share of the time that is spent on each orbit, at θ = 1."""
        return self._weights(np.ones(len(_EDGES) - 1))

    @property
    def steepest(self) -> float:
        """The largest rms of F' on an orbit that is ever visited."""
        squares = (self.force * self.frequencies**2).sum(axis=1) / self.kinetic
        return math.sqrt(squares[_EDGES[self.band] < _VISITED].max())

    def taken(self, error: ComplexArray) -> Array:
        """The power that the feedback takes out, if its force is that of x × (1 + `error`)."""
        return -(self.cross * self.frequencies * error.imag).sum(axis=1)

    def taken_at(self, response: ComplexArray) -> Array:
        """The thermal mean of `taken`, per unit of a function at each of `places`.

        That function is added to x, after a filter with this `response` at `frequencies`.
        """
        weights = -self.thermal_weights[:, None] * self.frequencies * response.imag
        return np.asarray(np.einsum("oh,ohp->op", weights, self.shares))

    def stirred(self, noise: Array) -> Array:
        """The diffusion of energy, by a noise on x of this two-sided intensity."""
        return (self.force * self.frequencies**2 * noise).sum(axis=1) / 2

    def mean_friction(self, memory: Memory, temperature: float) -> float:
        """Over that at f0, weighted as the velocity's spectrum is."""
        weights = self._weights(np.full(len(_EDGES) - 1, 1 / temperature))
        spectrum = weights[:, None] * self.motion * self.frequencies**2
        return float(np.average(memory.colour(self.frequencies), weights=spectrum))

    def bath(self, q: float, trim: float) -> Array:
        """Q × the drag that holds θ at 1: the bath's, and a `trim`'s against the jumps."""
        trimmed = self.kinetic + q * self.taken(1j * self.frequencies * trim)
        return np.maximum(trimmed, _LEAST_BATH * self.kinetic)

    def theta(self, q: float, error: ComplexArray, noise: Array, trim: float = 0.0) -> float:
        """The steady θ, by the diffusion of energy. It is infinite if that passes the walls."""
        bath = self.bath(q, trim)
        drag, diffusion = (
            np.bincount(self.band, self.period * (bath + q * extra), len(_EDGES) - 1)
            for extra in (self.taken(error), self.stirred(noise))
        )
        coldness = np.divide(drag, diffusion, out=np.ones_like(drag), where=diffusion > 0)
        weights = self._weights(coldness)
        if weights[self.band == self.band.max()].sum() > _HOTTEST_SHARE:
            return math.inf
        return float(weights @ self.kinetic / (self.thermal_weights @ self.kinetic))

    def _weights(self, coldness: Array) -> Array:
        widths = np.diff(_EDGES)
        exponent = np.cumsum(coldness * widths) - coldness * widths / 2
        weights = self.period * (widths * np.exp(exponent.min() - exponent))[self.band]
        return weights / weights.sum()


def _orbit(
    x: Array, force: Array, height: Array, energy: float, left: float, right: float
) -> tuple[float, float, Array, Array, Array, Array, Array, Array]:
    places = (left + right) / 2 - (right - left) / 2 * np.cos(_ANGLES)
    speed = np.sqrt(2 * np.maximum(energy - np.interp(places, x, height), 1e-9))
    dwell = (right - left) / 2 * np.sin(_ANGLES) / speed * math.pi / len(_ANGLES)
    half_period = dwell.sum()
    frequencies = _HARMONICS * math.pi / half_period
    waves = 2 * np.cos(np.outer(frequencies, np.cumsum(dwell) - dwell / 2)) * dwell / half_period
    waves -= np.outer(waves.sum(axis=1), dwell / half_period)  # A constant has no harmonics.
    of_force, of_x = waves @ np.interp(places, x, force), waves @ places
    of_force[frequencies > _FASTEST] = 0
    # The fast harmonics of x are too small to integrate, but the oscillator's equation gives them.
    fast = frequencies > _ABOVE_RESONANCE
    of_x[fast] = of_force[fast] / (1 - frequencies[fast] ** 2)
    kinetic = speed**2 @ dwell / half_period
    cross, shares = of_force * of_x / 2, of_force[:, None] * waves / 2
    return (
        2 * half_period,
        kinetic,
        frequencies,
        cross,
        of_force**2 / 2,
        of_x**2 / 2,
        places,
        shares,
    )
