"""Ready-made potentials for `Controller.potential`. Each gives U in kT as a function of x in σ0."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .support.arrays import Array
from .support.units import checked

__all__ = ["box", "harmonic", "quartic", "triple_well", "washboard"]

_Potential = Callable[[ArrayLike], Array]


def harmonic(stiffness: float = 1.0, *, center: float = 0.0) -> _Potential:
    """½·stiffness·(x − center)².

    Args:
        stiffness: In units of the spring's.
        center: In σ0.
    """
    stiffness, center = checked("stiffness", stiffness, 1e-3, 1e3), _place("center", center)
    return lambda x: stiffness * (np.asarray(x, float) - center) ** 2 / 2


def quartic(barrier: float = 2.0, *, x1: float = 2.0, tilt: float = 0.0) -> _Potential:
    """barrier·((x/x1)² − 1)², with a tilt.

    Args:
        barrier: In kT.
        x1: The wells are at ±x1, in σ0.
        tilt: By how many kT the well at +x1 is above that at −x1.
    """
    barrier, x1, tilt = _height("barrier", barrier), _length("x1", x1), _place("tilt", tilt)

    def energy(x: ArrayLike) -> Array:
        scaled = np.asarray(x, float) / x1
        return barrier * (scaled**2 - 1) ** 2 + tilt * scaled / 2

    return energy


def box(width: float = 4.0, *, wall: float = 4.0) -> _Potential:
    """A flat bottom between harmonic walls.

    Args:
        width: Of the flat part, in σ0.
        wall: The walls' stiffness, in units of the spring's.
    """
    width, wall = _length("width", width), checked("wall", wall, 1e-3, 1e3)
    return lambda x: wall * np.maximum(np.abs(np.asarray(x, float)) - width / 2, 0) ** 2 / 2


def triple_well(barrier: float = 2.0, *, spacing: float = 3.0) -> _Potential:
    """Three equal wells at 0 and ±spacing: a cosine, whose outer wells go on as parabolas.

    Args:
        barrier: In kT.
        spacing: In σ0.
    """
    return washboard(barrier, period=spacing, tilt=0.0, wells=3)


def washboard(
    barrier: float = 1.5, *, period: float = 2.5, tilt: float = 0.5, wells: int = 4
) -> _Potential:
    """A tilted cosine, whose outer wells go on as parabolas that confine it.

    Args:
        barrier: In kT, before the tilt.
        period: In σ0.
        tilt: By how many kT it falls in a period towards +x.
        wells: Their number.
    """
    barrier, period = _height("barrier", barrier), _length("period", period)
    tilt, last = _place("tilt", tilt), (round(checked("wells", wells, 1, 100)) - 1) / 2

    def energy(x: ArrayLike) -> Array:
        turns = np.asarray(x, float) / period
        inside = np.clip(turns, -last, last)
        ripple = np.sin(np.pi * (inside - last)) ** 2 + (np.pi * (turns - inside)) ** 2
        return barrier * ripple - tilt * turns

    return energy


def _height(name: str, value: float) -> float:
    return checked(f"{name} (kT)", value, 1e-3, 1e3)


def _length(name: str, value: float) -> float:
    return checked(f"{name} (σ0)", value, 1e-2, 1e3)


def _place(name: str, value: float) -> float:
    return checked(name, value, -1e3, 1e3)
