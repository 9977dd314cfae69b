"""How far an environment takes the oscillator in a potential, and how long it remembers.

Time is in 1/ω0, and lengths are in σ0.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from ...model.calibration import Calibration
from ...model.environment import Environment
from ...support.arrays import Array
from ..orbits import Orbits
from .linear import HarmonicWell, Spread

_ERRORS = 4
"""Of the calibration's, by which a delayed feedback must stay short of a runaway."""


def stiffnesses(x: Array, force: Array, height: Array) -> set[float]:
    """Of the harmonic wells that swing as a table's lowest orbit does, and as its highest."""
    return set((Orbits.of(x, force, height).frequencies[[0, -1], 0] ** 2).round(3).tolist())


def harmonic_wells(
    known: Calibration,
    environments: Iterable[Environment],
    stiffnesses: Iterable[float],
    damping: float,
    temperature: float,
) -> list[HarmonicWell]:
    """One for each pair, under the added `damping` and at that `temperature`."""
    reduced = {environment.reduced(known.f0, known.q) for environment in environments}
    return [
        HarmonicWell(each, float(known.friction(known.f0 * k**0.5)) + damping, k, temperature)
        for k in stiffnesses
        for each in reduced
    ]


class SteadyState(NamedTuple):
    """The worst of some harmonic wells."""

    spread: Spread
    theta: float
    """The temperature at which equilibrium would spread x, or v, as far."""
    coldest: float
    """The least ⟨v²⟩."""
    give: float
    memory: float
    fastest: float
    drag: float

    def hot(self, temperature: float) -> float:
        """What stands in for a `temperature` of the bath, when the motion's reach is judged."""
        return max(temperature, self.theta)

    @classmethod
    def of(cls, wells: list[HarmonicWell], known: Calibration) -> Self:
        """Refuses an environment with which any of them would run away."""
        unsure = math.hypot(known.q.error / known.q, known.gain.error / known.gain)
        for well in wells:
            well.check_stable(min(_ERRORS * unsure, 0.5))
        return cls(
            spread=Spread(*np.max([well.spread for well in wells], axis=0).tolist()),
            theta=max(max(w.spread.v**2, w.spread.x**2 * w.stiffness) for w in wells),
            coldest=min(well.spread.v**2 for well in wells),
            give=max(1, *(well.give for well in wells)),
            memory=max(well.memory for well in wells),
            fastest=max(well.fastest for well in wells),
            drag=min(well.drag for well in wells),
        )
