"""Commands and their answers."""

import contextlib
import itertools
import struct
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from ..contract.frames import (
    BAUD_RATES,
    BAUD_ZEROS,
    MAX_PAYLOAD,
    PADDING,
    PROTOCOL_VERSION,
    Frame,
    Kind,
    command,
)
from ..contract.registers import EMULATOR_BOARD, IDENTITY, MAGIC, REGISTERS, entries
from ..contract.section import Section
from ..support.errors import DeviceError
from ..support.warning import warn
from . import trials
from .inbox import Inbox
from .ports import NetworkPort, Port, SerialPort

HANDSHAKE_SECONDS = 2.0
PATIENCE_SECONDS = 2.0
"""A command is repeated for this long before the device counts as gone."""
_RETRY_SECONDS = 0.1
_LONGEST_ATTEMPT = 0.5
"""One that seems longer was stretched by a stall of this program, which is no fault of the link."""
_KEEPER_SECONDS = 0.0125
_BITS_PER_BYTE = 10
_EMULATOR = int.from_bytes(EMULATOR_BOARD[:4].encode(), "little")
_LOAD_ENTRIES = 64
"""Short enough that most frames survive a link that damages one byte in a thousand."""
_HELLO_RATES = dict(zip(range(0, 256, 16), sorted(BAUD_RATES, reverse=True), strict=False))
"""By tag, so that a late answer still tells the rate. These tags give no line end to a console."""


class DeviceResetError(DeviceError):
    """The device has started afresh, with its output at 0 V."""


