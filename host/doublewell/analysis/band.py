"""Position and velocity in the band that holds the motion, and what that band leaves out."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, signal

from ..support.arrays import Array
from ..support.estimate import Estimate
from ..support.units import format_quantity
from .notes import Notes
from .oscillator import Oscillator
from .samples import Motion, Stretch
from .series import Series
from .spectral.lineshape import Instrument, thermal_psd
from .spectral.spectra import Spectrum, group_means, segment_length, welch

_EDGE = 8.0
"""The usual band edge over f0: above the harmonics of the switching, below the third mode."""
_HIGHEST_EDGE = 0.4
"""Over the sample rate."""
_LOWEST_EDGE = 2.5
"""Over f0. Below it, too much of the velocity is outside the band to correct for."""
_TRANSITION = 0.2
"""The response falls from 1 to 0 within this share of the edge, on each side of it."""
_SURVEY_SEGMENT = 1 << 14
_STAGE_TIMES = 6
"""For how many of its time constants the input stage is followed."""
_MOST_MODE_HEAT = 0.05


@dataclass(frozen=True)
class Band:
    """Filters that pass the motion below `edge` Hz, and undo the decimator and the input stage."""

    edge: float
    series: Series
    oscillator: Oscillator
    survey: Spectrum

    @classmethod
    def choose(cls, series: Series, oscillator: Oscillator) -> Self:
        survey = welch(series, min(segment_length(series, 8), _SURVEY_SEGMENT))
        main = _main_frequency(survey)
        f0 = oscillator.f0 or main
        # A stiff potential moves faster than the free oscillator.
        edge = max(_EDGE * f0, 4 * main if main < _EDGE * f0 else 0)
        for mode in oscillator.modes:
            if mode.f0 > 4 * f0:
                edge = min(edge, 0.7 * mode.f0)
        return cls(min(edge, _HIGHEST_EDGE * series.rate), series, oscillator, survey)

    @property
    def taps(self) -> int:
        """A run gives that many values fewer than it has samples, less one."""
        return self._linear_taps + self._stage_taps

    def motion(self, stretches: Iterable[Stretch]) -> Iterator[Motion]:
        detector, taps = self.oscillator.detector, self.taps
        convolve = np.convolve if taps < 128 else signal.oaconvolve
        kernels = [self._without_stage(kernel) for kernel in self._kernels]
        held, joined = np.empty(0), False
        for stretch in stretches:
            x = stretch.x - self.oscillator.rest
            if detector.crosstalk and stretch.output is not None:
                x -= detector.crosstalk * np.nan_to_num(stretch.output)
            x = np.concatenate([held, x]) if stretch.joined else x
            held, joined = x[1 - taps :], joined and stretch.joined
            if len(x) >= taps:
                position, velocity = (convolve(x, kernel, "valid") for kernel in kernels)
                yield Motion(*detector.straightened(position, velocity), joined)
                joined = True

    def excess(self, f0: float, sigma0: float, notes: Notes) -> Estimate | None:
        """By how much the velocity's variance is too high, in (ω0·σ0)², if that can be known.

        Noise adds to it, and the band's edge takes away a tail. The bath's kicks make that tail,
        so it depends neither on the potential nor on θ.
        """
        if self.edge < _LOWEST_EDGE * f0:
            per_period = self.series.rate / f0
            notes.warn(
                "blurred",
                f"θ needs at least 6.25 samples a period, not {per_period:.3g}. With so few, the "
                "potential is smoothed and switches are missed too",
            )
            return None
        frequency, passed = self._response(self._kernels[1])
        oscillator, unit = self.oscillator, (math.tau * f0 * sigma0) ** 2
        noise, modes = self._floor_variance(frequency, passed), self._others(frequency, passed)
        q = oscillator.q or self._tail_q(f0, sigma0)
        above = frequency > (1 - _TRANSITION) * self.edge
        stopped = (math.tau * frequency[above]) ** 2 - passed[above]
        tail = thermal_psd(frequency[above], f0, q, sigma0**2)
        beyond = unit * 2 * f0 / (math.pi * q * frequency[-1])
        lost = float(np.trapezoid(stopped * tail, frequency[above])) + beyond
        lost -= sigma0**2 * oscillator.memory_excess(lambda f: np.interp(f, frequency, passed))
        lost_error = math.hypot(oscillator.q.error / q if oscillator.q else 0.5, 0.1)
        if modes > _MOST_MODE_HEAT * unit:
            notes.warn(
                "theta_biased",
                f"other modes or tones in the band would add {modes / unit:.2g} to θ. That was "
                "taken off, but θ is still too high if the feedback heats them",
            )
        if (main := _main_frequency(self.survey)) > max(self.edge / 2, 1.5 * f0):
            notes.warn(
                "theta_biased",
                f"the signal mostly swings at {format_quantity(main, 'Hz', 2)}, and the band ends "
                f"at {format_quantity(self.edge, 'Hz', 2)}: θ may be too low",
            )
        error = math.hypot(noise.error, 0.1 * modes, lost * lost_error)
        return Estimate((noise + modes - lost) / unit, error / unit)

    def blur(self) -> float:
        """The variance of the position's error, in the signal's unit."""
        frequency, passed = self._response(self._kernels[0])
        noise = 0.0 if self.oscillator.floor is None else self._floor_variance(frequency, passed)
        return self._others(frequency, passed) + noise

    def _floor_variance(self, frequency: Array, passed: Array) -> Estimate:
        """What the detector's noise gives through a filter of power gain `passed`."""
        oscillator = self.oscillator
        white = Instrument(self.survey.welch).white(frequency) / self._droop(frequency) ** 2
        if oscillator.floor is None:
            variance = _floor(self.survey) * float(np.trapezoid(passed * white, frequency))
            return Estimate(variance, variance)
        density = oscillator.floor * white * (1 + oscillator.corner / (frequency + frequency[1]))
        # Undoing the input stage lowers the noise too, unless the floor was measured below it.
        lowered = density / np.abs(oscillator.detector.stage(frequency)) ** 2
        variance, flat = (float(np.trapezoid(passed * d, frequency)) for d in (lowered, density))
        return Estimate(variance, math.hypot(0.1 * variance, (flat - variance) / 2))

    def _others(self, frequency: Array, passed: Array) -> float:
        """The same for the known modes and tones, wherever the sampling folds them."""
        rate, variance, sharp = self.series.rate, 0.0, list(self.oscillator.lines)
        for mode in self.oscillator.modes:
            if mode.f0 / mode.q < 4 * frequency[1] or mode.f0 > rate / 2:
                sharp.append((mode.f0, mode.sigma**2))
            else:
                density = thermal_psd(frequency, mode.f0, mode.q, mode.sigma**2)
                variance += float(np.trapezoid(passed * density, frequency))
        for true, power in sharp:
            seen = abs(true - rate * round(true / rate))
            droop, undone = self._droop(np.array([true, seen])) ** 2
            variance += power * droop / undone * float(np.interp(seen, frequency, passed))
        return variance

    def _tail_q(self, f0: float, sigma0: float) -> float:
        """Q from the height of the spectrum just below the edge."""
        frequency = self.survey.frequency
        near = (frequency > 0.6 * self.edge) & (frequency < self.edge)
        if not near.any():
            return math.inf
        seen = self.survey.psd[near] / self._droop(frequency[near]) ** 2
        damping = float(np.median(seen / thermal_psd(frequency[near], f0, 1.0, sigma0**2)))
        return 1 / damping if damping else math.inf

    def _response(self, kernel: Array) -> tuple[Array, Array]:
        """Frequencies, and the power gain from the true position through the decimator and it."""
        size = fft.next_fast_len(32 * len(kernel), real=True)
        frequency = fft.rfftfreq(size, 1 / self.series.rate)
        return frequency, (np.abs(fft.rfft(kernel, size)) * self._droop(frequency)) ** 2

    @property
    def _linear_taps(self) -> int:
        return 2 * math.ceil(1.4 * self.series.rate / (_TRANSITION * self.edge)) + 1

    @property
    def _stage_taps(self) -> int:
        detector = self.oscillator.detector
        if detector.undone or detector.zero == detector.pole:
            return 0
        return math.ceil(_STAGE_TIMES * self.series.rate / (math.tau * detector.zero))

    @cached_property
    def _kernels(self) -> tuple[Array, Array]:
        """For the position and for the velocity."""
        return self._kernel(derivative=False), self._kernel(derivative=True)

    def _without_stage(self, kernel: Array) -> Array:
        if not self._stage_taps:
            return kernel
        size = fft.next_fast_len(4 * self.taps, real=True)
        stage = self.oscillator.detector.stage(fft.rfftfreq(size, 1 / self.series.rate))
        undone = fft.irfft(fft.rfft(kernel, size) / stage, size)[: self.taps]
        # What is cut off must not change the response to a constant.
        return undone + (kernel.sum() - undone.sum()) / self.taps

    def _droop(self, frequency: Array) -> Array:
        return self.series.averaging.gain(frequency, self.series.rate)

    def _kernel(self, *, derivative: bool) -> Array:
        taps = self._linear_taps
        frequency = fft.rfftfreq(1 << (32 * taps).bit_length(), 1 / self.series.rate)
        wanted = (frequency < self.edge) / self._droop(frequency)
        impulse = fft.irfft(wanted * (1j * math.tau * frequency if derivative else 1))
        kernel = np.roll(impulse, taps // 2)[:taps] * np.kaiser(taps, 8.6)
        # The window moves the gain by parts in a thousand: make it exact for a ramp or a constant.
        ramp = -np.arange(taps) / self.series.rate
        return kernel / (kernel @ ramp if derivative else kernel.sum())


def _floor(survey: Spectrum) -> float:
    """The lowest level in the spectrum, which white noise cannot exceed."""
    level = survey.psd / Instrument(survey.welch).white(survey.frequency)
    return float(group_means(level, np.arange(0, len(level) - 8, max(8, len(level) // 16))).min())


def _main_frequency(survey: Spectrum) -> float:
    """The frequency at which the signal mostly swings.

    Weighting the density by f^1.5 looks past slow hops between wells, yet not to a higher mode.
    """
    frequency = survey.frequency
    weighted = (survey.psd - 2 * _floor(survey)) * frequency**1.5
    starts = np.unique(np.geomspace(2, len(frequency), 60, endpoint=False).astype(int))
    return float(group_means(frequency, starts)[np.argmax(group_means(weighted, starts))])
