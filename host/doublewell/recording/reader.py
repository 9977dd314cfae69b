"""Opening recordings: whole, in part, or a block at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.errors import DataError
from ..support.files import PathLike, check_readable
from .hdf5 import attribute, check_hdf5, open_hdf5
from .layout import FORMAT
from .recording import Recording
from .stored import StoredRecording

_OPEN_ATTEMPTS = 20


def is_recording(path: PathLike) -> bool:
    """Whether `path` is an HDF5 file that says it is a recording, of any version."""
    try:
        with open_hdf5(check_readable(path)) as file:
            return attribute(file, "format") == FORMAT
    except DataError:
        return False


def load(path: PathLike, *, between: tuple[float, float] | None = None) -> Recording:
    """Read a recording, or a part of it.

    One whose writer was killed, ran out of disk or is still at work has the flag "unfinished".

    Args:
        between: The part's start and end, in s on the `t` axis. It has the settings of its start.

    Raises:
        DataError: The file is empty, cut off, damaged, foreign, too new or too large.
    """
    with open_recording(path) as stored:
        return stored.read(stored.part(between))


def read_blocks(path: PathLike) -> Iterator[Recording]:
    """Read a recording of any length in flat memory, as blocks that concatenate to it."""
    with open_recording(path) as stored:
        yield from stored.blocks(stored.part())


@contextmanager
def open_recording(path: PathLike) -> Iterator[StoredRecording]:
    source = check_hdf5(path, "a doublewell recording: it is not an HDF5 file")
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
