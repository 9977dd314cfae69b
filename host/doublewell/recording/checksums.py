"""CRC-32s of a recording's arrays.

HDF5's own Fletcher checksum would not do: that of zeros is zero, so it passes a zeroed chunk.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .recording import ARRAYS, Recording

CHECKSUM = np.dtype([(name, "u4") for name in ARRAYS])


def crc(values: NDArray[Any], before: int = 0) -> int:
    """Of the values' little-endian bytes, continuing from the CRC of what came `before`."""
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data, before)


def event_crc(t: float, kind: bytes, details: bytes) -> int:
    return zlib.crc32(kind + details, crc(np.array([t], "f8")))


class RunningChecksums:
    """One row of checksums for every `rows` samples, of which the last may still grow."""

    def __init__(self, rows: int) -> None:
        self._rows, self._seen = rows, 0
        self._open = [0] * len(ARRAYS)

    def add(self, block: Recording) -> tuple[int, NDArray[np.void]]:
        """The number of the first row that `block` changes, and the rows from there on."""
        first, changed, done = self._seen // self._rows, [], 0
        while done < len(block):
            used = self._seen % self._rows
            part = slice(done, min(done + self._rows - used, len(block)))
            self._open = [
                crc(np.asarray(getattr(block, name)[part], kind), before if used else 0)
                for (name, kind), before in zip(ARRAYS.items(), self._open, strict=True)
            ]
            changed.append(tuple(self._open))
            self._seen, done = self._seen + part.stop - done, part.stop
        return first, np.array(changed, CHECKSUM)
