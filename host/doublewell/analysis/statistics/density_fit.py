"""Fits −ln(density) to a histogram. Positions run from −1 to 1 across it."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ...support.arrays import Array
from .distributions import Histogram

_WITHIN_BIN = (np.arange(4)[:, None] + 0.5) / 4


def bin_points(histogram: Histogram) -> Array:
    """Several points in each bin, one bin a column."""
    bins = len(histogram.centres)
    return (np.arange(bins) + _WITHIN_BIN) * 2 / bins - 1


def linear_fit(terms: Array, shares: Array) -> tuple[Array, float]:
    """Weighted least squares of −ln(shares) on `terms` and a constant, and what is left."""
    seen = shares > 0
    weight = np.sqrt(shares[seen])
    design = np.column_stack([terms[seen], np.ones(seen.sum())]) * weight[:, None]
    target = -np.log(shares[seen]) * weight
    solution = np.linalg.lstsq(design, target)[0]
    return solution[:-1], float(np.sum((design @ solution - target) ** 2))


def likeliest(
    histogram: Histogram, energy: Callable[[Array, Array], Array], start: Array
) -> tuple[Array, Array, float]:
    """Parameters for each resample, the fitted −ln(probability) of each bin, and the deviance."""
    grid, shares = bin_points(histogram), histogram.shares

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
