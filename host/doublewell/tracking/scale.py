"""Follows σ0 and Q, from the intensity of the thermal force, which goes as σ0²/Q.

The detector's sensitivity moves σ0 and the gain alike. So σ0 gets as much of the gain's drift as
the force bears out, and Q gets what is left of the force's. docs/method/tracking.md has more.
"""

import math

import numpy as np

from ..support.arrays import Array
from ..support.estimate import Estimate
from .criteria import THETA_LIMIT, beyond, force_ratio
from .model import DAMPING, GAIN, Reference
from .regression import Statistics

_LEAST_GAIN = 0.005
"""A smaller drift of the gain is put down to the actuator. σ0 is not known better."""
_CLEAR = 2.0
"""Standard errors of the force from which Q is followed. A false start moves it by as little."""
_CLEAR_DAMPING = 3.0
"""The same for the damping that the motion shows, from which it counts against σ0."""
_FASTEST_Q = 0.005
"""A share of Q, per second. A quicker change of the force is no drift, and is found as a misfit."""
_FURTHEST_Q = 2.0
"""The factor to which Q is followed. The correlator's sums are made for the calibration's."""
_RELAXATIONS = 2000
"""Of the energy, in which the motion shows the damping to 3 %."""


class _FadingMean:
    def __init__(self, seconds: float, start: float) -> None:
        self._seconds, self._weight, self.value = seconds, 0.0, start

    def add(self, value: float, seconds: float) -> None:
        self._weight = self._weight * math.exp(-seconds / self._seconds) + seconds
        self.value += (value - self.value) * seconds / self._weight


class Scale:
    """`sigma0` and `damping` are the values to follow, over the reference's."""

    def __init__(self, reference: Reference, memory: float) -> None:
        """`memory` is that of the recent statistics, in s."""
        self._reference = reference
        self.sigma0, self.damping = Estimate(1.0), Estimate(1.0)
        self._long_memory = max(memory, _RELAXATIONS * reference.calibration.q / reference.w0)
        self._long: Statistics | None = None
        self._gain, self._force = _FadingMean(memory, 0.0), _FadingMean(memory, 1.0)
        self._followed = _FadingMean(self._long_memory, 1.0)
        self.unconfirmed = Estimate(0.0, math.inf)
        """The damping that the motion shows, less the one that was followed."""

    @property
    def force(self) -> float:
        """The thermal force's intensity that the followed values have recently given."""
        return self._force.value

    def watch(self, latest: Statistics, offset: Array) -> None:
        """Take in an interval, in which the plant had about that `offset`."""
        seconds, q = latest.duration / self._reference.w0, self._reference.calibration.q
        self._gain.add(offset[GAIN], seconds)
        self._force.add(self.sigma0**2 * self.damping, seconds)
        self._followed.add(self.damping, seconds)
        fade = math.exp(-seconds / self._long_memory)
        self._long = self._long * fade + latest if self._long else latest
        found, covariance = self._long.solve(offset)
        error = q * math.sqrt(covariance[DAMPING, DAMPING]) or math.inf
        self.unconfirmed = Estimate(1 + q * found[DAMPING] - self._followed.value, error)

    def follow(self, recent: Statistics, offset: Array, seconds: float) -> str | None:
        """Move on by so many `seconds`, or else say why not."""
        if self.damping != 1 and beyond(self.unconfirmed, THETA_LIMIT):
            return (
                "the random force has changed, and Q has not changed with it: the temperature has, "
                "or something shakes the oscillator"
            )
        force, share = force_ratio(recent, self._reference), 0.0
        if abs(self._gain.value) > _LEAST_GAIN:
            seen = self._followed.value + self.unconfirmed
            damping = seen if abs(seen - 1) > _CLEAR_DAMPING * self.unconfirmed.error else 1.0
            change = math.sqrt(max(force / damping, 0)) - 1
            share = float(np.clip(change / self._gain.value, 0, 1))
            error = min(abs(offset[GAIN]), force.error / 2)
            self.sigma0 = Estimate(1 + share * offset[GAIN], error)
        else:
            self.sigma0 = Estimate(1.0)

        wanted = force / (1 + share * self._gain.value) ** 2
        if self.damping != 1 or abs(wanted - 1) > _CLEAR * force.error:
            step = self.damping * _FASTEST_Q * seconds
            damping = float(np.clip(wanted, self.damping - step, self.damping + step))
            self.damping = Estimate(damping, math.hypot(force.error, wanted - damping))
        if not 1 / _FURTHEST_Q < self.damping < _FURTHEST_Q:
            return "Q has drifted as far as is followed"
        return None
