"""What a wait or a branch asks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..support.errors import SettingError
from ..support.units import checked

FURTHEST = 1e4
"""σ0. Only a device knows the real limit."""
LEVELS = ("x_above", "x_below", "v_above", "v_below")
STATES = ("switch", "pin")


class Question(NamedTuple):
    condition: str
    level: float
    """In σ0 or σ0·ω0; for a state, 1 or 0."""
    waits: bool

    def __str__(self) -> str:
        if self.condition in STATES:
            return f"{self.condition}={bool(self.level)}"
        return f"{self.condition[0]} {'>' if 'above' in self.condition else '<'} {self.level:.4g}"


def ask(given: Mapping[str, object], *, waits: bool) -> Question:
    known = (*LEVELS, *STATES)
    if len(given) != 1 or not set(given) <= set(known):
        raise SettingError(
            f"give one condition of {', '.join(known)}, not {', '.join(given) or 'none'}"
        )
    [(condition, level)] = given.items()
    if condition in LEVELS:
        return Question(condition, checked(condition, level, -FURTHEST, FURTHEST), waits)
    if not isinstance(level, bool | np.bool_):
        raise SettingError(f"{condition} must be True or False, not {level!r:.40}")
    if condition == "switch" and waits and not level:
        raise SettingError("a wait for no switch would end at once: give switch=True")
    return Question(condition, float(level), waits)
