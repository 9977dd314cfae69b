"""Finds how uneven the ADC's steps are.

The thermal motion smears an error of the ADC over the bins between the drive's harmonics, where it
looks like noise. But it is a function of x, which is known at every sample.
"""

import math

import numpy as np
from scipy import fft, ndimage, signal

from ...analysis.spectral.spectra import HANN_BINS
from ...model.plant import Plant
from ...model.roughness import ripples
from ...support.arrays import Array
from ...support.estimate import Estimate
from ..lockin import between_harmonics
from ..multisine import Comb

_SWING = 5.0
"""The rms of x, in the unit of length that is used here. Under a full drive that unit is σ0."""
_WAVE_NUMBERS = np.arange(1.5, 6, 0.25)
"""Longer ripples would take up a saturation, and the drive sweeps shorter ones too fast."""
_BENDS = np.arange(2, 6)
"""The powers of x that a smooth detector has, and that must not pass for roughness."""
_LOWEST = 2.0
"""In f0. Below it the thermal motion hides the ripples."""
_SLOWEST = 20
"""Samples a period. With fewer, the drive sweeps past a ripple within one."""
_NOISE_BINS = 101
"""Over which a record's own noise is averaged. Its weights are then right to 15 %."""
_ENOUGH_SAMPLES = 200_000
"""Three seconds at 1270 Hz. They show a 14-bit pipelined converter's from Q = 100 up."""
_CLEAR = 20.0
"""The fall in χ² that counts. Chance gives that once in 250,000."""
_TRIED = np.geomspace(1e-10, 1e-2, 400)[:, None]
"""From under the rounding of a 16-bit converter to a converter of a few bits."""


class RoughnessFit:
    def __init__(self) -> None:
        self._information, self._score = np.zeros((2 * len(_WAVE_NUMBERS),) * 2), np.zeros(1)
        self._samples, self._unit = 0, 0.0

    def add(self, volts: Array, comb: Comb, plant: Plant[float]) -> None:
        """A record of whole periods of a drive, about the rest, with the curvature undone."""
        if self._samples < _ENOUGH_SAMPLES and comb.sampling.rate > _SLOWEST * plant.f0:
            self._samples, self._unit = (
                self._samples + len(volts),
                self._unit or volts.std() / _SWING,
            )
            slopes, misses = _regression(volts / self._unit, comb, plant)
            self._information += slopes @ slopes.T
            self._score = self._score + slopes @ misses

    def roughness(self) -> Estimate | None:
        """The likeliest, in V. None if the records show none."""
        if not self._samples:
            return None
        strengths, directions = np.linalg.eigh(self._information)
        spread = _TRIED * np.maximum(strengths, 0)
        explained = _TRIED * (directions.T @ self._score) ** 2 / (1 + spread)
        fall = (explained - np.log1p(spread)).sum(axis=1)
        best = int(np.argmax(fall))
        if fall[best] < _CLEAR:
            return None
        value = float(_TRIED[best, 0]) * self._unit
        share = math.sqrt(2 / np.sum((spread[best] / (1 + spread[best])) ** 2))
        return Estimate(value, share * value, "V")


def _regression(x: Array, comb: Comb, plant: Plant[float]) -> tuple[Array, Array]:
    """What each ripple adds to the bins, and what those hold, in units of their noise."""
    frequency = fft.rfftfreq(len(x), 1 / comb.sampling.rate)
    droop = comb.sampling.droop(frequency)
    used = between_harmonics(len(frequency), len(x) // comb.samples)
    used &= frequency > _LOWEST * plant.f0

    # At twice the rate, so that the ripples have no aliases.
    fine = 2 * fft.irfft(fft.rfft(x) / droop, 2 * len(x))
    window = signal.windows.hann(len(fine), sym=False)
    weights = window**2 / (window @ window)
    powers = np.cumprod(np.tile(fine, (_BENDS[-1], 1)), axis=0)
    waves = ripples(fine.astype(np.float32), _WAVE_NUMBERS)
    # A function of x shares x's own noise, by its mean slope.
    cosines, sines = waves @ weights * _WAVE_NUMBERS
    slopes = np.concatenate([[0], _BENDS * (powers[:-1] @ weights), -sines, cosines])
    shapes = [fine, *powers[1:], *waves[0], *waves[1]]
    bins = np.array([fft.rfft(shape * window)[: len(used)][used] for shape in shapes]) * droop[used]
    bins -= np.outer(slopes, bins[0])
    spring = bins[2] / plant.stiffness(frequency[used])
    bins = np.vstack([bins[0], spring, bins[1:]])

    noise = ndimage.uniform_filter1d(np.abs(bins[0]) ** 2, _NOISE_BINS) * HANN_BINS / 2
    misses, *shown = np.ascontiguousarray(bins / np.sqrt(noise)).view(float)
    smooth, own = np.split(np.array(shown), [1 + len(_BENDS)])
    basis = np.linalg.qr(smooth.T)[0]
    return own - own @ basis @ basis.T, misses
