"""θ of a comparator behind a plain low-pass filter, with noise, delay and hysteresis together.

Each defect moves the place where the force really changes. A switch that comes a distance d
late takes 2·x1·d out of the motion, and d depends on the speed of the crossing.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import SettingError
from ..support.units import checked
from .arguments import elementwise, valid

SPEEDS = np.geomspace(0.1, 12.8, 8)
"""Crossing speeds, in σ0·ω0, at which the early trigger is worked out."""
_PATH_SAMPLES = 1 << 17
_STEPS_PER_POLE = 24
_STEPS_PER_MODE_PERIOD = 16
# −ζ(½)/√(2π): by how many of its steps' deviations sampling lowers a random walk's maximum.
_SAMPLING_GAP = 0.5826
# A switch is a finite jump in energy, so the drift belongs somewhere between its two ends: 0 is
# midway and 1 the start. It matters to second order, and was fitted to a Langevin model at Q = 10.
_BEFORE_SWITCH = 0.75


@dataclass(frozen=True)
class NoisyFilter:
    """What the comparator sees of the position: a lag, and noise."""

    f0: float
    floor: float
    sample_rate: float
    cutoff: float | None
    order: int
    mode_f: float | None
    mode_sigma: float

    def __post_init__(self) -> None:
        for name in ("f0", "floor", "mode_sigma"):
            valid(name, getattr(self, name))
        checked("sample_rate", self.sample_rate, 4 * self.f0, 1e13, "Hz")
        if self.order not in (1, 2):
            raise SettingError(f"filter_order must be 1 or 2, not {self.order!r}")
        if self.cutoff is not None:
            checked("cutoff", self.cutoff, self.f0, self.sample_rate / 2, "Hz")
        if self.mode_sigma:
            checked("mode_f", self.mode_f, self.f0, 1e13, "Hz")

    @property
    def lag(self) -> float:
        """The filter's delay in s, well below its cutoff."""
        pole = self._pole()
        return self.order * pole / (1 - pole) / self.sample_rate

    def early(self, speeds: Array) -> Array:
        """Mean distance before the threshold at which noise trips a ramp of each speed.

        The ramp first passes a level when the running maximum of ramp plus noise does, so the
        mean over levels is the mean lead of that maximum over the ramp. It is taken along one
        fixed path of the noise.
        """
        noise, stride, missed = self._noise()
        ramp = np.arange(len(noise)) * (math.tau * self.f0 * stride / self.sample_rate)
        early = np.empty(len(speeds))
        for i, speed in enumerate(speeds):
            seen = noise + speed * ramp
            # The path is a loop: its end is the past of its start.
            record = np.maximum(np.maximum.accumulate(seen), seen.max() - speed * ramp[-1])
            lead = np.mean(record - seen)
            early[i] = lead + missed * np.mean(record > seen)
        return early

    def _pole(self) -> float:
        """Each stage is y ← pole·y + (1 − pole)·x."""
        if self.cutoff is None:
            return 0.0
        sine = math.sin(math.pi * self.cutoff / self.sample_rate)
        ratio = 2 * sine**2 / (2 ** (1 / self.order) - 1)
        return 1 + ratio - math.sqrt(ratio * (ratio + 2))

    def _noise(self) -> tuple[Array, int, float]:
        """A path of the noise, the samples in each of its steps, and the peaks missed by that."""
        from scipy.signal import lfilter

        pole = self._pole()
        stride = 1 / (1 - pole) / _STEPS_PER_POLE
        if self.mode_sigma and self.mode_f:
            stride = min(stride, self.sample_rate / self.mode_f / _STEPS_PER_MODE_PERIOD)
        stride = max(1, int(stride))
        noise = _white() * math.sqrt(self.floor * self.sample_rate / (2 * stride))
        for _ in range(self.order):
            noise = lfilter([1 - pole**stride], [1, -(pole**stride)], noise)
        missed = 0.0
        if self.order == 1:
            missed = _SAMPLING_GAP * float(np.std(np.diff(noise))) * (1 - stride**-0.5)
        if self.mode_sigma and self.mode_f:
            turn = math.tau * self.mode_f / self.sample_rate
            gain = abs((1 - pole) / (1 - pole * np.exp(-1j * turn))) ** self.order
            steps = np.arange(_PATH_SAMPLES)
            # A thermal mode's amplitude wanders slowly through a Rayleigh distribution.
            quantile = np.abs(2 * (steps + 0.5) / _PATH_SAMPLES - 1)
            amplitude = self.mode_sigma * gain * np.sqrt(-2 * np.log(quantile))
            noise = noise + amplitude * np.sin(turn * stride * steps)
        return noise, stride, missed


