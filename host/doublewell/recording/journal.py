"""A file that goes from one consistent state to the next, wherever its writer is stopped.

HDF5 updates its indices in place, in no safe order, and does not recover from a failed write.
Its SWMR mode mends the first fault only, and leaves a killed file that plain readers refuse.
So HDF5 writes to a `JournaledFile`, which holds the writes in memory until `commit`:

1. Bytes beyond the old end go to disk, followed by a journal of the changes to old bytes.
   Nothing refers to them yet, so a kill or a full disk here leaves the old state.
2. The changes are made in place. After a kill here, the next reader replays the journal.
3. The journal is cut off, which leaves an ordinary file.

A journal is a series of (offset, length, bytes), then its length, its CRC-32 and `_MAGIC`.
"""

import io
import os
import struct
import zlib
from contextlib import suppress
from typing import Any, BinaryIO

_MAGIC = b"doublewell-jrnl1"
_ENTRY = struct.Struct("<QQ")
_TRAILER = struct.Struct("<QI16s")
_MAX_JOURNAL_BYTES = 16 << 20  # A commit changes a few chunks and index nodes: under 1 MiB.

_Write = tuple[int, bytes]


class JournaledFile(io.RawIOBase):
    """The content of `disk`, an unbuffered file, with uncommitted writes laid over it."""

    def __init__(self, disk: BinaryIO) -> None:
        self.disk = disk
        self._size = self._committed = disk.seek(0, os.SEEK_END)
        self._position = 0
        self._writes = _read_journal(disk, self._size)

    @property
    def pending(self) -> bool:
        """Whether the disk lacks some writes: its own journal's, or those since the last commit."""
        return bool(self._writes)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._read(self._position, len(view))
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        self._writes.append((self._position, data))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        # It never shrinks, since the committed state may need those bytes.
        self._size = max(self._size, self._position if size is None else size)
        return self._size

    def commit(self) -> None:
        """Put every write so far on disk. After an `OSError` it holds all of them or none."""
        end = self._committed
        changes = [(at, data[: end - at]) for at, data in self._writes if at < end]
        journal = b"".join(_ENTRY.pack(at, len(data)) + data for at, data in changes)
        trailer = _TRAILER.pack(len(journal), zlib.crc32(journal), _MAGIC)
        try:
            self._put(end, self._read(end, self._size - end))
            self._sync()  # So that even after a power cut, a valid journal implies its data.
            self._put(self._size, journal + trailer)
            self._sync()
        except OSError:
            with suppress(OSError):
                self.disk.truncate(end)
            raise
        for at, data in changes:
            self._put(at, data)
        self._sync()
        self.disk.truncate(self._size)
        self._committed, self._writes = self._size, []

    def _read(self, start: int, length: int) -> bytearray:
        content = bytearray(length)
        if start < self._committed:
            self.disk.seek(start)
            stored = self.disk.read(min(length, self._committed - start))
            content[: len(stored)] = stored
        for at, data in self._writes:
            low, high = max(at, start), min(at + len(data), start + length)
            if low < high:
                content[low - start : high - start] = memoryview(data)[low - at : high - at]
        return content

    def _put(self, at: int, data: bytes | bytearray) -> None:
        self.disk.seek(at)
        rest = memoryview(data)
        while rest:
            rest = rest[self.disk.write(rest) :]

    def _sync(self) -> None:
        os.fsync(self.disk.fileno())


def _read_journal(disk: BinaryIO, size: int) -> list[_Write]:
    """The changes in a complete journal at the file's end, if there is one."""
    end = size - _TRAILER.size
    disk.seek(max(end, 0))
    trailer = disk.read(_TRAILER.size)
    if len(trailer) < _TRAILER.size:
        return []
    length, checksum, magic = _TRAILER.unpack(trailer)
    if magic != _MAGIC or length > min(end, _MAX_JOURNAL_BYTES):
        return []
    disk.seek(end - length)
    journal = disk.read(length)
    if zlib.crc32(journal) != checksum:
        return []
    changes, position = [], 0
    while position + _ENTRY.size <= length:
        at, count = _ENTRY.unpack_from(journal, position)
        position += _ENTRY.size + count
        changes.append((at, journal[position - count : position]))
    return changes
