"""What every format is read into: numbered columns with their headings."""

import operator
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, DoublewellWarning, SettingError
from ..files import PathLike
from . import labels

MAX_VALUES = 100_000_000
MAX_COLUMNS = 256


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

    @property
    def role(self) -> labels.Role:
        return labels.role(self.name, self.unit)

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

    @property
    def numeric(self) -> list[Column]:
        return [column for column in self.columns if len(column.values)]

    def error(self, cause: str) -> DataError:
        return DataError(f"{self.source}: {cause}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", DoublewellWarning, stacklevel=4)

    def having(self, role: labels.Role) -> Column | None:
        """The first column whose heading gives it `role`, preferring one with numbers."""
        return next((c for c in (*self.numeric, *self.columns) if c.role == role), None)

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
        raise self.error(
            f"the {what} could be {listed(filled, 'or')}: choose one with --column N (column=N)"
        )

    def take(self, columns: Sequence[Column], *, trim: bool = False) -> list[NDArray[np.float64]]:
        """The columns' values, all finite. `trim` leaves out, with a warning, unusable ends.

        Scopes leave cells empty off screen, and spreadsheets end in a row of totals.
        """
        for column in columns:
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
            message = f"{fault}. Left out {left_out} such row{'s' * (left_out > 1)} at the ends."
            warnings.warn(message, DoublewellWarning, stacklevel=3)
        return [np.ascontiguousarray(c.values[first:end], dtype=np.float64) for c in columns]

    def _first_fault(self, columns: Sequence[Column], row: int) -> DataError:
        return self.fault(next(c for c in columns if not np.isfinite(c.values[row])), row)

    def fault(self, column: Column, row: int) -> DataError:
        if row in column.faults:
            return self.error(f"{column}, {column.faults[row]}")
        if not len(column.values):
            return self.error(f"{column} holds no numbers")
        return self.error(f"{column}, row {row + 1}: {column.values[row]} is not a finite number")


def listed(columns: Sequence[Column], conjunction: str = "and") -> str:
    texts = [str(column) for column in columns[:12]] or ["no columns"]
    if len(columns) > 12:
        texts.append(f"{len(columns) - 12} more")
    return f"{', '.join(texts[:-1])} {conjunction} {texts[-1]}" if texts[1:] else texts[0]
