"""From the correlator's sums to what they say of the observer's model.

Lengths are in σ0 and time in 1/ω0. A misfit is a force that the observer does not know:
rest + gain·F + 2·f0·(F − x) − damping·x' − delay·F', with each name for that offset.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..contract.formats import OPERAND
from ..contract.innovation import Input
from ..model.calibration import Calibration
from ..support.arrays import Array
from ..tuning.observer.design import ObserverDesign
from ..tuning.theta.colour import MEMORY_ERROR, ColouredForce
from .baseline import Baseline
from .correlator import Sums
from .correlator_program import (
    BAND,
    INNOVATION,
    INSTRUMENTS,
    REGRESSOR_AGES,
    REGRESSORS,
    SAMPLE,
    CorrelatorProgram,
    pair,
)
from .model import DAMPING, DELAY, F0, FURTHEST, GAIN, NAMES, REST, ObserverWeights, Reference

_FREQUENCIES = 400
"""Points in an integral over the observer's responses, which are smooth."""
_LOWEST_FREQUENCY = 0.003
"""In f0. Anything slower is in the mean of an interval."""
_FAINTEST_INSTRUMENT = 1e-4
"""Of the strongest one's variance. Below, there is only rounding."""
_ROUNDING = 50.0
"""The variance in codes² that the high-pass makes of its own rounding, and a margin."""
_BAND_ROUNDING = 2.0
"""The same of the band's filters."""
_NOISE_ERROR = 0.1
_LINE_ERROR = 0.5
"""The shares by which these may differ from the calibration's unnoticed."""
_SLOW_NOISE = 1e-3
"""σ0 that mains and 1/f noise are taken to leave in a mean, even if the calibration saw none."""
_SLOW_E_FOLDS = 3.0
"""Of frequency, over which a 1/f force makes the means of nearby intervals differ."""
_QUIETEST = 1e-6
"""Of the calibration's noise. It keeps the logarithm finite when the input is dead."""
_LEAST_EXCITATION = 0.01
"""σ0²: how much of a regressor must be unlike the others for its offset to be seen."""
_LEAST_SHARE = 0.005
"""The same as a share of it. With less, the errors of the model's filters would pass for motion."""
_PRECEDENCE = (DAMPING, GAIN, F0, DELAY)
"""Of two that cannot be told apart, the later is held: it is the one that drifts less."""


@dataclass(frozen=True)
class Statistics:
    """Of a stretch of time. They add up, and `score` ≈ `information` @ the plant's offset."""

    information: Array
    score: Array
    baseline: Array
    """What was taken from `score`, since a right calibration gives it too."""
    exposure: float
    """The information that a regressor of 1 σ0 rms at the resonance would have given."""
    duration: float
    """Radians."""
    force: float
    """The thermal force's intensity over the calibration's, times the duration."""
    force_error: float
    """What other causes may have added to that."""
    noise: float
    """The same for the innovation's variance, which is nearly all detector noise."""

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __mul__(self, share: float) -> "Statistics":
        return Statistics(*(share * value for value in vars(self).values()))

    def seen(self) -> list[int]:
        """The offsets that the motion lets us tell apart. The rest always shows."""
        seen = [REST]
        for index in _PRECEDENCE:
            unlike = _unexplained(self.information, index, seen)
            moving = _unexplained(self.information, index, [REST])
            if unlike < max(_LEAST_EXCITATION * self.exposure, _LEAST_SHARE * moving):
                continue
            # Nor is one seen of which the baseline alone would be more than a drift.
            more = [*seen, index]
            pull = np.linalg.solve(self.information[np.ix_(more, more)], self.baseline[more])[-1]
            if abs(pull) < FURTHEST.get(index, math.inf):
                seen = more
        return sorted(seen)

    def solve(self, held_at: Array) -> tuple[Array, Array]:
        """The offset and its covariance, with those that are not seen at their `held_at`."""
        offset, covariance = held_at.copy(), np.zeros_like(self.information)
        seen = self.seen()
        block = np.ix_(seen, seen)
        covariance[block] = np.linalg.inv(self.information[block])
        offset += covariance @ (self.score - self.information @ offset)
        return offset, covariance + np.outer(*[MEMORY_ERROR * covariance @ self.baseline] * 2)


