"""What a protocol is made of: controls, conditions, steps, and the potential that they make."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..support.arrays import Array
from ..support.errors import SettingError
from ..support.units import checked
from ..tuning.force_table import EnergyCurve

FURTHEST = 1e4
"""σ0. Only a device knows the real limit."""
LEVELS = ("x_above", "x_below", "v_above", "v_below")
STATES = ("switch", "pin")
CHANCE = "chance"
CONDITIONS = (*LEVELS, *STATES, CHANCE)
_LEAST_CHANCE = 1e-3
"""The device draws one of 2¹⁸ numbers, so this is right to 0.2 %."""
_SAME_FREE_ENERGY = 1e-3
"""kT. Paths whose ends differ by less share one ΔF."""


class Condition(NamedTuple):
    """What a wait or a branch looks for."""

    name: str
    level: float
    """In σ0 or σ0·ω0; for a state, 1 or 0; for a chance, the probability."""
    waits: bool

    def __str__(self) -> str:
        if self.name == CHANCE:
            return f"a chance of {self.level:.4g}"
        if self.name in STATES:
            return f"{self.name}={bool(self.level)}"
        return f"{self.name[0]} {'>' if 'above' in self.name else '<'} {self.level:.4g}"


def ask(given: Mapping[str, object], *, waits: bool) -> Condition:
    known = CONDITIONS[:-1] if waits else CONDITIONS
    if len(given) != 1 or not set(given) <= set(known):
        raise SettingError(
            f"give one condition of {', '.join(known)}, not {', '.join(given) or 'none'}"
        )
    [(condition, level)] = given.items()
    if condition in LEVELS:
        return Condition(condition, checked(condition, level, -FURTHEST, FURTHEST), waits)
    if condition == CHANCE:
        return Condition(CHANCE, checked(CHANCE, level, _LEAST_CHANCE, 1 - _LEAST_CHANCE), waits)
    if not isinstance(level, bool | np.bool_):
        raise SettingError(f"{condition} must be True or False, not {level!r:.40}")
    if condition == "switch" and waits and not level:
        raise SettingError("a wait for no switch would end at once: give switch=True")
    return Condition(condition, float(level), waits)


class Controls(NamedTuple):
    """Four that shape U, and five that leave it as it is. Lengths and the force are in σ0."""

    x0: float = 0.0
    x1: float = 0.0
    force: float = 0.0
    blend: float = 0.0
    hysteresis: float = 0.0
    damping: float = 0.0
    temperature: float = 1.0
    coupling: float = 0.0
    ghost_temperature: float = 1.0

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
        """The controls that the device takes from a segment's extension."""
        return self[4:]


PLAIN = Controls().extras
GHOST_CONTROLS = ("coupling", "ghost_temperature")


class Step(NamedTuple):
    """A straight line to `controls`, or a jump if it takes no time.

    With a `condition` it is a wait of `seconds` at most, or a fork that this path takes if `met`.
    """

    seconds: float
    controls: Controls
    name: str = ""
    condition: Condition | None = None
    met: bool = True
    lines: int = 0
    """If it is a part of a sine, how many such make a period."""


Path = tuple[Step, ...]
"""One way through a protocol. Two paths are the same up to the fork that parts them."""


def forks(step: Step) -> bool:
    return step.condition is not None and not step.condition.waits


def described(step: Step) -> str:
    if step.condition is None:
        return ""
    if step.condition.waits:
        return f"until {step.condition}"
    return f"if {step.condition}" if step.met else f"unless {step.condition}"


def shared(one: Path, other: Path) -> int:
    """How many steps two paths begin with in common."""
    differing = (n for n, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1])
    return next(differing, min(len(one), len(other)))


def knots(start: Controls, path: Path) -> tuple[Array, Array]:
    """The times, and a row of controls for each."""
    t = np.cumsum([0.0, *(step.seconds for step in path)])
    return t, np.array([start, *(step.controls for step in path)], float)


def controls_at(times: Array, rows: Array, t: float) -> Controls:
    """After any jump at `t`."""
    row = int(np.searchsorted(times, t, side="right")) - 1
    line = slice(row, row + 2)
    return Controls(*(float(np.interp(t, times[line], column)) for column in rows[line].T))


@dataclass(frozen=True)
class ControlledPotential:
    """U(x; controls), over the bare spring or over one or two `curves`."""

    curves: tuple[EnergyCurve, ...] = ()
    ghost_stiffness: float = 1.0

    def energy(self, x: Array, controls: Controls, side: Array | None = None) -> Array:
        """`side` is the comparator's state, ±1, which a hysteresis can keep from following x."""
        base = self.curves[0].total_energy(x) if self.curves else x**2 / 2
        if np.any(controls.blend):
            base = base + controls.blend * self.difference(x)
        side = np.sign(x - controls.x0) if side is None else side
        metered = -controls.x1 * side * (x - controls.x0) - controls.force * x
        return base + metered + self.constant(controls)

    def mean_energy(self, x: Array, controls: Controls) -> Array:
        """With the ghost's free energy at each x, so that its e^−U is equilibrium's density."""
        if not (coupling := controls.coupling):
            return self.energy(x, controls)
        both = 1 + coupling / self.ghost_stiffness
        return self.energy(x, controls) + (coupling / both * x**2 + math.log(both)) / 2

    def feedback(self, x: Array, controls: Controls, side: Array) -> Array:
        """The force that the output makes. The acceleration is this less x."""
        force = controls.force + controls.x1 * side
        if not self.curves:
            return force
        first = self.curves[0].force(x)
        return force + first + controls.blend * (self.curves[-1].force(x) - first)

    def difference(self, x: Array) -> Array:
        """The second potential less the first."""
        return self.curves[-1].total_energy(x) - self.curves[0].total_energy(x)

    def constant(self, controls: Controls) -> float:
        """What puts the bottom of the lower parabola at zero. A user's potential has its own."""
        if self.curves:
            return 0.0
        x0, x1, force = controls[:3]
        return (x1**2 + force**2) / 2 + x1 * abs(x0 - force)

    def free_energy(self, x: Array, controls: Controls) -> float:
        """At the bath's own temperature, up to a constant that depends on the even grid `x`."""
        return -float(logsumexp(-self.mean_energy(x, controls)))

    def weights(self, x: Array, controls: Controls) -> Array:
        """Boltzmann's, on the even grid `x`, at the temperature of `controls`."""
        return softmax(-self.mean_energy(x, controls) / controls.temperature)


def share_below(x: Array, weights: Array, place: float) -> float:
    return float(weights @ np.clip((place - x) / (x[1] - x[0]) + 0.5, 0, 1))


def expected_end(
    potential: ControlledPotential, grid: Array, start: Controls, ends: Collection[Controls]
) -> tuple[float, float]:
    """ΔF in kT, and equilibrium's share on the left. NaN where that depends on the path."""
    energies = [potential.free_energy(grid, end) for end in ends]
    change = energies[0] - potential.free_energy(grid, start)
    if np.ptp(energies) > _SAME_FREE_ENERGY:
        change = math.nan
    if len(ends) > 1:
        return change, math.nan
    [end] = ends
    return change, share_below(grid, potential.weights(grid, end), end.divide)


def forces_switches(states: Iterable[Controls]) -> bool:
    """Whether the switches are the protocol's own doing: it moves x0, and has no hysteresis."""
    places, hystereses = zip(*{(state.x0, state.hysteresis) for state in states}, strict=True)
    return len(set(places)) > 1 and not any(hystereses)
