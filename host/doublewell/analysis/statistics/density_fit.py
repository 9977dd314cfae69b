"""Fits −ln(density) to a histogram. Positions run from −1 to 1 across it."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, optimize, special

from ...support.arrays import Array
from .distributions import Histogram

_WITHIN_BIN = (np.arange(4)[:, None] + 0.5) / 4
_SIGNIFICANCE = 4.0
"""Standard errors of a miss. It is the worst of several places."""
_LEAST_MISS = 0.05
"""kT. An ADC's uneven steps make such misses too."""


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
    """Parameters for each resample, the fitted −ln(probability) of each bin, and the deviance.

    The parameters are those of the motion, and the probability is blurred by the noise.
    """
    grid, shares = bin_points(histogram), histogram.shares
    step = np.ptp(histogram.edges) / grid.size

    def probability(p: Array, noise: float = histogram.noise) -> Array:
        values = energy(grid, p)
        weights = np.exp(values.min() - values)
        if noise:
            blurred = ndimage.gaussian_filter1d(weights.T.ravel(), math.sqrt(noise) / step)
            weights = blurred.reshape(grid.T.shape).T
        weights = weights.sum(axis=0) + 1e-100
        return weights / weights.sum()

    def residuals(p: Array) -> Array:
        expected = probability(p)
        deviance = np.abs(special.kl_div(shares[0], expected))
        return np.sign(shares[0] - expected) * np.sqrt(2 * deviance)

    solution = optimize.least_squares(residuals, start, method="lm", ftol=1e-6, max_nfev=200)
    expected = probability(solution.x)
    scores = optimize.approx_fprime(solution.x, lambda p: np.log(probability(p)), 1e-6)
    response = np.linalg.pinv(scores.T @ (expected[:, None] * scores)) @ scores.T
    changes = shares - shares[0]
    if error := histogram.noise.error:
        noisier = probability(solution.x, histogram.noise + error)
        changes += np.multiply.outer(histogram.jackknife.independent(), expected - noisier)
    return solution.x + changes @ response.T, -np.log(expected), 2 * solution.cost


def worst_miss(histogram: Histogram, fitted: Array, turns: Sequence[float]) -> float:
    """The most, in kT, that a `fitted` −ln(probability) lies off its points, or 0 if by chance.

    It is judged about each of the `turns`, the bottoms and tops, which are in the histogram's unit.
    """
    worst, reach = 0.0, max(np.diff(turns).min() / 4, histogram.edges[1] - histogram.edges[0])
    for turn in turns:
        near = np.abs(histogram.centres - turn) <= reach
        seen, expected = histogram.shares[:, near].sum(axis=1), np.exp(-fitted[near]).sum()
        if not seen[0]:
            return math.inf
        miss = abs(math.log(seen[0] / expected))
        if miss > max(_SIGNIFICANCE * histogram.jackknife.error(seen) / seen[0], _LEAST_MISS):
            worst = max(worst, miss)
    return worst
