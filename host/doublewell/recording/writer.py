"""Writing a stream to disk as it arrives, so that a crash costs under a second of it."""

import atexit
import io
import queue
import secrets
import threading
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import h5py

from ..support.errors import DataError, DoublewellError
from ..support.files import (
    FileError,
    PathLike,
    check_format,
    check_new,
    create,
    publish,
    write_failure,
)
from ..support.units import format_quantity
from .journal import JournaledFile
from .layout import Layout
from .recording import BLOCK_SAMPLES, Recording, check_consistent, check_follows, concatenate, split

COMMIT_SECONDS = 0.5
"""The longest that a sample waits in memory, on the stream's clock and on the wall's."""


class RecordingWriter:
    """Appends consecutive blocks of one stream to a recording at `path`, in flat memory.

    Use it in a `with` statement. The file appears with the first block, which gives the rate,
    settings, identity and calibration. From then on `load` opens it at any moment, even after a
    kill or a full disk, with all but the last second that was appended.

    A file that is overwritten stays until the writer closes. Until then the new recording grows
    beside it, with "unfinished" in its name.
    """

    def __init__(self, path: PathLike, *, overwrite: bool = False) -> None:
        check_format(path, ".h5")
        self.path = check_new(path, overwrite=overwrite)
        self._overwrite = overwrite
        self._previous: Recording | None = None
        self._waiting: deque[Recording] = deque()
        self._flushed = 0  # The sample number that the last forced commit reached.
        self._failure: Exception | None = None
        self._reported = self._closed = False
        # An event asks for a commit and is set after it. None asks for the last one.
        self._requests: queue.SimpleQueue[threading.Event | None] = queue.SimpleQueue()
        # The thread commits when the stream stalls, and keeps Ctrl-C out of HDF5's callbacks.
        self._thread = threading.Thread(target=self._run, name="recording", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def append(self, block: Recording) -> None:
        """Add the stream's next block. Samples between it and the last become a gap."""
        if self._closed:
            raise DataError(f"the recording {self.path} is closed")
        self._raise_failure()
        check_consistent(block)
        if self._previous is not None:
            check_follows(self._previous, block)
        first, self._previous = self._previous is None, block
        self._waiting.append(block)
        if first or block.stop - self._flushed >= min(COMMIT_SECONDS * block.rate, BLOCK_SAMPLES):
            self._flushed = block.stop
            self._requests.put(done := threading.Event())
            done.wait()
            self._raise_failure()

    def close(self) -> None:
        """Write what is left, and mark the recording as finished."""
        self._closed = True
        self._requests.put(None)
        self._thread.join()
        atexit.unregister(self.close)
        if not self._reported:
            self._raise_failure()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            self._reported = True
            raise self._failure

    def _run(self) -> None:
        store = _Store(self.path, overwrite=self._overwrite)
        last = False
        while not last:
            try:
                last = (request := self._requests.get(timeout=COMMIT_SECONDS)) is None
            except queue.Empty:
                request = None
            blocks = [self._waiting.popleft() for _ in range(len(self._waiting))]
            try:
                if blocks and self._failure is None:
                    store.append(concatenate(blocks))
                if last:
                    store.close(finished=self._failure is None)
            except Exception as error:
                self._failure = self._failure or store.explain(error)
            if request is not None:
                request.set()


class _Store:
    """The open file, for one thread's use."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self._path, self._overwrite = path, overwrite
        self._resources = ExitStack()
        self._layout: Layout | None = None
        self._seconds, self._samples = 0.0, 0
        self._growing = path

    def append(self, recording: Recording) -> None:
        layout = self._layout or self._open(recording)
        for block in split(recording):
            layout.append(block)
            self._commit()
            self._seconds = (block.stop - self._start) / block.rate
            self._samples += len(block)

    def close(self, *, finished: bool) -> None:
        with self._resources:
            if finished and self._layout is not None:
                self._layout.finish()
                self._commit()
        if self._growing != self._path:
            if not self._samples:
                self._growing.unlink(missing_ok=True)
            elif finished:
                publish(self._growing, self._path.resolve(), overwrite=True)

    def explain(self, error: Exception) -> Exception:
        if isinstance(error, DoublewellError) or not isinstance(error, OSError):
            return error
        kept = f"keeps the first {format_quantity(self._seconds, 's')} of the recording"
        outcome = f"It {kept}"
        if self._growing != self._path:
            outcome = "It is as it was" + f", and {self._growing} {kept}" * bool(self._samples)
        failure = write_failure(self._path, error, outcome)
        failure.__cause__ = error
        return failure

    def _open(self, first: Recording) -> Layout:
        self._journaled = JournaledFile(io.BytesIO())
        # Without a chunk cache, HDF5 writes only the rows that are new.
        self._file = self._resources.enter_context(h5py.File(self._journaled, "w", rdcc_nbytes=0))
        layout = Layout(self._file, first)
        self._file.flush()
        if self._overwrite and self._path.exists() and self._path.stat().st_size:
            old = self._path.resolve()
            self._growing = old.with_stem(f"{old.stem[:50]}.unfinished-{secrets.token_hex(3)}")
        try:
            with create(self._growing, overwrite=self._overwrite) as draft:
                with draft.open("r+b", buffering=0) as self._journaled.disk:
                    self._journaled.commit()
        except FileError as error:
            if isinstance(cause := error.__cause__, OSError):
                raise write_failure(self._path, cause) from cause
            raise
        # Windows cannot rename an open file, hence this second opening.
        self._journaled.disk = self._growing.open("r+b", buffering=0)
        self._resources.callback(self._close_in_order)
        self._layout, self._start = layout, first.start
        return layout

    def _close_in_order(self) -> None:
        with self._journaled.disk:
            self._file.close()  # HDF5 may read while it closes.

    def _commit(self) -> None:
        self._file.flush()
        self._journaled.commit()


def save(recording: Recording, path: PathLike, *, overwrite: bool) -> None:
    """Write a whole recording, or nothing."""
    check_format(path, ".h5")
    with create(path, overwrite=overwrite) as draft, RecordingWriter(draft, overwrite=True) as out:
        for block in split(recording):
            out.append(block)
