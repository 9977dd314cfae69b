"""How late an estimate that moves in jumps is, when it is first seen past a threshold."""

from functools import cache, lru_cache

import numpy as np

from ...support.arrays import Array

WALK_OVERSHOOT = 0.5826
"""−ζ(1/2)/√(2π): a walk with no drift is first seen past a level by so many of its steps' rms."""
_BLOCKS = 16_384
_SPEEDS, _FASTEST = 18, 4.5


@cache
def _jumps() -> Array:
    draws = np.random.default_rng(0).standard_normal(_BLOCKS)
    return (draws - draws.mean()) / draws.std()


def overshoot_time(jump: float, sample: float, samples_per_block: int) -> float:
    """The mean overshoot over the mean speed, less the half sample that any crossing costs.

    The estimate drifts at the oscillator's speed, is seen every `sample` radians, and takes a
    Gaussian jump of rms `jump` once a block. For a threshold anywhere, the mean overshoot is
    Σ rise² / (2 Σ rise), over the rises of the walk's running maximum. Speeds at a crossing
    have Rayleigh's distribution.
    """
    # Three digits are plenty, and let a retuning find the last result in the cache.
    return _overshoot_time(float(f"{jump:.3g}"), float(f"{sample:.3g}"), samples_per_block)


@lru_cache(maxsize=64)
def _overshoot_time(jump: float, sample: float, samples_per_block: int) -> float:
    speeds = (np.arange(_SPEEDS) + 0.5) * _FASTEST / _SPEEDS
    wander = np.repeat(np.cumsum(jump * _jumps()), samples_per_block)
    times = sample * np.arange(len(wander))
    excess = []
    for speed in speeds:
        rises = np.diff(np.maximum.accumulate(wander + speed * times))
        excess.append(rises @ rises / (2 * rises.sum()) - speed * sample / 2)
    shares = speeds * np.exp(-(speeds**2) / 2)
    return float(shares @ excess / (shares @ speeds))
