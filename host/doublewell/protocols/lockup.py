"""How long the comparator rests after a switch, while a protocol plays."""

import math
from collections.abc import Sequence

from .landscape import Controls, Path

USUAL_PERIODS = 0.05
"""Long enough for one switch a crossing, and short, since x1 may be small or negative."""
_MOVING_PERIODS = 0.02
_SWING = 0.5
"""σ0. A threshold that turns back by less than this seldom passes the oscillator twice."""


def quickest_return(start: Controls, paths: Sequence[Path]) -> float:
    """The shortest time in s between a move of the threshold and a move back."""
    quickest = math.inf
    for path in paths:
        t, turned, direction, lowest, highest = 0.0, -math.inf, 0, start.x0, start.x0
        for step in path:
            t += 0 if step.question else step.seconds
            x0 = step.controls.x0
            lowest, highest = min(lowest, x0), max(highest, x0)
            for way, moved in ((1, x0 - lowest), (-1, highest - x0)):
                if moved > _SWING and way != direction:
                    quickest = min(quickest, t - turned) if t > turned else quickest
                    turned, direction, lowest, highest = t, way, x0, x0
                    break
    return quickest


def default_lockup(start: Controls, paths: Sequence[Path], f0: float, blind: float) -> float:
    """For `blind` s after a switch the prediction lacks its force, and may switch back."""
    moves = any(step.controls.x0 != start.x0 for path in paths for step in path)
    usual = max((_MOVING_PERIODS if moves else USUAL_PERIODS) / f0, blind)
    return min(usual, quickest_return(start, paths) / 4)
