"""Results as a table, with a row for each cycle. Warnings, flags and losses are comment lines."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...recording.growing import Layout, LineFile
from ...support.arrays import Array
from ...support.errors import DataError
from ...support.warning import WarningText, comment_lines
from ...tuning.environment.equations import WORKS
from ..protocol import surrounded
from .averages import CYCLE, UNITS
from .batches import Batch, Origin, Part
from .protocol_table import fingerprint

_FIELDS = {f"{name} ({UNITS[name]})" if name in UNITS else name: name for name in CYCLE.names or ()}
_ORIGIN = ["f0 (Hz)", "q", "lockup (s)", "equilibration (s)", "simulated"]
"""As in `Origin`. A table that was begun without these columns goes on without them."""
_ERROR, _PROTOCOL = "calibration_error (kT)", "protocol"
_FORMATS = {"time (s)": "%.6f", _ERROR: "%.3g", _PROTOCOL: "%d"}
_MAY_BE_NAN = {*_ORIGIN, _ERROR, "time (s)", "duration (s)"}
_COUNTS = ("lost", "lost_events")
_ROWS_AT_ONCE = 1 << 14
"""Lines that are read at a time: about 3 MB."""
_TAIL_BYTES = 1 << 16
"""They hold the last two rows, and any warnings between them."""


class TableLayout(Layout[Part]):
    buffer: LineFile

    def open(self, disk: BinaryIO, *, new: bool) -> None:
        self.buffer = LineFile(disk)
        self._headings: list[str] = []
        self._protocol: object = None
        self._said: set[str] = set()
        self._cycles = 0
        if not new:
            self._headings = _cells(disk.readline().decode("utf-8-sig"))
            cut, ended = _last_line(disk)
            self.buffer.cut, self.buffer.waiting = cut, b"" if cut or ended else b"\n"

    def add(self, items: Sequence[Part]) -> str:
        text = io.StringIO()
        for info, batch, labels in items:
            if not self._headings:
                self._headings = _headings(labels, _ORIGIN, exchanged=surrounded(info.protocol))
                text.write(",".join(self._headings) + "\n")
            if info.protocol is not self._protocol:
                self._protocol, self._fingerprint = info.protocol, fingerprint(info.protocol)
            origin = Origin.of(self._fingerprint, info)
            columns: dict[str, Any] = {**labels, _ERROR: batch.calibration_error}
            columns |= {heading: batch.rows[name] for heading, name in _FIELDS.items()}
            columns |= zip([_PROTOCOL, *_ORIGIN], origin, strict=True)
            table = np.column_stack(
                np.broadcast_arrays(*(columns[name] for name in self._headings))
            )
            np.savetxt(text, table, [_FORMATS.get(name, "%.9g") for name in self._headings], ",")
            text.writelines(self._comments(batch))
            self._cycles += len(table)
        self.buffer.waiting += text.getvalue().encode()
        return f"{self._cycles:,} cycles of this run" if self._cycles else ""

    def _comments(self, batch: Batch) -> list[str]:
        lines = [f"# flag {flag}\n" for flag in sorted(batch.flags)]
        lines += comment_lines(batch.warnings).splitlines(keepends=True)
        lines = [line for line in lines if line not in self._said]
        self._said.update(lines)
        return lines + [f"# {name} {n}\n" for name in _COUNTS if (n := getattr(batch, name))]


def _headings(labels: Iterable[str], origin: list[str], *, exchanged: bool = False) -> list[str]:
    fields = [heading for heading, name in _FIELDS.items() if exchanged or name not in WORKS]
    return [*labels, *fields, *origin, _ERROR, _PROTOCOL]


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line.strip()]))]


def _is_row(line: str) -> bool:
    return line.lstrip(' \t\r\n",')[:1] not in ("", "#")


def _last_line(disk: BinaryIO) -> tuple[int, bool]:
    """The bytes of a last row that a kill has cut off, and whether the file has a final newline.

    A row with none is whole if it ends in the same protocol as the row before.
    """
    disk.seek(max(disk.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    *earlier, last = disk.read().split(b"\n")
    rows = [*filter(_is_row, (line.decode(errors="replace") for line in earlier))]
    if not (rows and _is_row(line := last.decode(errors="replace"))):
        return 0, not last
    before, cells = _cells(rows[-1]), _cells(line)
    return 0 if (len(cells), cells[-1]) == (len(before), before[-1]) else len(last), False


def read_batches(source: Path, labels: Iterable[str]) -> Iterator[tuple[Origin, Batch]]:
    """As `hdf5.read_batches`. A last row that was cut off does not count."""
    with source.open("rb") as disk:
        cut, _ = _last_line(disk)
    with source.open(encoding="utf-8-sig", errors="replace") as file:
        headings = _cells(file.readline(_TAIL_BYTES))
        known = [_headings(labels, origin) for origin in (_ORIGIN, [])]
        if headings not in (*known, _headings(labels, _ORIGIN, exchanged=True)):
            raise DataError(f"{source} cannot be resumed: its headings are not this run's")
        lines = (each for each in enumerate(file, 2) if each[1].endswith("\n") or not cut)
        origin = None
        while block := list(islice(lines, _ROWS_AT_ONCE)):
            rows: dict[float, list[Array]] = {}
            for number, line in block:
                try:
                    if _is_row(line):
                        values = _row(_cells(line), headings)
                        rows.setdefault(values[-1], []).append(values)
                        origin = _origin(values, headings)
                    elif origin and (comment := _comment(line)):
                        yield origin, comment
                except (ValueError, csv.Error) as error:
                    raise DataError(f"{source} is damaged in line {number:,}: {error}") from None
            for each in rows.values():
                columns = dict(zip(headings, np.transpose(each), strict=True))
                cycles = np.rec.fromarrays(
                    [columns.get(h, np.zeros(len(each))) for h in _FIELDS], CYCLE
                ).view(np.ndarray)
                yield _origin(each[-1], headings), Batch(cycles, float(columns[_ERROR].mean()))


def _row(cells: list[str], headings: list[str]) -> Array:
    if len(cells) != len(headings):
        raise ValueError(f"it has {len(cells)} cells for {len(headings)} headings")
    values = np.array(cells, float)
    for place in np.flatnonzero(~np.isfinite(values)):
        if headings[place] not in _MAY_BE_NAN:
            raise ValueError(f"its {headings[place]} is {cells[place]}. Delete that line")
    return values


def _origin(row: Array, headings: list[str]) -> Origin:
    return Origin(int(row[-1]), *row[-2 - len(_ORIGIN) : -2] if _ORIGIN[0] in headings else ())


def _comment(line: str) -> Batch | None:
    """As a batch of no cycles. None for a blank line, or for a remark of the user's."""
    name, _, value = ",".join(next(csv.reader([line]))).strip("#, \t").partition(" ")
    empty = Batch(np.empty(0, CYCLE), math.nan)
    if name == "warning":
        kind: Any
        kind, _, text = value.partition(": ")
        return empty._replace(warnings=(WarningText(kind, text),))
    if name == "flag":
        return empty._replace(flags=frozenset([value]))
    counts: dict[str, Any] = {name: int(value)} if name in _COUNTS and value.isdecimal() else {}
    return empty._replace(**counts) if counts else None
