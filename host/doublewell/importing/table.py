"""A table that a user wrote: a potential's x and U, or a protocol's t, x0 and x1."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from ..support.files import PathLike
from .formats import read_sheet
from .labels import plain, seconds_per
from .sheet import Column, Sheet, listed

MAX_TABLE_VALUES = 10_000_000

# By the table's width, the headings that put a column in each place.
_PLACES: dict[int, tuple[tuple[str, ...], ...]] = {
    2: (("x", "position"), ("u", "potential", "energy")),
    3: (("t", "time"), ("x0", "threshold"), ("x1",)),
}


class Table(NamedTuple):
    """Rows of finite numbers, with each column's name and unit, or "" where there is none."""

    values: Array
    names: tuple[str, ...]
    units: tuple[str, ...]


def read_table(path: PathLike, columns: int) -> Table:
    """Read a table of `columns` columns and at least two rows, from text or an array file.

    Columns headed x and U, or t, x0 and x1, come in that order wherever they stand in the file.
    A column in any unit of time is converted, and its unit given as "s". Other units are left
    to the caller, and one that holds � is unknown.

    Raises:
        DataError: With the cause, if the file cannot be read without a guess.
    """
    sheet = read_sheet(path, limit=MAX_TABLE_VALUES, width=columns)
    chosen = _in_order(sheet, columns)
    values = np.column_stack(sheet.take(chosen))
    if len(values) < 2:
        raise sheet.error("it has one row of numbers, and a table needs at least two")
    units = [column.unit for column in chosen]
    for place, unit in enumerate(units):
        if seconds_per(unit):
            values[:, place], units[place] = in_seconds(values[:, place], unit), "s"
    return Table(values, tuple(column.name for column in chosen), tuple(units))


def in_seconds(times: Array, unit: str) -> Array:
    seconds = seconds_per(unit) or 1
    # Dividing by 1000 rounds once, where multiplying by 0.001 rounds twice.
    return times * max(seconds, 1) / round(max(1 / seconds, 1))


def _in_order(sheet: Sheet, width: int) -> list[Column]:
    places = _PLACES.get(width, ((),) * width)
    named = [
        [c for c in sheet.columns if plain(c.name).replace(" ", "").removesuffix("(x)") in names]
        for names in places
    ]
    for same in named:
        if len(same) > 1:
            raise sheet.error(f"{listed(same)} are headed alike: keep one")
    missing = named.count([])
    unplaced = [c for c in sheet.columns if [c] not in named and c.role != "counter"]
    if len(unplaced) > missing:
        unplaced = [column for column in unplaced if len(column.values)]
    if missing and len(unplaced) != missing:
        wanted = f" ({', '.join(names[0] for names in places)})" if width in _PLACES else ""
        text = [c for c in sheet.columns if c.faults and not len(c.values)]
        if text and len(unplaced) < missing:
            raise sheet.fault(text[0], 0)
        raise sheet.error(f"{width} columns are needed{wanted}, but it has {listed(sheet.numeric)}")
    return [same[0] if same else unplaced.pop(0) for same in named]
