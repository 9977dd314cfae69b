"""The rows of data: by NumPy where a block is regular, and cell by cell where it is not."""

import math
import re
from contextlib import suppress
from functools import partial

import numpy as np

from ...support.arrays import Array
from ...support.errors import DataError
from ..sheet import Column
from .dialect import Dialect, is_comment
from .layout import Layout

_MAX_FAULTS = 100
_ROWS_COMPARED = 30
_MAX_TEXT_ROWS = 10_000
_COMMA_TO_POINT = str.maketrans(",.", ".?")


class Body:
    """Collects blocks of lines, the first of which is line `layout.start` + 1, into `columns`."""

    def __init__(self, dialect: Dialect, layout: Layout, columns: list[Column]) -> None:
        self._dialect, self._layout, self._columns = dialect, layout, columns
        self._line = layout.start
        self._parts: list[Array] = []
        self._rows = self._text_rows = 0
        self._footer_rows = 0  # Rows of words since the last row of numbers.
        self._unterminated = ""  # The last block, if its last line has no end.
        self._last_fault = dict.fromkeys(layout.numeric, -2)

    @property
    def size(self) -> int:
        return self._rows * len(self._layout.numeric)

    def add(self, text: str) -> None:
        self._unterminated = "" if text.endswith("\n") else text
        text = text.removesuffix("\n")
        lines = text.split("\n")
        part = self._regular(text, lines) if self._rows else None
        if part is None:
            part = self._irregular(lines)
        else:
            self._footer_rows = 0
        self._parts.append(part)
        self._rows += len(part)
        self._line += len(lines)

    def finish(self) -> list[Column]:
        """The columns that have a heading or any content."""
        if not self._footer_rows and (cell := self._cut_off_cell()):
            self._parts[-1][-1, -1] = math.nan
            faults = self._columns[self._layout.numeric[-1]].faults
            faults[self._rows - 1] = f"line {self._line}: the file is cut off in {cell!r:.40}"
        for place, position in enumerate(self._layout.numeric):
            values = np.concatenate([part[:, place] for part in self._parts])
            values = values[: self._rows - self._footer_rows]
            if np.isfinite(values).any():
                self._columns[position].values = values
        return [c for c in self._columns if len(c.values) or c.faults or c.name]

    def _cut_off_cell(self) -> str | None:
        """The last number, if it ends short of the form that all those above it have."""
        rows = [
            self._dialect.split(line) for line in self._unterminated.split("\n")[-_ROWS_COMPARED:]
        ]
        if len(rows) < _ROWS_COMPARED or {len(row) for row in rows} != {
            self._layout.numeric[-1] + 1
        }:
            return None
        *above, last = (row[-1].lower() for row in rows)
        for mark in ("e", self._dialect.decimal):
            endings = {len(cell.partition(mark)[2]) for cell in above}
            if len(endings) == 1 and len(last.partition(mark)[2]) < min(endings):
                return last if self._dialect.is_value(last) else None
        return None

    def _regular(self, text: str, lines: list[str]) -> Array | None:
        delimiter, numeric = self._dialect.delimiter, self._layout.numeric
        width = len(self._layout.typical)
        if self._dialect.decimal == delimiter or not re.search(r"\d", text):
            return None
        if self._dialect.decimal == ",":
            lines = text.translate(_COMMA_TO_POINT).split("\n")
        # Given the columns to use, NumPy no longer checks that all rows are equally long.
        read = partial(
            np.loadtxt, lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2
        )
        with suppress(ValueError):
            if len(numeric) == width and not (
                delimiter and lines[0].rstrip(" ").endswith(delimiter)
            ):
                part = read()
                even = part.shape[1] == width
            else:
                part = read(usecols=numeric)
                padding = f" {delimiter or ''}"
                even = max(len(line.rstrip(padding).split(delimiter)) for line in lines) <= width
            if even and np.isfinite(part).all() and text.count('"') % 2 == 0:
                return part
        return None

    def _irregular(self, lines: list[str]) -> Array:
        dialect, numeric = self._dialect, self._layout.numeric
        rows: list[list[float]] = []
        for number, line in enumerate(lines, self._line + 1):
            if is_comment(line) or not (cells := dialect.split(line.partition(" #")[0])):
                continue
            count = len(cells)
            cells += [""] * (len(self._columns) - count)
            values = [dialect.number(cells[i]) for i in numeric]
            row = self._rows + len(rows)
            if not row:
                for column, cell in zip(self._columns, cells, strict=False):
                    if cell and column.number - 1 not in numeric and self._layout.typical[0]:
                        column.faults[0] = self._describe_column(number, cell, column)
            if any(map(math.isfinite, values)) or any(self._is_data(cells[i]) for i in numeric):
                self._footer_rows = 0
                # White space does not show which cell is missing.
                if count > len(self._columns) or (
                    dialect.delimiter is None and count <= numeric[-1]
                ):
                    raise DataError(
                        f"line {number} has {count} cells where the others have "
                        f"{len(self._layout.typical)}: {line.strip()!r:.80}"
                    )
            else:
                self._count_text_row(number, line)
            for position, value in zip(numeric, values, strict=True):
                if not math.isfinite(value):
                    self._note_fault(position, row, number, cells[position])
            rows.append(values)
        return np.array(rows, dtype=float).reshape(-1, len(numeric))

    def _is_data(self, cell: str) -> bool:
        return self._dialect.is_value(cell) or bool(re.match(r"[(+\ufffd-]?[.,]?\d", cell))

    def _count_text_row(self, number: int, line: str) -> None:
        self._footer_rows += 1
        self._text_rows += 1
        if self._text_rows > _MAX_TEXT_ROWS:
            raise DataError(f"line {number}, like many before it, has no numbers: {line!r:.60}")

    def _note_fault(self, position: int, row: int, number: int, cell: str) -> None:
        faults = self._columns[position].faults
        if row > self._last_fault[position] + 1 and len(faults) < _MAX_FAULTS:
            faults[row] = self._describe(number, cell)
        self._last_fault[position] = row

    def _describe_column(self, number: int, first: str, column: Column) -> str:
        """Why a column was not read. Its `first` cell may be the one number among others."""
        usual = self._layout.typical[column.number - 1 : column.number]
        if any(usual) and math.isfinite(self._dialect.number(first)):
            return f"most cells are not numbers as the other columns write them: {usual[0]!r:.40}"
        return self._describe(number, first)

    def _describe(self, number: int, cell: str) -> str:
        if not cell:
            return f"line {number}: the cell is empty"
        with_unit = self._dialect.is_value(cell) and re.match(r"[+-]?[.,]?\d.*\D$", cell)
        advice = " (units belong in the heading)" if with_unit else ""
        return f"line {number}: {cell!r:.40} is not a finite number{advice}"
