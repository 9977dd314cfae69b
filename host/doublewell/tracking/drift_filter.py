"""A Kalman filter of the plant's offset from its calibration, and of how fast that grows.

Since it knows the slopes, a steady drift leaves no lag.
"""

import numpy as np

from ..model.calibration import Calibration
from ..support.arrays import Array
from ..tuning.theta.colour import MEMORY_ERROR
from .model import DAMPING, DELAY, F0, GAIN, NAMES, REST, Reference
from .regression import Statistics

_COUNT = len(NAMES)
_VALUES, _SLOPES = slice(_COUNT), slice(_COUNT, None)

_USUAL_SLOPES = {REST: 0.05 / 60, GAIN: 2e-4 / 60, F0: 5e-6 / 60}
"""Per second, in a quiet laboratory."""
_MOST_SLOPE_FACTOR = 10.0
"""Times those are expected where θ is tolerant. More would follow quicker drift, and be noisier."""
_HIGH_SENSITIVITY = 500.0
"""θ's change per share of the gain, from which on no more than the usual slopes are expected."""
_SLOPE_SECONDS = 600.0
"""In this time, a slope is expected to change by its own usual size."""
_DELAY_DIFFUSION = 1e-6
"""Radians per √s. It is small, since cables and converters hardly drift."""
_DAMPING_DIFFUSION = 0.005
_DAMPING_ERROR = 0.2
"""Shares of 1/Q, per √s and at the start. They are large, so that no change of Q is put down to
the delay."""
_AGE = 3.0
"""Seconds of drift to allow for at the start. More shows as a bias of the residuals."""
_CLEAR_SLOPE = 4.0
"""Standard errors from which a calibration's slope is taken as it is: chance gives 1 in 16,000."""
_BIAS_ERRORS = 4.5
"""Standard errors of the residuals' sum that are no chance. A false one only adds some noise."""
_BIAS_SECONDS = (5.0, 40.0)
"""The memories of two such sums. The longer sees a bias a third as large, and sees it later."""
_SINGULAR = 1e-6
"""Of the largest eigenvalue of the information. A direction with less counts as unseen."""


def _calibrated_slopes(known: Calibration) -> tuple[Array, Array]:
    """Per second, and their errors, which are infinite for those that it did not measure."""
    slopes, errors = np.zeros(_COUNT), np.full(_COUNT, np.inf)
    for index, slope, unit in (
        (REST, known.rest_drift, known.sigma0),
        (GAIN, known.gain_drift, 1),
        (F0, known.f0_drift, 1),
    ):
        if slope and np.isfinite(slope.error):
            slopes[index], errors[index] = slope / unit, slope.error / unit
    return slopes, errors


