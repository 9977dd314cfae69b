"""Passages from the bottom of one well to that of its neighbour, and the stays between them."""

import math
from array import array

import numpy as np

from ...support.arrays import Array
from ...support.estimate import Estimate
from .jackknife import Jackknife
from .switches import MOST_DWELLS, counted_rate

_NOWHERE = -1
_FEWEST_STAYS = 20
"""The mean of their squares is then known to about a half."""
_LEAST_COVERED = 0.9
"""Of the time in a well, by stays that are seen whole. With less, the long ones are missing."""


class PassageCounter:
    """Takes about `total` samples as they come. A well lasts until another's bottom is reached."""

    def __init__(self, bottoms: Array, rate: float, jackknife: Jackknife, total: int) -> None:
        self._bottoms, self._rate, self._jackknife, self._total = bottoms, rate, jackknife, total
        sums = np.zeros((5, jackknife.count, len(bottoms)))
        self._samples, self._rightward, self._leftward, self._whole, self._squares = sums
        """By block and by the well that is stayed in or left. The last two are of whole stays."""
        self._lengths = np.zeros(jackknife.count)
        self._dwells = [array("d") for _ in bottoms]
        self._steps, self._well = 0, _NOWHERE
        self._last_value = self._arrival = math.nan

    def add(self, piece: Array, joined: bool) -> None:
        """`joined` says that no gap parts it from the piece before."""
        if joined:
            piece = np.append(self._last_value, piece)
        else:
            self._well, self._arrival = _NOWHERE, math.nan
        times, bottoms = self._touches(piece)
        arrives = np.diff(bottoms, prepend=self._well) != 0
        times, wells = times[arrives], np.append(self._well, bottoms[arrives])
        left, count = wells[:-1], len(self._bottoms)
        arrivals = np.append(self._arrival, np.where(left == _NOWHERE, np.nan, self._steps + times))
        stays = (self._steps + times - arrivals[:-1]) / self._rate
        whole, rightward = np.nan_to_num(stays), np.diff(wells) > 0

        for block, part in self._jackknife.parts(self._steps, len(piece) - 1, self._total):
            spent = np.diff(times.clip(part.start, part.stop), prepend=part.start, append=part.stop)
            self._samples[block] += np.bincount(wells + 1, spent, count + 1)[1:]
            self._lengths[block] += part.stop - part.start
            here = (left != _NOWHERE) & (times >= part.start) & (times < part.stop)
            for sums, values in (
                (self._rightward, rightward),
                (self._leftward, ~rightward),
                (self._whole, whole),
                (self._squares, whole**2),
            ):
                sums[block] += np.bincount(left[here], values[here], count)
        for well, kept in enumerate(self._dwells):
            kept.frombytes(stays[(left == well) & (whole > 0)][: MOST_DWELLS - len(kept)].tobytes())
        self._steps += len(piece) - 1
        self._last_value, self._well, self._arrival = piece[-1], wells[-1], arrivals[-1]

    def _touches(self, piece: Array) -> tuple[Array, np.ndarray]:
        """When a bottom is crossed, in samples and in order, and which."""
        times, wells = [], []
        for well, bottom in enumerate(self._bottoms):
            right = piece > bottom
            at = np.flatnonzero(right[:-1] != right[1:])
            times.append(at + (bottom - piece[at]) / (piece[at + 1] - piece[at]))
            wells.append(np.full(len(at), well))
        order = np.argsort(all_times := np.concatenate(times))
        return all_times[order], np.concatenate(wells)[order]

    def rate(self, barriers: slice) -> Estimate:
        """Passages per second over these, both directions counted."""
        counts = (self._rightward[:, :-1] + self._leftward[:, 1:])[:, barriers].sum(axis=1)
        return counted_rate(self._jackknife, counts, self._lengths / self._rate)

    def escape_rate(self, well: int, *, rightward: bool) -> Estimate | None:
        """Passages per second that is spent in the well."""
        counts = (self._rightward if rightward else self._leftward)[:, well]
        seconds = self._samples[:, well] / self._rate
        if np.count_nonzero(seconds) < 2:
            return None
        return counted_rate(self._jackknife, counts, seconds)

    def dwells(self, well: int) -> Array:
        return np.array(self._dwells[well])

    def dwell(self, well: int) -> Estimate | None:
        """The mean stay. Those that a gap cuts short count too, so gaps do not bias it."""
        seconds, exits = map(
            self._jackknife.resamples,
            (self._samples[:, well] / self._rate, (self._rightward + self._leftward)[:, well]),
        )
        return self._jackknife.estimate(seconds / exits, "s") if exits.all() else None

    def first_passage_time(self, well: int) -> Estimate | None:
        """The mean of what is left of a stay, at an instant that is picked at random in it."""
        whole, squares = (
            self._jackknife.resamples(s[:, well]) for s in (self._whole, self._squares)
        )
        covered = whole[0] * self._rate > _LEAST_COVERED * self._samples[:, well].sum()
        if len(self._dwells[well]) < _FEWEST_STAYS or not (covered and whole.all()):
            return None
        return self._jackknife.estimate(squares / whole / 2, "s")
