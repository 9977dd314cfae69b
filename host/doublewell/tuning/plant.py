"""The weights that tie the observer to the oscillator: those of the force, and of the prediction.

Time is in 1/ω0; s is the Laplace variable.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..contract.formats import OBSERVER_GAIN
from ..contract.timing import OBSERVER_HISTORY
from ..errors import SettingError
from .kalman import Recursion, growth

_CIRCLE = 32
_FITTED_FREQUENCIES = 32
_TAPS = ("p_a0", "p_a1", "p_u1", "p_u2")
_ABOVE_RESONANCE = 1.2
_IN_PHASE_WEIGHT = 0.03
_TAP_PENALTIES = np.geomspace(1e-6, 1, 40)

Response = Callable[[complex], complex]


def _tap_ages(history: int) -> list[int]:
    return [0, 1, history + 1, history + 2]


@dataclass(frozen=True)
class Plant:
    """The oscillator from streamed output to sample, and the filter's copy of it."""

    pole: complex
    gain: float
    delay: float
    step: float
    smear: float
    """In blocks²: the variance of the delay from the output's block means to the samples'."""
    recursion: Recursion

    def force_taps(self) -> tuple[int, dict[str, float]]:
        """Three taps of the output's history with the true gain, delay and curvature."""
        lag = self.delay / self.step - 1 + self.step * self.pole.real / 6
        history = max(round(lag) - 1, 0)
        if history >= OBSERVER_HISTORY:
            raise SettingError(
                f"the loop's delay is {history} of the observer's blocks, and it remembers "
                f"{OBSERVER_HISTORY - 1} at most"
            )
        mean = lag - history
        moments = [1, mean, mean**2 + 1 / 6 + self.smear]
        total = -self.gain * self.recursion.spring
        taps = total * np.linalg.solve(np.vander([0, 1, 2], increasing=True).T, moments)
        # The smallest tap has the finest steps, so it takes up the others' rounding.
        *others, smallest = np.argsort(-np.abs(taps))
        taps[others] = [OBSERVER_GAIN.nearest(taps[other]) for other in others]
        taps[smallest] = total - taps[others].sum()
        return history, {f"v_u{i}": float(tap) for i, tap in enumerate(taps)}

    def outputs(self, ahead: float, sample: float, count: int, history: int) -> dict[str, float]:
        """The rows that give x and v `ahead` of a block's middle, as a line of `count` samples."""
        first = -(count - 1) / 2 * sample

        def mean_position(s: complex) -> complex:
            # The state x is already a mean over a block. The DAC's hold is still to be averaged.
            return cmath.exp(s * ahead) * cmath.sinh(s * sample / 2) / (s * sample / 2)

        # The row w is summed a block before it is used.
        w_x, w_v, (w_a1,) = self._row(lambda s: s * cmath.exp(s * (ahead + self.step)), [0])

        def first_position(s: complex) -> complex:
            w = w_x + w_v * self._v_per_x(s) + w_a1 * self._output_per_x(s)
            return mean_position(s) + first * w * cmath.exp(-s * self.step)

        p_x, p_v, taps = self._row(first_position, _tap_ages(history))
        return {
            "w_x": w_x,
            "w_v": w_v,
            "w_a1": w_a1,
            "slope_w": sample if count > 1 else 0.0,
            "p_x": p_x - 1,
            "p_v": p_v,
            "p_e": self.innovation_weight(mean_position),
        } | dict(zip(_TAPS, taps, strict=True))

    def lossless_taps(
        self, weights: dict[str, float], ahead: float, history: int, highest: float
    ) -> dict[str, float]:
        """The taps of a held p, moved so that a force up to the frequency `highest` does no work.

        The error in quadrature with the force heats or cools. That in phase only bends the
        potential, by some 1e-4, so it counts for less.
        """
        ages, taps = np.array(_tap_ages(history)), np.array([weights[name] for name in _TAPS])
        rows = []
        band = _ABOVE_RESONANCE, max(highest, 2 * _ABOVE_RESONANCE)
        for s in 1j * np.linspace(*band, _FITTED_FREQUENCIES):
            x, v, e = self._states_per_x(s, weights, history)
            outputs = self._output_per_x(s) * np.exp(-s * self.step * ages)
            p = (1 + weights["p_x"]) * x + weights["p_v"] * v + weights["p_e"] * e + taps @ outputs
            future = cmath.exp(s * ahead)
            force = self._force_per_x(s) * future
            errors = np.append(outputs, future - p) / force
            rows += [errors.imag / s.imag, _IN_PHASE_WEIGHT * errors.real]
        # The output comes back through the taps, so large ones would make a stiff table howl.
        # Only the extrapolation over the newest blocks needs more than the force's own travel.
        largest = abs(self.gain) * (ahead**2 + 2 * (ahead - self.delay) ** 2)
        small = np.column_stack([np.eye(len(taps)), -taps])
        for penalty in _TAP_PENALTIES:
            system = np.vstack([rows, penalty / abs(self.gain) * small])
            moved = taps + np.linalg.lstsq(system[:, :-1], system[:, -1])[0]
            if np.abs(moved).sum() <= largest:
                break
        return dict(zip(_TAPS, moved.tolist(), strict=True))

    def _states_per_x(
        self, s: complex, weights: dict[str, float], history: int
    ) -> tuple[complex, complex, complex]:
        """x, v and e in a driven motion, with the error that the force's three taps leave."""
        own, change, v = self.recursion, growth(s * self.step), self._v_per_x(s)
        taps = sum(weights[f"v_u{i}"] * cmath.exp(-s * self.step * (history + i)) for i in range(3))
        extra = taps * self._output_per_x(s) + own.spring - (change - own.drag) * v
        v_per_error = (change + own.x_gain) / own.advance
        error = extra / ((change - own.drag) * v_per_error - own.spring + own.v_gain)
        return 1 + error, v + v_per_error * error, -error

    def innovation_weight(self, target: Response) -> float:
        """What a unit e, through the next states, adds to the prediction of `target` × x."""
        of_x, of_v = self._free(lambda s: target(s) * cmath.exp(-s * self.step))
        return of_x * self.recursion.x_gain + of_v * self.recursion.v_gain

    def _v_per_x(self, s: complex) -> complex:
        return growth(s * self.step) / self.recursion.advance

    def _force_per_x(self, s: complex) -> complex:
        return (s - self.pole) * (s - self.pole.conjugate())

    def _output_per_x(self, s: complex) -> complex:
        path = cmath.exp(-s * self.delay + self.smear * (s * self.step) ** 2 / 2)
        return self._force_per_x(s) / (self.gain * path)

    def _free(self, target: Response) -> tuple[float, float]:
        """The weights of x and v that give `target` × x for the oscillator left to itself."""
        wanted, v = target(self.pole), self._v_per_x(self.pole)
        of_v = wanted.imag / v.imag
        return wanted.real - of_v * v.real, of_v

    def _row(self, target: Response, ages: list[int]) -> tuple[float, float, list[float]]:
        """Weights of x, v, and the output so many blocks ago, that give `target` × x.

        x and v take out the poles. What is left is the effect of the force in flight, whose
        first terms in s come from Cauchy's integral and are matched by the taps.
        """
        of_x, of_v = self._free(target)
        span = self.step * (max(ages) + 1)
        radius = max(0.1 / (span + self.delay), 2.0)
        points = radius * np.exp(2j * np.pi * np.arange(_CIRCLE) / _CIRCLE)
        rest = [
            (target(s) - of_x - of_v * self._v_per_x(s)) / self._output_per_x(s) for s in points
        ]
        orders = np.arange(min(len(ages), 3))
        series = np.fft.fft(rest).real[orders] / _CIRCLE / (radius * span) ** orders
        moments = series * np.array([1, -1, 2])[orders]
        powers = (np.array(ages) * self.step / span) ** orders[:, None]
        return of_x, of_v, np.linalg.lstsq(powers, moments)[0].tolist()
