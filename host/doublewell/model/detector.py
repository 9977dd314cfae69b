"""A detector that reads a position s as s + a·s² + b·s³ + …, where `terms` are a, b and so on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ..support.arrays import Array

LEAST_SLOPE = 0.4
"""Of the slope at rest. Nearer the top of a fringe, a few terms no longer describe it."""
_NEWTON_STEPS = 3
"""Each squares the error, which starts under 0.2 wherever the slope is above the least."""


def reading(s: Any, terms: Sequence[float]) -> Any:
    return polynomial.polyval(s, [0.0, 1.0, *terms])


def slope_at(s: Array, terms: Sequence[float]) -> Array:
    """No less than LEAST_SLOPE."""
    return np.maximum(polynomial.polyval(s, polynomial.polyder([0, 1, *terms])), LEAST_SLOPE)


def linearised(y: Array, terms: Sequence[float]) -> tuple[Array, Array]:
    """The s that reads as `y`, and the slope there. Where that is LEAST_SLOPE, s falls short."""
    s, slope = y, np.ones_like(y)
    for _ in range(_NEWTON_STEPS if any(terms) else 0):
        slope = slope_at(s, terms)
        s = s - (reading(s, terms) - y) / slope
    return s, slope
