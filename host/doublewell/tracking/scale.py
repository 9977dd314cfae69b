"""Follows σ0 and Q, from the intensity of the thermal force, which goes as σ0²/Q.

The detector's sensitivity moves σ0 and the gain alike. So σ0 gets as much of the gain's drift as
the force bears out, and Q gets what is left of the force's. docs/method/tracking.md has more.
"""

import math

import numpy as np
from scipy.special import softmax

from ..support.arrays import Array
from ..support.estimate import Estimate
from .criteria import THETA_LIMIT, beyond, force_ratio
from .model import DAMPING, GAIN, Reference
from .regression import Statistics

_SHARES = np.linspace(0, 1, 21)
"""Of the gain's drift, that may be the detector's."""
_PRIOR = np.array([0.7, *[0.1 / 19] * 19, 0.2])
"""One cause is likelier than a mix. The actuator is favoured: that leaves σ0 as measured."""
_CLEAR = 3.0
"""Standard errors from which a change of Q counts. A false start moves it by no more."""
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
        self.likeliest_damping = 1.0
        """With no wait for a change to be clear."""
        self._long_memory = max(memory, _RELAXATIONS * reference.calibration.q / reference.w0)
        self._long: Statistics | None = None
        self._gain, self._force = _FadingMean(memory, 0.0), _FadingMean(memory, 1.0)
        self._damping, self._variance = (_FadingMean(self._long_memory, 1.0) for _ in range(2))
        self._shown = Estimate(1.0, math.inf)
        """The damping, by the motion alone, over the long memory."""

    @property
    def force(self) -> float:
        """The thermal force's intensity that the followed values have recently given."""
        return self._force.value

    @property
    def unfollowed_damping(self) -> Estimate:
        return Estimate(self._shown - self._damping.value, self._shown.error)

    def watch(self, latest: Statistics, offset: Array) -> None:
        """Take in an interval, in which the plant had about that `offset`."""
        seconds = latest.duration / self._reference.w0
        self._gain.add(offset[GAIN], seconds)
        self._force.add(self.sigma0**2 * self.damping, seconds)
        self._damping.add(self.damping, seconds)
        self._variance.add(self.sigma0**2, seconds)
        fade = math.exp(-seconds / self._long_memory)
        self._long = self._long * fade + latest if self._long else latest
        self._shown = self._damping_in(self._long, offset)

    def follow(self, recent: Statistics, offset: Array, seconds: float) -> str | None:
        """Move on by so many `seconds`, or else say why not."""
        assert self._long
        implied = force_ratio(self._long, self._reference, self._variance.value)
        gap = Estimate(implied - self._shown, math.hypot(implied.error, self._shown.error))
        if self.damping != 1 and beyond(gap, THETA_LIMIT):
            return (
                "the random force has changed, and Q has not changed with it: the temperature has, "
                "or something shakes the oscillator"
            )
        force, shown = force_ratio(recent, self._reference), self._damping_in(recent, offset)
        damping = shown if abs(shown - 1) > _CLEAR * shown.error else 1.0
        misses = (force - damping * (1 + _SHARES * self._gain.value) ** 2) / force.error
        odds = softmax(np.log(_PRIOR) - misses**2 / 2)
        share = float(odds @ _SHARES)
        spread = math.sqrt(odds @ (_SHARES - share) ** 2)
        self.sigma0 = Estimate(1 + share * offset[GAIN], spread * abs(offset[GAIN]))

        both = force_ratio(recent, self._reference, (1 + share * self._gain.value) ** 2), shown
        mean, weight = np.average(both, weights=[each.error**-2 for each in both], returned=True)
        self.likeliest_damping = float(mean)
        if self.damping != 1 or abs(mean - 1) > _CLEAR / math.sqrt(weight):
            step = self.damping * _FASTEST_Q * seconds
            damping = float(np.clip(mean, self.damping - step, self.damping + step))
            self.damping = Estimate(damping, math.hypot(weight**-0.5, mean - damping))
        if not 1 / _FURTHEST_Q < self.damping < _FURTHEST_Q:
            return "Q has drifted as far as is followed"
        return None

    def _damping_in(self, statistics: Statistics, offset: Array) -> Estimate:
        q, (found, covariance) = self._reference.calibration.q, statistics.solve(offset)
        error = q * math.sqrt(covariance[DAMPING, DAMPING])
        return Estimate(1 + q * found[DAMPING], error or math.inf)
