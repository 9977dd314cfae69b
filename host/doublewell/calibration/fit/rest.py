"""The resting position and its drift, from the mean of every record."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from ...analysis.spectral.lineshape import SpectrumModel
from ...support.arrays import Array
from ..lockin import LockIn
from ..sampling import Record, Sampling
from .harmonics import Harmonics
from .parameters import TrialPlant
from .plant import SIGNIFICANT

FLICKER_MEAN = 4.0
"""A mean's variance under noise h/f, in units of h, if that goes on to e⁴ times slower than it."""
_FLICKER_SLOPE = 9.0
"""The same for a fitted slope × the duration."""
_TAPER = 0.3
"""Of a record. It keeps the ringing out of a mean, and costs a tenth of the time."""


def tapered_mean(x: Array, rate: float) -> tuple[float, float]:
    """The mean, with the ringing kept out of it, and the seconds of a plain mean as precise."""
    taper = signal.windows.tukey(len(x), _TAPER if len(x) > 2 else 0)  # Its two ends are zero.
    return taper @ x / taper.sum(), taper.sum() ** 2 / (taper @ taper) / rate


class RestFit:
    """A line through the means, once the share of each that the curvatures make is taken off."""

    def __init__(
        self,
        quiet: Sequence[tuple[Sampling, Record]],
        lockins: Sequence[LockIn],
        noise: SpectrumModel,
        plant: TrialPlant,
        *,
        end: float,
        hidden_flicker: float,
    ) -> None:
        """`hidden_flicker` is the h of 1/f noise that may be there, if `noise` shows none."""
        rows = [(record.time, *tapered_mean(record.x, each.rate)) for each, record in quiet]
        rows += [row for lockin in lockins for row in lockin.means]
        self._variances = np.array([record.x.var() for _, record in quiet])
        self._driven = Harmonics.joined([Harmonics.of(each, plant, end)[:1] for each in lockins])
        self._counts = [len(lockin.means) for lockin in lockins]
        times, self._means, seconds = np.array(rows).T

        white, flicker = noise.floor + sum(mode.force for mode in noise.modes), noise.falling or 0.0
        # Under structural loss the spring itself wanders, as 1/f noise does.
        first = noise.modes[0]
        wander = max(first.structural, 0.0) * first.force * first.f0
        unseen = 0.0 if flicker else hidden_flicker
        flicker += wander
        self._design = np.column_stack([np.ones(len(rows)), times - end])
        self._weights = 1 / (white / (2 * seconds) + flicker)
        line, covariance = self._line(plant, 2)
        # Mains and slow noise scatter the means of short records more than the spectrum shows.
        left = self._unforced(plant) - self._design @ line
        scatter = max(self._weights @ left**2 / max(len(rows) - 2, 1), 1.0)
        tilt = np.array([0.5, 1 / np.ptp(times)])
        sloped = scatter * covariance + flicker * _FLICKER_SLOPE * np.outer(tilt, tilt)
        self.drifting = bool(line[1] ** 2 > SIGNIFICANT * sloped[1, 1])
        sloping = self.drifting or plant.gain_drift
        self.covariance = sloped if sloping else scatter * self._line(plant, 1)[1]
        """Of the position at the end and, if it is taken to drift, of its slope."""
        self.covariance[0, 0] += (flicker + unseen) * FLICKER_MEAN

    def values(self, plant: TrialPlant) -> Array:
        return self._line(plant, len(self.covariance))[0]

    def _unforced(self, plant: TrialPlant) -> Array:
        quiet = (plant.detector_square or 0.0) * self._variances
        driven = np.repeat(self._driven.predicted(plant).real, self._counts)
        return self._means - np.append(quiet, driven)

    def _line(self, plant: TrialPlant, terms: int) -> tuple[Array, Array]:
        design = self._design[:, :terms]
        covariance = np.linalg.inv(design.T * self._weights @ design)
        return covariance @ (design.T @ (self._weights * self._unforced(plant))), covariance
