"""Position and velocity in the band that holds the motion, and what that band leaves out."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, signal

from .oscillator import Oscillator
from .series import Array, Series
from .spectral.lineshape import Instrument, thermal_psd
from .spectral.spectra import Spectrum, group_means, segment_length, welch

_EDGE = 8.0
"""The usual band edge over f0: above the harmonics of the switching, below the third mode."""
_HIGHEST_EDGE = 0.4
"""Over the sample rate."""
LOWEST_EDGE = 2.5
"""Over f0. Below it, too much of the velocity is outside the band to correct for."""
_TRANSITION = 0.2
"""The response falls from 1 to 0 within this share of the edge, on each side of it."""
_SURVEY_SEGMENT = 1 << 14


@dataclass(frozen=True)
class Band:
    """Linear-phase filters that pass the motion below `edge` Hz and undo the decimator's droop."""

    edge: float
    series: Series
    oscillator: Oscillator
    survey: Spectrum

    @classmethod
    def choose(cls, series: Series, oscillator: Oscillator) -> Self:
        survey = welch(series, min(segment_length(series, 8), _SURVEY_SEGMENT))
        pace = _pace(survey)
        f0 = oscillator.f0 or pace
        # A stiff potential moves faster than the free oscillator.
        edge = max(_EDGE * f0, 4 * pace if pace < _EDGE * f0 else 0)
        for mode in oscillator.modes:
            if mode.f0 > 4 * f0:
                edge = min(edge, 0.7 * mode.f0)
        return cls(min(edge, _HIGHEST_EDGE * series.rate), series, oscillator, survey)

    @property
    def taps(self) -> int:
        """Length of the filters. Each run gives that many samples fewer, less one."""
        return 2 * math.ceil(1.4 * self.series.rate / (_TRANSITION * self.edge)) + 1

    def position(self) -> list[Array]:
        return self._apply(self._kernel(derivative=False))

    def velocity(self) -> list[Array]:
        """In the signal's unit per second."""
        return self._apply(self._kernel(derivative=True))

    def excess(self, f0: float, sigma0: float) -> tuple[float, float]:
        """By how much the variance of `velocity` is too high, and the error of that.

        Noise adds to it. The band's edge takes away a tail that the bath's kicks make, and that
        depends neither on the potential nor on θ.
        """
        frequency, passed = self._response
        oscillator, instrument = self.oscillator, Instrument(self.survey.welch)
        droop = self._droop(frequency) ** 2
        if oscillator.floor is None:
            floor = _floor(self.survey) * instrument.white(frequency) / droop
            noise = float(np.trapezoid(passed * floor, frequency))
        else:
            noise = float(np.trapezoid(passed * oscillator.noise_psd(frequency), frequency))
        q = oscillator.q or self._tail_q(f0, sigma0)
        above = frequency > (1 - _TRANSITION) * self.edge
        stopped = (math.tau * frequency[above]) ** 2 - passed[above]
        tail = thermal_psd(frequency[above], f0, q, sigma0**2)
        beyond = (math.tau * f0 * sigma0) ** 2 * 2 * f0 / (math.pi * q * frequency[-1])
        lost = float(np.trapezoid(stopped * tail, frequency[above])) + beyond
        lost_error = oscillator.q.error / q if oscillator.q else 0.5
        noise_error = 1.0 if oscillator.floor is None else 0.1
        return noise - lost, math.hypot(noise * noise_error, lost * math.hypot(lost_error, 0.1))

    def _tail_q(self, f0: float, sigma0: float) -> float:
        """Q from the height of the spectrum just below the edge."""
        frequency = self.survey.frequency
        near = (frequency > 0.6 * self.edge) & (frequency < self.edge)
        if not near.any():
            return math.inf
        seen = self.survey.psd[near] / self._droop(frequency[near]) ** 2
        damping = float(np.median(seen / thermal_psd(frequency[near], f0, 1.0, sigma0**2)))
        return 1 / damping if damping else math.inf

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        """Frequencies, and the power gain from the true position to `velocity`."""
        size = fft.next_fast_len(32 * self.taps, real=True)
        frequency = fft.rfftfreq(size, 1 / self.series.rate)
        gain = np.abs(fft.rfft(self._kernel(derivative=True), size)) * self._droop(frequency)
        return frequency, gain**2

    def _droop(self, frequency: Array) -> Array:
        return self.series.averaging.gain(frequency, self.series.rate)

    def _kernel(self, *, derivative: bool) -> Array:
        size = 1 << (32 * self.taps).bit_length()
        frequency = fft.rfftfreq(size, 1 / self.series.rate)
        wanted = (frequency < self.edge) / self._droop(frequency)
        impulse = fft.irfft(wanted * (1j * math.tau * frequency if derivative else 1))
        kernel = np.roll(impulse, self.taps // 2)[: self.taps] * np.kaiser(self.taps, 8.6)
        # The window moves the gain by parts in a thousand: make it exact for a ramp or a constant.
        ramp = -np.arange(self.taps) / self.series.rate
        return kernel / (kernel @ ramp if derivative else kernel.sum())

    def _apply(self, kernel: Array) -> list[Array]:
        convolve = np.convolve if self.taps < 128 else signal.oaconvolve
        return [convolve(p, kernel, "valid") for p in self.series.pieces if len(p) > self.taps]


def _floor(survey: Spectrum) -> float:
    """The lowest level in the spectrum, which white noise cannot exceed."""
    level = survey.psd / Instrument(survey.welch).white(survey.frequency)
    return float(group_means(level, np.arange(0, len(level) - 8, max(8, len(level) // 16))).min())


def _pace(survey: Spectrum) -> float:
    """The frequency at which the signal mostly swings.

    Weighting the density by f^1.5 looks past slow hops between wells, yet not to a higher mode.
    """
    frequency = survey.frequency
    weighted = (survey.psd - 2 * _floor(survey)) * frequency**1.5
    starts = np.unique(np.geomspace(2, len(frequency), 60, endpoint=False).astype(int))
    return float(group_means(frequency, starts)[np.argmax(group_means(weighted, starts))])