class Link:
    """A checked connection to one device. Its methods may be called from any thread."""

    def __init__(self, port: Port, name: str) -> None:
        self.port, self.name = port, name
        self.inbox = Inbox(port)
        self.baud_rate: int | None = None
        self.check_write: Callable[[dict[str, int]], None] = lambda _codes: None
        """Raises to refuse a `write`. No other command can come between the two."""
        self._lock = threading.RLock()
        self._tag = 0
        self._answered = False
        """Whether the device's last tag is known to be ours."""
        self._gone_quiet = False
        self._posted: deque[dict[str, int]] = deque()
        self._last_sent = self.inbox.now()
        self._heartbeat: float | None = None
        self._closed = False
        self._remembered: dict[str, int] | None = None
        # A link that is dropped unclosed frees its port, and stops feeding the watchdog.
        weakref.finalize(self, self.inbox.close).atexit = False
        try:
            self.identity = self._tried(self._handshake())
        except BaseException:
            self.close()
            raise
        if not self.inbox.emulated:
            threading.Thread(
                target=_keep, args=[weakref.ref(self)], name="doublewell keeper", daemon=True
            ).start()

    def close(self) -> None:
        if sys.is_finalizing():  # The threads are frozen, and the system is about to close it.
            return
        try:
            if not self._gone_quiet:
                with contextlib.suppress(DeviceError):
                    self._send_posted()
        finally:
            self._closed = True
            self.inbox.close()

    def read(self, section: Section) -> dict[str, int]:
        """The codes of a section's registers, by name."""
        with self._lock:
            self._send_posted()
            kept = self._remembered if section.writable else None
            if kept is not None and section.keys() <= kept.keys():
                return {name: kept[name] for name in section}
            codes = _decode(section, self._request(Kind.READ, [(section.base, len(section))]))
            if kept is not None:
                kept.update(codes)
            return codes

    @contextlib.contextmanager
    def remembering(self) -> Iterator[None]:
        """Inside, a writable register is read once. Only this host can change it, or a reset.

        A reset fails the next command, such as a read of the status.
        """
        outer, self._remembered = self._remembered, self._remembered or {}
        try:
            yield
        finally:
            if outer is None:
                self._remembered = None

    def write(self, codes: dict[str, int]) -> None:
        """Write registers by name, all on one clock edge."""
        with self._lock:
            self.check_write(codes)
            self._send_posted()
            self._write(codes)

    def post(self, codes: dict[str, int]) -> None:
        """`write` soon, and before any later command.

        This neither waits nor fails, so it is safe in a finaliser, which may run in mid-command.
        """
        self._posted.append(codes)

    def load(self, base: int, words: Iterable[int]) -> None:
        """Fill a memory, in as many frames as it takes."""
        pairs = list(enumerate(words, base))
        for first in range(0, len(pairs), _LOAD_ENTRIES):
            self._request(Kind.WRITE, pairs[first : first + _LOAD_ENTRIES])

    def keep_alive(self, period: float | None) -> None:
        """Send a command at least this often, for as long as the link is open."""
        self._heartbeat = period

    def wait_for(self, ready: Callable[[], object], seconds: float) -> bool:
        """`Inbox.wait_for`, with an emulated watchdog fed meanwhile."""
        deadline = self.inbox.now() + seconds
        if self.inbox.emulated:
            self._send_posted()
        while self.inbox.emulated and self._heartbeat:
            until_due = self._last_sent + self._heartbeat - self.inbox.now()
            if until_due >= deadline - self.inbox.now():
                break
            if self.inbox.wait_for(ready, until_due):
                return True
            self._request(Kind.READ, [])
        return self.inbox.wait_for(ready, deadline - self.inbox.now())

    def _tend(self) -> bool:
        """Send what is due. Returns whether the link is still open."""
        # The program hears of a failure from its own next call.
        with contextlib.suppress(DeviceError):
            if self._posted and not self._gone_quiet:
                self._send_posted()
            elif self._heartbeat and self.inbox.now() - self._last_sent > self._heartbeat:
                self._beat()
        return not self._closed

    def _beat(self) -> None:
        """Feed the watchdog. No answer is awaited, so a lost beat does not delay the next."""
        with self._lock:
            heard = bool(self.inbox.replies)
            self.inbox.replies.clear()
            self._answered = False
            beat = self._next_command(Kind.READ, [])
            self._send(beat if heard else PADDING + beat)

    def _send_posted(self) -> None:
        with self._lock:
            while self._posted:
                self._write(self._posted[0])
                self._posted.popleft()

    def _write(self, codes: dict[str, int]) -> None:
        try:
            self._command(Kind.WRITE, entries(codes))
        except BaseException:  # It may or may not have been done.
            if self._remembered:
                self._remembered.clear()
            raise
        if (kept := self._remembered) is not None:
            kept.update({n: 0 if REGISTERS[n].is_action else int(c) for n, c in codes.items()})

    def _request(self, kind: Kind, pairs: Sequence[tuple[int, int]]) -> bytes:
        with self._lock:
            self._send_posted()
            return self._command(kind, pairs)

    def _command(self, kind: Kind, pairs: Sequence[tuple[int, int]]) -> bytes:
        """Send a command until it is answered. The device does a repeated write only once."""
        if kind == Kind.WRITE and not self._answered:
            # If the tags had come full circle unheard, this write would pass for a repeat.
            self._command(Kind.READ, [])
        self._answered = False
        data = frame = self._next_command(kind, pairs)
        self.inbox.replies.clear()
        reply, spent = None, 0.0
        while reply is None and spent < PATIENCE_SECONDS:
            began = self.inbox.now()
            reply = self._exchange(data, lambda answer: answer.tag == self._tag)
            spent += min(self.inbox.now() - began, _LONGEST_ATTEMPT)
            data = PADDING + frame
        self._gone_quiet = reply is None
        if reply is None:
            outcome = "The last change was made whole or not at all." if kind == Kind.WRITE else ""
            raise DeviceError(
                f"{self.name} has stopped answering: check its cable and its power. "
                f"Its output may still be on. {outcome}".rstrip()
            )
        self._answered = True
        if reply.kind == Kind.WAS_RESET:
            raise DeviceResetError(
                f"{self.name} was reset or reflashed: its output is off and its settings are "
                "gone. Connect again."
            )
        if reply.kind != Kind.REPLY:
            raise DeviceError(f"{self.name} does not know the command {kind.name}")
        return reply.payload

    def _next_command(self, kind: Kind, pairs: Sequence[tuple[int, int]]) -> bytes:
        self._tag = (self._tag + 1) % 256
        return command(kind, self._tag, pairs)

    def _send(self, data: bytes) -> None:
        self.inbox.send(data)
        self._last_sent = self.inbox.now() + self._on_the_wire(len(data))

    def _on_the_wire(self, count: float) -> float:
        return _BITS_PER_BYTE * count / (self.baud_rate or max(BAUD_RATES))

    def _exchange(self, data: bytes, is_answer: Callable[[Frame], bool]) -> Frame | None:
        def answer() -> Frame | None:
            return next(filter(is_answer, self.inbox.replies.copy()), None)

        self._send(data)
        self.inbox.wait_for(answer, _RETRY_SECONDS + self._on_the_wire(len(data) + MAX_PAYLOAD / 2))
        return answer()

    def _handshake(self) -> dict[str, int]:
        deadline = self.inbox.now() + HANDSHAKE_SECONDS
        for attempt, tag in enumerate(itertools.cycle(_HELLO_RATES)):
            if self.inbox.now() > deadline:
                break
            self.inbox.check()
            if identity := self._greet(tag, padded=attempt > 0 or not self.inbox.emulated):
                return identity
        if self.inbox.bytes_received:
            raise DeviceError(
                f"{self.name} is not a doublewell device: it sends bytes, but not our protocol. "
                "It may be a login console or another instrument."
            )
        raise DeviceError(
            f"nothing answers on {self.name} at any baud rate: check that it is the right port "
            "and that the board is powered and flashed"
        )

    def _greet(self, tag: int, *, padded: bool = True) -> dict[str, int] | None:
        """The identity, if a HELLO at this tag's rate or at an earlier one is answered."""
        if not self._switch_to(_HELLO_RATES[tag]):
            return None
        self._tag = tag
        hello = command(Kind.HELLO, tag, [(IDENTITY.base, len(IDENTITY))])
        # The first zeros tell a board the rate. A killed program may have left it half a frame.
        reply = self._exchange((bytes(BAUD_ZEROS) + PADDING) * padded + hello, _is_identity)
        if reply is None:
            return None
        self._switch_to(_HELLO_RATES[reply.tag])
        self._answered = True
        return self._identity(reply.payload)

    def _tried(self, identity: dict[str, int]) -> dict[str, int]:
        """`identity`, with the `link_rate` that this link is found to be good for."""
        if isinstance(self.port, NetworkPort):
            self._tag = trials.TRIAL_TAG
            return identity | {"link_rate": trials.measured_rate(self.inbox, identity["link_rate"])}
        first = self.baud_rate
        # The emulator may be slower than the wall clock, and a socket's far end keeps its rate.
        if not first or identity["board_0"] == _EMULATOR:
            return identity
        if identity["link_rate"] != first // _BITS_PER_BYTE:
            return identity

        # An adapter may pass a short greeting at a rate that it cannot keep up.
        for tag, rate in _HELLO_RATES.items():
            if rate > first:
                continue
            self.inbox.replies.clear()
            found = identity if rate == first else self._greet(tag)
            self._tag = trials.TRIAL_TAG
            if found and trials.is_sound(self.inbox, rate / _BITS_PER_BYTE):
                return found
        self._switch_to(first)
        warn(
            "lossy_link",
            f"{self.name} loses frames at {first:,} baud, and no slower rate does better. Commands "
            "are repeated, but recordings will have gaps: check the cable and the adapter",
        )
        return identity

    def _switch_to(self, baud_rate: int) -> bool:
        if isinstance(self.port, SerialPort) and baud_rate != self.baud_rate:
            self.baud_rate = baud_rate if self.port.try_baud_rate(baud_rate) else None
            return self.baud_rate is not None
        return True

    def _identity(self, payload: bytes) -> dict[str, int]:
        version = int.from_bytes(payload[4:8], "little")
        if version != PROTOCOL_VERSION:
            raise DeviceError(
                f"{self.name} speaks protocol version {version}, and this host version "
                f"{PROTOCOL_VERSION}: install the matching doublewell, or build and flash again"
            )
        return _decode(IDENTITY, payload)


def _keep(reference: "weakref.ref[Link]") -> None:
    while (link := reference()) and link._tend():
        del link
        time.sleep(_KEEPER_SECONDS)


def _is_identity(reply: Frame) -> bool:
    return reply.tag in _HELLO_RATES and reply.payload[:4] == MAGIC.to_bytes(4, "little")


def _decode(section: Section, payload: bytes) -> dict[str, int]:
    if len(payload) != 4 * len(section):
        raise DeviceError(f"the device answered {len(payload)} bytes, not {4 * len(section)}")
    words = struct.unpack(f"<{len(section)}I", payload)
    return {r.name: r.format.from_bits(w) for r, w in zip(section.values(), words, strict=True)}
