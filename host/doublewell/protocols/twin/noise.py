"""The random numbers and the decay of the compiled steps."""

import math
from typing import Any

import numpy as np
from numba import njit

_GOLDEN, _MIX, _REMIX = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64
)
"""SplitMix64's (Steele, Lea and Flood, OOPSLA 2014)."""
_QUARTERS = np.uint64(0x0000FFFF0000FFFF)
_PER_SUM = math.sqrt(3) / 2**16

compiled: Any = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@compiled
def draw(random: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The generator's next state, and 64 random bits."""
    random += _GOLDEN
    bits = (random ^ random >> np.uint64(30)) * _MIX
    bits = (bits ^ bits >> np.uint64(27)) * _REMIX
    return random, bits ^ bits >> np.uint64(31)


@compiled
def deviate(random: np.uint64) -> tuple[np.uint64, float]:
    """The generator's next state, and four uniform numbers added up, with a variance of 1.

    The oscillator sums hundreds of these before it forgets one, so its motion is Gaussian.
    """
    random, bits = draw(random)
    pairs = (bits & _QUARTERS) + (bits >> np.uint64(16) & _QUARTERS)
    total = np.int64(np.uint32(pairs)) + np.int64(pairs >> np.uint64(32))
    return random, float(total - 2 * (2**16 - 1)) * _PER_SUM


@compiled
def remaining(rate: float, step: float) -> float:
    """Of what decays at `rate`. Unlike an exponential, it keeps the drag right at any step."""
    return (1 - rate * step / 2) / (1 + rate * step / 2)
