"""The five numbers that are followed, and their values in a running observer."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..contract.formats import OBSERVER_GAIN, SAMPLE
from ..model.calibration import Calibration
from ..settings.identity import Identity
from ..support.arrays import Array, ComplexArray
from ..support.estimate import Estimate
from ..tuning.observer.design import ObserverDesign, design_observer
from ..tuning.observer.kalman import Recursion

REST, GAIN, F0, DAMPING, DELAY = range(5)
NAMES = ("rest", "gain", "f0", "damping", "delay")
"""An offset from a calibration is a vector of these: the rest in σ0, the gain and f0 as shares of
themselves, the damping as a change of 1/Q, and the delay in radians."""
FOLLOWED = ("rest", "gain", "f0", "delay", "sigma0", "q")
"""The values of a calibration that tracking moves."""
FURTHEST = {GAIN: 0.1, F0: 0.02, DELAY: 0.05}
"""Beyond these it is no drift, but another bench. Wider, the linear regression would not hold."""
_FURTHEST_REST = 0.5
"""Of the way to the nearer end of the input's range."""
_ALIKE = 0.02
"""Weights within this share of each other use one program. A new one costs an interval's sums."""


@dataclass(frozen=True)
class ObserverWeights(Recursion):
    """What a device's registers say of its observer's first mode."""

    block: int
    """Clock cycles."""
    history: int
    taps: tuple[float, ...]

    @classmethod
    def read(cls, codes: Mapping[str, int], identity: Identity) -> "ObserverWeights":
        def weights(*names: str) -> tuple[float, ...]:
            return tuple(OBSERVER_GAIN.decode(codes[f"observer_{name}"]) for name in names)

        advance, spring, drag, x_gain, v_gain = weights("x_v", "v_x", "v_v", "x_e", "v_e")
        block = identity.sample_period << codes["observer_block"]
        taps = weights("v_u0", "v_u1", "v_u2")
        return cls(advance, spring, drag, x_gain, v_gain, block, codes["observer_delay"], taps)

    @property
    def pole(self) -> complex:
        """Per block."""
        half = self.drag / 2
        return cmath.log(1 + half + 1j * cmath.sqrt(-self.advance * self.spring - half**2))

    @property
    def gain(self) -> float:
        """Of the input's full scale, per the output's."""
        return -sum(self.taps) / self.spring

    @property
    def lag(self) -> float:
        """The blocks by which the force that it uses is older than u0."""
        return sum(age * tap for age, tap in enumerate(self.taps)) / sum(self.taps)

    def is_like(self, other: "ObserverWeights") -> bool:
        """Whether one program of the correlator serves both."""
        ratios = (self.x_gain / other.x_gain, self.gain / other.gain, self.pole / other.pole)
        return self.block == other.block and all(abs(ratio - 1) < _ALIKE for ratio in ratios)

    def innovations(self, frequency: Array) -> tuple[ComplexArray, ComplexArray]:
        """e per unit of an unknown force, and per unit of detector noise. Frequencies are in f0."""
        turn = 1j * frequency * abs(self.pole)
        per_e, per_push = self.responses(turn)
        return -self.spring * np.exp(turn) * per_push / (1 + per_e), 1 / (1 + per_e)


class Reference:
    """A calibration, as the zero from which offsets count."""

    def __init__(self, calibration: Calibration, identity: Identity) -> None:
        self.calibration, self.identity = calibration, identity
        self.w0 = 2 * math.pi * calibration.f0
        self.design = design_observer(calibration, identity, table=False)
        self.observer = ObserverWeights.read(self.design.registers, identity)
        self.force_error = calibration.error_of(lambda c: math.log(c.sigma0**2 / c.q))
        """Of the thermal force's intensity, as a share."""
        self.sigma0 = calibration.sigma0 / calibration.input_range
        """As a share of the input's full scale."""
        self.slow_force = 2 * max(calibration.force_memory.structural, 0) / math.pi / calibration.q
        """Structural loss has a thermal force that goes as 1/f: its variance in each e-fold."""
        room = (calibration.input_range - abs(calibration.rest)) / calibration.sigma0
        self.furthest = np.full(len(NAMES), math.inf)
        self.furthest[[REST, *FURTHEST]] = _FURTHEST_REST * room, *FURTHEST.values()

    @cached_property
    def table_design(self) -> ObserverDesign:
        return design_observer(self.calibration, self.identity, table=True)

    def offset_of(self, codes: Mapping[str, int]) -> Array:
        """That of the model which the device's observer has now."""
        known, ours, theirs = (
            self.calibration,
            self.observer,
            ObserverWeights.read(codes, self.identity),
        )
        step = abs(ours.pole)
        return np.array(
            [
                (SAMPLE.decode(codes["input_offset"]) * known.input_range - known.rest)
                / known.sigma0,
                theirs.gain / ours.gain - 1,
                abs(theirs.pole) / step - 1,
                2 * (ours.pole.real - theirs.pole.real) / step,
                (theirs.history + theirs.lag - ours.history - ours.lag) * step,
            ]
        )

    def moved(self, offset: Array, errors: Array) -> dict[str, Estimate]:
        """The calibration's values at that offset. Q is left to `Scale`."""
        known = self.calibration
        scales = {
            REST: (known.rest, known.sigma0),
            GAIN: (known.gain, known.gain),
            F0: (known.f0, known.f0),
            DELAY: (known.delay, 1 / self.w0),
        }
        return {
            NAMES[index]: Estimate(
                start + offset[index] * scale, abs(errors[index] * scale), start.unit
            )
            for index, (start, scale) in scales.items()
        }

    def covariance(self) -> Array:
        """Of the offset's zero: the calibration's own errors."""
        known = self.calibration
        names, matrix = known.covariance()
        slopes = np.zeros((len(NAMES), len(names)))
        for index, name, slope in (
            (REST, "rest", 1 / known.sigma0),
            (GAIN, "gain", 1 / known.gain),
            (F0, "f0", 1 / known.f0),
            (DAMPING, "q", -1 / known.q**2),
        ):
            if name in names:
                slopes[index, names.index(name)] = slope
        covariance = slopes @ matrix @ slopes.T
        covariance[DELAY, DELAY] = np.nan_to_num(self.w0 * known.delay.error) ** 2
        return covariance
