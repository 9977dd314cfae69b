"""Commands and their answers."""

import contextlib
import itertools
import struct
import threading
import time
from collections.abc import Callable, Iterable, Sequence

from ..contract.frames import (
    BAUD_RATES,
    MAX_PAYLOAD,
    OVERHEAD,
    PROTOCOL_VERSION,
    Frame,
    Kind,
    command,
)
from ..contract.registers import IDENTITY, MAGIC, Section, entries
from ..errors import DeviceError
from .inbox import Inbox
from .ports import Port, SerialPort

HANDSHAKE_SECONDS = 2.0
PATIENCE_SECONDS = 2.0
"""A command is repeated for this long before the device counts as gone."""
_RETRY_SECONDS = 0.1
_LOAD_ENTRIES = 64
"""Short enough that most frames survive a link that damages one byte in a thousand."""
_PADDING = bytes(MAX_PAYLOAD + OVERHEAD)
"""Ends any frame that the device is still collecting because a byte of it was lost."""


class Link:
    """A checked connection to one device. Its methods may be called from any thread."""

    def __init__(self, port: Port, name: str) -> None:
        self.port, self.name = port, name
        self.inbox = Inbox(port)
        self.baud_rate: int | None = None
        self._lock = threading.RLock()
        self._tag = 0
        self._last_sent = self.inbox.now()
        self._heartbeat: float | None = None
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="doublewell watchdog", daemon=True)
        try:
            self.identity = self._handshake()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._closed.set()
        self.inbox.close()
        if self._keeper.is_alive():
            self._keeper.join()
        self.port.close()

    def read(self, section: Section) -> dict[str, int]:
        """The codes of a section's registers, by name."""
        return _decode(section, self._request(Kind.READ, [(section.base, len(section))]))

    def write(self, codes: dict[str, int]) -> None:
        """Write registers by name, all on one clock edge."""
        self._request(Kind.WRITE, entries(codes))

    def load(self, base: int, words: Iterable[int]) -> None:
        """Fill a memory, in as many frames as it takes."""
        pairs = list(enumerate(words, base))
        for first in range(0, len(pairs), _LOAD_ENTRIES):
            self._request(Kind.WRITE, pairs[first : first + _LOAD_ENTRIES])

    def keep_alive(self, period: float | None) -> None:
        """Send a command at least this often, for as long as the link is open."""
        self._heartbeat = period
        if period and not self.inbox.emulated and self._keeper.ident is None:
            self._keeper.start()

    def wait_for(self, ready: Callable[[], object], seconds: float) -> bool:
        """`Inbox.wait_for`, with an emulated watchdog fed meanwhile."""
        deadline = self.inbox.now() + seconds
        while self.inbox.emulated and self._heartbeat:
            until_due = self._last_sent + self._heartbeat - self.inbox.now()
            if until_due >= deadline - self.inbox.now():
                break
            if self.inbox.wait_for(ready, until_due):
                return True
            self._request(Kind.READ, [])
        return self.inbox.wait_for(ready, deadline - self.inbox.now())

    def _keep(self) -> None:
        while not self._closed.wait(min(self._heartbeat or 1, 0.05) / 2):
            if self._heartbeat and time.monotonic() - self._last_sent > self._heartbeat:
                # The program hears of a failure from its own next call.
                with contextlib.suppress(DeviceError):
                    self._request(Kind.READ, [])

    def _request(self, kind: Kind, pairs: Sequence[tuple[int, int]]) -> bytes:
        """Send a command until it is answered. The device does a repeated write only once."""
        with self._lock:
            self._tag = (self._tag + 1) % 256
            frame = command(kind, self._tag, pairs)
            self.inbox.replies.clear()
            reply = self._exchange(frame)
            deadline = self.inbox.now() + PATIENCE_SECONDS
            while reply is None and self.inbox.now() < deadline:
                reply = self._exchange(_PADDING + frame)
        if reply is None:
            raise DeviceError(
                f"{self.name} has stopped answering: check its cable and its power. "
                "Its output is as it was, unless the last command reached it."
            )
        if reply.kind == Kind.WAS_RESET:
            raise DeviceError(
                f"{self.name} was reset or reflashed: its output is off and its settings are "
                "gone. Connect again."
            )
        if reply.kind != Kind.REPLY:
            raise DeviceError(f"{self.name} does not know the command {kind.name}")
        return reply.payload

    def _exchange(self, data: bytes) -> Frame | None:
        def answer() -> Frame | None:
            return next((f for f in list(self.inbox.replies) if f.tag == self._tag), None)

        self.inbox.check()
        self.port.write(data)
        self._last_sent = self.inbox.now()
        on_the_wire = 10 * (len(data) + MAX_PAYLOAD / 2) / (self.baud_rate or max(BAUD_RATES))
        if not self.inbox.wait_for(answer, _RETRY_SECONDS + on_the_wire):
            self.inbox.flush()
        return answer()

    def _handshake(self) -> dict[str, int]:
        hello = command(Kind.HELLO, self._tag, [(IDENTITY.base, len(IDENTITY))])
        deadline = self.inbox.now() + HANDSHAKE_SECONDS
        for attempt, baud_rate in enumerate(itertools.cycle(BAUD_RATES)):
            if self.inbox.now() > deadline:
                break
            if isinstance(self.port, SerialPort):
                if not self.port.try_baud_rate(baud_rate):
                    self.inbox.check()
                    continue
                self.baud_rate = baud_rate
            self.inbox.replies.clear()
            reply = self._exchange(_PADDING + hello if attempt else hello)
            if reply and reply.payload[:4] == MAGIC.to_bytes(4, "little"):
                return self._identity(reply.payload)
        if self.inbox.bytes_received:
            raise DeviceError(
                f"{self.name} is not a doublewell device: it sends bytes, but not our protocol. "
                "It may be a login console or another instrument."
            )
        raise DeviceError(
            f"nothing answers on {self.name} at any baud rate: check that it is the right port "
            "and that the board is powered and flashed"
        )

    def _identity(self, payload: bytes) -> dict[str, int]:
        version = int.from_bytes(payload[4:8], "little")
        if version != PROTOCOL_VERSION:
            raise DeviceError(
                f"{self.name} speaks protocol version {version}, and this host version "
                f"{PROTOCOL_VERSION}: install the matching doublewell, or build and flash again"
            )
        return _decode(IDENTITY, payload)


def _decode(section: Section, payload: bytes) -> dict[str, int]:
    if len(payload) != 4 * len(section):
        raise DeviceError(f"the device answered {len(payload)} bytes, not {4 * len(section)}")
    words = struct.unpack(f"<{len(section)}I", payload)
    return {r.name: r.format.from_bits(w) for r, w in zip(section.values(), words, strict=True)}
