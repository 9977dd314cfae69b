"""One running copy of the compiled gateware."""

import ctypes
import weakref
from typing import Any, Protocol

from doublewell.contract.features import Contents
from doublewell.support.arrays import Array
from doublewell.support.progress import Progress, silent

from ..hardware import USUAL_CONTENTS, USUAL_CONVERTERS, Converters
from .build import inputs_hash, library
from .compiler import load

_POINTER, _SIZE = ctypes.c_void_p, ctypes.c_size_t
_FUNCTIONS = {
    "emulator_open": (_POINTER, ctypes.c_uint32, ctypes.c_uint16, ctypes.c_uint32),
    "emulator_close": (None, _POINTER),
    "emulator_depths": (None, _POINTER, ctypes.c_uint16, ctypes.c_uint16),
    "emulator_wire": (None, _POINTER, _POINTER, _POINTER),
    "emulator_limit_link": (None, _POINTER, ctypes.c_uint32),
    "emulator_run": (_SIZE, _POINTER, _SIZE, ctypes.c_char_p, _SIZE, _POINTER, _POINTER),
    "emulator_trace": (_SIZE, _POINTER, _POINTER, _POINTER, _SIZE, _SIZE, _SIZE),
    "emulator_trigger": (ctypes.c_int, _POINTER, ctypes.c_int),
}


class Analog(Protocol):
    """A compiled function from DAC word to ADC word, and its first argument: see shim.cpp."""

    step: Any
    handle: int


class Machine:
    """A device just out of reset, whose clock runs only when asked."""

    def __init__(
        self,
        *,
        clock: int,
        sample_period: int = 1,
        converters: Converters = USUAL_CONVERTERS,
        contents: Contents = USUAL_CONTENTS,
        progress: Progress = silent,
    ) -> None:
        self.clock = clock
        self.cycles = 0
        self._library = load(lambda: library(progress, converters, contents), _FUNCTIONS)
        self._handle = self._library.emulator_open(clock, sample_period, int(inputs_hash()[:8], 16))
        self._library.emulator_depths(
            self._handle, contents.capture_samples, contents.sequence_segments
        )
        self._inbox = b""
        weakref.finalize(self, self._library.emulator_close, self._handle).atexit = False

    def wire(self, analog: Analog) -> None:
        """Put this on the converters' pins, in place of a plain wire from DAC to ADC."""
        self._analog = analog  # It must live as long as the compiled code may call it.
        self._library.emulator_wire(self._handle, ctypes.cast(analog.step, _POINTER), analog.handle)

    def limit_link(self, rate: int) -> None:
        """Carry so many bytes a second each way. 0 is no limit."""
        self._library.emulator_limit_link(self._handle, rate)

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

    def trace(self, read: Any, rows: Array, after: int) -> int:
        """Fill `rows` as shim.cpp says, by a compiled function or else None to stop.

        Returns how many rows were due since the last call.
        """
        self._rows = rows  # It must live as long as the compiled code may write to it.
        return self._library.emulator_trace(
            self._handle, ctypes.cast(read, _POINTER), rows.ctypes.data, *rows.shape[::-1], after
        )

    def trigger(self, level: bool) -> bool:
        """Drive the trigger input, and return the trigger output."""
        return bool(self._library.emulator_trigger(self._handle, level))
