"""What θ's formulas need to know of a feedback force. Lengths are in σ0, and time in 1/ω0."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..support.arrays import Array
from .orbits import Orbits

_WELL_REACH = 6.0
"""σ0 beyond a well's bottom, where U is 18 kT: above every orbit."""
_WELL_POINTS = 4001


@dataclass(frozen=True)
class Feedback:
    """The moments of a feedback force F(x), over Boltzmann's distribution, that set its biases."""

    slope: float
    """⟨F'⟩: a delay τ takes out power ⟨F'⟩·ω0τ."""
    slope_squared: float = 0.0
    """⟨F'²⟩ of a smooth force."""
    step_flux: float = 0.0
    """2·x1² × the switches per radian of a comparator."""
    x_mean: float = 0.0
    """This and the next three are means weighted by F'², which is where an error costs."""
    x_squared: float = 1.0
    force_mean: float = 0.0
    force_squared: float = 0.0
    fragility: float = 0.0
    """The formulas give a θ that is off by about this × (θ − 1)²/θ."""
    profile: tuple[Array, Array, Array] | None = field(default=None, repr=False, compare=False)
    """Of a smooth force: x, F, and the height of U."""
    wells: tuple[float, float] | None = None
    """Of a comparator: x1 and x0."""

    @cached_property
    def orbits(self) -> Orbits | None:
        """Of a smooth force."""
        return None if self.profile is None else Orbits.of(*self.profile)

    @cached_property
    def any_orbits(self) -> Orbits:
        """Also of a comparator, for which only effects that fall with frequency can be summed."""
        if self.orbits:
            return self.orbits
        assert self.wells
        x1, x0 = self.wells
        x = np.linspace(-x1 - _WELL_REACH, x1 + _WELL_REACH, _WELL_POINTS)
        energy = x**2 / 2 - x1 * np.abs(x - x0)
        return Orbits.of(x, x1 * np.sign(x - x0), energy - energy.min())