class DriftFilter:
    def __init__(self, reference: Reference, start: Array, sensitivity: float) -> None:
        """`start` is the running observer's offset, which may or may not be the better guess."""
        known = reference.calibration
        self._diffusion = np.zeros(_COUNT)
        self._diffusion[[DAMPING, DELAY]] = (_DAMPING_DIFFUSION / known.q) ** 2, _DELAY_DIFFUSION**2
        slopes, errors = _calibrated_slopes(known)
        clear = np.abs(slopes) > _CLEAR_SLOPE * errors
        self._least_slopes = np.abs(slopes) * clear
        self.expect(sensitivity)

        # A short calibration's slopes may be far less sure than what is known of laboratories.
        usual = self._usual
        trust = np.where(clear, 1, 1 / (1 + (errors / (2 * usual + np.finfo(float).eps)) ** 2))
        slope_errors = np.where(clear, errors, 2 * usual * np.sqrt(1 - trust))
        slope_errors = np.maximum(slope_errors, usual / 2)
        self._state = np.append(start, trust * slopes)
        self._covariance = np.diag(np.append((_AGE * usual) ** 2 + start**2, slope_errors**2))
        self._covariance[_VALUES, _VALUES] += reference.covariance()
        self._covariance[DAMPING, DAMPING] += (_DAMPING_ERROR / known.q) ** 2
        self._residuals = [_ResidualSum(memory) for memory in _BIAS_SECONDS]

    @property
    def covariance(self) -> Array:
        return self._covariance[_VALUES, _VALUES].copy()

    def offset(self, ahead: float = 0.0) -> Array:
        """So many seconds from now."""
        return self._state[_VALUES] + ahead * self._state[_SLOPES]

    def expect(self, sensitivity: float) -> None:
        """`sensitivity` is θ's change per share of the gain.

        A filter that is ready for quick drift is noisy, which only a tolerant potential can afford.
        """
        usual = np.array([_USUAL_SLOPES.get(index, 0.0) for index in range(_COUNT)])
        usual *= _HIGH_SENSITIVITY / np.clip(
            abs(sensitivity), _HIGH_SENSITIVITY / _MOST_SLOPE_FACTOR, _HIGH_SENSITIVITY
        )
        self._usual = np.maximum(usual, self._least_slopes)

    def advance(self, seconds: float) -> None:
        step = np.kron([[1, seconds], [0, 1]], np.eye(_COUNT))
        ramp = [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]]
        self._state = step @ self._state
        self._covariance = step @ self._covariance @ step.T
        self._covariance += np.kron(ramp, np.diag(self._usual**2 / _SLOPE_SECONDS))
        self._covariance[_VALUES, _VALUES] += np.diag(self._diffusion * seconds)

    def extrapolate(self, seconds: float) -> None:
        """Through a time in which nothing was seen. A slope is not trusted for long."""
        slopes = self._state[_SLOPES].copy()
        self.advance(seconds)
        unseen = max(seconds - _BIAS_SECONDS[0], 0) * slopes
        self._state[_VALUES] -= unseen
        self._covariance[_VALUES, _VALUES] += np.diag(unseen**2)

    def departure(self, statistics: Statistics, seconds: float) -> tuple[Array, Array]:
        """How far the last `seconds` alone put the offset from the expected one, and the errors."""
        expected = self.offset(-seconds / 2)
        found, covariance = statistics.solve(expected)
        return found - expected, np.sqrt(np.diag(covariance + self.covariance))

    def update(self, statistics: Statistics, seconds: float, seen: list[int]) -> None:
        """Take in the last `seconds`. What is not `seen` is held."""
        mask = np.isin(np.arange(_COUNT), seen)
        self._state[_SLOPES][~mask] = 0
        information = statistics.information * np.outer(mask, mask)
        residual = mask * (statistics.score - statistics.information @ self.offset(-seconds / 2))
        doubt = MEMORY_ERROR * mask * statistics.baseline
        self._allow_for_bias(information, residual, doubt, seconds, seen)

        middle = np.kron([[1, -seconds / 2]], np.eye(_COUNT))
        shared = self._covariance @ middle.T
        gain = shared @ np.linalg.inv(np.eye(_COUNT) + information @ middle @ shared)
        gain[~np.tile(mask, 2)] = 0
        self._state += gain @ residual
        kept = np.eye(2 * _COUNT) - gain @ information @ middle
        self._covariance = kept @ self._covariance @ kept.T + gain @ information @ gain.T

    def _allow_for_bias(
        self, information: Array, residual: Array, doubt: Array, seconds: float, seen: list[int]
    ) -> None:
        """If the recent residuals are biased beyond their `doubt`, the drift is quicker."""
        scatter = information + information @ self.covariance @ information
        for each in self._residuals:
            each.add(information, residual, doubt, scatter, seconds)
            if not (biases := each.biases(seen)):
                continue
            for index, size in biases.items():
                self._covariance[index, index] += 4 * size**2
                if index in _USUAL_SLOPES:
                    self._covariance[_COUNT + index, _COUNT + index] += (size / each.memory) ** 2
            self._residuals = [_ResidualSum(memory) for memory in _BIAS_SECONDS]
            return


class _ResidualSum:
    """A fading sum of the filter's residuals."""

    def __init__(self, memory: float) -> None:
        self.memory = memory
        self._residual, self._doubt = np.zeros((2, _COUNT))
        self._information, self._scatter = np.zeros((2, _COUNT, _COUNT))

    def add(
        self, information: Array, residual: Array, doubt: Array, scatter: Array, seconds: float
    ) -> None:
        fade = np.exp(-seconds / self.memory)
        self._residual = fade * self._residual + residual
        self._doubt = fade * self._doubt + doubt
        self._information = fade * self._information + information
        self._scatter = fade**2 * self._scatter + scatter

    def biases(self, seen: list[int]) -> dict[int, float]:
        """The offsets that chance does not explain, and their sizes."""
        block = np.ix_(seen, seen)
        inverse = np.linalg.pinv(self._information[block], _SINGULAR, hermitian=True)
        sizes = inverse @ self._residual[seen]
        variances = np.diag(inverse @ self._scatter[block] @ inverse)
        variances = variances + (inverse @ self._doubt[seen]) ** 2
        return {
            index: float(size)
            for index, size, variance in zip(seen, sizes, variances, strict=True)
            if size**2 > _BIAS_ERRORS**2 * variance
        }
