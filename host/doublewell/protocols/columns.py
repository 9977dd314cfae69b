"""A protocol's file: a table whose headings name the controls."""

from typing import Any

from ..importing.formats import read_sheet
from ..importing.labels import plain, seconds_per
from ..importing.sheet import Column, Sheet, listed
from ..importing.table import MAX_TABLE_VALUES, in_seconds
from ..recording.export import write_csv
from ..support.arrays import Array
from ..support.files import PathLike
from .controls import Controls

_USUAL = ("t", "x0", "x1")
_OTHER_NAMES = {"time": "t", "threshold": "x0", "theta": "temperature", "θ": "temperature"}
_OTHER_NAMES |= {"ghosttemperature": "ghost_temperature", "κ": "coupling", "kappa": "coupling"}
_SIGMA = {"", "σ", "σ0", "σ₀", "sigma", "sigma0", "s0"}
_UNITS = {
    "blend": ("no unit", {"", "1"}),
    "damping": ("units of 1/Q", {"", "1", "1/q"}),
    "temperature": ("units of the bath's own", {"", "1", "t0", "t₀"}),
    "coupling": ("no unit", {"", "1"}),
}
_UNITS["ghost_temperature"] = _UNITS["temperature"]


def read_columns(path: PathLike) -> tuple[Array, dict[str, Any]]:
    """t in s, and the controls by name. A column that is not used gets a warning."""
    sheet = read_sheet(path, limit=MAX_TABLE_VALUES, width=len(_USUAL))
    chosen = _choose(sheet)
    values = dict(zip(chosen, sheet.take(list(chosen.values())), strict=True))
    if len(values["t"]) < 2:
        raise sheet.error("it has one row of numbers, and a table needs at least two")
    t, unit = values.pop("t"), chosen["t"].unit
    if unit and not seconds_per(unit):
        raise sheet.error(f"t must be in a unit of time, not in {unit}")
    for name in values:
        wanted, spellings = _UNITS.get(name, ("σ0", _SIGMA))
        if chosen[name].unit.lower().replace("_", "").replace(" ", "") not in spellings:
            raise sheet.error(f"{name} must be in {wanted}, not in {chosen[name].unit}")
    if unused := [c for c in sheet.numeric if c not in chosen.values() and c.role != "counter"]:
        controls = ", ".join(Controls._fields)
        sheet.warn("columns_unsure", f"not used: {listed(unused)}. The controls are {controls}")
    return in_seconds(t, unit), values


def write_columns(arrays: dict[str, Array], path: PathLike, *, overwrite: bool) -> None:
    units = {name: "1" if name in _UNITS else "sigma0" for name in arrays} | {"t": "s"}
    write_csv([arrays], (), path, overwrite=overwrite, columns=units)


def _choose(sheet: Sheet) -> dict[str, Column]:
    chosen: dict[str, Column] = {}
    for column in sheet.columns:
        name = plain(column.name).replace(" ", "")
        if (name := _OTHER_NAMES.get(name, name)) in ("t", *Controls._fields):
            if name in chosen:
                raise sheet.error(f"{listed([chosen[name], column])} are headed alike: keep one")
            chosen[name] = column
    others = [c for c in sheet.numeric if c not in chosen.values() and c.role != "counter"]
    missing = [name for name in _USUAL if name not in chosen]
    if set(chosen) <= set(_USUAL) and len(others) == len(missing):
        if set(chosen) - {"t"} and any(column.name for column in others):
            guesses = (f"{column} as {name}" for name, column in zip(missing, others, strict=True))
            sheet.warn("columns_unsure", f"taking {' and '.join(guesses)}")
        return chosen | dict(zip(missing, others, strict=True))
    if "t" in chosen and len(chosen) > 1:
        return chosen
    for column in sheet.columns:
        if column.faults and not len(column.values):
            raise sheet.fault(column, 0)
    raise sheet.error(
        f"it needs three columns (t, x0, x1), or headings that name t and some of "
        f"{', '.join(Controls._fields)}, but it has {listed(sheet.numeric)}"
    )