def _unexplained(information: Array, index: int, others: list[int]) -> float:
    shared = information[others, index]
    explained = shared @ np.linalg.solve(information[np.ix_(others, others)], shared)
    return float(information[index, index] - explained)


def _flicker(observer: ObserverWeights, known: Calibration) -> float:
    """The variance that 1/f noise adds to the innovation."""
    w = np.geomspace(_LOWEST_FREQUENCY, math.pi / abs(observer.pole), _FREQUENCIES)
    passed = np.abs(observer.innovations(w)[1]) ** 2
    return known.floor * (known.noise_corner or 0) * float(passed.mean()) * math.log(w[-1] / w[0])


def _lines(observer: ObserverWeights, design: ObserverDesign) -> tuple[Array, Array]:
    """Of tones, and of modes that are not followed: the frequencies, and their powers in e."""
    known = design.plant.calibration
    tones = [(line.f, line.amplitude) for line in known.lines]
    tones += [(mode.f, mode.sigma) for mode in known.modes if mode not in design.modes]
    f, amplitude = np.array(tones).reshape(-1, 2).T
    w = f / known.f0
    in_a_block = np.sinc(w * abs(observer.pole) / (2 * math.pi))
    return w, np.abs(observer.innovations(w)[1] * in_a_block * amplitude) ** 2


