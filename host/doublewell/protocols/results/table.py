"""Results as a table, with a row for each cycle."""

import io
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import DataError
from .averages import CYCLE, Cycles
from .labels import UNITS
from .result import ARRAYS, ProtocolResult, rows_of

_HEADINGS = [f"{name} ({UNITS[name]})" if name in UNITS else name for name in ARRAYS]
_LAST = ["calibration_error (kT)", "protocol"]
_FORMATS = ["%.6f" if name == "time" else "%.9g" for name in ARRAYS] + ["%.3g", "%d"]
_ROWS_AT_ONCE = 1 << 14


def header(labels: Iterable[str]) -> bytes:
    return (",".join([*labels, *_HEADINGS, *_LAST]) + "\n").encode()


def lines(part: ProtocolResult, labels: Mapping[str, float], fingerprint: int) -> bytes:
    rows, text = rows_of(part), io.BytesIO()
    columns: list[Any] = [
        *labels.values(),
        *(rows[n] for n in ARRAYS),
        part.calibration_error,
        fingerprint,
    ]
    table = np.column_stack(np.broadcast_arrays(*columns))
    np.savetxt(text, table, ["%.9g"] * len(labels) + _FORMATS, ",")
    return text.getvalue()


def earlier_cycles(source: Path, labels: Iterable[str]) -> Iterator[tuple[int, Cycles, float]]:
    """As `result_file.earlier_cycles`. A last line that was cut off does not count."""
    wanted = header(labels)
    with source.open("rb") as file:
        if file.readline(2 * len(wanted)).rstrip() != wanted.rstrip():
            raise DataError(f"{source} cannot be resumed: this command did not write its headings")
        while block := [line for line in islice(file, _ROWS_AT_ONCE) if line.endswith(b"\n")]:
            try:
                table = np.loadtxt(block, delimiter=",", ndmin=2)
                table = table.reshape(len(block), wanted.count(b",") + 1)
            except ValueError as error:
                raise DataError(f"{source} is damaged: {error}") from None
            for fingerprint in np.unique(table[:, -1]).tolist():
                *columns, errors, _ = table[table[:, -1] == fingerprint, -len(_FORMATS) :].T
                rows = np.rec.fromarrays(columns, CYCLE).view(np.ndarray)
                yield int(fingerprint), rows, float(errors.mean())
