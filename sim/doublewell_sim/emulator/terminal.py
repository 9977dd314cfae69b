"""Serves the emulator on a pseudo-terminal, in paced time."""

import contextlib
import os
import select
import sys
import threading
import time
from typing import Self

from doublewell.support.errors import DeviceError

from .machine import Machine

_SLICE = 0.002
"""Seconds of the device's time between two looks at the terminal."""
_LONGEST_SLICE_CYCLES = 20_000
_MOST_BEHIND = 0.1
DRIVER_BUFFER = 1 << 16
"""Bytes that wait for a slow reader, as in a serial port's driver. A terminal holds far fewer."""


class PseudoTerminal:
    """A serial port at `path`, with `machine` at its other end.

    Like a UART with no flow control, it loses the bytes that its reader has no room for. The
    device's time follows the wall clock; if the machine is too slow for that, it runs flat out.
    """

    def __init__(self, machine: Machine) -> None:
        if sys.platform == "win32":
            raise DeviceError("Windows has no pseudo-terminals: use --port sim:// instead")
        import tty

        self.machine = machine
        # Holding the client's end open keeps the terminal raw, and alive between clients.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        self._unsent = bytearray()

    def serve(self, stop: threading.Event) -> None:
        clock = self.machine.clock
        cycles = min(round(_SLICE * clock), _LONGEST_SLICE_CYCLES)
        due = time.monotonic()
        while not stop.is_set():
            due = max(due + cycles / clock, time.monotonic() - _MOST_BEHIND)
            stop.wait(max(due - time.monotonic(), 0))
            # A client that floods the port is held back by the terminal's own buffer.
            if not self.machine.backlog and select.select([self._ours], [], [], 0)[0]:
                self.machine.receive(os.read(self._ours, 1 << 16))
            self._unsent += self.machine.run(cycles)
            with contextlib.suppress(BlockingIOError):
                del self._unsent[: os.write(self._ours, self._unsent)]
            del self._unsent[DRIVER_BUFFER:]

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
