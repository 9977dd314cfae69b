"""What the user can ask the device to make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from ... import CalibrationError, Controller, DataError, SettingError, Tuning, potentials
from ...importing import read_table

Array = NDArray[np.float64]
Energy = Callable[[Array], Array]


@dataclass(frozen=True)
class Made:
    """What a request leaves to know, that the device's settings do not tell."""

    tuning: Tuning | None = None
    table: Energy | None = None
    """The table's potential, in kT against σ0."""


Request = Callable[[Controller], Made]
"""It runs in the thread that owns the controller."""


def in_volts(changes: Mapping[str, Any], *, enable: bool) -> Request:
    def request(controller: Controller) -> Made:
        rest = dict(changes)
        observer = rest.get("source") == "observer" and rest.pop("source")
        before = controller.settings
        controller.set(**rest)
        if observer:
            try:
                controller.use_observer()
            except (SettingError, CalibrationError):
                controller.set(**{name: getattr(before, name) for name in rest})
                raise
        if enable:
            controller.enable()
        return Made()

    return request


def double_well(arguments: Mapping[str, Any]) -> Request:
    return lambda controller: Made(controller.double_well(**arguments))


def bath(damping: float) -> Request:
    def request(controller: Controller) -> Made:
        controller.set_damping(damping)
        return Made()

    return request


def ready_made(name: str, parameters: Mapping[str, float], source: Any) -> Request:
    def request(controller: Controller) -> Made:
        energy = getattr(potentials, name)(**parameters)
        return Made(controller.potential(energy, source=source), energy)

    return request


def from_file(path: Path, source: Any) -> Request:
    def request(controller: Controller) -> Made:
        table = read_table(path, 2)
        _check_units(path, table.units)
        x, energy = table.values[np.argsort(table.values[:, 0])].T
        tuning = controller.potential((x, energy), source=source)
        return Made(tuning, CubicSpline(x, energy, extrapolate=False))

    return request


def _check_units(path: Path, units: tuple[str, ...]) -> None:
    spellings = (("", "σ0", "σ", "sigma0", "sigma"), ("", "kt", "kbt"))
    for unit, known in zip(units, spellings, strict=True):
        if unit.lower().replace("_", "").replace(" ", "").replace("₀", "0") not in known:
            raise DataError(f"{path.name} has a column in {unit}: x must be in σ0 and U in kT")