def early_trigger(
    speed: ArrayLike,
    *,
    f0: float,
    floor: float,
    sample_rate: float,
    cutoff: float | None = None,
    filter_order: int = 1,
    mode_f: float | None = None,
    mode_sigma: float = 0.0,
) -> Any:
    """Mean distance in σ0 by which noise advances a crossing at `speed`, in σ0·ω0.

    The other arguments are those of `plain_theta`: frequencies in Hz, `floor` in σ0²/Hz, and
    `mode_sigma` in σ0.
    """
    noisy = NoisyFilter(f0, floor, sample_rate, cutoff, filter_order, mode_f, mode_sigma)
    return elementwise(lambda speed: noisy.early(np.array([speed]))[0], speed=speed)


def plain_theta(
    *,
    f0: float,
    q: float,
    floor: float = 0.0,
    delay: float = 0.0,
    x1: float = 1.0,
    hysteresis: float = 0.0,
    cutoff: float | None = None,
    filter_order: int = 1,
    sample_rate: float = 125e6,
    mode_f: float | None = None,
    mode_sigma: float = 0.0,
) -> float:
    """Predicted θ of a symmetric double well, with a lock-up that stops chatter.

    Args:
        f0: The resonance frequency in Hz.
        q: The quality factor.
        floor: The white detector noise in σ0²/Hz, one-sided.
        delay: The whole loop's in s, with half a sample of hold and without the filter's lag.
        x1: The wells are at ±x1, in σ0.
        hysteresis: In σ0. Negative switches early.
        cutoff: The filter's −3 dB frequency in Hz, or None for no filter.
        filter_order: Its number of equal real poles: 1 or 2.
        sample_rate: The converter's, in Hz.
        mode_f: The frequency in Hz of a higher mode, which counts as noise.
        mode_sigma: That mode's rms amplitude in σ0.
    """
    noisy = NoisyFilter(f0, floor, sample_rate, cutoff, filter_order, mode_f, mode_sigma)
    lag = math.tau * f0 * (valid("delay", delay) + noisy.lag)
    h = valid("hysteresis", hysteresis)
    return steady_theta(valid("x1", x1), valid("q", q), h, lag, noisy.early(SPEEDS))


def steady_theta(x1: float, q: float, hysteresis: float, lag: float, early: Array) -> float:
    """θ when a crossing at speed v switches `hysteresis` + v·`lag` − early(v) late.

    Energy diffuses slowly from orbit to orbit, and the loss at each switch adds a drift to it.
    The steady density in phase space is exp(−E − Q·∫ loss/action dE).
    """
    reach = max(x1 + _BEFORE_SWITCH * hysteresis, 0.0)
    inside = np.linspace(0, reach, 2000) ** 2 / 2
    speed = np.concatenate(([0], np.geomspace(1e-3, 1e3, 1500)))
    outside = (reach**2 + speed**2) / 2
    half_orbit = np.pi + 2 * np.arctan2(reach, speed)
    action = outside * half_orbit + reach * speed
    late = hysteresis + lag * speed - _BEFORE_SWITCH * x1 * lag**2 / 2 - early_at(speed, early)
    slope = 1 + q * 2 * x1 * late / np.maximum(action, 1e-12)
    rise = np.cumsum(np.diff(outside) * (slope[1:] + slope[:-1]) / 2)
    exponent = np.concatenate((inside, outside[0] + np.concatenate(([0], rise))))
    density = np.exp(exponent.min() - exponent)
    energy = np.concatenate((inside, outside))
    period = np.concatenate((np.full_like(inside, math.tau), half_orbit))
    actions = np.concatenate((math.tau * inside, action))
    return float(np.trapezoid(density * actions, energy) / np.trapezoid(density * period, energy))


def early_at(speed: Array, early: Array) -> Array:
    """Interpolate an early trigger that is known at `SPEEDS`."""
    return np.interp(np.log(np.maximum(speed, SPEEDS[0])), np.log(SPEEDS), early)


@cache
def _white() -> Array:
    # RandomState's stream is frozen, so the advice is the same with every numpy.
    return np.random.RandomState(0).standard_normal(_PATH_SAMPLES)
