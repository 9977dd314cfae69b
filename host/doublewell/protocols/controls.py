"""The potential that a protocol's controls make, in kT against σ0."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..support.arrays import Array
from ..tuning.force_table import EnergyCurve
from .conditions import Question


class Controls(NamedTuple):
    """Four that shape U, and three that leave it as it is. Lengths and the force are in σ0."""

    x0: float = 0.0
    x1: float = 0.0
    force: float = 0.0
    blend: float = 0.0
    hysteresis: float = 0.0
    damping: float = 0.0
    temperature: float = 1.0

    @property
    def two_wells(self) -> bool:
        """Whether the comparator and the spring alone have a well on each side of x0."""
        return abs(self.x0 - self.force) < self.x1

    @property
    def divide(self) -> float:
        """What tells left from right."""
        return self.x0 if self.two_wells else 0.0

    @property
    def extras(self) -> tuple[float, ...]:
        """The controls that the first release's gateware could not move."""
        return self.hysteresis, self.damping, self.temperature


PLAIN = Controls().extras


class Step(NamedTuple):
    """A straight line to `controls`, or a jump if it takes no time.

    With a `question` it is a wait of `seconds` at most, or a fork that this path takes if `met`.
    """

    seconds: float
    controls: Controls
    name: str = ""
    question: Question | None = None
    met: bool = True


Path = tuple[Step, ...]
"""One way through a protocol. Two paths are the same up to the fork that parts them."""


@dataclass(frozen=True)
class Landscape:
    """U(x; controls), over the bare spring or over one or two `potentials`."""

    potentials: tuple[EnergyCurve, ...] = ()

    def energy(self, x: Array, controls: Controls, side: Array | None = None) -> Array:
        """`side` is the comparator's state, ±1, which a hysteresis can keep from following x."""
        base = self.potentials[0].total_energy(x) if self.potentials else x**2 / 2
        if np.any(controls.blend):
            base = base + controls.blend * self.difference(x)
        side = np.sign(x - controls.x0) if side is None else side
        metered = -controls.x1 * side * (x - controls.x0) - controls.force * x
        return base + metered + self.constant(controls)

    def feedback(self, x: Array, controls: Controls, side: Array) -> Array:
        """The force that the output makes. The acceleration is this less x."""
        force = controls.force + controls.x1 * side
        if not self.potentials:
            return force
        first = self.potentials[0].force(x)
        return force + first + controls.blend * (self.potentials[-1].force(x) - first)

    def difference(self, x: Array) -> Array:
        """The second potential less the first."""
        return self.potentials[-1].total_energy(x) - self.potentials[0].total_energy(x)

    def constant(self, controls: Controls) -> float:
        """What puts the bottom of the lower parabola at zero. A user's potential has its own."""
        if self.potentials:
            return 0.0
        x0, x1, force = controls[:3]
        return (x1**2 + force**2) / 2 + x1 * abs(x0 - force)

    def free_energy(self, x: Array, controls: Controls) -> float:
        """At the bath's own temperature, up to a constant that depends on the even grid `x`."""
        return -float(logsumexp(-self.energy(x, controls)))

    def weights(self, x: Array, controls: Controls) -> Array:
        """Boltzmann's, on the even grid `x`, at the temperature of `controls`."""
        return softmax(-self.energy(x, controls) / controls.temperature)


def share_below(x: Array, weights: Array, place: float) -> float:
    return float(weights @ np.clip((place - x) / (x[1] - x[0]) + 0.5, 0, 1))
