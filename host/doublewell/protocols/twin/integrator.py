"""Langevin's equation between two events, compiled by Numba. Lengths are in σ0, time in 1/ω0.

The steps are BAOAB (Leimkuhler and Matthews, J. Chem. Phys. 138, 174102, 2013). A step that would
cross a threshold is cut short, so that no force changes within a step.
"""

import math
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...tuning.environment.equations import WORKS
from ...tuning.observer.overshoot import WALK_OVERSHOOT
from ..controls import Controls
from .environment import Around, move_around, outer_force
from .friction import Friction
from .noise import compiled, deviate, remaining
from .tables import Curves

X0, X1, FORCE, BLEND, HYSTERESIS, DAMPING, TEMPERATURE, COUPLING, GHOST_TEMPERATURE = range(
    len(Controls._fields)
)
STATE = np.dtype(
    [(name, float) for name in ("t", "x", "v", "side", "zone", "work", "feedback_work")]
    + [(name, float) for name in ("ghost_x", "ghost_v", "noise", "age", *WORKS)]
    + [("random", np.uint64), ("kept", np.int64)]
)
"""`side` is the comparator's, ±1. `zone` is −1 below the hysteresis's band, 0 in it, 1 above.

`noise` is the coloured force. The past has x at `kept` times, and began `age` ago.
"""
FAR = 1e30
"""Stands for no limit: the compiler is told that nothing is infinite."""


@compiled
def look_up(curves: Curves, x: float) -> tuple[float, float, float, float]:
    """The first curve's force and energy, and what the second has more of each."""
    forces, energies = curves.forces, curves.energies
    place = min(max((x - curves.low) / curves.spacing, 0.0), forces.shape[1] - 1.000001)
    n = int(place)
    share, beyond = place - n, x - curves.low - n * curves.spacing
    first = forces[0, n] + share * (forces[0, n + 1] - forces[0, n])
    second = forces[1, n] + share * (forces[1, n + 1] - forces[1, n])
    energy = energies[0, n] - beyond * first
    return first, energy, second - first, energies[1, n] - beyond * second - energy


@compiled
def _share(whole: float, bend: float, part: float) -> float:
    """Of a step that goes the distance `whole`, `bend` of it by acceleration, to go `part`."""
    straight = whole - bend
    root = math.copysign(math.sqrt(max(straight**2 + 4 * bend * part, 0.0)), part)
    return 2 * part / (straight + root) if whole * part > 0 else 0.0


