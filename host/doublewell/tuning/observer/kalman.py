"""The steady-state Kalman filter of an oscillator, in the form that the gateware runs.

Time is in 1/ω0 and lengths in σ0.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ...contract.formats import OBSERVER_GAIN
from ...support.arrays import Array

_PAIR_SEARCH = 300
"""Tries, each of which rounds anew. The best product is then some hundred times finer."""


@dataclass(frozen=True)
class ThermalMode:
    """x'' = −frequency²·x − (frequency/q)·x' + a white force that gives x this variance."""

    frequency: float
    q: float
    variance: float

    @property
    def pole(self) -> complex:
        damping = 1 / (2 * self.q)
        return self.frequency * (-damping + 1j * cmath.sqrt(1 - damping**2))


@dataclass(frozen=True)
class Recursion:
    """In each step, x grows by advance·v + x_gain·e, and v by spring·x + drag·v + v_gain·e."""

    advance: float
    spring: float
    drag: float
    x_gain: float
    v_gain: float

    @classmethod
    def of(cls, weights: Mapping[str, float], x: str, v: str) -> "Recursion":
        """The inverse of `weights`. Absent ones are 0."""
        names = f"{x}_{v}", f"{v}_{x}", f"{v}_{v}", f"{x}_e", f"{v}_e"
        return cls(*(weights.get(name, 0.0) for name in names))

    def responses(self, turn: Any) -> tuple[Any, Any]:
        """x per unit of e, and per unit that is added to v. `turn` is s × the step."""
        change = np.expm1(turn)
        free = change * (change - self.drag) - self.advance * self.spring
        per_e = self.advance * self.v_gain + (change - self.drag) * self.x_gain
        return per_e / free, self.advance / free

    def weights(self, x: str, v: str) -> dict[str, float]:
        """By the names of their registers, for the states called `x` and `v`."""
        free = {f"{x}_{v}": self.advance, f"{v}_{x}": self.spring, f"{v}_{v}": self.drag}
        return free | {f"{x}_e": self.x_gain, f"{v}_e": self.v_gain}


def growth(exponent: complex) -> complex:
    """exp(exponent) − 1, to full precision when that is small."""
    return 2 * cmath.exp(exponent / 2) * cmath.sinh(exponent / 2)


def kalman_filter(
    modes: list[ThermalMode], step: float, noise: float, advance: float | None = None
) -> tuple[list[Recursion], float, float]:
    """The filter for a sum of modes that is sampled with noise.

    It gives each mode's recursion, the variance of e, and that of the error in the first mode's
    velocity, a step ahead. A given `advance` is kept for the first mode, and with it v's unit.
    """
    parts = [_sampled(mode, step) for mode in modes]
    transition = linalg.block_diag(*(part[0] for part in parts))
    forcing = linalg.block_diag(*(part[1] for part in parts))
    seen = np.tile([1.0, 0.0], len(modes))
    covariance = noise * linalg.solve_discrete_are(transition.T, seen[:, None], forcing / noise, 1)
    variance = float(seen @ covariance @ seen + noise)
    gains = (transition @ covariance @ seen / variance).reshape(-1, 2)

    recursions: list[Recursion] = []
    for mode, (own, _), gain in zip(modes, parts, gains, strict=True):
        change = growth(mode.pole * step)
        if recursions:
            advance = OBSERVER_GAIN.nearest(abs(change))
        advance = advance or _first_of_pair(abs(change) ** 2)
        spring = OBSERVER_GAIN.nearest(abs(change) ** 2 / advance)
        # The gateware's v is the coming step of x, over `advance`.
        v_gain = float((own - np.eye(2))[0] @ gain) / advance
        recursions.append(Recursion(advance, -spring, 2 * change.real, float(gain[0]), v_gain))
    return recursions, variance, float(covariance[1, 1])


def _sampled(mode: ThermalMode, step: float) -> tuple[Array, Array]:
    """The transition over a step, and the covariance that the force adds (Van Loan's method)."""
    w = mode.frequency
    drift = np.array([[0, w], [-w, -w / mode.q]])
    both = linalg.expm(
        np.block([[-drift, np.diag([0.0, 1.0])], [np.zeros((2, 2)), drift.T]]) * step
    )
    transition = both[2:, 2:].T
    added = transition @ both[:2, 2:] * (2 * w / mode.q * mode.variance)
    return transition, (added + added.T) / 2


def _first_of_pair(product: float) -> float:
    """One of two similar coefficients whose product is right to far better than either's step."""
    root = math.sqrt(product)
    firsts = (OBSERVER_GAIN.nearest(root * (1 + k * 1.1e-4)) for k in range(_PAIR_SEARCH))
    return min(firsts, key=lambda one: abs(one * OBSERVER_GAIN.nearest(product / one) - product))
