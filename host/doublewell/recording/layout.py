"""The recording format: what goes where in the HDF5 file."""

import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..model.calibration import Calibration
from ..support.errors import DataError
from ..support.estimate import json_form
from ..support.units import format_quantity
from .checksums import RunningChecksums, crc, event_crc
from .events import Event
from .growing import Hdf5Layout
from .hdf5 import append_rows, write_from

FORMAT = "doublewell recording"
FORMAT_VERSION = 2
"""2 added checksums, events, the manner of sampling, and attributes in JSON."""

UNFINISHED = "unfinished"
"""The flag that a file carries until its writer closes it."""

JSON_SUFFIX = ".json"
"""Ends the name of an attribute that holds a list or a mapping as text."""

SIGNALS = {"x": "V", "v": "V/s", "output": "V"}
"""The streamed signals and their units."""

ARRAYS = {"index": "i8"} | dict.fromkeys(SIGNALS, "f8")
"""What there is one of for each sample, and its type."""

MARK = np.dtype([("t", "f8"), ("cycle", "i8"), ("segment", "i4")])
"""The end of a protocol's segment: seconds on the recording's `t` axis, and which it was."""

Fields = Mapping[str, Any]
"""The arrays and values of a `Recording`, by name."""

CHECKSUM = np.dtype([(name, "u4") for name in ARRAYS])
_TEXT = h5py.string_dtype()
EVENT = np.dtype([("t", "f8"), ("kind", _TEXT), ("details", _TEXT), ("crc", "u4")])
_GAP = np.dtype([("first", "i8"), ("count", "i8")])
_CHUNK_ROWS = 1 << 14
"""Samples under one checksum. More would make the index smaller, and lose more to damage."""
_ABOUT = (
    "Sample i of x, v and output was taken at index[i] / rate seconds. The file covers sample "
    "numbers from start to stop - 1; gaps lists those that were lost. The attributes of "
    "settings (in V, s and Hz), identity and calibration describe the stream's beginning, and "
    "events lists what changed after it."
)
DESCRIPTIONS = {
    "index": "sample number, counted by the device; divide by the file's rate for seconds",
    "x": "position, about the input offset",
    "v": "velocity",
    "output": "the output that was applied",
    "gaps": "runs of lost samples: the number of the first, and how many",
    "marks": "ends of a protocol's segments: time t in s, cycle and segment",
    "events": "changes of settings, retunings and alarms: time t in s, kind, details in JSON",
    "checksums": "CRC-32 of each array's little-endian bytes, a row for every `rows` samples",
}