@compiled
def advance(
    state: Any,
    hidden: Array,
    controls: Array,
    slopes: Array,
    curves: Curves,
    friction: Friction,
    around: Around | None,
    step: float,
    count: int,
    limits: tuple[float, float, float, float],
) -> tuple[float, int]:
    """Take `count` steps, but stop ahead of one that leaves the comparator's zone or the limits.

    `limits` are x's lowest and highest, and then v's; with the first at 2 × FAR it never stops.
    `hidden` has the layers' velocities and then the springs' forces, above two rows of scratch.

    Returns:
        The share of the next step up to the crossing, and what is crossed: ±1 for the zone's
        upper or lower edge, 2 for a limit, and 0 if all the steps were taken.
    """
    x0, x1, force, blend, hysteresis, damping, theta = controls[:COUPLING]
    coupling, ghost_theta = controls[COUPLING], controls[GHOST_TEMPERATURE]
    d_coupling, d_ghost_theta = step * slopes[COUPLING], step * slopes[GHOST_TEMPERATURE]
    d_x0, d_x1, d_force = step * slopes[X0], step * slopes[X1], step * slopes[FORCE]
    d_blend, d_hysteresis = step * slopes[BLEND], step * slopes[HYSTERESIS]
    d_damping, d_theta = step * slopes[DAMPING], step * slopes[TEMPERATURE]
    x, v, side, zone, random = state.x, state.v, state.side, state.zone, state.random
    lowest, highest, slowest, fastest = limits
    watching, tabled, half = lowest <= FAR, curves.forces.shape[1] > 0, step / 2
    mass, kick = friction.mass, half / friction.mass

    layers, values, kept, sizes = len(friction.layer_rates), hidden[0], hidden[1], hidden[2]
    pull = 0.0
    for n in range(len(values)):
        if n < layers:
            ratio = friction.layer_masses[n] / mass
            kept[n] = remaining(friction.layer_rates[n] * (1 + ratio), step)
            variance = (1 + 1 / ratio) / mass
        else:
            kept[n] = remaining(friction.spring_rates[n - layers], step)
            variance, pull = friction.spring_stiffnesses[n - layers], pull + values[n]
        sizes[n] = math.sqrt((1 - kept[n] ** 2) * variance)

    def bath(damping: float, theta: float) -> tuple[float, float, float]:
        keep = remaining((friction.drag + damping) / mass, step)
        return keep, math.sqrt((1 - keep**2) * theta / mass), math.sqrt(theta)

    def pushed(x: float, force: float, x1: float, blend: float) -> tuple[float, float]:
        total, difference = force + x1 * side - friction.stiffness * x, 0.0
        if tabled:
            first, _, more, difference = look_up(curves, x)
            total += first + blend * more
        return total, difference

    keep, size, warmth = bath(damping + d_damping / 2, theta + d_theta / 2)
    slowest, fastest = slowest + WALK_OVERSHOOT * size, fastest - WALK_OVERSHOOT * size
    total, difference = pushed(x, force, x1, blend)
    if around is not None:
        total += outer_force(state, around, x, coupling)
    work, share, crossed, done = 0.0, 0.0, 0, 0
    while done < count:
        ahead = v + kick * (total - pull)
        if watching:
            then, band = x + step * ahead, abs(hysteresis + d_hysteresis)
            gap = then - x0 - d_x0
            upper = FAR if zone > 0 else band if zone == 0 else -band
            lower = -FAR if zone < 0 else -band if zone == 0 else band
            bend = step * (ahead - v)
            if gap > upper or gap < lower:
                crossed = 1 if gap > upper else -1
                share = _share(gap - x + x0, bend, (upper if crossed > 0 else lower) - x + x0)
                break
            if then > highest or then < lowest:
                crossed = 2
                share = _share(then - x, bend, (highest if then > highest else lowest) - x)
                break
            if v > fastest or v < slowest:
                crossed = 2
                break

        random, noise = deviate(random)
        v = keep * ahead + size * noise
        for n in range(layers):
            random, noise = deviate(random)
            change = (kept[n] - 1) * (values[n] - v) + warmth * sizes[n] * noise
            ratio = friction.layer_masses[n] / (mass + friction.layer_masses[n])
            values[n] += (1 - ratio) * change
            v -= ratio * change
        pull = 0.0
        for n in range(layers, len(values)):
            random, noise = deviate(random)
            stretch = half * friction.spring_stiffnesses[n - layers]
            values[n] = kept[n] * (values[n] + stretch * ahead) + stretch * v
            values[n] += warmth * sizes[n] * noise
            pull += values[n]
        moved = half * (ahead + v)

        # U changes at the step's middle.
        middle = x + moved / 2
        work += side * (d_x0 * (x1 + d_x1 / 2) - d_x1 * (middle - x0 - d_x0 / 2))
        work += d_blend * difference / 2 - d_force * middle
        x, x0, x1, force, blend = x + moved, x0 + d_x0, x1 + d_x1, force + d_force, blend + d_blend
        hysteresis, done = hysteresis + d_hysteresis, done + 1
        total, difference = pushed(x, force, x1, blend)
        work += d_blend * difference / 2
        if around is not None:
            state.random, warmth_now = random, ghost_theta + (done - 0.5) * d_ghost_theta
            move_around(state, around, x - moved, moved, step, (coupling, d_coupling, warmth_now))
            random, coupling = state.random, coupling + d_coupling
            total += outer_force(state, around, x, coupling)
        v += kick * (total - pull)
        if (d_damping or d_theta) and done < count:
            keep, size, warmth = bath(
                damping + (done + 0.5) * d_damping, theta + (done + 0.5) * d_theta
            )

    state.x, state.v, state.random = x, v, random
    state.work += work
    state.t += done * step
    for n in range(len(controls)):
        controls[n] += done * step * slopes[n]
    return share, crossed
