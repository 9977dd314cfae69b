"""The modes in one band of anyone's spectrum: how bins are grouped, and what the fit may try."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ...support.least_squares import Fit, Prior
from .lineshape import LEAST_Q, Instrument, Parameter, SpectralMode, SpectrumModel
from .peaks import MIN_BINS, Bins
from .residuals import Misfit, find_lines
from .spectra import group_means
from .whittle import Core, Groups, fit_spectra

BLURRED_BINS = 4
"""How far an unknown window may spread a peak, to each side."""
_GROUP_FRACTION = 0.03
"""Bins are averaged over this share of their distance from the nearest mode."""
_CENTROID_BINS = 0.1
"""How far the places of the bins may move the centroid of a narrow peak."""
_ANY_SIZE = 1e13
"""A level may end so many times above or below its start."""
_SOME_SHARE = 0.1
"""A start for a share of the friction: little, yet clear of its bound."""
_EXPONENTS = (0.3, 5.0)
"""Of falling noise. A flatter one would stand in for the floor."""


@dataclass(frozen=True)
class BandFit:
    """The likeliest model in a band."""

    model: SpectrumModel
    parameters: Fit[Parameter]
    instrument: Instrument
    band: tuple[float, float]
    misfit: Misfit

    def psd(self, frequency: Array) -> Array:
        return self.instrument.psd(self.model, frequency)

    def error(self, key: Parameter) -> float:
        """A share of the value, for a damping. It is widened by a misfit beyond chance."""
        return self._widening * self.parameters.error(key)

    def variance_error(self, number: int) -> float:
        """Of that mode's variance, as a share of it."""
        return self._widening * self.parameters.error_of(
            lambda values: math.log(self.model.with_values(values).modes[number].variance)
        )

    @property
    def _widening(self) -> float:
        return math.sqrt(self.misfit.widening)


def fit_band(
    bins: Bins,
    instrument: Instrument,
    start: SpectrumModel,
    low: float,
    high: float,
    shares: Sequence[Parameter] = (),
) -> BandFit | None:
    """Refine `start`, with those `shares` of its memory, on the bins from `low` to `high` Hz.

    None if too few bins are left.
    """
    inside = bins.frequency[(low <= bins.frequency) & (bins.frequency <= high)]
    if len(inside) < MIN_BINS:
        return None
    model, band = start, (float(inside[0]), float(inside[-1]))
    # The second pass regroups the bins, and looks for lines, about the better model.
    for _ in range(2):
        if (groups := _grouped(bins, instrument, model, band)) is None:
            return None
        memory = {key: Prior(_SOME_SHARE, 1.0, bounds=(0.0, 1.0)) for key in shares}
        model, parameters = fit_spectra([groups], model, _ranges(model, groups, band) | memory)
    assert groups is not None
    misfit = Misfit.of(groups.psd / groups.expected(model), groups.weight, len(parameters.keys))
    return BandFit(model, parameters, instrument, band, misfit)


def advantage(bins: Bins, new: BandFit, old: BandFit) -> float:
    """Twice the logarithm of the likelihood ratio of two fits in one band."""
    if (groups := _grouped(bins, new.instrument, new.model, new.band)) is None:
        return 0.0
    before = Groups(old.instrument, groups.frequency, groups.psd, groups.weight, groups.cores)
    return float(np.sum(before.deviance(old.model) ** 2 - groups.deviance(new.model) ** 2))


def is_blurred(bins: Bins, mode: SpectralMode) -> bool:
    """Whether an unknown window, more than the mode itself, may have shaped its peak."""
    reach = BLURRED_BINS * bins.blur(mode.f0)
    return bins.welch is None and mode.width < reach < mode.f0 / 2


def _grouped(
    bins: Bins, instrument: Instrument, model: SpectrumModel, band: tuple[float, float]
) -> Groups | None:
    inside = (band[0] <= bins.frequency) & (bins.frequency <= band[1])
    frequency, psd = bins.frequency[inside], bins.psd[inside]
    scale = frequency.copy()
    for mode in model.modes:
        np.minimum(scale, np.abs(frequency - mode.f0) + mode.width / 2, out=scale)
    steps = np.minimum(np.gradient(frequency) / (_GROUP_FRACTION * scale), 1)
    group = np.cumsum(steps).astype(int)

    knots = frequency[np.flatnonzero(np.diff(group, prepend=-1))]
    expected = np.interp(frequency, knots, instrument.psd(model, knots))
    keep = ~find_lines(psd, expected, bins.averages, bins.median[inside])
    pooled = _blurred_peaks(bins, frequency, model)
    for number, core in pooled.items():
        keep[core], group[core] = True, -2 - number
    if keep.sum() < MIN_BINS:
        return None
    starts = np.flatnonzero(np.diff(group[keep], prepend=-1))
    weight = np.diff(starts, append=keep.sum()) * bins.averages / bins.correlation
    cores = []
    for number, core in pooled.items():
        at = int(np.argmax(group[keep][starts] == -2 - number))
        # Its few highest bins decide how much a core scatters.
        shares, near = psd[core] / psd[core].sum(), frequency[core]
        weight[at] = bins.averages * max(1 / (shares @ shares * bins.correlation), 1)
        centroid, step = shares @ near, bins.spacing(near[0])
        scatter = np.sum((shares * (near - centroid)) ** 2) * bins.correlation / bins.averages
        error = math.sqrt(scatter + (_CENTROID_BINS * step) ** 2)
        cores.append(Core(number, at, near[0] - step / 2, near[-1] + step / 2, centroid, error))
    frequency, psd = (group_means(values[keep], starts) for values in (frequency, psd))
    return Groups(instrument, frequency, psd, weight, cores)


def _blurred_peaks(bins: Bins, frequency: Array, model: SpectrumModel) -> dict[int, slice]:
    cores: dict[int, slice] = {}
    for number, mode in enumerate(model.modes):
        reach = (BLURRED_BINS + 0.5) * bins.blur(mode.f0)
        first, end = np.searchsorted(frequency, [mode.f0 - reach, mode.f0 + reach]).tolist()
        alone = all(end <= other.start or other.stop <= first for other in cores.values())
        if is_blurred(bins, mode) and alone and end > first:
            cores[number] = slice(first, end)
    return cores


def _ranges(
    start: SpectrumModel, groups: Groups, band: tuple[float, float]
) -> dict[Parameter, Prior]:
    def level(value: float) -> Prior:
        return Prior(value, 1.0, log=True, bounds=(value / _ANY_SIZE, value * _ANY_SIZE))

    welch, expected = groups.instrument.welch, groups.instrument.psd(start, groups.frequency)
    # A hundredth of what the data resolve.
    narrowest = 0.01 / welch.seconds if welch else 0.005 * np.diff(groups.frequency).min()
    ranges: dict[Parameter, Prior] = {}
    for number, mode in enumerate(start.modes):
        dampings = min(narrowest, 0.9 * mode.width) / mode.f0, band[1] / LEAST_Q / mode.f0
        ranges["f0", number] = Prior(mode.f0, mode.width, bounds=band)
        ranges["damping", number] = Prior(mode.damping, 1.0, log=True, bounds=dampings)
        ranges["force", number] = level(mode.force)
    lowest = float(expected.min())
    ranges["floor"] = Prior(max(start.floor, 0.01 * lowest), lowest, bounds=(0.0, math.inf))
    if start.falling:
        ranges["falling"] = level(max(start.falling, 1e-6 * expected[0]))
        ranges["exponent"] = Prior(start.exponent, 1.0, bounds=_EXPONENTS)
    return ranges