class RecordingLayout(Hdf5Layout[Fields]):
    """Takes consecutive blocks of one stream."""

    def __init__(self) -> None:
        self._flags: frozenset[str] = frozenset()
        self._closed_gaps = self._marks_crc = 0
        self._checksums = RunningChecksums(_CHUNK_ROWS, CHECKSUM)

    def add(self, items: Sequence[Fields]) -> str:
        file, stop = self.file, items[-1]["stop"]
        if "format" not in file.attrs:
            self._begin(items[0])
        added = {
            name: np.concatenate([block[name] for block in items]).astype(kind, copy=False)
            for name, kind in (ARRAYS | {"marks": MARK}).items()
        }
        events = [_event_row(event) for block in items for event in block["events"]]
        added["events"] = np.array(events, EVENT)
        for name, values in added.items():
            append_rows(file[name], values)
        write_from(file["checksums"], *self._checksums.add([added[name] for name in ARRAYS]))
        if len(added["marks"]):
            self._marks_crc = crc(added["marks"], self._marks_crc)
            file["marks"].attrs.modify("crc", np.uint32(self._marks_crc))
        self._append_gaps(added["index"], stop)
        file.attrs.modify("stop", np.int64(stop))
        if (flags := self._flags.union(*(block["flags"] for block in items))) != self._flags:
            self._flags = flags
            self._write_flags(flags | {UNFINISHED})
        file.flush()
        seconds = format_quantity((stop - self._start) / items[0]["rate"], "s")
        return f"{seconds} of the recording" if len(file["index"]) else ""

    def finish(self) -> None:
        self._write_flags(self._flags)
        self.file.flush()

    def _begin(self, first: Fields) -> None:
        file, self._start = self.file, first["start"]
        self._expected = self._start  # The number after the last sample received.
        file.attrs.update(
            format=FORMAT,
            version=FORMAT_VERSION,
            description=_ABOUT,
            software=f"doublewell {version('doublewell')}",
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            rate=float(first["rate"]),
            rate_units="Hz",
            sampling=first["sampling"],
            boxcars=np.int64(first["boxcars"]),
            trigger_time=_storable(first["trigger_time"]),
            start=np.int64(first["start"]),
            stop=np.int64(first["start"]),
        )
        self._write_flags(self._flags | {UNFINISHED})
        self._add_group("settings", first["settings"])
        self._add_group("identity", first["identity"])
        if first["calibration"] is not None:
            content = first["calibration"].to_dict()
            Calibration.from_dict(content)  # Never write what `load` would refuse.
            self._add_group("calibration", content)

        # Nothing is compressed: a compressed chunk moves as it grows, from under any reader.
        for name, kind in ARRAYS.items():
            self._add_dataset(name, kind, _CHUNK_ROWS)
        for name, unit in SIGNALS.items():
            file[name].attrs["units"] = unit
        self._add_dataset("gaps", _GAP, 256)
        self._add_dataset("marks", MARK, 256).attrs["crc"] = np.uint32(0)
        self._add_dataset("events", EVENT, 64)
        self._add_dataset("checksums", CHECKSUM, 256).attrs["rows"] = np.int64(_CHUNK_ROWS)

    def _append_gaps(self, index: NDArray[np.int64], stop: int) -> None:
        # A gap at the very end may yet grow, so the next block writes its row again.
        gaps = find_gaps(self._expected, index, stop)
        write_from(self.file["gaps"], self._closed_gaps, gaps)
        self._expected = int(index[-1]) + 1 if len(index) else self._expected
        self._closed_gaps += int(np.count_nonzero(gaps["first"] < self._expected))

    def _write_flags(self, flags: frozenset[str]) -> None:
        self.file.attrs["flags"] = np.array(sorted(flags), dtype=_TEXT)

    def _add_dataset(self, name: str, dtype: Any, rows: int) -> h5py.Dataset:
        dataset = self.file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(rows,))
        dataset.attrs["description"] = DESCRIPTIONS[name]
        return dataset

    def _add_group(self, name: str, values: Mapping[str, Any]) -> None:
        group = self.file.create_group(name, track_order=True)
        for key, value in values.items():
            try:
                if isinstance(value, Mapping | list | tuple | np.ndarray):
                    group.attrs[key + JSON_SUFFIX] = as_json(value)
                else:
                    group.attrs[key] = _storable(value)
            except (TypeError, ValueError, OSError, RuntimeError) as error:
                raise DataError(
                    f"{name}[{key!r}] cannot be saved: it must be text, a number, True, False, "
                    f"None, or a list or mapping of those, not {value!r:.60}"
                ) from error


def find_gaps(start: int, index: NDArray[np.int64], stop: int) -> NDArray[np.void]:
    edges = np.concatenate(([start - 1], index, [stop]))
    missing = np.diff(edges) - 1
    return np.rec.fromarrays([edges[:-1] + 1, missing], _GAP)[missing > 0]


def as_json(value: Any) -> str:
    return json.dumps(json_form(value), ensure_ascii=False)


def _event_row(event: Event) -> tuple[float, str, str, int]:
    try:
        details = as_json(event.details)
        return (
            event.t,
            event.kind,
            details,
            event_crc(event.t, event.kind.encode(), details.encode()),
        )
    except (TypeError, ValueError) as error:
        raise DataError(f"the event {event!r:.80} cannot be saved: {error}") from error


def _storable(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return h5py.Empty("f8")
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind(value)
    raise TypeError(type(value))
