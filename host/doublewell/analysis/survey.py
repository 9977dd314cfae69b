"""What a first spectrum tells of a record: how fast its motion is, and how much is noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..support import least_squares
from ..support.arrays import Array
from ..support.estimate import Estimate
from ..support.least_squares import Prior
from .series import Series
from .spectral.lineshape import Instrument, thermal_psd
from .spectral.overdamped import shows_inertia
from .spectral.residuals import Misfit, mean_over_median
from .spectral.spectra import Spectrum, Welch, group_means, segment_length, welch

_SEGMENT = 1 << 14
_GROUPS = 60
"""Of bins, evenly spaced in the logarithm: seven or more to an octave, above the first few."""
_TAIL_HEIGHT = 30.0
"""Times the lowest level. From there down, the motion's tail is told from the noise."""
_TAIL_ALLOWANCE = 0.02
"""By this share the tail in a well that is no parabola may differ from a mode's."""
_IMAGES = np.arange(-30, 31)[:, None]
"""That fold into the band. They hold over 99 % of a tail that falls as 1/f²."""


@dataclass(frozen=True)
class Survey:
    """Densities are in the signal's unit² per Hz, and noise is before any decimator."""

    spectrum: Spectrum
    made: Welch

    @classmethod
    def of(cls, series: Series) -> Self:
        spectrum = welch(series, min(segment_length(series, 8), _SEGMENT))
        assert spectrum.welch
        return cls(spectrum, spectrum.welch)

    def white(self, frequency: Array) -> Array:
        """What the averaging makes of white noise of unit density."""
        return Instrument(self.made).white(frequency)

    @cached_property
    def lowest(self) -> float:
        """The lowest level in the spectrum, which white noise cannot exceed."""
        level = self.spectrum.psd / self.white(self.spectrum.frequency)
        starts = np.arange(0, len(level) - 8, max(8, len(level) // 16))
        return float(group_means(level, starts).min())

    @cached_property
    def main_frequency(self) -> float:
        """The frequency at which the signal mostly swings.

        Weighting the density by f^1.5 looks past slow hops between wells, yet not to a higher mode.
        Under strong friction nothing swings, and this is the frequency of the hops.
        """
        weighted = (self.spectrum.psd - 2 * self.lowest) * self.spectrum.frequency**1.5
        return float(self._frequency[np.argmax(group_means(weighted, self._starts))])

    def inertial_frequency(self, above: float) -> float:
        """Where inertia first shows, `above` that Hz. Infinite if slow samples or noise hide it."""
        fallen = shows_inertia(self._frequency, self._level, self._bins) & (self._frequency > above)
        return float(self._frequency[fallen][0]) if fallen.any() else math.inf

    def balanced_edge(self, floor: float) -> float:
        """The frequency above which there is as much motion as there is noise below it."""
        if not floor:
            return math.inf
        noise = floor * self.white(self._frequency) @ self._bins
        above = np.cumsum((self._level * self._bins)[::-1])
        return float(np.interp(noise, above, self.spectrum.frequency[self._starts][::-1]))

    def motion_above(self, edge: float, floor: float, frequency: Array) -> Array:
        """The density of the motion's tail, which is what falls steadily from `edge` Hz on."""
        first = max(int(np.searchsorted(self._frequency, edge)) - 1, 0)
        at = self._frequency[first:]
        level = np.minimum.accumulate(self._level[first:] / self.white(at))
        tail = np.exp(np.interp(frequency, at, np.log(level + np.finfo(float).tiny)))
        return np.maximum(tail - floor, 0) * self.white(frequency)

    @cached_property
    def floor(self) -> Estimate:
        """The white noise: `lowest`, less what the motion's own tail and its aliases put there.

        All of `lowest`, if the spectrum does not end as a thermal mode on white noise does.
        """
        level = self._level / self.white(self._frequency)
        high = np.flatnonzero(level > _TAIL_HEIGHT * self.lowest)
        first = high[-1] if len(high) else 0
        frequency, level, bins = self._frequency[first:], level[first:], self._bins[first:]
        if len(level) < 8 or level.min() <= 0 or not self.lowest:
            return Estimate(self.lowest)
        images = np.abs(frequency + _IMAGES * self.made.rate)
        gain = self.made.averaging.gain(images, self.made.rate) ** 2 / self.white(frequency)
        # A median scatters more than a mean, by up to 1/ln 2.
        weight = bins * self.made.averages / self.made.correlation * math.log(2) ** 2
        errors = np.sqrt(1 / weight + _TAIL_ALLOWANCE**2)

        def misses(values: Mapping[str, float]) -> Array:
            tail = (gain * thermal_psd(images, values["f0"], values["q"], 1.0)).sum(axis=0)
            model = values["height"] * level[0] * tail / tail[0] + values["floor"] * self.lowest
            return np.log(level / model) / errors

        priors = {
            "f0": Prior(frequency[0], 5.0, log=True),
            "q": Prior(0.3, 5.0, log=True),
            "height": Prior(1.0, 1.0, log=True),
            "floor": Prior(0.5, 1.0, bounds=(0.0, 2.0)),
        }
        found = least_squares.fit(misses, priors)
        if not Misfit.of_chi2(found.chi2, len(level) - len(priors)).good:
            return Estimate(self.lowest)
        share, error = found.values["floor"], min(found.error("floor"), 0.5)
        return Estimate(share * self.lowest, error * self.lowest)

    @cached_property
    def _starts(self) -> np.ndarray:
        size = len(self.spectrum.frequency)
        return np.unique(np.geomspace(2, size, _GROUPS, endpoint=False).astype(int))

    @cached_property
    def _bins(self) -> np.ndarray:
        return np.diff(self._starts, append=len(self.spectrum.frequency))

    @cached_property
    def _frequency(self) -> Array:
        return group_means(self.spectrum.frequency, self._starts)

    @cached_property
    def _level(self) -> Array:
        """The mean density of each group, by a median that tones do not move."""
        groups = np.split(self.spectrum.psd, self._starts)[1:]
        return np.array([np.median(each) for each in groups]) * mean_over_median(self.made.averages)
