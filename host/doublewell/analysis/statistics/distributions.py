"""Distributions of position and of velocity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...support.arrays import Array
from ...support.errors import DataError
from ...support.estimate import Estimate
from ...support.plotting import axes, label
from ...support.printing import Tabulated
from .jackknife import Jackknife

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 120
_FINE_BINS = 1 << 13
_NO_NOISE = Estimate(0.0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Distribution(Tabulated):
    """A probability density and its moments, for a quantity `name` that is in `unit`."""

    name: str
    unit: str
    centres: Array
    """Of the bins, in `unit`."""
    pdf: Array
    """Probability per `unit`."""
    pdf_error: Array
    """Its standard error."""
    mean: Estimate
    variance: Estimate
    skewness: Estimate
    kurtosis: Estimate
    """The fourth moment over the squared variance: 3 for a Gaussian."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density with a band of one standard error."""
        ax = axes(ax)
        ax.plot(self.centres, self.pdf, label="measured")
        low, high = self.pdf - self.pdf_error, self.pdf + self.pdf_error
        ax.fill_between(self.centres, low, high, alpha=0.3, lw=0)
        ax.set(xlabel=label(self.name, self.unit), ylabel="probability density")
        return ax

    def _title(self) -> str:
        return f"Distribution of {self.name}"

    def _rows(self) -> Sequence[Sequence[object]]:
        return [
            (name, getattr(self, name)) for name in ("mean", "variance", "skewness", "kurtosis")
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VelocityDistribution(Distribution):
    """The distribution of velocity, which is Gaussian at equilibrium."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density on a log scale, with a Gaussian of the same variance."""
        ax = super().plot(ax)
        peak = 1 / math.sqrt(math.tau * self.variance)
        gaussian = peak * np.exp(-((self.centres - self.mean) ** 2) / (2 * self.variance))
        ax.plot(self.centres, gaussian, "k--", lw=1, label="Gaussian")
        ax.set(yscale="log", ylim=(self.pdf[self.pdf > 0].min() / 2, 2 * self.pdf.max()))
        ax.legend()
        return ax


@dataclass(frozen=True)
class Histogram:
    """Counts and power sums, for the record and for each resample of it."""

    edges: Array
    counts: Array
    powers: Array
    jackknife: Jackknife
    origin: float
    """What `powers` are taken about."""
    noise: Estimate = _NO_NOISE
    """The variance of Gaussian noise on the values, which a fit allows for."""

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def shares(self) -> Array:
        """Each bin's probability."""
        return self.counts / self.powers[:, :1]

    def moments(self) -> tuple[Array, Array, Array, Array]:
        """Mean, variance, skewness and kurtosis. The last two are NaN if nothing moved."""
        m1, m2, m3, m4 = (self.powers[:, 1:] / self.powers[:, :1]).T
        variance = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        spread = np.where(variance > 0, variance, np.nan)
        return m1 + self.origin, variance, third / spread**1.5, fourth / spread**2

    def hump_variance(self) -> float:
        """That of a Gaussian as wide as the highest hump, or the whole variance if that is less."""
        smooth = np.pad(np.convolve(self.shares[0], [0.25, 0.5, 0.25], "same"), 1)
        top = int(smooth.argmax())
        outside = np.flatnonzero(smooth < math.exp(-0.5) * smooth[top])
        bins = outside[outside > top][0] - outside[outside < top][-1] - 1
        width = bins * (self.edges[1] - self.edges[0]) / 2
        return float(min(width**2, self.moments()[1][0]))

    def distribution(self, kind: type[Distribution], name: str, unit: str) -> Distribution:
        pdf = self.shares / np.diff(self.edges)
        mean, variance, skewness, kurtosis = self.moments()
        estimate = self.jackknife.estimate
        return kind(
            name=name,
            unit=unit,
            centres=self.centres,
            pdf=pdf[0],
            pdf_error=self.jackknife.error(pdf),
            mean=estimate(mean, unit),
            variance=estimate(variance, unit and f"({unit})²"),
            skewness=estimate(skewness),
            kurtosis=estimate(kurtosis),
        )


class HistogramBuilder:
    """Makes a `Histogram` of about `total` values as they come, before their range is known.

    It counts on a fine grid, whose step doubles whenever a value falls outside it.
    """

    def __init__(self, jackknife: Jackknife, total: int) -> None:
        self._jackknife, self._total = jackknife, total
        self._counts = np.zeros((jackknife.count, _FINE_BINS))
        self._powers = np.zeros((jackknife.count, 5))
        self._origin = self._low = self._step = 0.0
        self.size = 0

    def add(self, values: Array) -> None:
        self._cover(float(values.min()), float(values.max()))
        for block, part in self._jackknife.parts(self.size, len(values), self._total):
            bins = ((values[part] - self._low) / self._step).astype(np.intp)
            counts = np.bincount(np.minimum(bins, _FINE_BINS - 1, out=bins))
            self._counts[block, : len(counts)] += counts
            first = values[part] - self._origin
            second = first * first
            sums = len(first), first.sum(), second.sum(), second @ first, second @ second
            self._powers[block] += sums
        self.size += len(values)

    def histogram(self) -> Histogram:
        filled = np.flatnonzero(self._counts.any(axis=0))
        if len(filled) < 2:
            raise DataError("the signal holds no motion")
        counts = self._counts[:, filled[0] : filled[-1] + 1]
        width = -(-counts.shape[1] // _BINS)
        counts = np.add.reduceat(counts, np.arange(0, counts.shape[1], width), axis=1)
        edges = self._low + self._step * (filled[0] + width * np.arange(counts.shape[1] + 1))
        resamples = self._jackknife.resamples
        return Histogram(
            edges, resamples(counts), resamples(self._powers), self._jackknife, self._origin
        )

    def _cover(self, low: float, high: float) -> None:
        if not self.size:
            self._origin = (low + high) / 2
            span = 2 * (high - low) or 1e-12 * abs(low) or 1e-100
            self._low, self._step = self._origin - span / 2, span / _FINE_BINS
        while low < self._low or high > self._low + self._step * _FINE_BINS:
            merged = self._counts[:, ::2] + self._counts[:, 1::2]
            halves = [merged, np.zeros_like(merged)]
            if low < self._low:
                halves.reverse()
                self._low -= self._step * _FINE_BINS
            self._counts, self._step = np.hstack(halves), 2 * self._step
