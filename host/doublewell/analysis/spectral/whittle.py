"""The fit of a thermal spectrum, by Whittle's likelihood. Analysis and calibration both use it.

A mean of w periodograms is a gamma variate. With r its ratio to the model, the fit minimises
Σ 2w·(r − 1 − ln r), which is −2 ln(likelihood) up to a constant.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...support import least_squares
from ...support.arrays import Array
from ...support.least_squares import Fit, Prior
from .lineshape import Instrument, Parameter, SpectrumModel

SHARES: tuple[Parameter, ...] = (("air", 0), ("structural", 0))
"""The parameters of the main mode's memory."""
_LEAST_SHARE = 0.03
"""A smaller one moves σ0 by under 0.5 %, and may as well be a flaw of the detector's response."""
_SIGNIFICANT_SHARE = 12.0
"""The fall in χ² that a share must bring. Chance does so once in 2000."""


class Core(NamedTuple):
    """The bins at a peak that an unknown window has blurred, which make one `group`.

    The window changes the shape of the peak, but not its area or the centroid of its power.
    """

    mode: int
    group: int
    low: float
    high: float
    centroid: float
    centroid_error: float

    def moments(self, model: SpectrumModel) -> tuple[float, float]:
        """The mean density and the centroid that `model` gives from `low` to `high` Hz."""
        mode = model.modes[self.mode]
        size, middle = self.high - self.low, (self.low + self.high) / 2
        rest = replace(model, modes=model.modes[: self.mode] + model.modes[self.mode + 1 :])
        background = size * float(Instrument(None).psd(rest, np.array([middle]))[0])
        low, high = (2 * (edge - mode.f0) / mode.width for edge in (self.low, self.high))
        peak = mode.variance * (math.atan(high) - math.atan(low)) / math.pi
        lean = mode.variance * mode.width / (4 * math.pi) * math.log((1 + high**2) / (1 + low**2))
        total = peak + background
        return total / size, (peak * mode.f0 + lean + background * middle) / total


@dataclass(frozen=True, eq=False)
class Groups:
    """A spectrum's bins, averaged wherever the model is smooth, with narrow lines left out."""

    instrument: Instrument
    frequency: Array
    psd: Array
    weight: Array
    """The independent periodograms that each is worth."""
    cores: Sequence[Core] = ()

    def expected(self, model: SpectrumModel) -> Array:
        psd = self._psd_of(model)
        for core in self.cores:
            psd[core.group] = core.moments(model)[0]
        return psd

    def deviance(self, model: SpectrumModel) -> Array:
        """Residuals whose sum of squares is −2 ln(likelihood), up to a constant."""
        ratio = self.psd / self.expected(model)
        return np.sign(ratio - 1) * np.sqrt(2 * self.weight * np.abs(ratio - 1 - np.log(ratio)))

    def in_errors(self, model: SpectrumModel) -> Array:
        return np.sqrt(self.weight) * np.log(self.expected(model))

    def off_centre(self, model: SpectrumModel) -> list[float]:
        """How far each core's centroid lies from the model's, in its errors."""
        return [(c.centroid - c.moments(model)[1]) / c.centroid_error for c in self.cores]

    @cached_property
    def _psd_of(self) -> Callable[[SpectrumModel], Array]:
        return self.instrument.at(self.frequency)


class SpectrumFit(NamedTuple):
    model: SpectrumModel
    parameters: Fit[Parameter]


def fit_spectra(
    spectra: Sequence[Groups], start: SpectrumModel, priors: Mapping[Parameter, Prior]
) -> SpectrumFit:
    """The likeliest model of all the spectra. What has no prior stays as in `start`."""

    def stacked(
        rows: Callable[[Groups, SpectrumModel], Array],
    ) -> Callable[[Mapping[Parameter, float]], Array]:
        def of_values(values: Mapping[Parameter, float]) -> Array:
            model = start.with_values(values)
            parts = [np.append(rows(each, model), each.off_centre(model)) for each in spectra]
            return np.concatenate(parts)

        return of_values

    found = least_squares.fit(stacked(Groups.deviance), priors, expected=stacked(Groups.in_errors))
    return SpectrumFit(start.with_values(found.values), found)


def shown_shares(found: Fit[Parameter]) -> list[Parameter]:
    """Those of a fit's `SHARES` that the data call for. Each can stand in for part of the other."""
    kept = list(SHARES)
    for key in sorted(SHARES, key=found.worth):
        if found.worth(key) < _SIGNIFICANT_SHARE or abs(found.values[key]) < _LEAST_SHARE:
            kept.remove(key)
            found = found.without(key)
    return kept
