"""Least squares over parameters that have names."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .arrays import Array

Values = Mapping[str, Any]
"""Floats, or columns of them to evaluate many sets of parameters at once."""

_NUDGE = 1e-7
_MOST_STEPS = 60


class Prior(NamedTuple):
    """Most are far wider than what the data allow, and only hold what the data cannot see."""

    centre: float
    width: float


@dataclass(frozen=True, eq=False)
class Fit:
    values: dict[str, float]
    covariance: Array
    chi2: float

    def error(self, name: str) -> float:
        index = list(self.values).index(name)
        return float(np.sqrt(self.covariance[index, index]))

    def without(self, name: str) -> "Fit":
        """What a fit with `name` held at zero would give, if the model is linear in it."""
        index = list(self.values).index(name)
        column, variance = self.covariance[index], self.covariance[index, index]
        moved = np.array(list(self.values.values())) - column * self.values[name] / variance
        values = dict(zip(self.values, moved.tolist(), strict=True))
        del values[name]
        kept = np.arange(len(column)) != index
        covariance = (self.covariance - np.outer(column, column) / variance)[np.ix_(kept, kept)]
        return Fit(values, covariance, self.chi2 + self.values[name] ** 2 / variance)


def fit(residuals: Callable[[Values], Array], priors: Mapping[str, Prior], start: Values) -> Fit:
    """Minimise the squares of `residuals` and the priors' pulls, from `start` where it has one."""
    centres, widths = np.array(list(priors.values())).T
    nudges = np.vstack([np.zeros(len(priors)), _NUDGE * np.eye(len(priors))])

    def evaluate(pulls: Array) -> Array:
        values = centres + widths * pulls
        columns = {name: values[:, [index]] for index, name in enumerate(priors)}
        with np.errstate(all="ignore"):  # A trial step may be absurd. It is then refused.
            return np.hstack([np.nan_to_num(residuals(columns), nan=1e12).clip(-1e12, 1e12), pulls])

    def slopes(pulls: Array) -> Array:
        rows = evaluate(pulls + nudges)
        return (rows[1:] - rows[0]).T / _NUDGE

    first = np.array([start.get(name, prior.centre) for name, prior in priors.items()])
    found = optimize.least_squares(
        lambda pulls: evaluate(pulls[None])[0],
        (first - centres) / widths,
        slopes,
        method="lm",
        x_scale="jac",
        ftol=1e-6,
        max_nfev=_MOST_STEPS,
    )
    _, sizes, axes = np.linalg.svd(found.jac, full_matrices=False)
    spread = axes / sizes[:, None] * widths
    values = dict(zip(priors, (centres + widths * found.x).tolist(), strict=True))
    return Fit(values, spread.T @ spread, 2 * found.cost)
