"""Writes a file while a job runs, so that a crash costs under a second of it.

A `Layout` says what goes where in the file. `FileWriter` does the rest, alike for every layout.
"""

import io
import os
import queue
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import BinaryIO, Generic, TypeVar

import h5py

from ..support.errors import DoublewellError
from ..support.files import FileError, PathLike, beside, check_new, create, publish, write_failure
from .journal import JournaledFile

COMMIT_SECONDS = 0.5
"""The longest that an item waits in memory. Less would lose less in a crash, and sync more."""

Item = TypeVar("Item")


class LineFile:
    """Lines for the end of `disk`, an unbuffered file, which are held in memory until `commit`."""

    def __init__(self, disk: BinaryIO) -> None:
        self.disk = disk
        self.waiting = b""
        self.cut = 0
        """Bytes at the end, of a line that a kill cut off, which are written over."""

    def commit(self) -> None:
        """Put the waiting lines on disk. After an `OSError` it holds none of them."""
        disk = self.disk
        end = disk.seek(-self.cut, os.SEEK_END)
        self.cut = 0
        try:
            while self.waiting:
                self.waiting = self.waiting[disk.write(self.waiting) :]
            disk.truncate()
            os.fsync(disk.fileno())
        except OSError:
            with suppress(OSError):
                disk.truncate(end)
            raise


class Layout(ABC, Generic[Item]):
    """Puts items into `buffer`, which reaches the disk only when the writer commits it."""

    buffer: JournaledFile | LineFile

    @abstractmethod
    def open(self, disk: BinaryIO, *, new: bool) -> None:
        """Make the buffer over `disk`."""

    @abstractmethod
    def add(self, items: Sequence[Item]) -> str:
        """Returns all that was added so far, as "3 s of the recording", or "" if it has no data."""

    def finish(self) -> None:
        """Note in the file that nothing more is to come, if the format has a place for that."""

    def close(self) -> None:
        """Let go of the buffer, with no more writes to the disk."""


class Hdf5Layout(Layout[Item]):
    """A layout that writes to `file`, and flushes that after each change."""

    def open(self, disk: BinaryIO, *, new: bool) -> None:
        if (killed := JournaledFile(disk)).pending:
            killed.commit()
            # What is left of the old journal must never be taken for a new one.
            disk.truncate(disk.seek(-1, os.SEEK_END))
        self.buffer = JournaledFile(disk)
        # Without a chunk cache, HDF5 writes only the rows that are new.
        self.file = h5py.File(self.buffer, "w" if new else "r+", rdcc_nbytes=0)

    def close(self) -> None:
        self.file.close()


class FileWriter(Generic[Item]):
    """Commits items from a thread, which works while the job stalls and keeps Ctrl-C out of HDF5.

    The file appears with the first data. One that is overwritten stays until the writer closes
    with data and no failure. Until then the new one grows beside it, with "unfinished" in its name.
    With `resume`, the items are added to the file that is there.
    """

    def __init__(
        self, path: PathLike, layout: Layout[Item], *, overwrite: bool, resume: bool = False
    ) -> None:
        self.path = self._growing = check_new(path, overwrite=overwrite or resume)
        self.failure: Exception | None = None
        """Why a write failed. The file keeps what it had, and later items are dropped."""
        self.kept = ""
        """What has reached the disk, in the layout's words."""
        self._layout = layout
        self._overwrite = overwrite
        self._on_disk = resume
        self._opened = False
        self._files = ExitStack()
        self._waiting: deque[Item] = deque()
        # An event asks for a commit and is set after it. None asks for the last one.
        self._requests: queue.SimpleQueue[threading.Event | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="file writer", daemon=True)
        self._thread.start()

    def add(self, item: Item) -> None:
        self._waiting.append(item)

    def flush(self) -> None:
        """Wait until all that was added is on the disk, or has failed."""
        self._requests.put(done := threading.Event())
        done.wait()

    def close(self) -> None:
        self._requests.put(None)
        self._thread.join()

    def _run(self) -> None:
        last = False
        while not last:
            try:
                last = (request := self._requests.get(timeout=COMMIT_SECONDS)) is None
            except queue.Empty:
                request = None
            items = [self._waiting.popleft() for _ in range(len(self._waiting))]
            if items and self.failure is None:
                with self._noting_failure():
                    self._write(items)
            if request is not None:
                request.set()
        if self._opened:
            with self._noting_failure():
                self._finish()

    def _write(self, items: Sequence[Item]) -> None:
        if not self._opened:
            disk = self._open_disk() if self._on_disk else io.BytesIO()
            self._layout.open(disk, new=not self._on_disk)
            self._opened = True
        if added := self._layout.add(items):
            self._commit()
            self.kept = added

    def _finish(self) -> None:
        with self._files, closing(self._layout):  # In this order: HDF5 may read while it closes.
            if self.failure or not (self.kept or self._on_disk or self._name_is_free()):
                return
            self._layout.finish()
            self._commit()
        if self._growing != self.path:
            publish(self._growing, self.path.resolve(), overwrite=True)

    def _commit(self) -> None:
        buffer = self._layout.buffer
        if self._on_disk:
            buffer.commit()
            return
        if self._overwrite and not self._name_is_free():
            self._growing = beside(self.path.resolve(), "unfinished")
        with create(self._growing, overwrite=self._overwrite) as draft:
            with draft.open("r+b", buffering=0) as disk:
                buffer.disk = disk
                buffer.commit()
        # Windows cannot rename an open file, hence this second opening.
        buffer.disk = self._open_disk()
        self._on_disk = True

    def _name_is_free(self) -> bool:
        return not (self.path.exists() and self.path.stat().st_size)

    def _open_disk(self) -> BinaryIO:
        return self._files.enter_context(self._growing.open("r+b", buffering=0))

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.failure = self.failure or self._explained(error)

    def _explained(self, error: Exception) -> Exception:
        # `create` may have named the file that grows beside the user's.
        cause = error.__cause__ if isinstance(error, FileError) else error
        if isinstance(cause, DoublewellError) or not isinstance(cause, OSError):
            return error
        if not self.kept:
            outcome = "Nothing was changed"
        elif self._growing == self.path:
            outcome = f"It keeps the first {self.kept}"
        else:
            outcome = f"It is as it was, and {self._growing} keeps the first {self.kept}"
        failure = write_failure(self.path, cause, outcome)
        failure.__cause__, failure.kept = cause, self._growing if self.kept else None
        return failure


def save(path: PathLike, layout: Layout[Item], items: Iterable[Item], *, overwrite: bool) -> None:
    """Write a whole file, or nothing."""
    with create(path, overwrite=overwrite) as draft:
        with closing(FileWriter(draft, layout, overwrite=True)) as writer:
            for item in items:
                writer.add(item)
                writer.flush()
        if writer.failure:
            raise writer.failure
