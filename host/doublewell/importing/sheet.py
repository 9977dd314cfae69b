"""What every format is read into: numbered columns with their headings."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.files import PathLike
from ..support.warning import WarningKind, warn
from . import labels

MAX_VALUES = 100_000_000
MAX_COLUMNS = 256
_FEWEST_TO_JUDGE = 64
_MOST_LISTED = 12


def check_size(source: Path, values: float, limit: int) -> None:
    if values > limit:
        raise DataError(
            f"{source} holds about {values:,.0f} values, over the limit of {limit:,}: "
            "save a part of it"
        )


@dataclass(eq=False)
class Column:
    number: int
    """Counted from 1, as a spreadsheet would show it."""
    name: str = ""
    unit: str = ""
    values: NDArray[Any] = field(default_factory=lambda: np.empty(0))
    """NaN where a cell holds no number, and empty if none does."""
    faults: dict[int, str] = field(default_factory=dict)
    """By row, where the file has something other than a number, and what."""
    rate: float | None = None
    """Its sample rate, if the file states one for it alone."""
    rate_rounding: float = 0.0
    """By what share that may be off, for want of printed digits."""
    rates: tuple[tuple[int, float | None], ...] = ()
    """If its rate changes: the row at which each stretch starts, and its rate if that is stated."""
    flaw: str = ""
    """Why its values cannot be used, as the rest of a sentence that begins with the column."""

    @property
    def role(self) -> labels.Role:
        """What its heading says, unless its values go up and down as no axis does: F, N or T."""
        role = labels.role(self.name, self.unit)
        surely_time = role == "time" and (self.name != "T" or labels.seconds_per(self.unit))
        if role == "signal" or surely_time or len(self.values) < _FEWEST_TO_JUDGE:
            return role
        some = self.values[:10_000]
        wanders = min(np.mean(some[1:] > some[:-1]), np.mean(some[1:] < some[:-1])) > 0.1
        return "signal" if wanders else role

    @property
    def is_evenly_spaced(self) -> bool:
        """Whether it rises in equal steps, or in equal ratios."""
        if not self.rises:
            return False
        values = self.values[np.isfinite(self.values)].astype(float)
        scales = [values, np.log(values)] if values.min() > 0 else [values]
        return any(np.std(steps) < 0.5 * np.mean(steps) for steps in map(np.diff, scales))

    @property
    def rises(self) -> bool:
        """Whether it climbs as an axis does, and a noisy signal does not."""
        values = self.values[np.isfinite(self.values)]
        if len(values) < 2 or values[-1] <= values[0]:
            return False
        return bool(np.mean(values[1:] >= values[:-1]) > 0.99)

    def __str__(self) -> str:
        heading = " in ".join(filter(None, (self.name, self.unit)))
        return f"column {self.number}" + (f" ({heading:.60})" if heading else "")


@dataclass
class Sheet:
    source: PathLike
    columns: list[Column]
    rate: float | None = None
    """The sample rate, if the file states one."""
    rate_rounding: float = 0.0
    """By what share it may be off, for want of printed digits."""
    unreadable_rate: str = ""
    """What the header says of the sampling, if its unit cannot be read."""
    overruled_rate: float | None = None
    """The file's own rate, once the user's has been taken in its place."""

    @property
    def numeric(self) -> list[Column]:
        return [column for column in self.columns if len(column.values)]

    def error(self, cause: str) -> DataError:
        return DataError(f"{self.source}: {labels.explained(cause)}")

    def warn(self, kind: WarningKind, message: str) -> None:
        warn(kind, f"{self.source}: {message}")

    def having(self, role: labels.Role) -> Column | None:
        """The first column whose heading gives it `role`, preferring one with numbers."""
        return next((c for c in (*self.numeric, *self.columns) if c.role == role), None)

    def axis_of(self, column: Column, axes: Sequence[Column]) -> Column:
        """Which of `axes` goes with `column`, in a file that may hold several pairs."""
        alike = [axis for axis in axes if len(axis.values) == len(column.values)]
        if column in axes:
            return column
        if all(np.array_equal(axis.values, alike[0].values, equal_nan=True) for axis in alike):
            return (alike or axes)[0]
        if len(paired := [axis for axis in alike if _tag(axis) == _tag(column)]) == 1:
            return paired[0]
        before = [axis for axis in alike if axis.number < column.number]
        if before and all(b.number > a.number + 1 for a, b in pairwise(alike)):
            return before[-1]
        # Side by side, they are one axis in several forms, such as a clock and the time elapsed.
        if before and not any(group or end.isdigit() for group, end in map(_tag, alike)):
            return before[0]
        raise self.error(
            f"the axis of {column} could be {listed(alike, 'or')}: save the two on their own"
        )

    def numbered(self, number: int) -> Column:
        try:
            if isinstance(number, bool) or operator.index(number) < 1:
                raise TypeError
        except TypeError:
            raise SettingError(f"column must be a whole number from 1, not {number!r}") from None
        for column in self.columns:
            if column.number == number:
                return column
        raise self.error(f"it has no data in column {number}, only in {listed(self.numeric)}")

    def only(self, candidates: Sequence[Column], usual: Sequence[str], what: str) -> Column:
        """The one candidate, or the one with a `usual` name. Anything else is the user's choice."""
        named = [column for column in candidates if labels.plain(column.name) in usual]
        filled = [column for column in candidates if len(column.values)]
        for choice in (named, filled, candidates):
            if len(choice) == 1:
                return choice[0]
        if not filled:
            raise self.error(f"it has no column for the {what}, only {listed(self.numeric)}")
        likely = named if len(filled) > _MOST_LISTED and named else filled
        raise self.error(
            f"the {what} could be {listed(likely, 'or')}: choose one with --column N (column=N)"
        )

    def take(self, columns: Sequence[Column], *, trim: bool = False) -> list[Array]:
        """The columns' values, all finite. `trim` leaves out, with a warning, unusable ends.

        Scopes leave cells empty off screen, and spreadsheets end in a row of totals.
        """
        for column in columns:
            if column.flaw:
                raise self.error(f"{column} {column.flaw}")
            if not len(column.values):
                raise self.fault(column, 0)
            if len(column.values) != len(columns[0].values):
                lengths = " and ".join(f"{len(c.values):,}" for c in columns)
                raise self.error(f"{listed(columns)} differ in length: {lengths} values")
        good = np.logical_and.reduce([np.isfinite(column.values) for column in columns])
        first, end = 0, len(good)
        if trim and good.mean() > 0.5:
            first, end = int(good.argmax()), end - int(good[::-1].argmax())
        if not good[first:end].all():
            raise self._first_fault(columns, first + int(good[first:end].argmin()))
        if left_out := len(good) - (end - first):
            fault = self._first_fault(columns, 0 if first else end)
            rows = "rows" if left_out > 1 else "row"
            warn("rows_left_out", f"{fault}. Left out {left_out} such {rows} at the ends.")
        return [np.ascontiguousarray(c.values[first:end], dtype=np.float64) for c in columns]

    def _first_fault(self, columns: Sequence[Column], row: int) -> DataError:
        return self.fault(next(c for c in columns if not np.isfinite(c.values[row])), row)

    def fault(self, column: Column, row: int) -> DataError:
        if row in column.faults:
            return self.error(f"{column}, {column.faults[row]}")
        if not len(column.values):
            return self.error(f"{column} holds no numbers")
        return self.error(f"{column}, row {row + 1}: {column.values[row]} is not a finite number")


def _tag(column: Column) -> tuple[str, str]:
    """What the columns of a pair have in common: the "run." of "run.f", or the "2" of "PSD2"."""
    group, _, name = column.name.rpartition(".")
    ending = re.search(r"\d+$|(?<=[_ ])[^_ ]+$", name)
    return group, ending[0].lower() if ending else ""


def listed(columns: Sequence[Column], conjunction: str = "and") -> str:
    texts = [str(column) for column in columns[:_MOST_LISTED]] or ["no columns"]
    if len(columns) > _MOST_LISTED:
        texts.append(f"{len(columns) - _MOST_LISTED} more")
    return f"{', '.join(texts[:-1])} {conjunction} {texts[-1]}" if texts[1:] else texts[0]
