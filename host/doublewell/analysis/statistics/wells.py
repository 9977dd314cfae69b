"""The potential that a distribution of position implies, and the two wells in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from ...support.arrays import Array
from ...support.estimate import Estimate
from ...support.plotting import axes, label
from ...support.printing import Tabulated
from .density_fit import bin_points, likeliest, linear_fit
from .distributions import Histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEGREE = 8
RAREST_WELL = 2e-3
"""A dip that holds less of the record than this is not counted as a well."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Wells(Tabulated):
    """Two wells, fitted. Energies are −ln(density), so in kT of the motion: U/θ.

    Lengths are in σ0 if that is known, else in the signal's unit.
    """

    shape: str
    """Either "parabolic", as a comparator makes them, or "smooth" for any other."""
    x1: Estimate
    """Half the distance between the bottoms."""
    x0: Estimate
    """The top of the barrier, from `centre`."""
    centre: Estimate
    """The point midway between the bottoms."""
    barrier: Estimate
    """Height of the top above the mean of the bottoms."""
    energy_step: Estimate
    """Height of the right bottom above the left one."""
    _energy: Array
    """−ln(density) in each bin."""
    _features: Array
    """As `_Fit.features`."""

    def _widened(self, lengths: float, energies: float) -> Self:
        """With these relative errors added."""
        shares = dict.fromkeys(("x1", "x0", "centre"), lengths)
        shares |= dict.fromkeys(("barrier", "energy_step"), energies)
        changes: dict[str, Any] = {
            n: getattr(self, n).widened(share) for n, share in shares.items()
        }
        return replace(self, **changes)

    def _rows(self) -> Sequence[Sequence[object]]:
        return [
            ("x1", self.x1),
            ("x0", self.x0),
            ("centre", self.centre),
            ("barrier", self.barrier),
            ("energy step", self.energy_step),
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Potential(Tabulated):
    """−ln of the density of position, from its lowest point. NaN where no sample fell."""

    x: Array
    """The centres of the bins, in `unit`."""
    unit: str
    energy: Array
    """In kT of the motion."""
    energy_error: Array
    """Its standard error."""
    fitted: Array | None
    """The fit of the wells, on the same scale."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the potential where it is known to better than 1 kT, and the fit."""
        ax = axes(ax)
        known = ~(self.energy_error > 1) if np.nanmin(self.energy_error) < 0.5 else slice(None)
        x = self.x[known]
        ax.errorbar(x, self.energy[known], self.energy_error[known], fmt=".", ms=3, lw=0.6)
        if self.fitted is not None:
            ax.plot(x, self.fitted[known], "k", lw=1, label="fit")
            ax.legend()
        ax.set(xlabel=label("position", self.unit), ylabel="−ln(density) (kT)")
        return ax

    def _rows(self) -> Sequence[Sequence[object]]:
        return [
            ("from", f"{self.x[0]:.3g} to {self.x[-1]:.3g} {self.unit}"),
            ("lowest at", f"{self.x[np.nanargmin(self.energy)]:.3g} {self.unit}"),
            ("highest", f"{np.nanmax(self.energy):.3g} kT"),
        ]


def potential_of(histogram: Histogram, unit: str, fitted: Array | None) -> Potential:
    """`fitted` is a fit's −ln(density) in each bin."""
    shares = histogram.shares
    seen = np.where(shares[0] > 0, shares[0], np.nan)
    lowest = -np.log(shares[0].max())
    return Potential(
        x=histogram.centres,
        unit=unit,
        energy=-np.log(seen) - lowest,
        energy_error=histogram.jackknife.error(shares) / seen,
        fitted=None if fitted is None else fitted - lowest,
    )


def fit_wells(histogram: Histogram, unit: str, shapes: Sequence[str]) -> Wells | None:
    """The likeliest of `shapes` that shows two wells, if any does."""
    fits = [
        found
        for shape in shapes
        if (found := {"parabolic": _parabolic, "smooth": _smooth}[shape](histogram)) is not None
    ]
    if not fits:
        return None
    # A cusp keeps the polynomial's freedom from winning by more than noise can.
    best = min(fits, key=lambda found: found.misfit * (2 if found.shape == "smooth" else 1))
    return two_wells(best.shape, best.features, best.energy, histogram, unit)


def two_wells(shape: str, features: Array, energy: Array, histogram: Histogram, unit: str) -> Wells:
    """From what a `_Fit` holds."""
    half, middle = np.ptp(histogram.edges) / 2, histogram.edges[[0, -1]].mean()
    left, top, right, barrier, step = features.T
    centre, estimate = (left + right) / 2, histogram.jackknife.estimate
    return Wells(
        shape=shape,
        x1=estimate(half * (right - left) / 2, unit),
        x0=estimate(half * (top - centre), unit),
        centre=estimate(middle + half * centre, unit),
        barrier=estimate(barrier, "kT"),
        energy_step=estimate(step, "kT"),
        _energy=energy,
        _features=features,
    )


@dataclass(frozen=True)
class _Fit:
    """Positions run from −1 to 1 across the histogram."""

    shape: str
    features: Array
    """For each resample: left bottom, top, right bottom, barrier and energy step."""
    energy: Array
    misfit: float


def _parabolic(histogram: Histogram) -> _Fit | None:
    def energy(x: Array, p: Array) -> Array:
        centre, x1, top, stiffness = p
        return stiffness * ((x - centre) ** 2 / 2 - x1 * np.abs(x - top))

    x, shares = bin_points(histogram).mean(axis=0), histogram.shares[0]
    # For a given top the potential is linear in the rest, so every top can be tried.
    below = np.cumsum(shares)
    tops = x[(below > 1e-4) & (below < 1 - 1e-4)]
    trials = [(*linear_fit(np.array([x**2, x, np.abs(x - top)]).T, shares), top) for top in tops]
    trials = [trial for trial in trials if trial[0][0] > 0 > trial[0][2]]
    if not trials:
        return None
    (square, slope, kink), _, top = min(trials, key=lambda trial: trial[1])
    start = np.array([-slope / (2 * square), -kink / (2 * square), top, 2 * square])
    resamples, fitted, misfit = likeliest(histogram, energy, start)
    centre, x1, top, stiffness = resamples.T
    x0 = top - centre
    if not (x1[0] > 0 and stiffness[0] > 0 and abs(top[0]) < 1):
        return None
    barrier, step = stiffness * (x1**2 + x0**2) / 2, stiffness * 2 * x0 * x1
    return _Fit(
        "parabolic", np.array([centre - x1, top, centre + x1, barrier, step]).T, fitted, misfit
    )


def _smooth(histogram: Histogram) -> _Fit | None:
    def energy(x: Array, p: Array) -> Array:
        return chebyshev.chebval(x, [0, *p])

    x, shares = bin_points(histogram).mean(axis=0), histogram.shares[0]
    start, _ = linear_fit(chebyshev.chebvander(x, _DEGREE)[:, 1:], shares)
    resamples, fitted, misfit = likeliest(histogram, energy, start)
    curve = Chebyshev([0, *resamples[0]])
    roots = curve.deriv().roots()
    turns = np.sort(roots[np.isreal(roots)].real)
    below = np.interp(turns, x, np.cumsum(shares), 0, 1)
    turns = turns[(below > RAREST_WELL) & (below < 1 - RAREST_WELL)]
    if len(turns) != 3 or curve.deriv(2)(turns[0]) <= 0:
        return None
    series = np.pad(resamples, ((0, 0), (1, 0))).T
    left, top, right = chebyshev.chebval(turns, series).T
    # One Newton step follows each turning point from resample to resample.
    moved = turns - chebyshev.chebval(turns, chebyshev.chebder(series)) / curve.deriv(2)(turns)
    features = np.column_stack([moved, top - (left + right) / 2, right - left])
    return _Fit("smooth", features, fitted, misfit)
