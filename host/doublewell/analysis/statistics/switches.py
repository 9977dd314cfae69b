"""How often the oscillator changes well, and how long it stays."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.estimate import Estimate
from ...support.plotting import axes
from ...support.printing import Tabulated
from ...support.units import checked, format_quantity
from ..series import as_series
from .jackknife import Jackknife

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DWELLS = 1_000_000
_MOST_UNSEEN = -math.log(0.05)
"""With so many independent events expected, one record in twenty has none."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Switching(Tabulated):
    """Crossings of a threshold. Left is below it."""

    count: int
    """Switches, both directions counted."""
    rate: Estimate
    """Switches per second, both directions counted."""
    left_fraction: Estimate
    """Share of the time that was spent on the left."""
    left_dwells: Array
    """Length in s of each stay that was seen from start to end, up to a million of them."""
    right_dwells: Array
    """The same on the right."""
    left_dwell: Estimate | None
    """Mean stay in s. It counts stays that a gap cuts short, so gaps do not bias it."""
    right_dwell: Estimate | None
    """The same on the right."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the share of the stays on each side that outlast a given time."""
        ax = axes(ax)
        for name, dwells in (("left", self.left_dwells), ("right", self.right_dwells)):
            ax.step(np.sort(dwells), np.linspace(1, 0, len(dwells), endpoint=False), label=name)
        ax.set(xlabel="dwell time (s)", ylabel="share that lasts longer", yscale="log")
        ax.legend()
        return ax

    def _rows(self) -> Sequence[Sequence[object]]:
        return [
            ("switch rate", f"{self.rate} ({self.count:,} switches)"),
            ("mean dwell, left", self.left_dwell or "too few switches"),
            ("mean dwell, right", self.right_dwell or "too few switches"),
            ("time on the left", self.left_fraction),
        ]


class NoEvents(Estimate):
    """A rate of zero, whose `error` is one event in the time. It prints as an upper bound."""

    def __repr__(self) -> str:
        bound = format_quantity(_MOST_UNSEEN * self.error, self.unit, 2)
        return f"< {bound}"

    __str__ = __repr__


def counted_rate(jackknife: Jackknife, counts: Array, seconds: Array) -> Estimate:
    """From the events and the time in each block."""
    if not counts.any():
        return NoEvents(0.0, 1 / seconds.sum(), "Hz")
    measured = jackknife.estimate(jackknife.resamples(counts) / jackknife.resamples(seconds))
    # A handful of events says little about its own scatter.
    least = math.sqrt(counts.sum() + 1) / seconds.sum() if counts.sum() < jackknife.count else 0.0
    return Estimate(measured, max(measured.error, least), "Hz")


class SwitchCounter:
    """Makes a `Switching` of about `total` samples as they come."""

    def __init__(self, threshold: float, rate: float, jackknife: Jackknife, total: int) -> None:
        self._threshold, self._rate = threshold, rate
        self._jackknife, self._total = jackknife, total
        self._sums = np.zeros((jackknife.count, 4))
        self._dwells = array("d"), array("d")
        self._steps = 0
        self._last_value = self._last_crossing = math.nan

    def add(self, piece: Array, joined: bool) -> None:
        """`joined` says that no gap parts it from the piece before."""
        if joined:
            piece = np.append(self._last_value, piece)
        else:
            self._last_crossing = math.nan
        right = piece > self._threshold
        # Each step from one sample to the next: 0 and 3 stay, 1 goes right, 2 goes left.
        steps = 2 * right[:-1].view(np.int8) + right[1:].view(np.int8)
        for block, part in self._jackknife.parts(self._steps, len(steps), self._total):
            self._sums[block] += np.bincount(steps[part], minlength=4)
        at = np.flatnonzero(right[:-1] != right[1:])
        within = (self._threshold - piece[at]) / (piece[at + 1] - piece[at])
        times = np.append(self._last_crossing, self._steps + at + within)
        stays = np.diff(times) / self._rate
        for side, kept in enumerate(self._dwells):
            whole = stays[(right[at] == side) & np.isfinite(stays)]
            kept.frombytes(whole[: MOST_DWELLS - len(kept)].tobytes())
        self._steps += len(steps)
        self._last_value, self._last_crossing = piece[-1], times[-1]

    def switching(self) -> Switching:
        jackknife, rate = self._jackknife, self._rate
        sums = jackknife.resamples(self._sums)
        stay_left, leave_left, leave_right, _ = sums.T
        left, total = (stay_left + leave_left) / rate, sums.sum(axis=1) / rate
        switches, steps = self._sums[:, 1:3].sum(axis=1), self._sums.sum(axis=1)

        def dwell(time: Array, exits: Array) -> Estimate | None:
            return jackknife.estimate(time / exits, "s") if exits.all() else None

        return Switching(
            count=int(switches.sum()),
            rate=counted_rate(jackknife, switches, steps / rate),
            left_fraction=jackknife.estimate(left / total),
            left_dwells=np.array(self._dwells[0]),
            right_dwells=np.array(self._dwells[1]),
            left_dwell=dwell(left, leave_left),
            right_dwell=dwell(total - left, leave_right),
        )


def switching(
    x: ArrayLike,
    rate: float,
    *,
    threshold: float = 0.0,
    runs: Sequence[slice] | None = None,
    correlation_time: float = 0.0,
) -> Switching:
    """Count every crossing of `threshold` by `x`, which must be smooth or a comparator's output.

    Errors come from the scatter between blocks of the record.

    Args:
        x: Samples, in any unit.
        rate: Samples per second.
        threshold: In the unit of `x`.
        runs: The slices of `x` that hold no gap. By default, all of it.
        correlation_time: Q/ω0 in s. Give it unless the record is hundreds of times longer.
    """
    series = as_series(x, rate, runs).at_least(16)
    time = max(checked("correlation_time", correlation_time, 0, 1e12, "s"), 1 / series.rate)
    threshold = checked("threshold", threshold, -1e30, 1e30)
    jackknife = Jackknife.of(series.seconds / time)
    counter = SwitchCounter(threshold, series.rate, jackknife, series.size)
    for piece in series.pieces:
        counter.add(piece, joined=False)
    return counter.switching()
