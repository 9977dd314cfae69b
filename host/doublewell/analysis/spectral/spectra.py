"""Power spectral densities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft

from ...recording.recording import Recording
from ...support.arrays import Array
from ...support.errors import DataError
from ...support.plotting import axes, label
from ...support.printing import Tabulated
from ...support.units import checked, format_quantity
from ..series import Averaging, Series, as_series, real_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MIN_SEGMENT = 64
HANN_BINS = 35 / 18
"""Bins of a Hann periodogram that make one independent value: ⟨w⁴⟩/⟨w²⟩²."""
_BATCH_SAMPLES = 1 << 20
_PLOTTED_POINTS = 3000


@dataclass(frozen=True)
class Welch:
    """How a spectrum was made from samples: Hann segments that overlap by half."""

    rate: float
    averaging: Averaging
    mean: float = 0.0
    """Of the samples, which the spectrum leaves out."""
    seconds: float = math.inf
    """Length of the record."""
    segment: float = math.inf
    """Length of one segment in s."""
    averages: float = 1.0
    """Independent periodograms that one bin is worth."""
    correlation: float = 1.0
    """Bins that make one independent value."""


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Tabulated):
    """A one-sided power spectral density. Make one from two arrays to fit anyone's spectrum."""

    frequency: Array
    """In Hz, rising."""
    psd: Array
    """In `unit`²/Hz, as sampled: no droop has been taken out."""
    unit: str = ""
    """The unit of the signal, not of its density."""
    welch: Welch | None = None
    """How it was made, if that is known."""

    def __post_init__(self) -> None:
        frequency, psd = real_vector("frequencies", self.frequency), real_vector("PSD", self.psd)
        if len(frequency) != len(psd) or len(psd) < 2:
            raise DataError(
                "a spectrum needs one PSD value for each of at least 2 frequencies, "
                f"not {len(psd)} for {len(frequency)}"
            )
        if not (np.isfinite(frequency).all() and np.isfinite(psd).all()):
            raise DataError("the spectrum holds values that are NaN or infinite")
        if psd.min() < 0:
            raise DataError(
                "a power spectrum cannot be negative: is this in dB, or is it a time series?"
            )
        order = np.argsort(frequency, kind="stable")
        if not np.diff(frequency[order]).all():
            raise DataError("the spectrum gives the same frequency more than once")
        object.__setattr__(self, "frequency", frequency[order])
        object.__setattr__(self, "psd", psd[order])

    @property
    def psd_unit(self) -> str:
        """The unit of `psd`."""
        return f"{self.unit}²/Hz" if self.unit else ""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density, with bins averaged where there are more than can be seen."""
        ax = axes(ax)
        shown = self.frequency > 0
        frequency, psd = self.frequency[shown], self.psd[shown]
        edges = np.geomspace(frequency[0], frequency[-1], _PLOTTED_POINTS, endpoint=False)
        starts = np.unique(np.searchsorted(frequency, edges))
        ax.semilogy(group_means(frequency, starts), group_means(psd, starts), lw=0.7, label="data")
        if frequency[-1] > 10 * frequency[0]:
            ax.set_xscale("log")
        ax.set(xlabel="frequency (Hz)", ylabel=label("PSD", self.psd_unit))
        return ax

    def _rows(self) -> Sequence[Sequence[object]]:
        rms = float(np.sqrt(np.trapezoid(self.psd, self.frequency)))
        return [
            ("band", format_band(self.frequency[0], self.frequency[-1])),
            ("resolution", format_quantity(float(np.median(np.diff(self.frequency))), "Hz")),
            ("averages", f"{self.welch.averages:.3g}" if self.welch else "unknown"),
            ("rms", f"{rms:.4g} {self.unit}"),
        ]


def spectrum(
    x: Recording | ArrayLike,
    rate: float | None = None,
    *,
    runs: Sequence[slice] | None = None,
    resolution: float | None = None,
    unit: str = "V",
    cic: bool = False,
) -> Spectrum:
    """Welch's spectrum of a recording's position, or of samples.

    Args:
        rate: Samples per second, for an array.
        runs: The slices of `x` that hold no gap. No segment reaches beyond one.
        resolution: The bins' spacing in Hz. By default a segment is an eighth of the record.
        unit: That of an array's samples.
        cic: Whether an array came through the device's decimator, which a fit then allows for.
    """
    series = as_series(x, rate, runs, unit, cic)
    if resolution is None:
        return welch(series, segment_length(series, 8))
    finest = series.rate / max(map(len, series.at_least(MIN_SEGMENT).pieces))
    resolution = checked("resolution", resolution, finest, series.rate / MIN_SEGMENT, "Hz")
    return welch(series, round(series.rate / resolution))


def segment_length(series: Series, parts: int) -> int:
    """One of `parts` parts of the record, or less if most of its runs are shorter."""
    lengths = np.sort([len(piece) for piece in series.at_least(MIN_SEGMENT).pieces])
    typical = lengths[np.searchsorted(np.cumsum(lengths), series.size / 4)]
    return int(fft.prev_fast_len(max(MIN_SEGMENT, min(series.size // parts, typical)), real=True))


def welch(series: Series, length: int) -> Spectrum:
    """The mean periodogram of every segment of `length` samples."""
    mean = Periodogram(series.rate, series.averaging, length)
    for piece in series.pieces:
        mean.add(piece)
    made = replace(mean.welch, mean=series.mean, seconds=series.seconds)
    return Spectrum(mean.frequency, mean.psd, series.unit, made)


class Periodogram:
    """The mean one-sided density of Hann segments of `length` samples, as they come."""

    def __init__(self, rate: float, averaging: Averaging, length: int) -> None:
        self.frequency = fft.rfftfreq(length, 1 / rate)
        self.count = 0
        self._rate, self._averaging, self._length = rate, averaging, length
        self._window = np.sin(np.pi * np.arange(length) / length) ** 2
        self._power = np.zeros(len(self.frequency))
        self._samples = self._overlaps = 0
        self._tail = np.empty(0)

    def add(self, x: Array, *, follows: bool = False) -> None:
        """Take segments that overlap by half: across the join too, if `x` `follows` with no gap."""
        length, hop = self._length, self._length // 2
        self._samples += len(x)
        x = np.append(self._tail, x) if follows else x
        if len(x) < length:
            return
        segments = sliding_window_view(x, length)[::hop]
        self.count += len(segments)
        self._overlaps += len(segments) - (not follows)
        self._tail = x[len(segments) * hop :]
        batch = max(1, _BATCH_SAMPLES // length)
        for start in range(0, len(segments), batch):
            some = segments[start : start + batch]
            lines = fft.rfft((some - some.mean(axis=1, keepdims=True)) * self._window)
            self._power += (lines.real**2 + lines.imag**2).sum(axis=0)

    @property
    def psd(self) -> Array:
        psd = self._power / (self.count * self._rate * (self._window @ self._window))
        psd[1 : (self._length + 1) // 2] *= 2
        return psd

    @property
    def welch(self) -> Welch:
        # The fractions are overlap integrals of the Hann window and of its square.
        overlap = self._overlaps / self.count
        averages = self.count / (1 + overlap / 18)
        independent = self.count / (HANN_BINS + overlap / 6)
        return Welch(
            rate=self._rate,
            averaging=self._averaging,
            seconds=self._samples / self._rate,
            segment=self._length / self._rate,
            averages=averages,
            correlation=averages / independent,
        )


def group_means(values: Array, starts: ArrayLike) -> Array:
    """Means of the consecutive groups of `values` that begin at `starts`."""
    starts = np.asarray(starts)
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def format_band(low: float, high: float) -> str:
    return f"{format_quantity(low, 'Hz', 6)} to {format_quantity(high, 'Hz', 6)}"
