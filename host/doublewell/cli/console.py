"""Standard output and error that never stop a command: its files must still be written."""

import contextlib
import errno
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO

_READER_GONE = (errno.EPIPE, errno.EIO, errno.EINVAL)
"""A closed pipe, a closed terminal, and a closed pipe on Windows."""
_CLOSED_PIPE_STATUS = 141


class _Forgiving:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None
        # A console that cannot show σ or θ should still get the numbers.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.failure = self.failure or error
            # What is still buffered then has somewhere to go when Python exits.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


def run_to_the_end(command: Callable[[], object]) -> None:
    """Run `command`, and only afterwards fail if its report could not be printed."""
    if sys.stdout is None or sys.stderr is None:
        command()
        return
    sys.stdout = output = _Forgiving(sys.stdout)
    sys.stderr = _Forgiving(sys.stderr)
    try:
        command()
    except SystemExit as ending:
        output.flush()
        if ending.code or not output.failure:
            raise
        if output.failure.errno in _READER_GONE:
            sys.exit(_CLOSED_PIPE_STATUS)
        sys.exit(f"Error: the report could not be printed: {output.failure.strerror}")
