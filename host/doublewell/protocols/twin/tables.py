"""A protocol as the arrays that the compiled integrator reads. Time is in 1/ω0."""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.errors import SettingError
from ...tuning.force_table import VISITED, EnergyCurve
from ..controls import CONDITIONS, FURTHEST, Controls, Path, forks
from ..protocol import Protocol, potential_of

_POINTS = 16_385
_HIGHEST = 100.0
"""kT times θ above the lowest point, where a table ends. Beyond, its force holds."""
_SEARCHED = np.sinh(np.linspace(-1, 1, 8001) * math.asinh(FURTHEST))
"""Places that lie 0.003 σ0 apart near 0, and 0.3 % apart far out."""


class Kind(enum.IntEnum):
    RAMP = 0
    WAIT = 1
    FORK = 2
    START = 3
    END = 4


ROW = np.dtype(
    [
        ("kind", np.int64),
        ("duration", float),
        ("condition", np.int64),
        ("level", float),
        ("otherwise", np.int64),
        ("controls", float, (len(Controls._fields),)),
    ]
)
"""`condition` is a place in CONDITIONS. A fork that is not met goes on at the row `otherwise`."""


def rows_for(protocol: Protocol, w0: float, settling: float) -> np.ndarray:
    """The meters start after the first controls have been held for `settling`."""
    start = protocol._start
    rows = [(Kind.RAMP, settling, -1, 0.0, 0, start), (Kind.START, 0.0, -1, 0.0, 0, start)]

    def add(paths: Sequence[Path], first: int) -> None:
        for number, step in enumerate(paths[0][first:], first):
            kind, asked = Kind.RAMP, (-1, 0.0)
            if step.condition:
                kind = Kind.FORK if forks(step) else Kind.WAIT
                asked = CONDITIONS.index(step.condition.name), step.condition.level
            rows.append((kind, w0 * step.seconds, *asked, 0, step.controls))
            if kind is Kind.FORK:
                fork = len(rows) - 1
                add([path for path in paths if path[number].met], number + 1)
                rows[fork] = (kind, 0.0, *asked, len(rows), step.controls)
                add([path for path in paths if not path[number].met], number + 1)
                return
        rows.append((Kind.END, 0.0, -1, 0.0, 0, start))

    add(protocol._paths, 0)
    return np.array(rows, ROW)


class Curves(NamedTuple):
    """The two potentials less the spring's, each in a row. With no potential they are empty."""

    low: float
    spacing: float
    forces: Array
    energies: Array


def curves_for(protocol: Protocol, controls: Controls) -> tuple[Curves, float]:
    """The curves, and the highest stiffness that is visited. `controls` has an array for each."""
    given = potential_of(protocol).curves
    if not given:
        return Curves(0.0, 1.0, np.empty((2, 0)), np.empty((2, 0))), 1.0
    pair, hottest = (given[0], given[-1]), max(float(np.max(controls.temperature)), 1.0)
    tilts = (
        float(np.min(controls.force - np.abs(controls.x1))),
        float(np.max(controls.force + np.abs(controls.x1))),
    )

    def reached(curve: EnergyCurve, x: Array, height: float) -> Array:
        energy = curve.total_energy(x) - np.multiply.outer(tilts, x)
        above = energy - np.nanmin(energy, axis=1, keepdims=True)
        return x[(above < height * hottest).any(axis=0)]

    with np.errstate(all="ignore"):
        ends = np.concatenate([reached(curve, _SEARCHED, _HIGHEST) for curve in pair])
        if not len(ends) or np.abs(ends).max() >= _SEARCHED[-1] or not np.ptp(ends):
            raise SettingError("the potential does not confine the oscillator: give it a `span`")
        x, spacing = np.linspace(ends.min(), ends.max(), _POINTS, retstep=True)
        forces = np.array([curve.force(x) for curve in pair])
        energies = np.array([curve.total_energy(x) - x**2 / 2 for curve in pair])
    if not (known := np.isfinite(forces + energies).all(axis=0)).all():
        raise SettingError(
            f"the potential is not finite at x = {x[~known][0]:.3g} σ0: give it a `span`"
        )
    visited = np.concatenate([reached(curve, x, VISITED) for curve in pair])
    inside = (x >= visited.min()) & (x <= visited.max())
    stiffest = np.abs(1 - np.gradient(forces, spacing, axis=1))[:, inside].max()
    return Curves(float(x[0]), float(spacing), forces, energies), float(stiffest)
