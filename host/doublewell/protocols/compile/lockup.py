"""How long the comparator rests after a switch, while a protocol plays."""

import math
from collections.abc import Sequence

from ..controls import Controls, Path

WELLS_PERIODS = 0.25
"""Between two wells the oscillator takes longer to come back, so only noise would switch sooner."""
USUAL_PERIODS = 0.05
"""Anywhere else it can come back at once."""
_MOVING_PERIODS = 0.02
_SWING = 0.5
"""σ0. A threshold that turns back by less than this seldom passes the oscillator twice."""


def quickest_return(start: Controls, paths: Sequence[Path]) -> float:
    """The shortest time in s between a move of the threshold and a move back."""
    quickest = math.inf
    for path in paths:
        t, turned, direction, lowest, highest = 0.0, -math.inf, 0, start.x0, start.x0
        for step in path:
            t += 0 if step.condition else step.seconds
            x0 = step.controls.x0
            lowest, highest = min(lowest, x0), max(highest, x0)
            for way, moved in ((1, x0 - lowest), (-1, highest - x0)):
                if moved > _SWING and way != direction:
                    quickest = min(quickest, t - turned) if t > turned else quickest
                    turned, direction, lowest, highest = t, way, x0, x0
                    break
    return quickest


def default_lockup(
    start: Controls, paths: Sequence[Path], *, f0: float, blind: float, table: bool
) -> float:
    """For `blind` s after a switch the prediction lacks its force, and may switch back."""
    states = [start, *(step.controls for path in paths for step in path)]
    periods = USUAL_PERIODS
    if any(state.x0 != start.x0 for state in states):
        periods = _MOVING_PERIODS
    elif not table and all(abs(s.x0 - s.force) <= s.x1 or not s.x1 for s in states):
        periods = WELLS_PERIODS
    return min(max(periods / f0, blind), quickest_return(start, paths) / 4)
