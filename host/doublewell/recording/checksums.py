"""CRC-32s of the arrays in our HDF5 files.

HDF5's own Fletcher checksum would not do: that of zeros is zero, so it passes a zeroed chunk.
"""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def crc(values: NDArray[Any], before: int = 0) -> int:
    """Of the values' little-endian bytes, continuing from the CRC of what came `before`."""
    return zlib.crc32(
        np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes(), before
    )


def event_crc(t: float, kind: bytes, details: bytes) -> int:
    return zlib.crc32(kind + details, crc(np.array([t], "f8")))


class RunningChecksums:
    """One row of checksums for every `rows` samples, of which the last may still grow."""

    def __init__(self, rows: int, kind: np.dtype[np.void]) -> None:
        self._rows, self._kind = rows, kind
        self._seen = 0
        self._open = [0] * len(kind.names or ())

    def add(self, arrays: Sequence[NDArray[Any]]) -> tuple[int, NDArray[np.void]]:
        """The number of the first row that these samples change, and the rows from there on."""
        first, changed, done = self._seen // self._rows, [], 0
        while done < len(arrays[0]):
            used = self._seen % self._rows
            part = slice(done, min(done + self._rows - used, len(arrays[0])))
            self._open = [
                crc(values[part], before if used else 0)
                for values, before in zip(arrays, self._open, strict=True)
            ]
            changed.append(tuple(self._open))
            self._seen, done = self._seen + part.stop - done, part.stop
        return first, np.array(changed, self._kind)
