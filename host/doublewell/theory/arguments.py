"""The ranges in which the formulas hold, and their use on arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.units import checked

_RANGES = {
    "x1": (0.0, 100.0, ""),
    "x0": (-100.0, 100.0, ""),
    "theta": (1e-6, 1e6, ""),
    "f0": (1e-6, 1e12, "Hz"),
    "q": (0.5, 1e12, ""),
    "hysteresis": (-10.0, 10.0, ""),
    "delay": (0.0, 1e3, "s"),
    "seconds": (1e-12, 1e12, "s"),
    "floor": (0.0, 1.0, ""),
    "sample_rate": (1e-3, 1e12, "Hz"),
    "curvature": (-1e6, 1e6, ""),
    "speed": (1e-3, 1e3, ""),
    "mode_sigma": (0.0, 10.0, ""),
    "z": (0.0, 1e3, ""),
}


def valid(name: str, value: object) -> float:
    """`value` as a float, if it is in the range of the argument `name`."""
    return checked(name, value, *_RANGES[name])


def elementwise(formula: Callable[..., float], **arguments: ArrayLike) -> Any:
    """`formula` over checked, broadcast `arguments`: a float for numbers, else an array."""
    grid = np.broadcast(*(np.asarray(value, object) for value in arguments.values()))
    values = [formula(*map(valid, arguments, point)) for point in grid]
    return np.reshape(values, grid.shape) if grid.shape else float(values[0])
