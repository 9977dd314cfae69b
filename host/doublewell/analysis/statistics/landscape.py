"""Every well of a potential, the barriers between them, and how often each is passed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.interpolate import BSpline, PPoly

from ...support.arrays import Array
from ...support.estimate import Estimate
from ...support.plotting import axes
from ...support.printing import Tabulated
from .density_fit import bin_points, likeliest, linear_fit, worst_miss
from .distributions import Histogram
from .passages import PassageCounter
from .wells import RAREST_WELL, Wells, two_wells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIGNIFICANCE = 4.0
"""Standard errors of a dip between two humps. It is the deepest of some hundred tries."""
_SHALLOWEST = 0.05
"""kT. An ADC's uneven steps make such dips too."""
_INTERVALS = 4
"""Of the spline, from a bottom to a top. A cosine is then right to 0.1 % of its height."""
_FIRST_PASSAGES = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Well:
    """One well. The oscillator is in it from its bottom until it reaches another well's bottom."""

    position: Estimate
    """Of the bottom, in the unit of the analysis's `position`."""
    energy: Estimate
    """Of the bottom above the first well's, in kT of the motion."""
    dwell: Estimate | None = None
    """The mean stay in s."""
    dwells: Array = field(default_factory=lambda: np.empty(0), repr=False)
    """Length in s of each stay that was seen from start to end, up to a million of them."""
    first_passage_time: Estimate | None = None
    """The mean time in s until it is in another well, from a start in equilibrium in this one.
    It is longer than `dwell` where passages come in bursts. None if too few stays were whole."""

    @property
    def first_passage_times(self) -> Array:
        """Those times in s, from 10,000 starts that are evenly spread over `dwells`.

        Many starts share a stay, so they are no more independent than the stays are.
        """
        if self.first_passage_time is None:
            return np.empty(0)
        ends = np.cumsum(self.dwells)
        starts = (np.arange(_FIRST_PASSAGES) + 0.5) * ends[-1] / _FIRST_PASSAGES
        return ends[np.searchsorted(ends, starts)] - starts


@dataclass(frozen=True, eq=False, kw_only=True)
class Barrier:
    """The top between two neighbouring wells. Its rates are None for single instants."""

    position: Estimate
    from_left: Estimate
    """Its height above the left well's bottom, in kT of the motion."""
    from_right: Estimate
    passage_rate: Estimate | None = None
    """Passages per second from one bottom to the other, both directions counted."""
    rightward: Estimate | None = None
    """Passages to the right, per second that is spent in the left well."""
    leftward: Estimate | None = None
    """Passages to the left, per second that is spent in the right well."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Landscape(Tabulated):
    """The wells from left to right, and a barrier between each two."""

    wells: tuple[Well, ...]
    barriers: tuple[Barrier, ...]
    passage_rate: Estimate | None = None
    """Passages per second over all the barriers."""
    _energy: Array
    """The fitted −ln(density) in each bin."""
    _places: Array
    _heights: Array
    """These two are as `_landscape` takes them."""

    def as_dict(self) -> dict[str, list[dict[str, Any]]]:
        """`wells` and `barriers`, without their arrays."""
        return {
            name: [
                {f.name: getattr(each, f.name) for f in fields(each) if f.repr}
                for each in getattr(self, name)
            ]
            for name in ("wells", "barriers")
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the share of the starts in each well that have not yet left it, against time."""
        ax = axes(ax)
        for well in self.wells:
            times = np.sort(well.first_passage_times)
            staying = np.linspace(1, 0, len(times), endpoint=False)
            ax.plot(times, staying, label=f"from {well.position:.2f} {well.position.unit}")
        ax.set(xlabel="first-passage time (s)", ylabel="share still in the well", yscale="log")
        ax.legend()
        return ax

    def _miss(self, histogram: Histogram) -> float:
        """How far in kT the fit lies off the points of its `histogram`, or 0 if by chance."""
        turns = [well.position for well in self.wells] + [top.position for top in self.barriers]
        return worst_miss(histogram, self._energy, sorted(turns))

    def _counted(self, counter: PassageCounter) -> Self:
        wells = (
            replace(
                well,
                dwell=counter.dwell(n),
                dwells=counter.dwells(n),
                first_passage_time=counter.first_passage_time(n),
            )
            for n, well in enumerate(self.wells)
        )
        barriers = (
            replace(
                barrier,
                passage_rate=counter.rate(slice(n, n + 1)),
                rightward=counter.escape_rate(n, rightward=True),
                leftward=counter.escape_rate(n + 1, rightward=False),
            )
            for n, barrier in enumerate(self.barriers)
        )
        rate = counter.rate(slice(None))
        return replace(self, wells=tuple(wells), barriers=tuple(barriers), passage_rate=rate)

    def _widened(self, lengths: float, energies: float) -> Self:
        """With these relative errors added."""
        wells = (
            replace(w, position=w.position.widened(lengths), energy=w.energy.widened(energies))
            for w in self.wells
        )
        barriers = (
            replace(
                each,
                position=each.position.widened(lengths),
                from_left=each.from_left.widened(energies),
                from_right=each.from_right.widened(energies),
            )
            for each in self.barriers
        )
        return replace(self, wells=tuple(wells), barriers=tuple(barriers))

    def _rows(self) -> Sequence[Sequence[object]]:
        rows = []
        for n, well in enumerate(self.wells):
            text = f"at {well.position}, {well.energy}"
            if well.first_passage_time:
                text += f"; first left after {well.first_passage_time}"
            rows.append((f"well {n + 1}", text))
            for barrier in self.barriers[n : n + 1]:
                text = f"at {barrier.position}, {barrier.from_left} above it"
                if barrier.passage_rate is not None:
                    text += f"; passed at {barrier.passage_rate}"
                rows.append(("  barrier", text))
        return rows


