"""Whittle's maximum likelihood for thermal modes on a background."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...support.arrays import Array
from .lineshape import Instrument
from .peaks import MIN_BINS, Bins
from .residuals import Misfit, find_lines
from .spectra import group_means

MIN_Q = 0.6
_GROUP_FRACTION = 0.03
"""Bins are averaged over this share of their distance from the nearest mode."""
BLURRED_BINS = 4
"""How far an unknown window may spread a peak, to each side."""
_CENTROID_BINS = 0.1
"""How far the places of the bins may move the centroid of a narrow peak."""


class Line(NamedTuple):
    """A mode's frequency and full width in Hz, and its variance."""

    f0: float
    width: float
    variance: float


@dataclass(frozen=True)
class Model:
    """Modes, a white floor, and noise that falls as a power of frequency."""

    instrument: Instrument
    lines: tuple[Line, ...]
    floor: float
    drift: tuple[float, float] | None = None
    """The falling noise's density at 1 Hz, and its exponent."""

    def psd(self, frequency: Array) -> Array:
        background = self.floor + (self.drift[0] * frequency ** -self.drift[1] if self.drift else 0)
        psd = background * self.instrument.white(frequency)
        for f0, width, variance in self.lines:
            psd += self.instrument.mode(frequency, f0, max(f0 / width, MIN_Q), variance)
        return psd


@dataclass(frozen=True)
class WhittleFit:
    """The likeliest model in a band."""

    model: Model
    band: tuple[float, float]
    errors: tuple[Line, ...]
    """Standard errors of each f0, and of the logarithms of each width and variance."""
    floor_error: float
    misfit: float
    """χ² per degree of freedom of the residuals in coarse groups: near 1 if the model holds."""
    good: bool
    """Whether chance explains `misfit`."""


def fit(bins: Bins, start: Model, low: float, high: float) -> WhittleFit | None:
    """Refine `start` on the bins from `low` to `high` Hz. None if too few bins are left."""
    model = start
    # The second pass regroups the bins, and looks for lines, about the better model.
    for _ in range(2):
        groups = _Groups.of(bins, model, low, high)
        if groups is None:
            return None
        chart = _Chart(model, groups)
        solution = optimize.least_squares(
            chart.residuals, chart.start, bounds=chart.bounds, ftol=1e-5, max_nfev=40
        )
        model = chart.model(solution.x)
    assert groups is not None
    misfit = Misfit.of(groups.psd / groups.expected(model), groups.weight, len(solution.x))
    errors = chart.errors(solution.x) * math.sqrt(1.0 if misfit.good else max(misfit.value, 1.0))
    count = len(model.lines)
    return WhittleFit(
        model,
        groups.band,
        tuple(
            Line(f0 * line.width, width, variance)
            for line, (f0, width, variance) in zip(
                chart.origin.lines, errors[: 3 * count].reshape(-1, 3), strict=True
            )
        ),
        errors[3 * count] * chart.level,
        misfit.value,
        misfit.good,
    )


def advantage(bins: Bins, new: WhittleFit, old: WhittleFit) -> float:
    """Twice the logarithm of the likelihood ratio of two fits in one band."""
    groups = _Groups.of(bins, new.model, *new.band)
    if groups is None:
        return 0.0
    return float(np.sum(groups.deviance(old.model) ** 2 - groups.deviance(new.model) ** 2))


class _Core(NamedTuple):
    """The bins from `low` to `high` Hz, which make one `group`, and the centre of their power."""

    group: int
    low: float
    high: float
    centroid: float
    centroid_error: float

    def moments(self, model: Model, number: int) -> tuple[float, float]:
        """The mean density and the centroid that `model` gives, whose line `number` this holds."""
        f0, width, variance = model.lines[number]
        size, middle = self.high - self.low, (self.low + self.high) / 2
        rest = replace(model, lines=model.lines[:number] + model.lines[number + 1 :])
        background = size * float(rest.psd(np.array([middle]))[0])
        low, high = (2 * (edge - f0) / width for edge in (self.low, self.high))
        peak = variance * (math.atan(high) - math.atan(low)) / math.pi
        lean = variance * width / (4 * math.pi) * math.log((1 + high**2) / (1 + low**2))
        total = peak + background
        return total / size, (peak * f0 + lean + background * middle) / total


