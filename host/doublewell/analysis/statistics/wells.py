"""The potential that a distribution of position implies, and the two wells in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy import optimize, special

from ...support.arrays import Array
from ...support.estimate import Estimate
from ...support.plotting import axes, label
from ...support.printing import Tabulated
from .distributions import Histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEGREE = 8
_WITHIN_BIN = (np.arange(4)[:, None] + 0.5) / 4
_RAREST_WELL = 2e-3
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

    def _widened(self, lengths: float, energies: float) -> Self:
        """With these relative errors added."""

        def widened(name: str, share: float) -> Estimate:
            value = getattr(self, name)
            return Estimate(value, np.hypot(value.error, value * share), value.unit)

        shares = dict.fromkeys(("x1", "x0", "centre"), lengths)
        shares |= dict.fromkeys(("barrier", "energy_step"), energies)
        changes: dict[str, Any] = {name: widened(name, share) for name, share in shares.items()}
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
    """The fit of two wells, on the same scale."""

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


def potential_of(histogram: Histogram, unit: str, wells: Wells | None) -> Potential:
    shares = histogram.shares
    seen = np.where(shares[0] > 0, shares[0], np.nan)
    lowest = -np.log(shares[0].max())
    return Potential(
        x=histogram.centres,
        unit=unit,
        energy=-np.log(seen) - lowest,
        energy_error=histogram.jackknife.error(shares) / seen,
        fitted=wells._energy - lowest if wells else None,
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
    half, middle = np.ptp(histogram.edges) / 2, histogram.edges[[0, -1]].mean()
    left, top, right, barrier, step = best.features.T
    centre, estimate = (left + right) / 2, histogram.jackknife.estimate
    return Wells(
        shape=best.shape,
        x1=estimate(half * (right - left) / 2, unit),
        x0=estimate(half * (top - centre), unit),
        centre=estimate(middle + half * centre, unit),
        barrier=estimate(barrier, "kT"),
        energy_step=estimate(step, "kT"),
        _energy=best.energy,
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

    x, shares = _grid(histogram).mean(axis=0), histogram.shares[0]
    # For a given top the potential is linear in the rest, so every top can be tried.
    below = np.cumsum(shares)
    tops = x[(below > 1e-4) & (below < 1 - 1e-4)]
    trials = [(*_linear_fit(np.array([x**2, x, np.abs(x - top)]).T, shares), top) for top in tops]
    trials = [trial for trial in trials if trial[0][0] > 0 > trial[0][2]]
    if not trials:
        return None
    (square, slope, kink), _, top = min(trials, key=lambda trial: trial[1])
    start = np.array([-slope / (2 * square), -kink / (2 * square), top, 2 * square])
    resamples, fitted, misfit = _likeliest(histogram, energy, start)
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

    x, shares = _grid(histogram).mean(axis=0), histogram.shares[0]
    start, _ = _linear_fit(chebyshev.chebvander(x, _DEGREE)[:, 1:], shares)
    resamples, fitted, misfit = _likeliest(histogram, energy, start)
    curve = Chebyshev([0, *resamples[0]])
    roots = curve.deriv().roots()
    turns = np.sort(roots[np.isreal(roots)].real)
    below = np.interp(turns, x, np.cumsum(shares), 0, 1)
    turns = turns[(below > _RAREST_WELL) & (below < 1 - _RAREST_WELL)]
    if len(turns) != 3 or curve.deriv(2)(turns[0]) <= 0:
        return None
    series = np.pad(resamples, ((0, 0), (1, 0))).T
    left, top, right = chebyshev.chebval(turns, series).T
    # One Newton step follows each turning point from resample to resample.
    moved = turns - chebyshev.chebval(turns, chebyshev.chebder(series)) / curve.deriv(2)(turns)
    features = np.column_stack([moved, top - (left + right) / 2, right - left])
    return _Fit("smooth", features, fitted, misfit)


def _grid(histogram: Histogram) -> Array:
    """Several points in each bin, one bin a column."""
    bins = len(histogram.centres)
    return (np.arange(bins) + _WITHIN_BIN) * 2 / bins - 1


def _linear_fit(terms: Array, shares: Array) -> tuple[Array, float]:
    """Weighted least squares of −ln(shares) on `terms` and a constant, and what is left."""
    seen = shares > 0
    weight = np.sqrt(shares[seen])
    design = np.column_stack([terms[seen], np.ones(seen.sum())]) * weight[:, None]
    target = -np.log(shares[seen]) * weight
    solution = np.linalg.lstsq(design, target)[0]
    return solution[:-1], float(np.sum((design @ solution - target) ** 2))


def _likeliest(
    histogram: Histogram, energy: Callable[[Array, Array], Array], start: Array
) -> tuple[Array, Array, float]:
    """Parameters for each resample, the fitted −ln(probability) of each bin, and the deviance."""
    grid, shares = _grid(histogram), histogram.shares

    def probability(p: Array) -> Array:
        values = energy(grid, p)
        weights = np.exp(values.min() - values).sum(axis=0) + 1e-100
        return weights / weights.sum()

    def residuals(p: Array) -> Array:
        expected = probability(p)
        deviance = np.abs(special.kl_div(shares[0], expected))
        return np.sign(shares[0] - expected) * np.sqrt(2 * deviance)

    solution = optimize.least_squares(residuals, start, method="lm", ftol=1e-6, max_nfev=200)
    expected = probability(solution.x)
    scores = optimize.approx_fprime(solution.x, lambda p: np.log(probability(p)), 1e-6)
    response = np.linalg.pinv(scores.T @ (expected[:, None] * scores)) @ scores.T
    return solution.x + (shares - shares[0]) @ response.T, -np.log(expected), 2 * solution.cost
