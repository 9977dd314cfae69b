"""Results as a table, with a row for each cycle."""

import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...recording.growing import Layout, LineFile
from ...support.errors import DataError
from .averages import CYCLE, UNITS
from .batches import Batch, Part
from .protocol_table import fingerprint

_FIELDS = CYCLE.names or ()
_HEADINGS = [f"{name} ({UNITS[name]})" if name in UNITS else name for name in _FIELDS]
_LAST = ["calibration_error (kT)", "protocol"]
_FORMATS = ["%.6f" if name == "time" else "%.9g" for name in _FIELDS] + ["%.3g", "%d"]
_ROWS_AT_ONCE = 1 << 14
"""Lines that are read at a time: about 2 MB."""


class TableLayout(Layout[Part]):
    buffer: LineFile

    def open(self, disk: BinaryIO, *, new: bool) -> None:
        self.buffer = LineFile(disk)
        self._needs_header = new
        self._protocol: object = None
        self._cycles = 0

    def add(self, items: Sequence[Part]) -> str:
        text = io.BytesIO()
        for info, batch, labels in items:
            if self._needs_header:
                text.write(_header(labels))
                self._needs_header = False
            if info.protocol is not self._protocol:
                self._protocol, self._fingerprint = info.protocol, fingerprint(info.protocol)
            columns: list[Any] = [*labels.values(), *(batch.rows[name] for name in _FIELDS)]
            columns += [batch.calibration_error, self._fingerprint]
            table = np.column_stack(np.broadcast_arrays(*columns))
            np.savetxt(text, table, ["%.9g"] * len(labels) + _FORMATS, ",")
            self._cycles += len(table)
        self.buffer.waiting += text.getvalue()
        return f"{self._cycles:,} cycles of this run" if self._cycles else ""


def _header(labels: Iterable[str]) -> bytes:
    return (",".join([*labels, *_HEADINGS, *_LAST]) + "\n").encode()


def read_batches(source: Path, labels: Iterable[str]) -> Iterator[tuple[int, Batch]]:
    """As `hdf5.read_batches`. A last line that was cut off does not count."""
    wanted = _header(labels)
    with source.open("rb") as file:
        if file.readline(2 * len(wanted)).rstrip() != wanted.rstrip():
            raise DataError(f"{source} cannot be resumed: its headings are not this run's")
        while block := [line for line in islice(file, _ROWS_AT_ONCE) if line.endswith(b"\n")]:
            try:
                table = np.loadtxt(block, delimiter=",", ndmin=2)
                table = table.reshape(len(block), wanted.count(b",") + 1)
            except ValueError as error:
                raise DataError(f"{source} is damaged: {error}") from None
            for protocol in np.unique(table[:, -1]).tolist():
                *columns, errors, _ = table[table[:, -1] == protocol, -len(_FORMATS) :].T
                rows = np.rec.fromarrays(columns, CYCLE).view(np.ndarray)
                yield int(protocol), Batch(rows, float(errors.mean()))