@dataclass(frozen=True)
class _Groups:
    """Neighbouring bins averaged wherever the model is smooth, with narrow lines left out.

    An unknown window changes the shape of a narrow peak, but not its area. So the bins at such a
    peak make one group, a core, and its width follows from that area and from the wings.
    """

    frequency: Array
    psd: Array
    weight: Array
    band: tuple[float, float]
    cores: dict[int, _Core]
    """By the number of the line."""

    @classmethod
    def of(cls, bins: Bins, model: Model, low: float, high: float) -> "_Groups | None":
        inside = slice(*np.searchsorted(bins.frequency, [low, np.nextafter(high, np.inf)]))
        frequency, psd = bins.frequency[inside], bins.psd[inside]
        if len(frequency) < MIN_BINS:
            return None
        band = float(frequency[0]), float(frequency[-1])
        scale = frequency.copy()
        for line in model.lines:
            np.minimum(scale, np.abs(frequency - line.f0) + line.width / 2, out=scale)
        steps = np.minimum(np.gradient(frequency) / (_GROUP_FRACTION * scale), 1)
        group = np.cumsum(steps).astype(int)

        knots = frequency[np.flatnonzero(np.diff(group, prepend=-1))]
        expected = np.interp(frequency, knots, model.psd(knots))
        keep = ~find_lines(psd, expected, bins.averages, bins.median[inside])
        pooled = _cores(bins, frequency, model)
        for number, core in pooled.items():
            keep[core], group[core] = True, -2 - number
        if keep.sum() < MIN_BINS:
            return None
        starts = np.flatnonzero(np.diff(group[keep], prepend=-1))
        weight = np.diff(starts, append=keep.sum()) * bins.averages / bins.correlation
        cores = {}
        for number, core in pooled.items():
            at = int(np.argmax(group[keep][starts] == -2 - number))
            # Its few highest bins decide how much a core scatters.
            shares, near = psd[core] / psd[core].sum(), frequency[core]
            weight[at] = bins.averages * max(1 / (shares @ shares * bins.correlation), 1)
            centroid, step = shares @ near, bins.spacing(near[0])
            scatter = np.sum((shares * (near - centroid)) ** 2) * bins.correlation / bins.averages
            error = math.sqrt(scatter + (_CENTROID_BINS * step) ** 2)
            cores[number] = _Core(at, near[0] - step / 2, near[-1] + step / 2, centroid, error)
        frequency, psd = (group_means(values[keep], starts) for values in (frequency, psd))
        return cls(frequency, psd, weight, band, cores)

    def expected(self, model: Model) -> Array:
        psd = model.psd(self.frequency)
        for number, core in self.cores.items():
            psd[core.group] = core.moments(model, number)[0]
        return psd

    def off_centre(self, model: Model) -> list[float]:
        """How far each core's centroid lies from the model's, in its errors."""
        return [
            (core.centroid - core.moments(model, number)[1]) / core.centroid_error
            for number, core in self.cores.items()
        ]

    def deviance(self, model: Model) -> Array:
        """Residuals whose sum of squares is −2 ln(likelihood), up to a constant."""
        ratio = self.psd / self.expected(model)
        return np.sign(ratio - 1) * np.sqrt(2 * self.weight * np.abs(ratio - 1 - np.log(ratio)))


def is_blurred(bins: Bins, line: Line) -> bool:
    """Whether an unknown window, more than the mode itself, may have shaped its peak."""
    reach = BLURRED_BINS * bins.blur(line.f0)
    return bins.welch is None and line.width < reach < line.f0 / 2


def _cores(bins: Bins, frequency: Array, model: Model) -> dict[int, slice]:
    cores: dict[int, slice] = {}
    for number, line in enumerate(model.lines):
        reach = (BLURRED_BINS + 0.5) * bins.blur(line.f0)
        first, end = np.searchsorted(frequency, [line.f0 - reach, line.f0 + reach]).tolist()
        alone = all(end <= other.start or other.stop <= first for other in cores.values())
        if is_blurred(bins, line) and alone and end > first:
            cores[number] = slice(first, end)
    return cores


class _Chart:
    """Coordinates of order one for the models near `origin`."""

    def __init__(self, origin: Model, groups: _Groups) -> None:
        self.origin, self.groups = origin, groups
        self.level = float(np.min(origin.psd(groups.frequency)))
        self.corner = float(groups.frequency[0])
        low, high = groups.band
        welch = origin.instrument.welch
        narrowest = 0.01 / welch.seconds if welch else 0.005 * np.diff(groups.frequency).min()
        ranges = []
        for f0, width, _ in origin.lines:
            ranges += [
                (0.0, (low - f0) / width, (high - f0) / width),
                (0.0, math.log(min(narrowest / width, 0.9)), math.log(high / MIN_Q / width)),
                (0.0, -30.0, 30.0),
            ]
        ranges.append((max(origin.floor / self.level, 0.01), 0.0, np.inf))
        if origin.drift:
            density, exponent = origin.drift
            self.drift_level = float(origin.psd(groups.frequency[:1])[0])
            share = density * self.corner**-exponent / self.drift_level
            ranges += [(math.log(max(share, 1e-6)), -30.0, 30.0), (exponent, 0.3, 5.0)]
        start, lower, upper = np.array(ranges).T
        # The solver sizes its first step by the distance of its start from zero.
        self.shift = 1 - np.clip(start, lower, upper)
        self.start, self.bounds = np.ones(len(start)), (lower + self.shift, upper + self.shift)

    def model(self, point: Array) -> Model:
        values = iter((point - self.shift).tolist())
        lines = tuple(
            Line(
                f0 + width * next(values),
                width * math.exp(next(values)),
                variance * math.exp(next(values)),
            )
            for f0, width, variance in self.origin.lines
        )
        floor, drift = max(next(values), 0.0) * self.level, None
        if self.origin.drift:
            share, exponent = values
            drift = math.exp(share) * self.drift_level * self.corner**exponent, exponent
        return replace(self.origin, lines=lines, floor=floor, drift=drift)

    def residuals(self, point: Array) -> Array:
        model = self.model(point)
        return np.append(self.groups.deviance(model), self.groups.off_centre(model))

    def errors(self, point: Array) -> Array:
        """Standard errors of the coordinates, from the Fisher information."""
        groups = self.groups

        def in_errors(point: Array) -> Array:
            model = self.model(point)
            levels = np.sqrt(groups.weight) * np.log(groups.expected(model))
            return np.append(levels, groups.off_centre(model))

        slopes = optimize.approx_fprime(point, in_errors, 1e-5)
        information = slopes.T @ slopes
        information += np.diag(1e-10 * np.diag(information) + 1e-12)
        return np.sqrt(np.abs(np.diag(np.linalg.inv(information))))
