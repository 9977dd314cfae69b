"""The amplitude of x and of the output at every harmonic of a drive."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, signal

from ..support.arrays import Array, ComplexArray
from .acquisition import Record
from .multisine import Multisine
from .periodogram import HANN_BINS, between_harmonics, hann_power

_TAPER_SHARE = 0.1
_OVERSAMPLING = 16


@dataclass(eq=False)
class LockIn:
    """The mean over records of one drive. A signal is Re Σ amplitude·exp(2πift), before droop."""

    drive: Multisine
    seconds: float = field(default=0.0, init=False)
    """An amplitude's real and imaginary parts each have the variance density / `seconds`."""
    means: list[tuple[float, float, float]] = field(default_factory=list, init=False)
    """Each record's time, mean of x, and seconds."""
    noise_averages: float = field(default=0.0, init=False)
    """The independent values in each of `noise`."""
    _sums: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    def add(self, record: Record) -> None:
        comb = self.drive.comb
        periods = len(record.x) // comb.samples
        window = _window(periods, comb.samples)
        seconds = window.sum() ** 2 / (window @ window) / comb.sampling.rate
        x, output = (self.amplitudes(values, window) for values in (record.x, record.output))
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
        self.means.append((record.time, x[0].real, seconds))

    def amplitudes(self, values: Array, window: Array) -> ComplexArray:
        """At each harmonic, with the mean first."""
        folded = (values * window).reshape(-1, self.drive.comb.samples).sum(axis=0)
        lines = fft.rfft(folded) * (2 / window.sum())
        lines[0] /= 2
        return lines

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
        power = hann_power(x, comb.sampling.rate)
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
