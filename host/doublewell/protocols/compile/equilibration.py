"""What happens between two cycles, so that each starts from equilibrium."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Array
from ...support.errors import SettingError
from ...tuning.environment.steady import SteadyState
from ..controls import ControlledPotential, Controls, Step, share_below

LEFT, RIGHT = -1, 1
Side = int | None
"""The well to start in, or None for either."""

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
class Equilibration:
    """How to reach equilibrium at `start`, from wherever a cycle has left the oscillator.

    Waiting does not share the oscillator out between wells that it seldom leaves. It is then put
    in one or the other, `left_share` of the time in the left, as Boltzmann's weights have it.
    """

    start: Controls
    period: float
    wait: float
    damping: float
    """While it waits. More than the start's, with the force that matches it, shortens the wait."""
    left_share: float | None = None
    tilts: tuple[float, float] | None = None
    """For a table, the forces that empty its right well and its left."""

    @property
    def sides(self) -> tuple[Side, ...]:
        return (None,) if self.left_share is None else (LEFT, RIGHT)

    def turns(self, cycles: int, each: int) -> Iterator[tuple[Side, int]]:
        """Sides with their numbers of cycles, in rounds of `each`.

        The order is left, right, right, left, so that a steady drift favours neither.
        """
        for number, first in enumerate(range(0, cycles, each)):
            last = min(first + each, cycles)
            if self.left_share is None:
                yield None, last - first
                continue
            left = round(last * self.left_share) - round(first * self.left_share)
            both = [(LEFT, left), (RIGHT, last - first - left)]
            yield from (turn for turn in (both[::-1] if number % 2 else both) if turn[1])

    def bathed(self, controls: Controls) -> Controls:
        """The same potential, with the hysteresis, the bath and the ghost of the wait."""
        start = self.start
        return Controls(*controls[:4], *start._replace(damping=self.damping).extras)

    def returns(self, *ends: Controls) -> bool:
        """Whether waiting is all that it takes after any of these."""
        return self.left_share is None and all(end[:4] == self.start[:4] for end in ends)

    def leaving(self, end: Controls) -> list[Step]:
        """With x1 at 0 the threshold can move without kicking the oscillator."""
        return [Step(self.period, end._replace(x1=0.0))] if end.x1 else []

    def steps(self, side: Side, *, returned: bool) -> list[Step]:
        """To the start. A ramp of whole periods leaves a parabola's motion calm."""
        start, period = self.bathed(self.start), self.period
        if returned:
            steps = [Step(period / 4, start), Step(self.wait, start)]
        elif side is None:
            steps = [Step(period, start._replace(x1=0.0))]
            if start.x1:
                steps.append(Step(period, start))
            steps.append(Step(self.wait, start))
        elif self.tilts:
            tilted = start._replace(force=start.force + self.tilts[side == RIGHT])
            moving = _TILT_PERIODS * period
            steps = [Step(moving, tilted), Step(self.wait / 2, tilted)]
            steps += [Step(moving, start), Step(self.wait, start)]
        else:
            alone = start._replace(x1=0.0, force=start.force + side * start.x1)
            steps = [Step(period, alone), Step(self.wait / 2, alone)]
            steps += [Step(0, start), Step(self.wait / 2, start)]
        if start != self.start:
            # The observer must have seen the last of the added force before the first mark.
            steps += [Step(0, self.start), Step(period / 4, self.start)]
        return steps


def plan_equilibration(
    potential: ControlledPotential,
    start: Controls,
    x: Array,
    *,
    f0: float,
    q: float,
    damping: float,
    wait: float | None,
    steady: SteadyState | None = None,
) -> Equilibration:
    """`x` is an even grid over all that the oscillator can reach. `wait` is the user's, in s.

    With an environment, what is waited for is its `steady` state.
    """
    energy = potential.mean_energy(x, start)
    theta = steady.coldest if steady else start.temperature
    height = (energy - energy.min()) / theta
    weights = potential.weights(x, start._replace(temperature=theta))
    q = 1 / (1 / q + damping)
    relaxing = max(q, 1 / q)

    def hopping(where: NDArray[np.bool_] | slice) -> tuple[float, float]:
        time, top = _slowest_hop(x[where], height[where], q)
        return time / math.sqrt(theta), top

    hop, top = hopping(slice(None))
    left_share, tilts = None, None
    if not potential.curves and start.two_wells and hop > relaxing:
        hop, left_share = 0.0, share_below(x, weights, start.x0)
    elif hop > _LONGEST_HOP * relaxing:
        hop = max(hopping(side)[0] for side in (x < top, x > top))
        if hop > _LONGEST_HOP * relaxing and wait is None:
            raise SettingError(
                "this protocol starts with three or more wells that the oscillator seldom leaves, "
                "so equilibrium cannot be prepared: lower the barriers, or give `equilibration`"
            )
        left_share, slope = share_below(x, weights, top), np.gradient(energy, x)
        tilts = (
            float(slope[x >= top].min()) - _TILT_MARGIN,
            float(slope[x <= top].max()) + _TILT_MARGIN,
        )
    if wait is None:
        memory = steady.memory if steady else 0.0
        wait = max(_DAMPING_TIMES * relaxing, _HOPPING_TIMES * hop, memory) / (2 * math.pi * f0)
    return Equilibration(start, 1 / f0, wait, damping, left_share, tilts)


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
