"""Copies the live stream into a file."""

from pathlib import Path

from ... import Recording
from ...recording import RecordingWriter
from ...support.units import format_quantity
from .history import cut


class Recorder:
    """Takes the first `seconds` of a stream."""

    def __init__(self, path: Path, seconds: float, *, overwrite: bool) -> None:
        self.name = path.name
        self.fraction = 0.0
        self._writer = RecordingWriter(path, overwrite=overwrite)
        self._seconds = seconds
        self._written = 0.0
        self._lost = 0

    def append(self, block: Recording) -> None:
        count = max(round(self._seconds * block.rate), 1)
        block = cut(block, 0, count)
        self._writer.append(block)
        self.fraction, self._written = block.stop / count, block.stop / block.rate
        self._lost += block.lost

    def close(self) -> str:
        """Finish the file, and say what it holds."""
        self._writer.close()
        if not self._written:
            return "Nothing was recorded."
        lost = f"{self._lost:,} samples" if self._lost else "no sample"
        return (
            f"Recorded {format_quantity(self._written, 's')} in {self._writer.path}, {lost} lost."
        )
