"""Opening recordings: whole, in part, or a block at a time."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import DataError, SettingError
from ..files import PathLike, check_readable, check_version
from ..state.calibration import Calibration
from ..units import checked
from .hdf5 import SIGNATURE, attribute, check_stored, member, open_hdf5
from .layout import FORMAT, FORMAT_VERSION
from .recording import ARRAYS, BLOCK_SAMPLES, MARK, SIGNALS, Recording, check_consistent

MAX_SAMPLES = 200_000_000
"""The most that `load` puts in memory: 6.4 GB, or over an hour at 50 kS/s."""

MAX_MARKS = 50_000_000
_OPEN_ATTEMPTS = 20


def is_recording(path: PathLike) -> bool:
    """Whether `path` is an HDF5 file that says it is a recording, of any version."""
    try:
        with open_hdf5(check_readable(path)) as file:
            return attribute(file, "format") == FORMAT
    except DataError:
        return False


def load(path: PathLike, *, between: tuple[float, float] | None = None) -> Recording:
    """Read a recording, or only its part `between` two times in seconds on its `t` axis.

    One whose writer was killed, ran out of disk or is still at work has the flag "unfinished".
    Raises `DataError` for a file that is empty, cut off, foreign, too new or too large.
    """
    with open_recording(path) as stored:
        if between is None:
            return stored.read(0, stored.length, stored.header.start, stored.header.stop)
        return stored.between(between)


def read_blocks(path: PathLike) -> Iterator[Recording]:
    """Read a recording of any length in flat memory, as blocks that concatenate to it."""
    with open_recording(path) as stored:
        yield from stored.blocks()


@contextmanager
def open_recording(path: PathLike) -> Iterator["StoredRecording"]:
    source = check_readable(path)
    with source.open("rb") as raw:
        if not SIGNATURE.startswith(raw.read(len(SIGNATURE))):
            raise DataError(f"{source} is not a doublewell recording: it is not an HDF5 file")
    for attempts_left in reversed(range(_OPEN_ATTEMPTS)):
        # A writer's commit during the opening may give parts of two states: open it again.
        state, opened = _state(source), False
        try:
            with open_hdf5(source) as file:
                stored = StoredRecording(source, file)
                if opened := not attempts_left or _state(source) == state:
                    yield stored
                    return
        except DataError:
            if opened or not attempts_left or _state(source) == state:
                raise


def _state(source: Path) -> tuple[int, int]:
    status = source.stat()
    return status.st_size, status.st_mtime_ns


class StoredRecording:
    """An open recording of `length` samples, whose `header` holds everything but them."""

    def __init__(self, source: Path, file: h5py.File) -> None:
        if attribute(file, "format") != FORMAT:
            raise DataError(f"{source} is an HDF5 file, but not a doublewell recording")
        check_version(source, "recording", attribute(file, "version"), FORMAT_VERSION)
        self._source, self._file = source, file
        self._arrays = {name: self._dataset(name) for name in ARRAYS}
        self.length = len(self._arrays["index"])
        if any(len(dataset) != self.length for dataset in self._arrays.values()):
            raise self._damaged("its index, x, v and output differ in length")
        marks = self._dataset("marks")
        if len(marks) > MAX_MARKS:
            raise DataError(f"{source} has {len(marks):,} marks; the limit is {MAX_MARKS:,}")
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
            marks=marks[:].astype(MARK),
        )
        self._checked(self.header)

    def read(self, first: int, end: int, start: int, stop: int) -> Recording:
        """Rows `first` to `end`, which are all that came of sample numbers `start` to `stop`."""
        header = self.header
        if end - first > MAX_SAMPLES:
            raise DataError(
                f"{self._source}: {end - first:,} samples are over the limit of {MAX_SAMPLES:,} "
                "in memory. Read a part with load(path, between=(t0, t1)), or all of it a block "
                "at a time with doublewell.recording.read_blocks(path)"
            )
        arrays = {
            name: dataset[first:end].astype("f8" if name in SIGNALS else "i8", copy=False)
            for name, dataset in self._arrays.items()
        }
        # Marks just outside the samples belong to the first and the last part.
        low = start / header.rate if start > header.start else -np.inf
        high = stop / header.rate if stop < header.stop else np.inf
        marks = header.marks[(header.marks["t"] >= low) & (header.marks["t"] < high)]
        return self._checked(replace(header, **arrays, start=start, stop=stop, marks=marks))

    def between(self, times: tuple[float, float]) -> Recording:
        header = self.header
        if np.shape(times) != (2,):
            raise SettingError(f"between must be two times in seconds, not {times!r}")
        ends = header.start / header.rate, header.stop / header.rate
        t0 = checked("the start of between", times[0], min(0, ends[0]), ends[1], "s")
        t1 = np.inf if times[1] == np.inf else checked("the end of between", times[1], t0, 1e9, "s")
        numbers = range(header.start, header.stop)
        start, stop = (
            header.start + bisect_left(numbers, t, key=lambda n: n / header.rate) for t in (t0, t1)
        )
        first, end = (bisect_left(self._arrays["index"], n, hi=self.length) for n in (start, stop))
        return self.read(first, end, start, stop)

    def blocks(self) -> Iterator[Recording]:
        start = self.header.start
        for first in range(0, max(self.length, 1), BLOCK_SAMPLES):
            end = min(first + BLOCK_SAMPLES, self.length)
            stop = int(self._arrays["index"][end]) if end < self.length else self.header.stop
            yield self.read(first, end, start, stop)
            start = stop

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
        if name == "marks":
            typed = dataset.dtype.names == MARK.names and dataset.dtype.itemsize <= 64
        else:
            typed = dataset.dtype.kind in ("f" if name in SIGNALS else "iu")
        if dataset.ndim != 1 or not typed:
            raise self._damaged(f"{name!r} has shape {dataset.shape} and type {dataset.dtype}")
        check_stored(self._source, dataset)
        return dataset

    def _group(self, name: str) -> dict[str, Any]:
        group = member(self._source, self._file, name, h5py.Group)
        return {key: attribute(group, key) for key in group.attrs}

    def _calibration(self) -> Calibration | None:
        if self._file.get("calibration", getlink=True) is None:
            return None
        content = self._group("calibration")
        try:
            return Calibration.from_dict(content)
        except DataError as error:
            raise self._damaged(error) from None
