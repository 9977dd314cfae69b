"""Writing a stream to disk as it arrives."""

import atexit
from typing import Self

from ..support.errors import DataError
from ..support.files import PathLike, check_format
from .growing import COMMIT_SECONDS, FileWriter
from .layout import RecordingLayout
from .recording import BLOCK_SAMPLES, Recording, check_consistent, check_follows, split


class RecordingWriter:
    """Appends consecutive blocks of one stream to a recording at `path`, in flat memory.

    Use it in a `with` statement. The first block gives the rate, settings, identity and
    calibration, and the file appears with the first samples. From then on `load` opens it at any
    moment, even after a kill or a full disk, with all but the last second that was appended.

    Args:
        overwrite: Replace a file that exists. It stays until the writer closes, and until then the
            new recording grows beside it, with "unfinished" in its name.
    """

    def __init__(self, path: PathLike, *, overwrite: bool = False) -> None:
        check_format(path, ".h5")
        self._writer = FileWriter(path, RecordingLayout(), overwrite=overwrite)
        self.path = self._writer.path
        self._previous: Recording | None = None
        self._flushed = 0  # The sample number that the last forced commit reached.
        self._reported = self._closed = False
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def append(self, block: Recording) -> None:
        """Add the stream's next block. Samples between it and the last become a gap.

        Raises:
            FileError: A write has failed. The message says how many seconds the file keeps.
        """
        if self._closed:
            raise DataError(f"the recording {self.path} is closed")
        self._raise_failure()
        check_consistent(block)
        if self._previous is not None:
            check_follows(self._previous, block)
        most_waiting = min(COMMIT_SECONDS * block.rate, BLOCK_SAMPLES)
        for part in split(block):
            first, self._previous = self._previous is None, part
            self._writer.add(vars(part))
            if first or part.stop - self._flushed >= most_waiting:
                self._flushed = part.stop
                self._writer.flush()
                self._raise_failure()

    def close(self) -> None:
        """Write what is left, and mark the recording as finished."""
        self._closed = True
        self._writer.close()
        atexit.unregister(self.close)
        if not self._reported:
            self._raise_failure()

    def _raise_failure(self) -> None:
        if self._writer.failure is not None:
            self._reported = True
            raise self._writer.failure
