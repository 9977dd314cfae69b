"""Least squares over parameters that have keys, with priors or bounds."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy import optimize

from .arrays import Array

Key = TypeVar("Key", bound=Hashable)

_NUDGE = 1e-7
"""Of a parameter's width, for a slope: about the root of a float's precision."""
_ERROR_NUDGE = 1e-3
"""Of a parameter's error, for the slope of a result."""
_MOST_STEPS = 60
"""A fit that converges takes some ten."""
_LEAST_GAIN = 1e-6
"""Of χ². A step that gains less ends the fit, within a tenth of an error even at 10,000 points."""
_ABSURD = 1e12
"""The residual of a trial step that overflows, which is then refused."""
_SLOPE_PRECISION = 1e-5
"""A mix of bounded parameters whose slopes cancel to this share is taken to be unknown."""


class Prior(NamedTuple):
    """What is known of a parameter before a fit: a Gaussian, unless it has `bounds`.

    Most are far wider than what the data allow, and only hold what the data cannot see.
    """

    centre: float
    width: float
    log: bool = False
    """Whether the logarithm is fitted. `width` and the error are then shares of the value."""
    bounds: tuple[float, float] | None = None
    """If given, any value between them is as likely, and `width` only sizes the steps."""


@dataclass(frozen=True, eq=False)
class Fit(Generic[Key]):
    """The best parameters. `point` and `covariance` are in logarithms for those in `logs`."""

    keys: tuple[Key, ...]
    logs: frozenset[Key]
    point: Array
    covariance: Array
    chi2: float

    @cached_property
    def values(self) -> dict[Key, float]:
        return self.values_at(self.point)

    def values_at(self, point: Array) -> dict[Key, float]:
        with np.errstate(over="ignore"):
            # They stay NumPy's floats, so that an absurd trial step raises nothing.
            values = dict(zip(self.keys, point, strict=True))
            return values | {key: np.exp(values[key]) for key in self.logs}

    def error(self, key: Key) -> float:
        index = self.keys.index(key)
        return math.sqrt(self.covariance[index, index])

    def worth(self, key: Key) -> float:
        """By how much χ² would rise with that parameter held at zero."""
        return (self.values[key] / self.error(key)) ** 2

    def without(self, key: Key) -> Self:
        """What a fit with that parameter held at zero would give, if the model is linear in it."""
        index = self.keys.index(key)
        column, variance = self.covariance[index], self.covariance[index, index]
        kept = np.arange(len(column)) != index
        return replace(
            self,
            keys=tuple(other for other in self.keys if other != key),
            logs=self.logs - {key},
            point=(self.point - column * self.point[index] / variance)[kept],
            covariance=(self.covariance - np.outer(column, column) / variance)[np.ix_(kept, kept)],
            chi2=self.chi2 + self.worth(key),
        )

    def error_of(self, function: Callable[[Mapping[Key, float]], float]) -> float:
        """The standard error of a smooth function of the values."""
        covariance = propagated(
            lambda point: np.array([function(self.values_at(point))]), self.point, self.covariance
        )
        return math.sqrt(max(covariance[0, 0], 0.0))


def propagated(function: Callable[[Array], Array], point: Array, covariance: Array) -> Array:
    """The covariance of a function's results, to first order, from that of its arguments."""
    nudges = _ERROR_NUDGE * np.minimum(np.sqrt(np.diag(covariance)), np.maximum(abs(point), 1))
    nudges = np.maximum(nudges, np.spacing(abs(point)))
    slopes = np.atleast_2d(optimize.approx_fprime(point, function, nudges))
    return slopes @ covariance @ slopes.T


def fit(
    residuals: Callable[[Mapping[Key, float]], Array],
    priors: Mapping[Key, Prior],
    start: Mapping[Key, float] = {},
    *,
    expected: Callable[[Mapping[Key, float]], Array] | None = None,
) -> Fit[Key]:
    """Minimise the squares of `residuals` and of the priors' pulls.

    Args:
        start: The first values. One that it lacks starts at its prior's centre.
        expected: The model in units of the data's errors. Its slopes then give the covariance,
            in place of those of `residuals`: they are Fisher's information.
    """

    def coordinates(values: list[float]) -> Array:
        logs = (prior.log for prior in priors.values())
        return np.array([math.log(v) if log else v for v, log in zip(values, logs, strict=True)])

    centres = coordinates([prior.centre for prior in priors.values()])
    widths = np.array([prior.width for prior in priors.values()])
    pulled = np.array([prior.bounds is None for prior in priors.values()])
    logs = frozenset(key for key, prior in priors.items() if prior.log)
    origin = Fit(tuple(priors), logs, centres, np.diag(widths**2), math.inf)

    def rows(pulls: Array, model: Callable[[Mapping[Key, float]], Array] = residuals) -> Array:
        with np.errstate(all="ignore"):
            misses = model(origin.values_at(centres + widths * pulls))
        return np.append(np.fmax(np.fmin(misses, _ABSURD), -_ABSURD), pulls[pulled])

    first = (coordinates([start.get(k, p.centre) for k, p in priors.items()]) - centres) / widths
    bounds = (np.transpose([_bounds(prior) for prior in priors.values()]) - centres) / widths
    # The bounded solver sizes its first step by the distance of its start from zero.
    shift = 0.0 if pulled.all() else 1 - np.clip(first, *bounds)
    found = optimize.least_squares(
        lambda at: rows(at - shift),
        np.clip(first, *bounds) + shift,
        lambda at: optimize.approx_fprime(at - shift, rows, _NUDGE),
        bounds=bounds + shift,
        method="lm" if pulled.all() else "trf",
        x_scale="jac" if pulled.all() else 1.0,
        ftol=_LEAST_GAIN,
        max_nfev=_MOST_STEPS,
    )
    best, slopes = found.x - shift, found.jac
    if expected:
        slopes = optimize.approx_fprime(best, rows, _NUDGE, expected)
    least = _SLOPE_PRECISION * (np.linalg.norm(slopes, axis=0) + 0.1) * ~pulled
    _, sizes, axes = np.linalg.svd(np.vstack([slopes, np.diag(least)]), full_matrices=False)
    spread = axes / sizes[:, None] * widths
    return replace(
        origin, point=centres + widths * best, covariance=spread.T @ spread, chi2=2 * found.cost
    )


def _bounds(prior: Prior) -> tuple[float, float]:
    if prior.bounds is None:
        return -math.inf, math.inf
    low, high = prior.bounds
    return (math.log(low), math.log(high)) if prior.log else (low, high)