def landscape_of(wells: Wells, histogram: Histogram, unit: str) -> Landscape:
    """That of a fit of two wells."""
    left, top, right, barrier, step = wells._features.T
    heights = np.column_stack([0 * step, barrier + step / 2, step])
    return _landscape(np.column_stack([left, top, right]), heights, wells._energy, histogram, unit)


def wells_of(landscape: Landscape, histogram: Histogram, unit: str) -> Wells:
    """Those of a landscape that has just two."""
    _, top, step = landscape._heights.T
    features = np.column_stack([landscape._places, top - step / 2, step])
    return two_wells("smooth", features, landscape._energy, histogram, unit)


def find_bottoms(histogram: Histogram) -> list[int]:
    """The bins of the density's humps that are beyond chance, from left to right."""
    shares = np.pad(histogram.shares, ((0, 0), (1, 1)))
    smooth = (shares[:, :-2] + 2 * shares[:, 1:-1] + shares[:, 2:]) / 4
    seen, below = smooth[0], np.cumsum(histogram.shares[0])
    humps = np.flatnonzero((seen[1:-1] > seen[:-2]) & (seen[1:-1] >= seen[2:])) + 1
    bottoms = [int(n) for n in humps if RAREST_WELL / 2 < below[n] < 1 - RAREST_WELL / 2]

    def dip(left: int, right: int) -> tuple[float, int]:
        """Its depth in standard errors, and the lower hump."""
        top, lower = left + int(seen[left:right].argmin()), min(left, right, key=seen.__getitem__)
        depth = smooth[:, lower] - smooth[:, top]
        error = max(histogram.jackknife.error(depth), _SHALLOWEST * seen[lower] / _SIGNIFICANCE)
        return depth[0] / error, lower

    while len(bottoms) > 1:
        depth, lower = min(dip(*pair) for pair in pairwise(bottoms))
        if depth > _SIGNIFICANCE:
            break
        bottoms.remove(lower)
    return bottoms


def fit_landscape(histogram: Histogram, bottoms: Sequence[int], unit: str) -> Landscape | None:
    """By the likeliest cubic spline of −ln(density). None if that does not show these wells."""
    shares, points = histogram.shares[0], bin_points(histogram)
    x = points.mean(axis=0)
    tops = [left + int(shares[left:right].argmin()) for left, right in pairwise(bottoms)]
    turns = x[np.sort([*bottoms, *tops])]
    # Beyond the outer bottoms there are few samples, and the knots end sooner.
    outer = np.concatenate([turns[:1] - np.diff(turns)[0], turns, turns[-1:] + np.diff(turns)[-1]])
    places = np.arange(_INTERVALS // 2, _INTERVALS * (len(outer) - 1) - 1) / _INTERVALS
    inner, width = np.interp(places, np.arange(len(outer)), outer), x[1] - x[0]
    inner = np.unique(np.round(inner[np.abs(inner) < 1 - 2 * width] / (2 * width))) * 2 * width
    knots = np.concatenate([[-1] * 4, inner, [1] * 4])

    def terms(places: Array, order: int = 0) -> Array:
        """All the splines but the first, since a constant changes nothing."""
        return BSpline(knots, np.eye(len(knots) - 4), 3)(places, order)[..., 1:]

    design = terms(points)
    start, _ = linear_fit(design.mean(axis=0), shares)
    resamples, energy, _ = likeliest(histogram, lambda _, weights: design @ weights, start)
    curve = PPoly.from_spline((knots, np.append(0, resamples[0]), 3))
    roots, found = curve.derivative().roots(extrapolate=False), []
    for n, (low, high) in enumerate(zip(outer[:-2], outer[2:], strict=True)):
        near = roots[(roots > (low + turns[n]) / 2) & (roots < (high + turns[n]) / 2)]
        if not len(near := near[(curve(near, 2) < 0) == n % 2]):
            return None
        found.append(near[np.argmin((-1) ** n * curve(near))])
    turns = np.array(found)
    # One Newton step follows each turning point from resample to resample.
    moved = turns - resamples @ terms(turns, 1).T / curve(turns, 2)
    heights = resamples @ terms(turns).T
    return _landscape(moved, heights - heights[:, :1], energy, histogram, unit)


def _landscape(
    places: Array, heights: Array, energy: Array, histogram: Histogram, unit: str
) -> Landscape:
    """`places`, from −1 to 1, and `heights` have a row for each resample: bottom, top, bottom, …"""
    half, middle = np.ptp(histogram.edges) / 2, histogram.edges[[0, -1]].mean()
    estimate, heights = histogram.jackknife.estimate, heights.T
    positions = [estimate(middle + half * each, unit) for each in places.T]
    wells = (
        Well(position=positions[n], energy=estimate(heights[n], "kT"))
        for n in range(0, len(heights), 2)
    )
    barriers = (
        Barrier(
            position=positions[n],
            from_left=estimate(heights[n] - heights[n - 1], "kT"),
            from_right=estimate(heights[n] - heights[n + 1], "kT"),
        )
        for n in range(1, len(heights), 2)
    )
    return Landscape(
        wells=tuple(wells),
        barriers=tuple(barriers),
        _energy=energy,
        _places=places,
        _heights=heights.T,
    )
