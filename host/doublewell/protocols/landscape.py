"""The potential that a protocol's four controls make, in kT against σ0."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from ..tuning.force_table import EnergyCurve

Array = NDArray[np.float64]


class Controls(NamedTuple):
    """x0, x1 and the force in σ0, and the second potential's share."""

    x0: float = 0.0
    x1: float = 0.0
    force: float = 0.0
    blend: float = 0.0

    @property
    def two_wells(self) -> bool:
        """Whether the comparator and the spring alone have a well on each side of x0."""
        return abs(self.x0 - self.force) < self.x1


class Step(NamedTuple):
    """A straight line to `controls`, or a jump if it takes no time."""

    seconds: float
    controls: Controls
    name: str = ""


@dataclass(frozen=True)
class Landscape:
    """U(x; controls), over the bare spring or over one or two `potentials`."""

    potentials: tuple[EnergyCurve, ...] = ()

    def energy(self, x: Array, controls: Controls) -> Array:
        base = self.potentials[0].total_energy(x) if self.potentials else x**2 / 2
        if controls.blend:
            base = base + controls.blend * self.difference(x)
        return base + self.metered(x, controls) + self.constant(controls)

    def difference(self, x: Array) -> Array:
        """The second potential less the first."""
        return self.potentials[-1].total_energy(x) - self.potentials[0].total_energy(x)

    @staticmethod
    def metered(x: Array, controls: Controls) -> Array:
        """The comparator's and the force's terms, whose changes the gateware adds up."""
        return -controls.x1 * np.abs(x - controls.x0) - controls.force * x

    def constant(self, controls: Controls) -> float:
        """What puts the bottom of the lower parabola at zero. A user's potential has its own."""
        if self.potentials:
            return 0.0
        x0, x1, force, _ = controls
        return (x1**2 + force**2) / 2 + x1 * abs(x0 - force)

    def free_energy(self, x: Array, controls: Controls) -> float:
        """Up to a constant that depends on the even grid `x` alone."""
        return -float(logsumexp(-self.energy(x, controls)))
