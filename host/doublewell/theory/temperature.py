"""Closed forms for θ under one defect at a time. Arguments may be arrays."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .arguments import elementwise, valid
from .rates import cusp_density, orbit_rate


def hysteresis_theta(x1: ArrayLike, hysteresis: ArrayLike, *, q: ArrayLike) -> Any:
    """θ by the paper's balance: each switch takes 2·x1·h, and the bath gives back (1 − θ)/Q.

    Args:
        x1: The wells are at ±x1, in σ0.
        hysteresis: h in σ0. Negative switches early.
        q: The quality factor.
    """

    def theta(x1: float, h: float, q: float) -> float:
        return _balance(lambda theta: q * 2 * x1 * h * orbit_rate((x1 + h) ** 2 / (2 * theta)))

    return elementwise(theta, x1=x1, hysteresis=hysteresis, q=q)


def delay_theta(x1: ArrayLike, delay: ArrayLike, *, f0: ArrayLike, q: ArrayLike) -> Any:
    """θ of a double well that a delay cools, with crossings weighted by their flux.

    Args:
        x1: The wells are at ±x1, in σ0.
        delay: The loop's, in s.
        f0: The resonance frequency in Hz.
        q: The quality factor.
    """
    return elementwise(
        lambda x1, delay, f0, q: 1 / (1 + 2 * x1 * cusp_density(x1) * q * math.tau * f0 * delay),
        x1=x1,
        delay=delay,
        f0=f0,
        q=q,
    )


def paper_delay_theta(x1: ArrayLike, delay: ArrayLike, *, f0: ArrayLike, q: ArrayLike) -> Any:
    """θ by the paper's cooling, which is about a quarter weaker than that of `delay_theta`.

    The arguments are the same: `x1` in σ0, `delay` in s, and `f0` in Hz.
    """

    def theta(x1: float, delay: float, f0: float, q: float) -> float:
        lag = q * math.tau * f0 * delay
        return _balance(lambda theta: _delay_factor(x1 / math.sqrt(2 * theta)) * lag * theta)

    return elementwise(theta, x1=x1, delay=delay, f0=f0, q=q)


def paper_delay_factor(z: ArrayLike) -> Any:
    """The paper's g(z) in g·Q·ω0τ·θ = 1 − θ, for z = x1/√(2θ) with x1 in σ0."""
    return elementwise(_delay_factor, z=z)


def smooth_delay_theta(
    curvature: ArrayLike, delay: ArrayLike, *, f0: ArrayLike, q: ArrayLike
) -> Any:
    """θ in a smooth potential whose mean U'' is `curvature`. Infinite where it runs away.

    The delay takes Q·ω0τ·(⟨U''⟩ − 1) of the damping away, which is θ − 1 while it is small.

    Args:
        curvature: In units of the spring's stiffness.
        delay: The loop's, in s.
        f0: The resonance frequency in Hz.
        q: The quality factor.
    """

    def theta(curvature: float, delay: float, f0: float, q: float) -> float:
        damping = 1 - q * math.tau * f0 * delay * (curvature - 1)
        return 1 / damping if damping > 0 else math.inf

    return elementwise(theta, curvature=curvature, delay=delay, f0=f0, q=q)


def theta_error(seconds: ArrayLike, *, f0: ArrayLike, q: ArrayLike) -> Any:
    """Relative standard error of θ from `seconds` at equilibrium: √(2Q/ω0T) when that is small.

    Args:
        seconds: The record's length T in s.
        f0: The resonance frequency in Hz.
        q: The quality factor.
    """
    return elementwise(
        lambda seconds, f0, q: math.sqrt(mean_variance(math.tau * f0 * seconds / q)),
        seconds=seconds,
        f0=f0,
        q=q,
    )


def paper_cutoff_range(*, f0: float, q: float) -> tuple[float, float]:
    """The paper's rule for the filter: far above the first value in Hz, and below the second.

    Args:
        f0: The resonance frequency in Hz.
        q: The quality factor.
    """
    f0, q = valid("f0", f0), valid("q", q)
    return 5 * 0.21 * q * f0, 1000 * f0


def paper_hysteresis_range() -> tuple[float, float]:
    """The paper's least and greatest hysteresis in σ0, which it gives for Q = 10."""
    return 0.005, 0.02


def mean_variance(length: float) -> float:
    """Variance of a mean over `length` exponential correlation times, over that of one value."""
    if length < 1e-4:
        return 1 - length / 3
    return 2 * (length + math.expm1(-length)) / length**2


def _delay_factor(z: float) -> float:
    return 4 / math.sqrt(math.pi) * z * orbit_rate(z**2)


def _balance(cooling: Callable[[float], float]) -> float:
    """The θ nearest to 1 for which 1 − θ = cooling(θ)."""
    from scipy.optimize import brentq

    def excess(theta: float) -> float:
        return 1 - theta - cooling(theta)

    near, step = 1.0, 1.5 if excess(1.0) > 0 else 1 / 1.5
    while excess(near) * excess(near * step) > 0:
        near *= step
    return float(brentq(excess, near, near * step))
