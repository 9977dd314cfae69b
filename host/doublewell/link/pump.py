"""A process that empties a terminal as fast as it fills.

macOS queues 1 kB for a serial port, which is 2.5 ms at 4 Mbaud. A thread cannot keep up with that
beside a busy program: after each system call it waits 5 ms for its turn.
"""

import contextlib
import socket
import subprocess
import sys

_BUFFER_BYTES = 1 << 20
# It ends when the terminal hangs up, or when our end of the socket closes, however we end.
_PROGRAM = """\
import os, select, sys
terminal, out = map(int, sys.argv[1:])
while out not in select.select([terminal, out], [], [])[0]:
    try:
        data = os.read(terminal, 65536)
    except BlockingIOError:
        continue
    if not data:
        break
    while data:
        data = data[os.write(out, data) :]
"""


class Pump:
    """What arrives at the descriptor `terminal` can be read from `fileno()`, without blocking."""

    def __init__(self, terminal: int) -> None:
        self._ours, theirs = socket.socketpair()
        with theirs:
            with contextlib.suppress(OSError):
                theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
                self._ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            self._ours.setblocking(False)
            passed = (terminal, theirs.fileno())
            # In a session of its own, Ctrl-C leaves it running while the output is turned off.
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _PROGRAM, *map(str, passed)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=passed,
                start_new_session=True,
            )

    def fileno(self) -> int:
        return self._ours.fileno()

    def close(self) -> None:
        """It returns once the terminal is free for the next connection."""
        self._process.kill()
        self._process.wait()
        self._ours.close()
