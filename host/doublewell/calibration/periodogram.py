"""The spectrum of what the drive does not explain."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from ..support.arrays import Array
from .sampling import Sampling

HANN_BINS = 35 / 18
"""Bins of a Hann periodogram that make one independent value."""
_FIRST_BIN = 4
_HIGHEST = 0.495


def hann_power(x: Array, rate: float) -> Array:
    """The one-sided periodogram in V²/Hz. A tone on a bin fills that bin and its two neighbours."""
    window = signal.windows.hann(len(x), sym=False)
    return np.abs(fft.rfft((x - x.mean()) * window)) ** 2 * (2 / (rate * (window @ window)))


def between_harmonics(bins: int, periods: int) -> NDArray[np.bool_]:
    """The bins that no harmonic reaches, in a record of so many `periods` of a drive."""
    return (np.arange(bins) + 1) % periods > 2


@dataclass(eq=False)
class Periodogram:
    """The mean over records of one length. Each holds `periods` of a drive, or 0 for none."""

    sampling: Sampling
    samples: int
    periods: int = 0
    count: int = field(default=0, init=False)
    seconds: float = field(default=0.0, init=False)
    _last: Array = field(default_factory=lambda: np.zeros(0), init=False)
    _total: Array | float = field(default=0.0, init=False)

    def add(self, x: Array, *, follows: bool = False) -> None:
        """If `x` `follows` the last record with no gap, one more is taken across the join."""
        half = self.samples // 2
        for each in (x, np.append(self._last[half:], x[:half]))[: 1 + follows]:
            self._total = self._total + hann_power(each, self.sampling.rate)[self._usable]
            self.count += 1
        self._last = x
        self.seconds += 1 / self.resolution

    @property
    def independent(self) -> float:
        """The independent values that each bin adds to a mean over many bins."""
        overlaps = 2 * (self.count - self.seconds * self.resolution)
        return self.count / (HANN_BINS + overlaps / self.count / 6)

    @property
    def resolution(self) -> float:
        """Hz."""
        return self.sampling.rate / self.samples

    @property
    def power(self) -> Array:
        return np.asarray(self._total) / self.count

    @cached_property
    def frequency(self) -> Array:
        return np.flatnonzero(self._usable).astype(float) * self.resolution

    @cached_property
    def _usable(self) -> NDArray[np.bool_]:
        bins = np.arange(self.samples // 2 + 1)
        usable = (bins >= _FIRST_BIN) & (bins < _HIGHEST * self.samples)
        return usable & between_harmonics(len(bins), self.periods) if self.periods else usable
