"""The amplitude of x and of the output at every harmonic of a drive."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from ..analysis.spectral.spectra import HANN_BINS, Periodogram
from ..support.arrays import Array, ComplexArray
from .multisine import Multisine
from .sampling import Record

_TAPER_SHARE = 0.1
"""Of a record, at each end. It keeps the ringing out, and costs 7 % of the time."""
_OVERSAMPLING = 16
"""Of the search for a record's start. The highest tone is then within a twentieth of a turn."""


class RecordMean(NamedTuple):
    time: float
    x: float
    seconds: float


def amplitudes(values: Array, samples: int) -> ComplexArray:
    """At each harmonic, with the mean first, along the last axis. A period has `samples`."""
    window = _window(values.shape[-1] // samples, samples)
    folded = (values * window).reshape(*values.shape[:-1], -1, samples).sum(axis=-2)
    lines = fft.rfft(folded) * (2 / window.sum())
    lines[..., 0] /= 2
    return lines


def between_harmonics(bins: int, periods: int) -> NDArray[np.bool_]:
    """The bins of a Hann periodogram that no harmonic reaches, in so many `periods` of a drive."""
    return (np.arange(bins) + 1) % periods > 2


@dataclass(eq=False)
class LockIn:
    """The mean over records of one drive. A signal is Re Σ amplitude·exp(2πift), before droop."""

    drive: Multisine
    seconds: float = field(default=0.0, init=False)
    """An amplitude's real and imaginary parts each have the variance density / `seconds`."""
    means: list[RecordMean] = field(default_factory=list, init=False)
    noise_averages: float = field(default=0.0, init=False)
    """The independent values in each of `noise`."""
    _sums: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    def add(self, record: Record) -> None:
        comb = self.drive.comb
        periods = len(record.x) // comb.samples
        window = _window(periods, comb.samples)
        seconds = window.sum() ** 2 / (window @ window) / comb.sampling.rate
        x, output = (amplitudes(values, comb.samples) for values in (record.x, record.output))
        periodic = x[0].real ** 2 + np.sum(np.abs(x[1:]) ** 2) / 2
        turn = self._alignment(output) / comb.sampling.droop(comb.frequency)
        terms = {
            "x": x * turn,
            "output": output * turn,
            "variance": window @ record.x**2 / window.sum() - periodic,
            "time": record.time,
            "noise": self._noise_beside(record.x, periods),
        }
        for name, term in terms.items():
            self._sums[name] = self._sums.get(name, 0.0) + seconds * np.asarray(term)
        self.seconds += seconds
        self.noise_averages += max((periods - 3) / HANN_BINS, 1.0)
        self.means.append(RecordMean(record.time, x[0].real, seconds))

    @property
    def x(self) -> ComplexArray:
        return self._sums["x"] / self.seconds

    @property
    def output(self) -> ComplexArray:
        return self._sums["output"] / self.seconds

    @property
    def variance(self) -> float:
        """Of the part of x that does not repeat, in V²."""
        return float(self._sums["variance"] / self.seconds)

    @property
    def time(self) -> float:
        return float(self._sums["time"] / self.seconds)

    @property
    def noise(self) -> Array:
        """The density of x about each harmonic in V²/Hz, as sampled."""
        return self._sums["noise"] / self.seconds

    def _noise_beside(self, x: Array, periods: int) -> Array:
        comb = self.drive.comb
        spectrum = Periodogram(comb.sampling.rate, comb.sampling.averaging, len(x))
        spectrum.add(x)
        power = spectrum.psd
        kept = between_harmonics(len(power), periods)
        nearest = np.minimum((np.flatnonzero(kept) + periods // 2) // periods, comb.samples // 2)
        total, count = (
            np.bincount(nearest, weights, len(comb.frequency)) for weights in (power[kept], None)
        )
        return total / np.maximum(count, 1)

    def _alignment(self, output: ComplexArray) -> ComplexArray:
        """The factors that move a record to the start of the drive's period."""
        harmonics, count = self.drive.harmonics, _OVERSAMPLING * self.drive.comb.samples
        phases = np.zeros(count // 2 + 1, complex)
        phases[harmonics] = np.exp(1j * np.angle(1j * output[harmonics] * self.drive.volts))
        angle = 2 * np.pi * np.argmax(fft.irfft(phases, count)) / count
        left = np.angle(phases[harmonics] * np.exp(1j * angle * harmonics))
        weight = self.drive.volts**2 * harmonics
        angle -= weight @ left / (weight @ harmonics)
        return np.exp(1j * angle * np.arange(len(output)))


def _window(periods: int, samples: int) -> Array:
    """Flat, with tapers of whole periods: ringing stays out, and no harmonic leaks into another."""
    tapered = max(round(_TAPER_SHARE * periods), 1)
    return signal.windows.tukey(periods * samples, 2 * tapered / periods, sym=False)
