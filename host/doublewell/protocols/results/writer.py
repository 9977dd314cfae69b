"""Writes cycles to a file as they finish, so that a night's run outlives whatever ends it."""

import io
import os
import queue
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import h5py

from ...recording.journal import JournaledFile
from ...support.errors import DoublewellError
from ...support.files import (
    PathLike,
    check_format,
    check_new,
    check_readable,
    create,
    write_failure,
)
from ..protocol_table import fingerprint
from . import hdf5 as result_file
from . import table as result_csv
from .averages import Cycles
from .result import ProtocolResult

FORMATS = (".csv", ".h5")
COMMIT_SECONDS = 0.5
_LONGEST_LINE = 4096


class Page(NamedTuple):
    part: ProtocolResult
    labels: Mapping[str, float]


def save(result: ProtocolResult, path: PathLike, *, overwrite: bool) -> None:
    """The whole file, or nothing."""
    with ExitStack() as resources:
        _store(path, resources, overwrite=overwrite, resume=False).write([Page(result, {})])


def earlier_cycles(path: PathLike, labels: Sequence[str]) -> Iterator[tuple[int, Cycles, float]]:
    source = check_readable(path)
    if check_format(path, *FORMATS) == ".h5":
        return result_file.earlier_cycles(source)
    return result_csv.earlier_cycles(source, labels)


class Logbook:
    """The file appears, or replaces an older one, with the first cycles.

    If a write fails, the file keeps what it had, and `failure` says why. The run can go on.
    """

    def __init__(self, path: PathLike, *, overwrite: bool, resume: bool) -> None:
        self._resources = ExitStack()
        self._store = _store(path, self._resources, overwrite=overwrite, resume=resume)
        self.failure: Exception | None = None
        self._pages: queue.SimpleQueue[Page] = queue.SimpleQueue()
        self._closing = threading.Event()
        # The thread writes even while no cycle ends, and keeps Ctrl-C out of HDF5's callbacks.
        self._thread = threading.Thread(target=self._run, name="logbook", daemon=True)
        self._thread.start()

    @property
    def written(self) -> int:
        """Cycles that are on the disk, of those that were added."""
        return self._store.written

    def add(self, part: ProtocolResult, labels: Mapping[str, float]) -> None:
        self._pages.put(Page(part, labels))

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        last = False
        with self._resources:
            while not last:
                last = self._closing.wait(COMMIT_SECONDS)
                pages = [self._pages.get() for _ in range(self._pages.qsize())]
                try:
                    if pages and self.failure is None:
                        self._store.write(pages)
                except Exception as error:
                    self.failure = error


class _Store:
    def __init__(self, path: Path, resources: ExitStack, *, overwrite: bool, resume: bool) -> None:
        self._path, self._resources, self._overwrite = path, resources, overwrite
        self._exists = resume
        self._protocol: object = None
        self.written = 0

    def write(self, pages: Sequence[Page]) -> None:
        cycles = sum(len(page.part.works) for page in pages)
        if not (cycles or self._exists):
            return
        try:
            for part, labels in pages:
                self._add(part, labels, is_first=part.protocol is not self._protocol)
                self._protocol = part.protocol
            if self._exists:
                self._commit(self._opened())
            else:
                with create(self._path, overwrite=self._overwrite) as draft:
                    with draft.open("r+b", buffering=0) as disk:
                        self._commit(disk)
        except OSError as error:
            if isinstance(error, DoublewellError):
                raise
            outcome = f"It keeps the first {self.written:,} cycles of this run"
            raise write_failure(self._path, error, outcome) from error
        self._exists, self.written = True, self.written + cycles

    def _opened(self) -> BinaryIO:
        if not hasattr(self, "_disk"):
            self._disk: BinaryIO = self._resources.enter_context(
                self._path.open("r+b", buffering=0)
            )
        return self._disk

    def _add(self, part: ProtocolResult, labels: Mapping[str, float], *, is_first: bool) -> None:
        raise NotImplementedError

    def _commit(self, disk: BinaryIO) -> None:
        """Write all that was added, or raise and leave the file as it was."""
        raise NotImplementedError


class _Table(_Store):
    _waiting = b""

    def _add(self, part: ProtocolResult, labels: Mapping[str, float], *, is_first: bool) -> None:
        if not (self._exists or self._waiting):
            self._waiting = result_csv.header(labels)
        if is_first:
            self._fingerprint = fingerprint(part.protocol)
        self._waiting += result_csv.lines(part, labels, self._fingerprint)

    def _commit(self, disk: BinaryIO) -> None:
        # A line that a kill cut off is written over.
        tail = disk.seek(max(disk.seek(0, os.SEEK_END) - _LONGEST_LINE, 0))
        end = disk.seek(tail + disk.read().rfind(b"\n") + 1)
        try:
            while self._waiting:
                self._waiting = self._waiting[disk.write(self._waiting) :]
            disk.truncate()
            os.fsync(disk.fileno())
        except OSError:
            with suppress(OSError):
                disk.truncate(end)
            raise


class _Archive(_Store):
    _file: h5py.File | None = None

    def _add(self, part: ProtocolResult, labels: Mapping[str, float], *, is_first: bool) -> None:
        if self._file is None:
            self._journaled = self._resumed() if self._exists else JournaledFile(io.BytesIO())
            self._file = h5py.File(self._journaled, "r+" if self._exists else "w")
            self._resources.callback(self._close)
        elif self._exists:
            self._journaled.disk = self._opened()
        if is_first:
            self._session = result_file.Session(self._file, part, labels)
        self._session.append(part)

    def _resumed(self) -> JournaledFile:
        disk = self._opened()
        if (killed := JournaledFile(disk)).pending:
            killed.commit()
            # What is left of the old journal must never be taken for a new one.
            disk.truncate(disk.seek(-1, os.SEEK_END))
        return JournaledFile(disk)

    def _commit(self, disk: BinaryIO) -> None:
        assert self._file is not None
        self._file.flush()
        self._journaled.disk = disk
        self._journaled.commit()

    def _close(self) -> None:
        assert self._file is not None
        self._journaled.disk = io.BytesIO()  # What HDF5 does as it closes goes nowhere.
        self._file.close()


def _store(path: PathLike, resources: ExitStack, *, overwrite: bool, resume: bool) -> _Store:
    kind = _Archive if check_format(path, *FORMATS) == ".h5" else _Table
    target = check_new(path, overwrite=overwrite or resume)
    return kind(target, resources, overwrite=overwrite, resume=resume)
