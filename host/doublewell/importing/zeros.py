"""Lost buffers, which sound cards and digitisers fill with exact zeros."""

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Array

_SHORTEST = 8
"""Samples. Drivers' buffers are longer, and chance gives a few zeros in a row."""
_CONTRAST = 4
"""How long a signal rests on a level falls off exponentially: no rest is so many times the next."""


def filled_with_zeros(values: Array) -> list[slice]:
    """The runs of zeros that are too long to be the signal.

    A coarse or clipped signal rests at zero too, but for every length of time up to its longest,
    or for as long as it does on the levels beside zero.
    """
    starts, ends = _runs(values == 0)
    lengths = ends - starts
    if not _SHORTEST <= lengths.max(initial=0) < len(values):
        return []
    above = values.min(where=values > 0, initial=np.inf)
    below = values.max(where=values < 0, initial=-np.inf)
    longest_rest = max(np.diff(_runs(values == v), axis=0).max(initial=1) for v in (above, below))
    for length in np.unique(lengths):
        if length >= max(_SHORTEST, _CONTRAST * longest_rest):
            lost = lengths >= length
            return list(map(slice, starts[lost].tolist(), ends[lost].tolist()))
        longest_rest = max(longest_rest, length)
    return []


def without(runs: list[slice], lost: list[slice], size: int) -> list[slice]:
    """What is left of the `runs` in so many samples."""
    kept = np.ones(size, bool)
    for part in lost:
        kept[part] = False
    return [
        slice(run.start + start, run.start + end)
        for run in runs
        for start, end in _runs(kept[run]).T.tolist()
    ]


def _runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Two rows: where each run of True starts, and where it ends."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T
