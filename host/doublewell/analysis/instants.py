"""Position and velocity as the observer gave them, and what it could not know of each."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..support.arrays import Array
from ..support.estimate import Estimate
from .notes import Notes
from .oscillator import Oscillator
from .samples import Motion, Noise, Stretch

_MODEL_ERROR = 0.2
"""Of the observer's uncertainty, since its noise is not quite white nor its filter quite ideal."""


class _Filter(NamedTuple):
    """The ideal one for an oscillator's modes, in σ0 and ω0: ż = `drift`·z + `gain`·signal."""

    drift: Array
    gain: Array
    variances: Array
    """Of its errors in x and in v."""


@dataclass(frozen=True)
class Instants:
    """Stands in for a `Band`, where the observer's estimates take the place of filters.

    A best estimate is independent of its own error, so the truth's variance is their sum.
    """

    oscillator: Oscillator
    edge = math.inf
    taps = 1

    def motion(self, stretches: Iterable[Stretch]) -> Iterator[Motion]:
        for x, joined, v, _ in stretches:
            assert v is not None
            yield Motion(
                *self.oscillator.detector.straightened(x - self.oscillator.rest, v), joined
            )

    def excess(self, f0: float, sigma0: float, notes: Notes) -> Estimate:
        if self._filter is None:
            notes.warn(
                "theta_biased",
                "θ lacks the part of the velocity that the observer cannot see, often a few "
                "percent, which only a calibration tells",
            )
            return Estimate(0.0)
        drift, gain, (_, unseen) = self._filter

        def power_gain(f: Array) -> Array:
            turning = np.multiply.outer(1j * f / f0, np.eye(len(drift)))
            return np.abs(np.linalg.solve(turning - drift, gain)[:, 1, 0]) ** 2

        by_memory = self.oscillator.memory_excess(power_gain)
        return Estimate(by_memory - unseen, _MODEL_ERROR * math.hypot(unseen, by_memory))

    def blur(self) -> float:
        if self._filter is None:
            return 0.0
        return float(self._filter.variances[0]) * (self.oscillator.sigma0 or 0.0) ** 2

    def noise(self) -> Noise:
        return Noise()

    @cached_property
    def _filter(self) -> _Filter | None:
        known = self.oscillator
        if not (known.f0 and known.q and known.sigma0 and known.floor):
            return None
        modes = [(1.0, float(known.q), 1.0)]
        modes += [(m.f0 / known.f0, m.q, (m.sigma / known.sigma0) ** 2) for m in known.modes]
        drift = linalg.block_diag(*([[0, w], [-w, -w / q]] for w, q, _ in modes))
        forcing = np.diag([each for w, q, variance in modes for each in (0, 2 * w * variance / q)])
        noise = known.floor / known.sigma0**2 * math.pi * known.f0
        seen = np.tile([1.0, 0.0], len(modes))[:, None]
        spread = linalg.solve_continuous_are(drift.T, seen, forcing / noise, 1.0)
        gain = spread @ seen
        return _Filter(drift - gain @ seen.T, gain, noise * np.diag(spread)[:2])
