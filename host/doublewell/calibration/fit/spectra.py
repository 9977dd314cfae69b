"""The spectrum of what the drive does not explain."""

import numpy as np

from ...analysis.spectral.spectra import Periodogram
from ...support.arrays import Array
from ..lockin import between_harmonics
from ..sampling import Sampling

_FIRST_BIN = 4
"""Taking out the mean spoils two bins, and a drift of the rest two more."""
_HIGHEST = 0.495
"""Of the rate. The last bins overlap their own images."""


class NoiseSpectrum(Periodogram):
    """The mean over records of one length. Each holds `periods` of a drive, or 0 for none."""

    def __init__(self, sampling: Sampling, samples: int, periods: int) -> None:
        super().__init__(sampling.rate, sampling.averaging, samples)
        self.sampling, self.samples, self.periods = sampling, samples, periods
        self.resolution = sampling.rate / samples
        bins = np.arange(len(self.frequency))
        self._usable = (bins >= _FIRST_BIN) & (bins < _HIGHEST * samples)
        if periods:
            self._usable &= between_harmonics(len(bins), periods)
        self.frequency = self.frequency[self._usable]

    @property
    def psd(self) -> Array:
        return super().psd[self._usable]
