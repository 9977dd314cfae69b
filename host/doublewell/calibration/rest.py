"""The resting position and its drift, from the mean of every record."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from ..support.arrays import Array
from ..support.least_squares import Values
from .acquisition import Record
from .lockin import LockIn
from .noise_model import mode_numbers
from .plant_fit import SIGNIFICANT
from .plant_model import Harmonics
from .sampling import Sampling

FLICKER_MEAN, _FLICKER_SLOPE = 4.0, 9.0
"""Noise of density h/f gives a mean and a slope × duration these variances, in units of h."""


def tapered_mean(x: Array, rate: float) -> tuple[float, float]:
    """The mean, with the ringing kept out of it, and the seconds of a plain mean as precise."""
    taper = signal.windows.tukey(len(x), 0.3 if len(x) > 2 else 0)  # Its two ends are zero.
    return taper @ x / taper.sum(), taper.sum() ** 2 / (taper @ taper) / rate


class RestFit:
    """A line through the means, once the share of each that the curvatures make is taken off."""

    def __init__(
        self,
        quiet: Sequence[tuple[Sampling, Record]],
        lockins: Sequence[LockIn],
        noise: Values,
        plant: Values,
        end: float,
    ) -> None:
        rows, self._variances = [], []
        for sampling, record in quiet:
            rows.append((record.time, *tapered_mean(record.x, sampling.rate)))
            self._variances.append(record.x.var())
        rows += [row for lockin in lockins for row in lockin.means]
        self._driven = Harmonics.joined([Harmonics.of(each, plant, end)[:1] for each in lockins])
        self._counts = [len(lockin.means) for lockin in lockins]
        times, self._means, seconds = np.array(rows).T

        floor = math.exp(noise["log_floor"])
        white = floor + sum(math.exp(noise[f"log_force_{n}"]) for n in mode_numbers(noise))
        flicker = floor * noise["corner"]
        self._design = np.column_stack([np.ones(len(rows)), times - end])
        self._weights = 1 / (white / (2 * seconds) + flicker)
        line, covariance = self._line(plant, 2)
        # Mains and slow noise scatter the means of short records more than the spectrum shows.
        left = self._unforced(plant) - self._design @ line
        scatter = max(self._weights @ left**2 / max(len(rows) - 2, 1), 1.0)
        tilt = np.array([0.5, 1 / np.ptp(times)])
        sloped = scatter * covariance + flicker * _FLICKER_SLOPE * np.outer(tilt, tilt)
        self.drifting = bool(line[1] ** 2 > SIGNIFICANT * sloped[1, 1])
        sloping = self.drifting or "gain_drift" in plant
        self.covariance = sloped if sloping else scatter * self._line(plant, 1)[1]
        """Of the position at the end and, if it is taken to drift, of its slope."""
        self.covariance[0, 0] += flicker * FLICKER_MEAN

    def values(self, plant: Values) -> Array:
        return self._line(plant, len(self.covariance))[0]

    def _unforced(self, plant: Values) -> Array:
        quiet = plant.get("square", 0.0) * np.array(self._variances)
        return self._means - np.append(
            quiet, np.repeat(self._driven.predicted(plant).real, self._counts)
        )

    def _line(self, plant: Values, terms: int) -> tuple[Array, Array]:
        design = self._design[:, :terms]
        covariance = np.linalg.inv(design.T * self._weights @ design)
        return covariance @ (design.T @ (self._weights * self._unforced(plant))), covariance
