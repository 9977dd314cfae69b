"""A potential that a user wrote, in whichever units its headings give."""

import re

import numpy as np
from scipy import constants

from ..model.calibration import Calibration
from ..support.arrays import Array
from ..support.errors import DataError
from ..support.files import PathLike
from .labels import explained
from .table import read_table

_VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6}
_METRES = {"m": 1.0, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}
_JOULES = {
    "J": 1.0,
    "fJ": 1e-15,
    "aJ": 1e-18,
    "zJ": 1e-21,
    "pNnm": 1e-21,
    "eV": constants.eV,
    "meV": constants.eV / 1e3,
    "kJ/mol": 1e3 / constants.Avogadro,
    "kcal/mol": 1e3 * constants.calorie / constants.Avogadro,
}
_SPELLINGS = {unit.lower(): unit for unit in (*_VOLTS, *_METRES, *_JOULES)} | {
    word + plural: unit
    for unit, words in {
        "J": ["joule"],
        "m": ["metre", "meter"],
        "µm": ["micron", "micrometre", "micrometer"],
        "nm": ["nanometre", "nanometer"],
    }.items()
    for word in words
    for plural in ("", "s")
}
_SIGMA0 = re.compile(r"|σ_?0?|sigma_?0?", re.IGNORECASE)
_KT = re.compile(r"|k_?B?T_?0?", re.IGNORECASE)
_SMALLEST_PLAUSIBLE = 1e-4
"""A column without a unit that spans less than this many σ0 or kT is surely in SI."""


def read_potential(path: PathLike, calibration: Calibration | None) -> tuple[Array, Array]:
    """Read x and U, and convert them to σ0 and kT. A column without a unit is in those already.

    Args:
        calibration: Volts at the detector need its σ0, lengths its `sensitivity` too, and energies
            its `temperature`. None stands for one that is yet to be measured: what that could
            not convert is refused now, and volts are left as they are.

    Raises:
        DataError: If the file cannot be read without a guess, or a unit cannot be converted.
    """
    table = read_table(path, 2)
    x_unit, u_unit = map(_unit, table.names, table.units)
    for name, values, unit in zip("xU", table.values.T, (x_unit, u_unit), strict=True):
        if not unit and 0 < np.ptp(values) < _SMALLEST_PLAUSIBLE:
            raise DataError(
                f"{path}: {name} has no unit and spans only {np.ptp(values):.3g}, which cannot be "
                "σ0 or kT. Put the units in the headings, as in x (m),U (J)"
            )
    x = table.values[:, 0] * _sigma0_per(path, x_unit, calibration)
    u = table.values[:, 1] * _kt_per(path, u_unit, calibration)
    # A detector of negative sensitivity sees the potential in a mirror.
    mirrored = (x[-1] - x[0]) * (table.values[-1, 0] - table.values[0, 0]) < 0
    return (x[::-1], u[::-1]) if mirrored else (x, u)


def _unit(name: str, unit: str) -> str:
    """As this module spells it. A heading such as X_NM may have kept its unit in its name."""
    written = unit or "".join(re.split(r"[_/ ]", name)[1:])
    bare = re.sub(r"^[uμ](?=[mv]$)", "µ", re.sub(r"[\s·*.]", "", written).lower())
    return _SPELLINGS.get(bare, unit)


def _sigma0_per(path: PathLike, unit: str, calibration: Calibration | None) -> float:
    if _SIGMA0.fullmatch(unit):
        return 1.0
    if unit in _VOLTS:
        return _VOLTS[unit] / calibration.sigma0 if calibration else 1.0
    if unit not in _METRES:
        raise _unknown(path, "x", unit, ["σ0", *_VOLTS, *_METRES])
    if calibration is None or calibration.sensitivity is None:
        raise _needs(path, f"x in {unit}", "sensitivity", "σ0")
    return _METRES[unit] * calibration.sensitivity / calibration.sigma0


def _kt_per(path: PathLike, unit: str, calibration: Calibration | None) -> float:
    if _KT.fullmatch(unit):
        return 1.0
    if unit not in _JOULES:
        raise _unknown(path, "U", unit, ["kT", *_JOULES])
    if calibration is None or calibration.temperature is None:
        raise _needs(path, f"U in {unit}", "temperature", "kT")
    return _JOULES[unit] / (constants.Boltzmann * calibration.temperature)


def _unknown(path: PathLike, name: str, unit: str, known: list[str]) -> DataError:
    cause = f"{name} is in {unit!r:.20}, and must be in one of {', '.join(known)}"
    return DataError(f"{path}: {explained(cause)}")


def _needs(path: PathLike, what: str, missing: str, own: str) -> DataError:
    return DataError(
        f"{path} has {what}, which needs a calibration that knows the {missing}: save one with "
        f"`doublewell calibrate --{missing} ...` and give it with --calibration, or write the "
        f"column in {own}"
    )
