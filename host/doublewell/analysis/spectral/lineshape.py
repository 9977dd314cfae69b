"""The spectrum that a thermally driven oscillator is expected to give."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Array
from .spectra import Welch


def thermal_psd(frequency: Array, f0: float, q: float, variance: float) -> Array:
    """One-sided density of an oscillator's position, whose integral is `variance`."""
    ratio = frequency / f0
    return 2 * variance / (math.pi * q * f0) / ((1 - ratio**2) ** 2 + (ratio / q) ** 2)


@dataclass(frozen=True)
class Instrument:
    """What sampling and windowing do to a spectrum. Nothing, if `welch` is unknown."""

    welch: Welch | None
    aliased: bool = True
    """False if a sharp filter came before the sampler."""

    def mode(self, frequency: Array, f0: float, q: float, variance: float) -> Array:
        psd = thermal_psd(frequency, f0, q, variance)
        if self.welch is None:
            return psd
        leaked = psd + variance * _leakage(frequency, f0, q, self.welch.segment)
        psd = np.maximum(leaked, 1e-6 * psd) * self._power_gain(frequency)
        if self.aliased:
            images = frequency + self.welch.rate * np.array([[-3], [-2], [-1], [1], [2]])
            psd += (thermal_psd(images, f0, q, variance) * self._power_gain(images)).sum(axis=0)
        return psd

    def white(self, frequency: Array) -> Array:
        """What becomes of white noise of unit density."""
        if self.welch is None:
            return np.ones_like(frequency)
        return self.welch.averaging.white(frequency, self.welch.rate)

    def _power_gain(self, frequency: Array) -> Array | float:
        return self.welch.averaging.gain(frequency, self.welch.rate) ** 2 if self.welch else 1.0


def _leakage(frequency: Array, f0: float, q: float, segment: float) -> Array:
    """What Hann segments of `segment` seconds add to the density of a mode of unit variance."""
    decay = math.pi * f0 / q
    ringing = math.tau * f0 * math.sqrt(1 - 1 / (4 * q**2))
    weight = 1 - 1j * decay / ringing
    below = (decay + 1j * (math.tau * frequency - ringing)) * segment
    above = (decay + 1j * (math.tau * frequency + ringing)) * segment
    total = weight * _hann_excess(below) + weight.conjugate() * _hann_excess(above)
    return 2 * segment * total.real


def _hann_excess(z: NDArray[Any]) -> NDArray[Any]:
    """Laplace transform of the Hann window's autocorrelation, less that of no window, 1/z."""
    turn = math.tau**2
    poles = z**2 + turn
    return -turn / (3 * z * poles) + 2 * turn**2 * np.expm1(-z) / (3 * (z * poles) ** 2)
