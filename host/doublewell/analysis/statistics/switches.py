"""How often the oscillator changes well, and how long it stays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ...estimate import Estimate
from ...plotting import axes
from ...printing import Tabulated
from ...units import checked
from ..series import Array, as_series
from .blocks import Blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Switching(Tabulated):
    """Crossings of a threshold. Left is below it."""

    count: int
    rate: Estimate
    """Switches per second, both directions counted."""
    left_fraction: Estimate
    """Share of the time that was spent on the left."""
    left_dwells: Array
    """Length in s of each stay that was seen from start to end, with no gap."""
    right_dwells: Array
    left_dwell: Estimate | None
    """Mean stay in s. It counts stays that a gap cuts short, so gaps do not bias it."""
    right_dwell: Estimate | None

    @classmethod
    def of(cls, pieces: Sequence[Array], rate: float, threshold: float, blocks: Blocks) -> Self:
        dwells: tuple[list[Array], list[Array]] = [np.empty(0)], [np.empty(0)]
        steps = []
        for piece in pieces:
            right = piece > threshold
            # Each step from one sample to the next: 0 and 3 stay, 1 goes right, 2 goes left.
            steps.append(2 * right[:-1].view(np.int8) + right[1:].view(np.int8))
            at = np.flatnonzero(right[:-1] != right[1:])
            times = (at + (threshold - piece[at]) / (piece[at + 1] - piece[at])) / rate
            for side, stays in enumerate(dwells):
                stays.append(np.diff(times)[right[at[1:]] == side])
        sums = blocks.resamples(blocks.sums(steps, lambda part: np.bincount(part, minlength=4)))
        stay_left, leave_left, leave_right, _ = sums.T
        left, total = (stay_left + leave_left) / rate, sums.sum(axis=1) / rate
        switches = leave_left + leave_right
        count = int(switches[0])
        measured = blocks.estimate(switches / total, "Hz")
        # A handful of switches, or none, says little about its own scatter.
        least = math.sqrt(count + 1) / total[0] if count < blocks.count else 0.0

        def dwell(time: Array, exits: Array) -> Estimate | None:
            return blocks.estimate(time / exits, "s") if exits.all() else None

        return cls(
            count=count,
            rate=Estimate(measured, max(measured.error, least), "Hz"),
            left_fraction=blocks.estimate(left / total),
            left_dwells=np.concatenate(dwells[0]),
            right_dwells=np.concatenate(dwells[1]),
            left_dwell=dwell(left, leave_left),
            right_dwell=dwell(total - left, leave_right),
        )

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


def switching(
    x: ArrayLike,
    rate: float,
    *,
    threshold: float = 0.0,
    runs: Sequence[slice] | None = None,
    correlation_time: float = 0.0,
) -> Switching:
    """Count every crossing of `threshold` by `x`, which must be smooth or a comparator's output.

    Errors come from the scatter between blocks of the record. Give `correlation_time`, Q/ω0 in
    s, if the record is not hundreds of times longer than that.
    """
    series = as_series(x, rate, runs).at_least(16)
    memory = max(checked("correlation_time", correlation_time, 0, 1e12, "s"), 1 / series.rate)
    threshold = checked("threshold", threshold, -1e30, 1e30)
    return Switching.of(series.pieces, series.rate, threshold, Blocks.of(series.seconds / memory))