class Regression:
    """How each offset shows in the sums of one program."""

    def __init__(
        self, program: CorrelatorProgram, reference: Reference, *, table: bool, tone: bool = False
    ) -> None:
        """With `table`, that is in use. With `tone`, only the check's tone reaches the output."""
        self._program, known, self.table = program, reference.calibration, table
        design = reference.table_design if table and not tone else reference.design
        self._baseline = Baseline(program, known, design, tone=tone)
        observer, window = program.observer, program.window
        self._code = OPERAND.step * known.input_range / known.sigma0
        self._per_gain = reference.observer.gain / observer.gain

        angle = (np.arange(_FREQUENCIES) + 0.5) * math.pi / _FREQUENCIES
        w = angle / window
        by_force, by_noise = observer.innovations(w)
        shaping = program.shaping.response(angle)
        # The motion falls off above the resonance, and the fit matters least near Nyquist's limit.
        weight = np.abs(shaping) * np.cos(angle / 2) ** 2 / (1 + (w / 2) ** 2)
        basis = (weight * np.exp(-1j * np.outer(REGRESSOR_AGES, angle))).T

        def taps(response: np.ndarray) -> Array:
            wanted = weight * response / shaping
            return np.asarray(
                np.linalg.lstsq(
                    np.vstack([basis.real, basis.imag]), np.append(wanted.real, wanted.imag)
                )[0]
            )

        of_force, of_position = by_force * program.boxcar(w) / program.inputs(w)
        force, position, none = taps(of_force), taps(of_position), np.zeros(len(REGRESSOR_AGES))
        self._mix = np.zeros((len(REGRESSORS), len(NAMES)))
        self._mix[:, GAIN] = np.append(force * self._per_gain, none)
        self._mix[:, F0] = 2 * np.append(force, -position)
        self._mix[:, DAMPING] = np.append(none, -taps(1j * w * of_position))
        self._mix[:, DELAY] = np.append(-taps(1j * w * of_force), none)

        thermal, floor = 2 / known.q, known.floor * reference.w0 / 2
        corner = (known.noise_corner or 0) / known.f0
        # What the windows take from a white innovation, its aliases put back.
        band = program.band(w) / window
        self._peak = float(band.max()) * window
        self._band_force = thermal * float(
            np.mean(band * np.abs(by_force) ** 2 * known.force_memory.colour(w))
        )
        self._band_noise = floor * float(np.mean(band * np.abs(by_noise) ** 2 * (1 + corner / w)))
        lines, powers = _lines(observer, design)
        folded = program.band(lines) * program.boxcar(lines) ** 2
        self._band_lines = float(powers @ folded)
        (static, self._resonant), (passed, _) = map(
            np.abs, observer.innovations(np.array([0, 1.0]))
        )
        self._static = static
        self._white = thermal * self._resonant**2 / window
        self._slow = passed**2 * (known.floor * known.f0 * corner + _SLOW_NOISE**2)
        self._slow += static**2 * _SLOW_E_FOLDS * reference.slow_force
        self._variance = reference.design.innovation_variance + _flicker(observer, known)
        self._variance += float(powers.sum())
        self._unsure_variance = _LINE_ERROR * float(powers.sum())
        if known.force_memory:
            excess = ColouredForce(design).innovation_excess(known)
            self._variance += excess * design.innovation_variance

    def statistics(self, sums: Sums, model: Array, damping: float = 1.0) -> Statistics:
        """`model` is the offset that the observer had meanwhile, and `damping` is as in `Scale`."""
        program, count = self._program, sums.windows
        per_e = self._code / program.innovation_scale

        def matrix(columns: list[tuple[str, int]]) -> Array:
            return np.array([[sums.means[pair(z, w)] for w in columns] for z in INSTRUMENTS])

        band = sums.means[pair(BAND, BAND)] * per_e**2
        white = self._white * max(band / (self._band_force + self._band_noise), 1)

        strengths, directions = linalg.eigh(matrix(INSTRUMENTS))
        real = strengths > max(_FAINTEST_INSTRUMENT * strengths[-1], _ROUNDING)
        whiten = (directions[:, real] / np.sqrt(strengths[real])).T * math.sqrt(count / white)
        slopes = whiten @ matrix(REGRESSORS) @ self._mix * self._code
        residuals = whiten @ matrix([INNOVATION])[:, 0] * per_e
        explained = max(residuals @ residuals - len(residuals), 0) / count * white
        baseline = self._baseline.weights(matrix(INSTRUMENTS) * self._code**2, damping)
        expected = whiten @ (matrix(REGRESSORS) * baseline).sum(axis=1) * self._code
        expected_score = slopes.T @ expected

        # The means tell of the rest, and of the gain if the mean force changes.
        mean_error = math.sqrt(white / count + self._slow)
        mean_force = sums.means[Input.MEAN_FORCE] * self._code / program.force_scale
        steady = np.zeros(len(NAMES))
        steady[[REST, GAIN]] = 1, mean_force * self._per_gain
        slopes = np.vstack([slopes, steady * self._static / mean_error])
        mean = sums.means[Input.MEAN_INNOVATION] * per_e
        residuals = np.append(residuals, mean / mean_error)
        variance = sums.means[pair(SAMPLE, SAMPLE)] * self._code**2 - mean**2 - explained
        variance -= np.clip(
            variance - self._variance, -self._unsure_variance, self._unsure_variance
        )
        noise = max(float(variance) / self._variance, _QUIETEST)

        duration, information = count * program.window, slopes.T @ slopes
        leak = self._band_noise * max(abs(noise - 1), _NOISE_ERROR) + _BAND_ROUNDING * per_e**2
        leak += _LINE_ERROR * self._band_lines
        return Statistics(
            information=information,
            score=slopes.T @ residuals - expected_score + information @ model,
            baseline=expected_score,
            exposure=count * self._resonant**2 / white,
            duration=duration,
            force=duration * (band - self._band_noise - self._band_lines) / self._band_force,
            force_error=duration * (leak + 2 * explained * self._peak) / self._band_force,
            noise=duration * noise,
        )
