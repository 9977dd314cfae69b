"""The weights that tie the observer to the oscillator: those of the force, and of the prediction.

Time is in 1/ω0; s is the Laplace variable.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...contract.formats import MANTISSA, OBSERVER_GAIN
from ...contract.timing import OBSERVER_HISTORY
from ...support.errors import SettingError
from .kalman import Recursion, growth
from .loop import PREDICTION_TAPS, SampledPlant, mean_over, tap_ages

_CIRCLE = 32
_LEAST_LAG = -2.0
"""Blocks. Three taps that reached further ahead would be too large for their sum to be exact."""

Response = Callable[[complex], complex]


def as_delay(response: Response, pole: complex) -> tuple[float, float]:
    """The gain and the delay that a free oscillator cannot tell from `response`."""
    value = response(pole)
    sign = math.copysign(1, value.real)
    logarithm = cmath.log(sign * value)
    delay = -logarithm.imag / pole.imag
    return sign * math.exp(logarithm.real + pole.real * delay), delay


@dataclass(frozen=True)
class ModeCopy:
    """The oscillator from streamed output to sample, and the filter's copy of it."""

    pole: complex
    gain: float
    delay: float
    step: float
    smear: float
    """In blocks²: the variance of the delay from the output's block means to the samples'."""
    recursion: Recursion

    @classmethod
    def of(cls, plant: SampledPlant, pole: complex, recursion: Recursion) -> Self:
        """The copy that resonates as the plant does. What else the plant does is feedthrough."""
        step, smear = plant.timing.step, plant.timing.smear
        gain, delay = as_delay(lambda s: complex(plant.sensor(s) * plant.drive(s)), pole)
        lag = cls(pole, gain, delay, step, smear, recursion).lag
        if lag < _LEAST_LAG:
            # A net lead. With this curvature two taps make it, and the third is left to round.
            smear = lag - lag**2 - 1 / 6
            gain /= abs(cmath.exp(smear * (pole * step) ** 2 / 2))
        return cls(pole, gain, delay, step, smear, recursion)

    @property
    def lag(self) -> float:
        """The mean age in blocks of the force that drives the copy."""
        return self.delay / self.step - 1 + self.step * self.pole.real / 6

    def force_taps(self) -> tuple[int, dict[str, float]]:
        """Three taps of the output's history with the true gain, delay and curvature."""
        history = max(round(self.lag) - 1, 0)
        if history >= OBSERVER_HISTORY:
            raise SettingError(
                f"the loop's delay is {history} of the observer's blocks, and it remembers "
                f"{OBSERVER_HISTORY - 1} at most"
            )
        mean = self.lag - history
        moments = [1, mean, mean**2 + 1 / 6 + self.smear]
        total = -self.gain * self.recursion.spring
        taps = total * np.linalg.solve(np.vander([0, 1, 2], increasing=True).T, moments)
        if np.abs(taps).max() > OBSERVER_GAIN.decode(MANTISSA.highest):
            raise SettingError(
                f"a gain of {self.gain:.3g} of the converters' ranges is more than the observer's "
                "weights hold: attenuate the output, or calibrate again"
            )
        # The smallest tap has the finest steps, so it takes up the others' rounding.
        *others, smallest = np.argsort(-np.abs(taps))
        taps[others] = [OBSERVER_GAIN.nearest(taps[other]) for other in others]
        taps[smallest] = total - taps[others].sum()
        return history, {f"v_u{i}": float(tap) for i, tap in enumerate(taps)}

    def outputs(
        self, scale: float, ahead: float, sample: float, history: int, *, sloped: bool
    ) -> dict[str, float]:
        """The rows for `scale` × x and v, `ahead` of a block's middle, as a line or held."""
        first = -(self.step - sample) / 2 if sloped else 0.0

        def mean_position(s: complex) -> complex:
            # The state x is already a mean over a block. The DAC's hold is still to be averaged.
            return scale * cmath.exp(s * ahead) * complex(mean_over(sample, s))

        # The row w is summed a block before it is used.
        w_x, w_v, (w_a1,) = self._row(lambda s: scale * s * cmath.exp(s * (ahead + self.step)), [0])

        def first_position(s: complex) -> complex:
            w = w_x + w_v * self._v_per_x(s) + w_a1 * self._output_per_x(s)
            return mean_position(s) + first * w * cmath.exp(-s * self.step)

        p_x, p_v, taps = self._row(first_position, tap_ages(history))
        return {
            "w_x": w_x,
            "w_v": w_v,
            "w_a1": w_a1,
            "slope_w": sample if sloped else 0.0,
            "p_x": p_x - 1,
            "p_v": p_v,
            "p_e": self.innovation_weight(mean_position),
        } | dict(zip(PREDICTION_TAPS, taps, strict=True))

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
        radius = max(0.1 / (span + abs(self.delay)), 2.0)
        points = radius * np.exp(2j * np.pi * np.arange(_CIRCLE) / _CIRCLE)
        rest = [
            (target(s) - of_x - of_v * self._v_per_x(s)) / self._output_per_x(s) for s in points
        ]
        orders = np.arange(min(len(ages), 3))
        series = np.fft.fft(rest).real[orders] / _CIRCLE / (radius * span) ** orders
        moments = series * np.array([1, -1, 2])[orders]
        powers = (np.array(ages) * self.step / span) ** orders[:, None]
        return of_x, of_v, np.linalg.lstsq(powers, moments)[0].tolist()
