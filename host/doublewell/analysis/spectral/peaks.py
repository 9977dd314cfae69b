"""Where a spectrum may hold a resonance, and how much its bins scatter."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, optimize, special

from ...support.arrays import Array
from ...support.errors import DataError
from .residuals import local_level
from .spectra import Spectrum, Welch, format_band

MIN_BINS = 16
_SIGNIFICANCE = 4.5
_MIN_CONTRAST = 0.2
_HANN_CORRELATION = 2.0
_DYNAMIC_RANGE = 1e-20
"""Below this share of the highest bin, a spectrum holds only rounding errors."""


class Peak(NamedTuple):
    """A first guess at a mode."""

    frequency: float
    width: float
    height: float
    significance: float


@dataclass(frozen=True)
class Bins:
    """The bins of a spectrum that can be fitted, each a gamma variate of shape `averages`."""

    frequency: Array
    psd: Array
    averages: float
    correlation: float
    welch: Welch | None

    @classmethod
    def of(cls, spectrum: Spectrum, low: float, high: float) -> Self:
        frequency, welch = spectrum.frequency, spectrum.welch
        usable = (frequency > 0) & (frequency >= low) & (frequency <= high)
        if welch:
            # Removing the mean spoils the first bins, and the last ones are half real.
            usable[:2] = usable[-2:] = False
        if usable.sum() < MIN_BINS:
            raise DataError(
                f"a fit needs {MIN_BINS} bins in its band, and there are "
                f"{usable.sum()}: the spectrum runs from {format_band(*frequency[[0, -1]])}"
            )
        usable &= spectrum.psd > _DYNAMIC_RANGE * spectrum.psd.max()
        if usable.sum() < MIN_BINS:
            raise DataError("no resonance: the spectrum is empty, but for pure tones")
        psd = spectrum.psd[usable]
        scatter = (welch.averages, welch.correlation) if welch else _scatter(psd)
        return cls(frequency[usable], psd, *scatter, welch)

    @cached_property
    def median(self) -> Array:
        return local_level(self.psd, self.averages)

    @property
    def tapered(self) -> bool:
        """Whether a window has tied neighbouring bins together."""
        return self.correlation > 0.7 * _HANN_CORRELATION

    def blur(self, frequency: float) -> float:
        """The width of one independent bin before any window: more than `spacing` if padded."""
        return self.spacing(frequency) * max(1.0, self.correlation / _HANN_CORRELATION)

    def spacing(self, frequency: float) -> float:
        """Distance between the bins near `frequency`."""
        i = np.clip(np.searchsorted(self.frequency, frequency), 1, len(self.frequency) - 1)
        return float(self.frequency[i] - self.frequency[i - 1])


def find_peaks(bins: Bins) -> list[Peak]:
    """Places that stand above both their sides at some scale, the most significant first.

    Comparing means of the logarithm lets a broad resonance outrank a far taller narrow line.
    """
    size = len(bins.psd)
    total = np.concatenate(([0], np.cumsum(np.log(bins.psd / np.median(bins.psd)))))
    variance = float(special.polygamma(1, bins.averages)) * bins.correlation

    def mean(start: np.ndarray, stop: np.ndarray) -> tuple[Array, Array]:
        start, stop = np.clip(start, 0, size), np.clip(stop, 0, size)
        return (total[stop] - total[start]) / (stop - start), variance / (stop - start)

    found = []
    for width in (2 << n for n in range(int(math.log2(size / 3)))):
        starts = np.arange(width + 1, size - 2 * width, max(1, width // 4))
        top, top_variance = mean(starts, starts + width)
        scores = []
        for side, side_variance in (
            mean(starts - 3 * width, starts - width),
            mean(starts + 2 * width, starts + 4 * width),
        ):
            contrast = np.where(top - side > _MIN_CONTRAST, top - side, 0)
            scores.append(contrast / np.sqrt(top_variance + side_variance))
        score = np.minimum(*scores)
        best = (score > _SIGNIFICANCE) & (score == ndimage.maximum_filter1d(score, 17))
        found += [(score[i], int(starts[i]), width) for i in np.flatnonzero(best)]

    peaks: list[Peak] = []
    for score, start, width in sorted(found, reverse=True)[:200]:
        peak = _outline(bins, start, width, float(score))
        if all(
            abs(peak.frequency - known.frequency) > max(known.width, peak.width) for known in peaks
        ):
            peaks.append(peak)
    return peaks


def _outline(bins: Bins, start: int, width: int, significance: float) -> Peak:
    """Centre, width and height of what stands in the `width` bins from `start`."""
    near = slice(max(0, start - width), start + 2 * width)
    frequency, psd = bins.frequency[near], bins.psd[near]
    # Narrow the smoothing until it resolves the peak. A line on a broad peak stays hidden.
    smoothing = max(1, width // 4)
    while True:
        level = np.exp(ndimage.uniform_filter1d(np.log(psd), smoothing))
        top = int(np.argmax(level))
        high = level > level[top] / 2
        if smoothing == 1 or high.sum() > 2 * smoothing:
            break
        near = slice(max(0, top - 8 * smoothing), top + 8 * smoothing)
        frequency, psd, smoothing = frequency[near], psd[near], smoothing // 2
    centre = float(np.median(frequency[high]))
    height = float(np.median(psd[high]))
    return Peak(centre, int(high.sum() + 1) * bins.spacing(centre), height, significance)


def _scatter(psd: Array) -> tuple[float, float]:
    """The averages in each bin and the bins in one independent value, from the bins' ratios."""
    log = np.log(psd)

    def variance(lag: int) -> float:
        # These differences are blind to the spectrum's slope and bend, and the cut to its peaks.
        bend = log[2 * lag :] - 2 * log[lag:-lag] + log[: -2 * lag]
        twist = np.abs(bend[4 * lag :] - bend[: -4 * lag])
        return float(np.mean(twist[twist <= 6 * np.median(twist)] ** 2)) / 12

    # Windows and zero padding tie neighbours together: go out until the scatter stops growing.
    lag, limit = 1, min(16, len(psd) // 64)
    while lag <= limit and variance(2 * lag) > 1.3 * variance(lag):
        lag *= 2
    full = min(max(variance(lag), 1e-6), 4.0)
    averages = optimize.brentq(lambda k: special.polygamma(1, k) - full, 0.1, 1e7)
    correlation = 1 + 2 * sum(0.75 * max(0, 1 - variance(k) / full) for k in range(1, lag))
    return float(averages), correlation
