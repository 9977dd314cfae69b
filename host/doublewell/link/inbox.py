"""Sorts the frames that arrive into replies and stream packets."""

import threading
import time
from collections import deque
from collections.abc import Callable

from ..contract.frames import Frame, FrameParser, Kind
from ..errors import DeviceError
from .ports import EmulatedPort, Port

MOST_PACKETS = 200_000
"""About two minutes at 50,000 samples/s, in 70 MB. A reader that is further behind gets a gap."""
_REPLIES = (Kind.REPLY, Kind.WAS_RESET, Kind.UNKNOWN)


class Inbox:
    """Reads a real port from a thread of its own, so that a busy program loses nothing.

    An emulated port is read only inside `wait_for`, which keeps a seeded run repeatable.
    """

    def __init__(self, port: Port) -> None:
        self.replies: deque[Frame] = deque(maxlen=64)
        self.packets: deque[Frame] = deque(maxlen=MOST_PACKETS)
        self.bytes_received = 0
        self._port = port
        self._parser = FrameParser()
        self._changed = threading.Condition()
        self._failure: DeviceError | None = None
        self.emulated = port if isinstance(port, EmulatedPort) else None
        self.now: Callable[[], float] = self.emulated.now if self.emulated else time.monotonic
        self._thread = threading.Thread(target=self._listen, name="doublewell link", daemon=True)
        if not self.emulated:
            self._thread.start()

    def wait_for(self, ready: Callable[[], object], seconds: float) -> bool:
        """Whether `ready` came true within `seconds` of the device's time."""
        deadline = self.now() + seconds
        while True:
            with self._changed:
                if ready():
                    return True
                self.check()
                left = deadline - self.now()
                if left <= 0:
                    return False
                if self.emulated:
                    self._sort(self.emulated.read(left))
                else:
                    self._changed.wait(min(left, 0.1))

    def flush(self) -> None:
        """Give up on a frame whose damaged length has the parser waiting for bytes."""
        with self._changed:
            self._sort(b"", flush=True)

    def check(self) -> None:
        if self._failure:
            raise DeviceError(str(self._failure)) from self._failure.__cause__

    def close(self) -> None:
        with self._changed:
            self._failure = DeviceError("the connection is closed")
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join()

    def _listen(self) -> None:
        while not self._failure:
            try:
                data = self._port.read()
            except DeviceError as error:
                self._failure, data = self._failure or error, b""
            with self._changed:
                self._sort(data)
                self._changed.notify_all()

    def _sort(self, data: bytes, *, flush: bool = False) -> None:
        self.bytes_received += len(data)
        for frame in self._parser.feed(data, flush=flush):
            if frame.kind in _REPLIES:
                self.replies.append(frame)
            elif frame.kind in (Kind.SAMPLES, Kind.MARK):
                self.packets.append(frame)
