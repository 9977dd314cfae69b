"""What θ's formulas need to know of a feedback force. Lengths are in σ0, and time in 1/ω0."""

from dataclasses import dataclass, field
from functools import cached_property

from ..support.arrays import Array
from .orbits import Orbits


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

    @cached_property
    def orbits(self) -> Orbits | None:
        return None if self.profile is None else Orbits.of(*self.profile)
