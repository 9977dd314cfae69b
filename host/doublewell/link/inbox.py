"""Sorts the frames that arrive into replies and stream packets."""

import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Callable

from ..contract.capture import CAPTURE_BLOCKS
from ..contract.frames import Frame, FrameParser, Kind
from ..support.errors import DeviceError
from .ports import EmulatedPort, Port

MOST_PACKETS = 200_000
"""About two minutes at 50,000 samples/s, in 70 MB. A reader that is further behind gets a gap."""
_REPLIES = frozenset({Kind.REPLY, Kind.WAS_RESET, Kind.UNKNOWN})
_PACKETS = frozenset({Kind.SAMPLES, Kind.MARK, Kind.EVENT, Kind.REPORT})
_LONGEST_NAP = 0.1
"""Windows delivers no Ctrl-C during a wait."""


class Inbox:
    """Reads a real port from a thread of its own, so that a busy program loses nothing.

    That thread takes no lock, so nothing that interrupts the program can leave it stuck.
    An emulated port is read only inside `wait_for`, which keeps a seeded run repeatable.
    """

    def __init__(self, port: Port) -> None:
        self.replies: deque[Frame] = deque(maxlen=64)
        self.packets: deque[Frame] | None = None
        """Where the stream's packets go, while someone wants them."""
        self.captured: deque[Frame] = deque(maxlen=2 * CAPTURE_BLOCKS)
        self.bytes_received = 0
        self._port = port
        self._parser = FrameParser()
        self._waiters: set[queue.SimpleQueue[None]] = set()
        self._failure: DeviceError | None = None
        self.emulated = port if isinstance(port, EmulatedPort) else None
        self._emulating = threading.RLock()
        self.now: Callable[[], float] = self.emulated.now if self.emulated else time.monotonic
        self._thread = threading.Thread(target=self._listen, name="doublewell link", daemon=True)
        if not self.emulated:
            self._thread.start()

    def collect(self) -> deque[Frame]:
        """A new queue, which gets the stream's packets from now on."""
        packets = self.packets = deque[Frame](maxlen=MOST_PACKETS)
        return packets

    def send(self, data: bytes) -> None:
        self.check()
        with self._emulating:
            self._port.write(data)

    def wait_for(self, ready: Callable[[], object], seconds: float) -> bool:
        """Whether `ready` came true within `seconds` of the device's time."""
        deadline = self.now() + seconds
        waiter: queue.SimpleQueue[None] = queue.SimpleQueue()
        try:
            self._waiters.add(waiter)
            while True:
                # In this order, all that came before a failure or the deadline is seen.
                failed, left = self._failure, deadline - self.now()
                if ready():
                    return True
                if failed:
                    self.check()
                if left <= 0:
                    return False
                if self.emulated:
                    with self._emulating:
                        self._sort(self.emulated.read(left))
                else:
                    with contextlib.suppress(queue.Empty):
                        waiter.get(timeout=min(left, _LONGEST_NAP))
        finally:
            self._waiters.discard(waiter)

    def check(self) -> None:
        if self._failure:
            raise DeviceError(str(self._failure)) from self._failure.__cause__

    def close(self) -> None:
        """Stop reading, and let go of the port."""
        self._failure = DeviceError("the connection is closed")
        if self.emulated:
            self._port.close()
        elif self._thread is not threading.current_thread():
            self._thread.join()

    def _listen(self) -> None:
        try:
            while not self._failure:
                self._sort(self._port.read())
                self._wake()
        except DeviceError as error:
            self._failure = self._failure or error
        finally:
            # An adapter that is plugged in again gets its old name only if nobody holds that.
            self._port.close()
            self._wake()

    def _wake(self) -> None:
        for waiter in self._waiters.copy():
            if waiter.empty():
                waiter.put(None)

    def _sort(self, data: bytes) -> None:
        self.bytes_received += len(data)
        for frame in self._parser.feed(data):
            if frame.kind in _REPLIES:
                self.replies.append(frame)
            elif frame.kind == Kind.CAPTURE:
                self.captured.append(frame)
            elif frame.kind in _PACKETS and (packets := self.packets) is not None:
                packets.append(frame)
