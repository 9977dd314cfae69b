"""The recording format: what goes where in the HDF5 file."""

from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..errors import DataError
from ..state.calibration import Calibration
from .recording import ARRAYS, MARK, SIGNALS, Recording

FORMAT = "doublewell recording"
FORMAT_VERSION = 1

UNFINISHED = "unfinished"
"""The flag that a file carries until its writer closes it."""

_GAP = np.dtype([("first", "i8"), ("count", "i8")])
_CHUNK_ROWS = 1 << 14
_ABOUT = (
    "Sample i of x, v and output was taken at index[i] / rate seconds. The file covers sample "
    "numbers from start to stop - 1; gaps lists those that were lost. The attributes of "
    "settings (in V, s and Hz), identity and calibration describe the stream's beginning."
)
_DESCRIPTIONS = {
    "index": "sample number, counted by the device; divide by the file's rate for seconds",
    "x": "position, about the input offset",
    "v": "velocity",
    "output": "the output that was applied",
    "gaps": "runs of lost samples: the number of the first, and how many",
    "marks": "ends of a protocol's segments: time t in s, cycle and segment",
}


class Layout:
    """Lays out an empty `file` for the stream that begins with `first`, and adds blocks to it."""

    def __init__(self, file: h5py.File, first: Recording) -> None:
        self._file = file
        self._flags: frozenset[str] = frozenset()
        self._expected = first.start  # The number after the last sample received.
        self._closed_gaps = 0
        file.attrs.update(
            format=FORMAT,
            version=FORMAT_VERSION,
            description=_ABOUT,
            software=f"doublewell {version('doublewell')}",
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            rate=float(first.rate),
            rate_units="Hz",
            start=np.int64(first.start),
            stop=np.int64(first.start),
        )
        self._write_flags(self._flags | {UNFINISHED})
        self._add_group("settings", first.settings)
        self._add_group("identity", first.identity)
        if first.calibration is not None:
            content = first.calibration.to_dict()
            Calibration.from_dict(content)  # Never write what `load` would refuse.
            self._add_group("calibration", content)

        # Nothing is compressed: a compressed chunk moves as it grows, from under any reader.
        self._add_dataset("index", "i8", _CHUNK_ROWS)
        for name, unit in SIGNALS.items():
            self._add_dataset(name, "f8", _CHUNK_ROWS).attrs["units"] = unit
        self._add_dataset("gaps", _GAP, 256)
        self._add_dataset("marks", MARK, 256)

    def append(self, block: Recording) -> None:
        for name in (*ARRAYS, "marks"):
            dataset = self._file[name]
            _write_from(dataset, len(dataset), getattr(block, name))
        self._append_gaps(block)
        self._file.attrs.modify("stop", np.int64(block.stop))
        if not block.flags <= self._flags:
            self._flags |= block.flags
            self._write_flags(self._flags | {UNFINISHED})

    def finish(self) -> None:
        self._write_flags(self._flags)

    def _append_gaps(self, block: Recording) -> None:
        # A gap at the very end may yet grow, so the next block writes its row again.
        edges = np.concatenate(([self._expected - 1], block.index, [block.stop]))
        missing = np.diff(edges) - 1
        gaps = np.empty(np.count_nonzero(missing), _GAP)
        gaps["first"], gaps["count"] = edges[:-1][missing > 0] + 1, missing[missing > 0]
        _write_from(self._file["gaps"], self._closed_gaps, gaps)
        self._closed_gaps += int(np.count_nonzero(missing[:-1]))
        self._expected = int(edges[-2]) + 1

    def _write_flags(self, flags: frozenset[str]) -> None:
        self._file.attrs["flags"] = np.array(sorted(flags), dtype=h5py.string_dtype())

    def _add_dataset(self, name: str, dtype: Any, rows: int) -> h5py.Dataset:
        dataset = self._file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(rows,))
        dataset.attrs["description"] = _DESCRIPTIONS[name]
        return dataset

    def _add_group(self, name: str, values: Mapping[str, Any]) -> None:
        group = self._file.create_group(name, track_order=True)
        for key, value in values.items():
            try:
                group.attrs[key] = _storable(value)
            except (TypeError, ValueError, OSError, RuntimeError) as error:
                raise DataError(
                    f"{name}[{key!r}] cannot be saved: it must be text, a number, True, False "
                    f"or None, not {value!r:.60}"
                ) from error


def _storable(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return h5py.Empty("f8")
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind(value)
    raise TypeError(type(value))


def _write_from(dataset: h5py.Dataset, row: int, values: NDArray[Any]) -> None:
    if len(values):
        dataset.resize((row + len(values),))
        dataset[row:] = values
