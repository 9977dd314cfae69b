"""The double well that a comparator makes."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from .arguments import elementwise, valid


def double_well_potential(x: ArrayLike, x1: float, x0: float = 0.0) -> Array:
    """U in kT: two unit parabolas that meet at x0, with the left one's bottom at 0.

    Args:
        x: Positions in σ0.
        x1: The wells are at ±x1, in σ0.
        x0: The threshold in σ0.
    """
    x1, x0 = valid("x1", x1), valid("x0", x0)
    x = np.asarray(x, float)
    return np.where(x > x0, (x - x1) ** 2 / 2 + energy_step(x1, x0), (x + x1) ** 2 / 2)


def energy_step(x1: ArrayLike, x0: ArrayLike) -> Any:
    """Height in kT of the right bottom above the left one: 2·x0·x1, with both in σ0."""
    return elementwise(lambda x1, x0: 2 * x0 * x1, x1=x1, x0=x0)


def barrier(x1: ArrayLike, x0: ArrayLike = 0.0) -> Any:
    """Height in kT of the cusp above the mean of the bottoms: (x1² + x0²)/2, with both in σ0."""
    return elementwise(lambda x1, x0: (x1**2 + x0**2) / 2, x1=x1, x0=x0)


def boltzmann_pdf(x: ArrayLike, x1: float, x0: float = 0.0, *, theta: float = 1.0) -> Array:
    """The normalised density exp(−U/θ) of `double_well_potential`, per σ0.

    Args:
        x: Positions in σ0.
        x1: The wells are at ±x1, in σ0.
        x0: The threshold in σ0.
        theta: The temperature over the bath's.
    """
    from scipy.special import log_ndtr

    energy = double_well_potential(x, x1, x0)
    width = math.sqrt(valid("theta", theta))
    left = log_ndtr((x1 + x0) / width)
    right = log_ndtr((x1 - x0) / width) - energy_step(x1, x0) / theta
    return np.exp(-energy / theta - np.logaddexp(left, right)) / (math.sqrt(math.tau) * width)
