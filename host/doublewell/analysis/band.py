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
from .samples import Motion, Noise, Stretch
from .series import Series
from .spectral.lineshape import thermal_psd
from .survey import Survey

_EDGE = 8.0
"""The usual band edge over f0: above the harmonics of the switching, below the third mode."""
_HIGHEST_EDGE = 0.4
"""Over the sample rate."""
_LOWEST_EDGE = 2.5
"""Over f0. Below it, too much of the velocity is outside the band to correct for."""
_TRANSITION = 0.2
"""The response falls from 1 to 0 within this share of the edge, on each side of it."""
_PAST_INERTIA = 2.5
"""Times the frequency at which inertia sets in. Under 10 % of the velocity is beyond, at any Q."""
_PAST_BALANCE = 1.5
"""Times the edge that stops as much motion as it passes noise. It then stops under half."""
_STAGE_TIMES = 6
"""For how many of its time constants the input stage is followed."""
_MOST_MODE_HEAT = 0.05
_MOST_TAIL = 0.16
"""Of the velocity's variance: what the usual band stops at Q = 1/2, below which no Q is taken."""


@dataclass(frozen=True)
class Band:
    """Filters that pass the motion below `edge` Hz, and undo the decimator and the input stage."""

    edge: float
    series: Series
    oscillator: Oscillator
    survey: Survey
    whole: bool = False
    """Whether the motion reaches beyond any edge, so that the position is not filtered."""

    @classmethod
    def choose(cls, series: Series, oscillator: Oscillator) -> Self:
        survey = Survey.of(series)
        main = survey.main_frequency
        f0 = oscillator.f0 or main
        # A stiff potential moves faster than the free oscillator.
        edge = max(_EDGE * f0, 4 * main if main < _EDGE * f0 else 0)
        # Under strong friction it is far faster than it swings or hops.
        useful = _PAST_BALANCE * survey.balanced_edge(oscillator.floor or survey.floor)
        reach = min(_PAST_INERTIA * survey.inertial_frequency(f0), useful)
        # With no θ to find, the band need not reach into the noise.
        edge = max(edge if oscillator.f0 else min(edge, max(useful, 4 * main)), reach)
        for mode in oscillator.modes:
            if mode.f0 > 4 * f0:
                edge = min(edge, 0.7 * mode.f0)
        highest = _HIGHEST_EDGE * series.rate
        return cls(min(edge, highest), series, oscillator, survey, min(edge, reach) > highest)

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
        if not oscillator.q and lost > _MOST_TAIL * unit:
            notes.warn(
                "blurred",
                "θ needs a higher rate, or Q: the friction is so strong that much of the velocity "
                "is faster than the band",
            )
            return None
        lost -= sigma0**2 * oscillator.memory_excess(lambda f: np.interp(f, frequency, passed))
        lost_error = math.hypot(oscillator.q.error / q if oscillator.q else 0.5, 0.1)
        if modes > _MOST_MODE_HEAT * unit:
            notes.warn(
                "theta_biased",
                f"other modes or tones in the band would add {modes / unit:.2g} to θ. That was "
                "taken off, but θ is still too high if the feedback heats them",
            )
        if (main := self.survey.main_frequency) > max(self.edge / 2, 1.5 * f0):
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

    def noise(self) -> Noise:
        """What the record itself shows of its noise, where no calibration knows of it."""
        if self.oscillator.floor is not None:
            return Noise()
        frequency, passed = self._response(self._kernels[0])
        passed, floor = passed / self._droop(frequency) ** 2, self.survey.floor
        width = float(np.trapezoid(passed * self.survey.white(frequency), frequency))
        tail = self.survey.motion_above((1 - _TRANSITION) * self.edge, floor, frequency)
        lost = float(np.trapezoid(np.maximum(1 - passed, 0) * tail, frequency))
        net = Estimate(max(floor * width - lost, 0), floor.error * width)
        return Noise(self.survey.lowest * width, net)

    def miscount(self, speed_variance: float) -> float:
        """By what share noise and the band's edge may change a count of crossings.

        By Rice's formula, that count goes as the rms velocity.
        """
        survey, f0 = self.survey, self.oscillator.f0
        if survey.inertial_frequency(f0 or survey.main_frequency) > self.edge:
            return math.inf
        frequency, passed = self._response(self._kernels[1])
        floor = self.oscillator.floor or survey.floor
        gain = passed / self._droop(frequency) ** 2
        noise = floor * float(np.trapezoid(gain * survey.white(frequency), frequency))
        # Past inertia, the velocity's density falls as 1/f².
        density = survey.motion_above(self.edge, floor, np.array([self.edge]))[0]
        lost = density * (math.tau * self.edge) ** 2 * self.edge
        return abs(noise - lost) / speed_variance / 2

    def _floor_variance(self, frequency: Array, passed: Array) -> Estimate:
        """What the detector's noise gives through a filter of power gain `passed`."""
        oscillator = self.oscillator
        white = self.survey.white(frequency) / self._droop(frequency) ** 2
        if oscillator.floor is None:
            variance = self.survey.lowest * float(np.trapezoid(passed * white, frequency))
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
        frequency = self.survey.spectrum.frequency
        near = (frequency > 0.6 * self.edge) & (frequency < self.edge)
        if not near.any():
            return math.inf
        noise = self.survey.floor * self.survey.white(frequency[near])
        seen = (self.survey.spectrum.psd[near] - noise) / self._droop(frequency[near]) ** 2
        damping = float(np.median(seen / thermal_psd(frequency[near], f0, 1.0, sigma0**2)))
        return 1 / damping if damping > 0 else math.inf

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
        edge = math.inf if self.whole and not derivative else self.edge
        wanted = (frequency < edge) / self._droop(frequency)
        impulse = fft.irfft(wanted * (1j * math.tau * frequency if derivative else 1))
        kernel = np.roll(impulse, taps // 2)[:taps] * np.kaiser(taps, 8.6)
        # The window moves the gain by parts in a thousand: make it exact for a ramp or a constant.
        ramp = -np.arange(taps) / self.series.rate
        return kernel / (kernel @ ramp if derivative else kernel.sum())
