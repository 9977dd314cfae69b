"""An open recording, checked as it is read."""

import json
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from ..model.calibration import Calibration
from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.files import check_version
from ..support.units import checked
from ..support.warning import warn
from .checksums import crc, event_crc
from .events import Event
from .hdf5 import attribute, check_stored, member
from .layout import ARRAYS, CHECKSUM, EVENT, FORMAT, FORMAT_VERSION, JSON_SUFFIX, MARK, SIGNALS
from .recording import BLOCK_SAMPLES, Recording, check_consistent

MAX_SAMPLES = 200_000_000
"""The most that `load` puts in memory: 6.4 GB, or over an hour at 50 kS/s."""

MAX_MARKS = 50_000_000
_TABLES = {"marks": MARK, "events": EVENT, "checksums": CHECKSUM}
_EVENTS_AT_ONCE = 4096
_ZEROED_ROWS = 256
_MOST_CHECKED_ROWS = 1 << 20


class Part(NamedTuple):
    """Rows `first` to `end`, which are all that came of sample numbers `start` to `stop`."""

    first: int
    end: int
    start: int
    stop: int


class StoredRecording:
    """An open recording of `length` samples, whose `header` holds everything but them."""

    def __init__(self, source: Path, file: h5py.File) -> None:
        if attribute(file, "format") != FORMAT:
            raise DataError(f"{source} is an HDF5 file, but not a doublewell recording")
        version = check_version(source, "recording", attribute(file, "version"), FORMAT_VERSION)
        self._source, self._file = source, file
        self._arrays = {name: self._dataset(name) for name in ARRAYS}
        self.length = len(self._arrays["index"])
        if any(len(dataset) != self.length for dataset in self._arrays.values()):
            raise self._damaged("its index, x, v and output differ in length")
        marks = self._dataset("marks")[:].astype(MARK)
        empty: dict[str, Any] = {name: np.empty(0) for name in SIGNALS}
        self.header = Recording(
            index=np.empty(0, np.int64),
            **empty,
            rate=float(self._attribute("rate", float | int)),
            start=self._attribute("start", int),
            stop=self._attribute("stop", int),
            settings=self._group("settings"),
            identity=self._group("identity"),
            flags=frozenset(map(str, self._attribute("flags", list))),
            calibration=self._calibration(),
            marks=marks,
        )
        self._event_times: Array = np.empty(0)
        self._checksums: NDArray[np.void] | None = None
        self._warned = False
        if version >= 2:
            self._open_version_2()
        self._checked(self.header)

    def part(self, between: tuple[float, float] | None = None) -> Part:
        """All of it, or what lies `between` two times in seconds."""
        header = self.header
        if between is None:
            return Part(0, self.length, header.start, header.stop)
        if np.shape(between) != (2,):
            raise SettingError(f"between must be two times in seconds, not {between!r}")
        ends = header.start / header.rate, header.stop / header.rate
        t0, t1 = checked("the start of between", between[0], min(0, ends[0]), ends[1], "s"), np.inf
        if between[1] != np.inf:
            t1 = checked("the end of between", between[1], t0, 1e9, "s")
        numbers = range(header.start, header.stop)
        start, stop = (
            header.start + bisect_left(numbers, t, key=lambda n: n / header.rate) for t in (t0, t1)
        )
        return Part(self._row(start), self._row(stop), start, stop)

    def read(self, part: Part) -> Recording:
        if (count := part.end - part.first) > MAX_SAMPLES:
            raise DataError(
                f"{self._source}: {count:,} samples are over the limit of {MAX_SAMPLES:,} "
                "in memory. Read a part with load(path, between=(t0, t1)), or all of it a block "
                "at a time with doublewell.recording.read_blocks(path)"
            )
        return self._read(part, self._settings_at(part.start))

    def blocks(self, part: Part) -> Iterator[Recording]:
        start, settings = part.start, self._settings_at(part.start)
        for first in range(part.first, max(part.end, part.first + 1), BLOCK_SAMPLES):
            end = min(first + BLOCK_SAMPLES, part.end)
            stop = int(self._values("index", end, end + 1)[0]) if end < part.end else part.stop
            yield self._read(Part(first, end, start, stop), settings)
            start = stop

    def outline(self, part: Part) -> Recording:
        """All of `part` but its samples."""
        return self._read(part._replace(end=part.first), self._settings_at(part.start))

    def _read(self, part: Part, settings: dict[str, Any]) -> Recording:
        first, end, start, stop = part
        marks = self.header.marks
        fields: dict[str, Any] = {name: self._values(name, first, end) for name in ARRAYS}
        if self._checksums is None:
            self._look_for_zeros(fields["index"], fields["x"])
        fields["marks"] = marks[self._during(marks["t"], start, stop)]
        fields["events"] = tuple(self._events(start, stop))
        return self._checked(
            replace(self.header, **fields, start=start, stop=stop, settings=settings)
        )

    def _open_version_2(self) -> None:
        self.header = replace(
            self.header,
            sampling=self._attribute("sampling", str),
            boxcars=self._attribute("boxcars", int),
            trigger_time=self._attribute("trigger_time", float | int | None),
        )
        if crc(self.header.marks) != attribute(self._file["marks"], "crc"):
            raise self._damaged("its marks fail their checksum")
        self._event_times = self._dataset("events").fields("t")[:]
        # Taken now, since a writer that is still at work changes the last row.
        table = self._dataset("checksums")
        self._checksums, self._rows = table[:], attribute(table, "rows")
        sound = isinstance(self._rows, int) and 0 < self._rows <= _MOST_CHECKED_ROWS
        if not sound or len(table) != -(-self.length // self._rows):
            raise self._damaged("its checksums do not cover its samples")

    def _values(self, name: str, first: int, end: int) -> NDArray[Any]:
        """Rows of one array, which have passed their checksums if the file has any."""
        dataset = self._arrays[name]
        if self._checksums is None or first == end:
            return dataset[first:end].astype(ARRAYS[name], copy=False)
        rows = self._rows
        low, high = first // rows * rows, min(-(-end // rows) * rows, self.length)
        values = dataset[low:high].astype(ARRAYS[name], copy=False)
        for row in range(low, high, rows):
            if crc(values[row - low :][:rows]) != self._checksums[name][row // rows]:
                raise self._failed(name, row, min(row + rows, self.length))
        return values[first - low : end - low]

    def _look_for_zeros(self, index: NDArray[np.int64], x: Array) -> None:
        """Version 1 has no checksums, but a zeroed page of the disk still shows."""
        empty = ~x[: len(x) // _ZEROED_ROWS * _ZEROED_ROWS].reshape(-1, _ZEROED_ROWS).any(axis=1)
        if empty.any() and not self._warned:
            self._warned, t = True, index[empty.argmax() * _ZEROED_ROWS] / self.header.rate
            warn(
                "file_damaged",
                f"{self._source} may be damaged: x is exactly zero for hundreds of samples, near "
                f"{t:.6g} s",
            )

    def _failed(self, name: str, first: int, end: int) -> DataError:
        header, index = self.header, self._arrays["index"]
        # The rows on either side tell the time, even if it is the index that is damaged.
        start = index[first - 1] + 1 if first else header.start
        stop = index[end] if end < self.length else header.stop
        t0, t1 = np.floor(1e3 * start / header.rate) / 1e3, np.ceil(1e3 * stop / header.rate) / 1e3
        return self._damaged(
            f"its {name} fails its checksum from {t0:.10g} s to {t1:.10g} s. Other times can be "
            "read with between=(t0, t1), or --between on the command line"
        )

    def _row(self, number: int) -> int:
        """The first row whose sample number is at least `number`."""
        index, header = self._arrays["index"], self.header
        # Only lost samples leave the row open, and so the search hardly strays into damaged rows.
        latest = min(number - header.start, self.length)
        earliest = max(latest - (header.lost - self.length), 0)
        row = bisect_left(index, number, earliest, max(latest, earliest))
        if 0 < row < self.length and index[row - 1] != number - 1 and index[row] != number:
            self._values("index", row - 1, row + 1)
        return row

    def _during(self, times: Array, start: int, stop: int) -> NDArray[np.bool_]:
        """Times just outside the samples belong to the first and the last part."""
        header = self.header
        low = start / header.rate if start > header.start else -np.inf
        high = stop / header.rate if stop < header.stop else np.inf
        return ~((times < low) | (times >= high))

    def _events(self, start: int, stop: int) -> Iterator[Event]:
        chosen = np.flatnonzero(self._during(self._event_times, start, stop))
        for at in range(0, len(chosen), _EVENTS_AT_ONCE):
            rows = chosen[at : at + _EVENTS_AT_ONCE]
            for t, kind, text, checksum in self._file["events"][rows].tolist():
                if event_crc(t, kind, text) != checksum:
                    raise self._damaged("one of its events fails its checksum")
                if not isinstance(details := self._decoded("an event", text), dict):
                    raise self._damaged(f"an event's details are {details!r:.40}")
                yield Event(t, kind.decode(), details)

    def _settings_at(self, start: int) -> dict[str, Any]:
        settings = dict(self.header.settings)
        for event in self._events(self.header.start, start) if start > self.header.start else ():
            # A retuning keeps the loop as it was, in the frame of the first calibration.
            if event.kind == "settings":
                settings |= {name: event.details[name] for name in settings.keys() & event.details}
        return settings

    def _decoded(self, name: str, text: Any) -> Any:
        try:
            return json.loads(text)
        except (TypeError, ValueError, RecursionError):
            raise self._damaged(f"{name} is not JSON") from None

    def _damaged(self, cause: object) -> DataError:
        return DataError(f"{self._source} is damaged: {cause}")

    def _checked(self, recording: Recording) -> Recording:
        try:
            check_consistent(recording)
        except DataError as error:
            raise self._damaged(error) from None
        return recording

    def _attribute(self, name: str, kind: Any) -> Any:
        if not isinstance(value := attribute(self._file, name), kind):
            raise self._damaged(f"its {name} is {value!r:.40}")
        return value

    def _dataset(self, name: str) -> h5py.Dataset:
        dataset = member(self._source, self._file, name, h5py.Dataset)
        if name in _TABLES:
            typed = dataset.dtype.names == _TABLES[name].names and dataset.dtype.itemsize <= 64
        else:
            typed = dataset.dtype.kind in ("f" if name in SIGNALS else "iu")
        if dataset.ndim != 1 or not typed:
            raise self._damaged(f"{name!r} has shape {dataset.shape} and type {dataset.dtype}")
        if name in _TABLES and (count := len(dataset)) > MAX_MARKS:
            raise DataError(f"{self._source} has {count:,} {name}; the limit is {MAX_MARKS:,}")
        check_stored(self._source, dataset)
        return dataset

    def _group(self, name: str) -> dict[str, Any]:
        group = member(self._source, self._file, name, h5py.Group)
        values = {}
        for key in group.attrs:
            value, plain = attribute(group, key), key.removesuffix(JSON_SUFFIX)
            values[plain] = value if plain == key else self._decoded(f"{name}[{plain!r}]", value)
        return values

    def _calibration(self) -> Calibration | None:
        if self._file.get("calibration", getlink=True) is None:
            return None
        content = self._group("calibration")
        try:
            return Calibration.from_dict(content)
        except DataError as error:
            raise self._damaged(error) from None
