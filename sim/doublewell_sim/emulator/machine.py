"""One running copy of the compiled gateware."""

import ctypes
import weakref
from functools import cache
from pathlib import Path

from doublewell.progress import Progress, silent

from .build import library


@cache
def _load(path: Path) -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(path))
    pointer, size = ctypes.c_void_p, ctypes.c_size_t
    for name, result, arguments in (
        ("emulator_open", pointer, [ctypes.c_uint32, ctypes.c_uint16]),
        ("emulator_close", None, [pointer]),
        ("emulator_run", size, [pointer, size, ctypes.c_char_p, size, pointer, pointer]),
        ("emulator_trigger", ctypes.c_int, [pointer, ctypes.c_int]),
    ):
        getattr(loaded, name).restype = result
        getattr(loaded, name).argtypes = arguments
    return loaded


class Machine:
    """A device just out of reset, whose clock runs only when asked."""

    def __init__(self, *, clock: int, sample_period: int = 1, progress: Progress = silent) -> None:
        self.clock = clock
        self.cycles = 0
        self._library = _load(library(progress))
        self._handle = self._library.emulator_open(clock, sample_period)
        self._inbox = b""
        weakref.finalize(self, self._library.emulator_close, self._handle).atexit = False

    def receive(self, data: bytes) -> None:
        """Queue bytes for the device, which takes them as it runs."""
        self._inbox += data

    @property
    def backlog(self) -> int:
        """Bytes that the device has still to take."""
        return len(self._inbox)

    def run(self, cycles: int) -> bytes:
        """Clock the device, and return the bytes that it sent."""
        sent = ctypes.create_string_buffer(cycles + 1)
        taken = ctypes.c_size_t()
        count = self._library.emulator_run(
            self._handle, cycles, self._inbox, len(self._inbox), ctypes.byref(taken), sent
        )
        self._inbox = self._inbox[taken.value :]
        self.cycles += cycles
        return ctypes.string_at(sent, count)

    def trigger(self, level: bool) -> bool:
        """Drive the trigger input, and return the trigger output."""
        return bool(self._library.emulator_trigger(self._handle, level))
