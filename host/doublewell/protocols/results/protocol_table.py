"""A protocol as plain arrays, for a file and for telling two apart."""

import zlib
from dataclasses import astuple
from itertools import groupby
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields
from numpy.typing import NDArray

from ...support.arrays import Array
from ...support.units import checked
from ..controls import CONDITIONS, GHOST_CONTROLS, Condition, Controls, Step
from ..protocol import LONGEST_STEP, Protocol, potential_of, surrounded

STEP = np.dtype(
    [
        ("path", "<i4"),
        ("seconds", "<f8"),
        *((name, "<f8") for name in Controls._fields),
        ("condition", "S7"),
        ("level", "<f8"),
        ("waits", bool),
        ("met", bool),
    ]
)
"""The first row is the start, on path −1."""
_NO_CONDITION = Condition("", 0.0, False)
# These decide a function's points, and so the fingerprints in users' files: they must not change.
_SEARCHED = 200.0
_HIGHEST = 500.0
_POINTS = 8001


def step_table(protocol: Protocol) -> tuple[NDArray[np.void], dict[int, str]]:
    """The rows, and the names of those that have one."""
    steps = [(-1, Step(0, protocol._start))]
    steps += [(number, step) for number, path in enumerate(protocol._paths) for step in path]
    rows = [(n, s.seconds, *s.controls, *(s.condition or _NO_CONDITION), s.met) for n, s in steps]
    return np.array(rows, STEP), {row: s.name for row, (_, s) in enumerate(steps) if s.name}


def potential_points(protocol: Protocol) -> list[Array]:
    """x and U of each potential. A function is sampled as far as any protocol could go in it."""
    found = []
    for given, curve in zip(protocol._potentials, potential_of(protocol).curves, strict=True):
        if callable(given):
            x = np.linspace(max(curve.low, -_SEARCHED), min(curve.high, _SEARCHED), _POINTS)
            energy = curve.energy(x)
            low = x[energy < energy[np.isfinite(energy)].min() + _HIGHEST]
            x = np.linspace(low[0], low[-1], _POINTS)
            points = np.array([x, curve.energy(x)])
            found.append(points[:, np.isfinite(points[1])])
        else:
            found.append(np.asarray(given, float))
    return found


def fingerprint(protocol: Protocol) -> int:
    """It differs if the steps, the potentials or the environments do. Names do not count."""
    steps, points = step_table(protocol)[0], potential_points(protocol)
    if surrounded(protocol):
        points.append(np.array([value or 0 for value in astuple(protocol.environment)]))
    else:
        steps = repack_fields(steps[[n for n in STEP.names or () if n not in GHOST_CONTROLS]])
    arrays = [steps, *(each.astype("<f4") for each in points)]
    return zlib.crc32(b"".join(array.tobytes() for array in arrays))


def from_table(
    table: NDArray[np.void], names: dict[int, str], potentials: list[Array], span: float | None
) -> Protocol:
    steps = []
    for row, (path, seconds, *controls, condition, level, waits, met) in enumerate(table.tolist()):
        if (condition := condition.decode()) not in ("", *CONDITIONS):
            raise ValueError(f"{condition!r} is not a condition")
        asked = Condition(condition, level, waits) if condition else None
        steps.append((path, Step(seconds, Controls(*controls), names.get(row, ""), asked, met)))
    shapes: dict[str, Any] = dict(zip(("potential", "second"), potentials, strict=False))
    protocol = Protocol(**steps[0][1].controls._asdict(), **shapes, span=span)
    for _, step in steps:
        checked("a step's duration", step.seconds, 0, LONGEST_STEP, "s")
        protocol._changed(step.controls, step.controls._asdict())
    paths = [tuple(s for _, s in path) for _, path in groupby(steps[1:], lambda pair: pair[0])]
    protocol._paths = tuple(paths) or ((),)
    return protocol
