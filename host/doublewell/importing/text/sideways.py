"""Text in which each signal is a row: a transposed table, or a LabOne export."""

import re

import numpy as np

from ...support.errors import DataError
from ..labels import split_label
from ..sheet import MAX_COLUMNS, Column
from .dialect import detect

_LABONE = re.compile(r'"?chunk\W+timestamp\W+size\W+fieldname')
_MOST_LABONE_ROWS = 20_000
"""It writes a row for each field of each sweep: this is 500 sweeps of 40 fields."""


def _labone_heading(lines: list[str]) -> int:
    """The number of the line that heads a LabOne export, or 0 for any other file."""
    return next((n for n, line in enumerate(lines[:MAX_COLUMNS], 1) if _LABONE.match(line)), 0)


def most_rows(lines: list[str]) -> int:
    """How many rows a file that begins with these `lines` may have."""
    return _MOST_LABONE_ROWS if _labone_heading(lines) else 2 * MAX_COLUMNS


def is_list(text: str) -> bool:
    """Whether it begins as an instrument's or a program's list of numbers does."""
    return bool(re.match(r"\s*[{\[(]\s*[+-]?\.?\d", text))


def _unwrapped(line: str) -> str:
    """Without the brackets of a list, or the length that heads a block of SCPI."""
    if block := re.match(r"#([1-9])\d", line):
        return line[2 + int(block[1]) :]
    bare = line.strip()
    return bare[1:-1] if is_list(bare) and bare[-1] in "}])" else line


def is_sideways(lines: list[str]) -> bool:
    """Whether the rows are too long to be samples."""
    long = (line[:20_000] for line in lines[:MAX_COLUMNS] if len(line) > 2 * MAX_COLUMNS)
    wide = any(len(re.findall(r"[;,\t ][+-]?\d", line)) > 2 * MAX_COLUMNS for line in long)
    return wide or bool(_labone_heading(lines))


def read_sideways(lines: list[str]) -> list[Column]:
    """One `Column` a row. A row may begin with its name."""
    labone = bool(heading := _labone_heading(lines))
    # LabOne's rows begin with chunk, timestamp, size and name.
    rows = [
        (n, _unwrapped(line)) for n, line in enumerate(lines, 1) if line.strip() and n > heading
    ]
    dialect = detect([re.sub(r"[;,\t ][^;,\t ]*$", "", line[:1900]) for _, line in rows])
    columns: list[Column] = []
    chunks = {start[1] for _, line in rows if labone and (start := re.match(r'"?(\d+)', line))}
    for number, line in rows:
        cells = dialect.split(line)
        # A chunk is one sweep or shot, with an axis of its own.
        group = f"chunk {cells[0]}." if cells and len(chunks) > 1 else ""
        cells = cells[3 * labone :]
        if len(cells) < 2 or not dialect.is_value(cells[-1]):
            continue
        label = "" if dialect.is_value(cells[0]) else cells.pop(0)
        if not labone and len(cells) <= MAX_COLUMNS:
            continue
        values = np.fromiter(map(dialect.number, cells), float, len(cells))
        column = Column(len(columns) + 1, *split_label(group + label), values)
        for place in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            column.faults[place] = f"line {number}: {cells[place]!r:.40} is not a finite number"
        columns.append(column)
    if not columns:
        raise DataError("it has no rows of numbers")
    return columns
