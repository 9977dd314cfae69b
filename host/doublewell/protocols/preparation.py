"""What happens between two cycles, so that each starts from equilibrium."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import SettingError
from .landscape import Array, Controls, Landscape, Step

LEFT, RIGHT = -1, 1

_DAMPING_TIMES = 8
"""The energy relaxes as e^(−ω0·t/Q), so this leaves 3e-4 of any excess."""
_HOPPING_TIMES = 6
_LONGEST_HOP = 10
"""In damping times. Beyond this, a table's well is chosen by a tilt and not by waiting."""
_TILT_PERIODS = 3
_TILT_MARGIN = 1.0
_HIGHEST = 400.0
"""kT. Any higher, and e^−U would underflow."""


@dataclass(frozen=True)
class Preparation:
    """How to reach equilibrium at `start`, from wherever a cycle has left the oscillator.

    Waiting does not share the oscillator out between wells that it seldom leaves. It is then put
    in one or the other, `left_share` of the time in the left, as Boltzmann's weights have it.
    """

    start: Controls
    period: float
    wait: float
    left_share: float | None = None
    tilts: tuple[float, float] | None = None
    """For a table, the forces that empty its right well and its left."""

    def batches(self, cycles: int) -> list[tuple[int | None, int]]:
        """Each side to start on, or None for either, with its number of cycles."""
        if self.left_share is None:
            return [(None, cycles)]
        left = round(cycles * self.left_share)
        return [(side, n) for side, n in ((LEFT, left), (RIGHT, cycles - left)) if n]

    def steps(self, origin: Controls, side: int | None) -> list[Step]:
        """From `origin` to the start. A ramp of whole periods leaves a parabola's motion calm."""
        start = self.start
        if side is None and origin == start:
            return [Step(self.wait, start)]
        # With x1 at 0 the threshold can move without kicking the oscillator.
        merge = [Step(self.period, origin._replace(x1=0.0))] if origin.x1 else []
        if side is None:
            return [
                *merge,
                Step(self.period, start._replace(x1=0.0)),
                *([Step(self.period, start)] if start.x1 else []),
                Step(self.wait, start),
            ]
        if self.tilts:
            tilted = start._replace(force=start.force + self.tilts[side == RIGHT])
            moving = _TILT_PERIODS * self.period
            there = [Step(moving, tilted), Step(self.wait / 2, tilted)]
            return [*merge, *there, Step(moving, start), Step(self.wait, start)]
        alone = start._replace(x1=0.0, force=start.force + side * start.x1)
        there = [Step(self.period, alone), Step(self.wait / 2, alone)]
        return [*merge, *there, Step(0, start), Step(self.wait / 2, start)]


def plan_preparation(
    landscape: Landscape, start: Controls, x: Array, *, f0: float, q: float, wait: float | None
) -> Preparation:
    """`x` is an even grid over all that the oscillator can reach. `wait` is the user's, in s."""
    energy = landscape.energy(x, start)
    energy -= energy.min()
    damping = max(q, 1 / q)
    hop, top = _slowest_hop(x, energy, q)
    left_share, tilts = None, None
    if not landscape.potentials and start.two_wells and hop > damping:
        hop, left_share = 0.0, _share_below(x, energy, start.x0)
    elif hop > _LONGEST_HOP * damping:
        hop = max(_slowest_hop(x[side], energy[side], q)[0] for side in (x < top, x > top))
        if hop > _LONGEST_HOP * damping and wait is None:
            raise SettingError(
                "this protocol starts with three or more wells that the oscillator seldom leaves, "
                "so equilibrium cannot be prepared: lower the barriers, or give `equilibration`"
            )
        left_share, slope = _share_below(x, energy, top), np.gradient(energy, x)
        tilts = (
            float(slope[x >= top].min()) - _TILT_MARGIN,
            float(slope[x <= top].max()) + _TILT_MARGIN,
        )
    if wait is None:
        wait = max(_DAMPING_TIMES * damping, _HOPPING_TIMES * hop) / (2 * math.pi * f0)
    return Preparation(start, 1 / f0, wait, left_share, tilts)


def _share_below(x: Array, energy: Array, place: float) -> float:
    weight = np.exp(-energy)
    return float(weight @ np.clip((place - x) / (x[1] - x[0]) + 0.5, 0, 1) / weight.sum())


def _slowest_hop(x: Array, energy: Array, q: float) -> tuple[float, float]:
    """The longest time, in 1/ω0, for the two sides of a place to even out, and that place.

    It is the transition-state time, lengthened where the bath is slow to supply the energy.
    Wells that are all but empty at equilibrium count too: a cycle may end in one.
    """
    height = np.minimum(energy - energy.min(), _HIGHEST)
    weight = np.exp(-height) / np.exp(-height).sum()
    below, above = np.cumsum(weight), np.cumsum(weight[::-1])[::-1]
    barrier = height - np.maximum(
        np.minimum.accumulate(height), np.minimum.accumulate(height[::-1])[::-1]
    )
    crossing = below * above / weight * (x[1] - x[0]) * math.sqrt(2 * math.pi)
    time = np.where(barrier > 0, crossing * (1 + q / (2 * math.pi * np.maximum(barrier, 1))), 0)
    return float(time.max()), float(x[time.argmax()])
