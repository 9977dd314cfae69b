"""Byte pipes to a device."""

import contextlib
import errno
import os
import select
import sys
import threading
from typing import Protocol, runtime_checkable

import serial

from ..contract.frames import BAUD_RATES
from ..support.errors import DeviceError
from .pump import Pump

_READ_WAIT = 0.02
_WRITE_WAIT = 0.25
_DRIVER_BUFFER = 1 << 20
_READ_BYTES = 1 << 16
_SHORT_QUEUE = sys.platform == "darwin"

_FAILURES: tuple[type[Exception], ...] = (OSError, ValueError, NotImplementedError)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)  # pyserial lets this one through.


class Port(Protocol):
    """Each method raises `DeviceError` once the other end is gone."""

    def read(self) -> bytes:
        """What has arrived, which may be nothing. It waits only briefly."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


@runtime_checkable
class EmulatedPort(Protocol):
    """A port whose device has a time of its own, which passes only during `read`."""

    def now(self) -> float: ...

    def read(self, seconds: float = ...) -> bytes: ...


@runtime_checkable
class SeededPort(Protocol):
    """A port whose plant has the same noise at every connection."""

    def reseed(self, key: int) -> None: ...


class NetworkPort:
    """A port that loses no byte, and whose rate only a trial can tell."""


class SerialPort:
    """A serial port or pyserial URL, locked against other processes."""

    def __init__(self, url: str) -> None:
        self._url = url
        try:
            # The slowest rate is one that every adapter has; the handshake tries the others.
            self._serial = serial.serial_for_url(
                url, min(BAUD_RATES), timeout=_READ_WAIT, write_timeout=_WRITE_WAIT, exclusive=True
            )
        except _FAILURES as error:
            raise DeviceError(f"cannot open {url}: {_why_not(error)}") from error
        # Neither is there on every system or adapter, and the link works without them.
        with contextlib.suppress(AttributeError, *_FAILURES):
            self._serial.set_low_latency_mode(True)
        with contextlib.suppress(AttributeError):
            self._serial.set_buffer_size(rx_size=_DRIVER_BUFFER)
        self._is_socket = url.lower().startswith("socket://")
        self._is_terminal = os.name == "posix" and type(self._serial) is serial.Serial
        pumped = self._is_terminal and _SHORT_QUEUE
        self._source: serial.Serial | Pump = Pump(self._serial.fileno()) if pumped else self._serial
        if self._is_socket:
            self._serial.timeout = 0
        # The reading thread closes a port that has failed, perhaps while another one writes.
        self._in_use = threading.RLock()

    def try_baud_rate(self, baud_rate: int) -> bool:
        try:
            with self._in_use:
                self._serial.baudrate = baud_rate
        except _FAILURES:
            return False
        return True

    def read(self) -> bytes:
        try:
            if self._is_terminal:
                return self._read_terminal()
            if self._is_socket:  # Its `in_waiting` is never more than 1.
                self._await_bytes()
                return bytes(self._serial.read(_READ_BYTES))
            return bytes(self._serial.read(self._serial.in_waiting or 1))
        except _FAILURES as error:
            raise self._gone(error) from error

    def write(self, data: bytes) -> None:
        """Bytes that the port will not take are lost, as they might be on the wire."""
        try:
            with self._in_use, contextlib.suppress(serial.SerialTimeoutException):
                self._serial.write(data)
        except _FAILURES as error:
            raise self._gone(error) from error

    def close(self) -> None:
        with self._in_use, contextlib.suppress(*_FAILURES):
            self._source.close()
            self._serial.close()

    def _read_terminal(self) -> bytes:
        # After each system call this thread waits 5 ms for a busy program to yield, and Linux
        # hands over 4 kB at a time. pyserial's several calls per read would fall behind.
        with contextlib.suppress(BlockingIOError):
            if data := os.read(self._source.fileno(), _READ_BYTES):
                return data
        if not self._await_bytes():
            return b""
        with contextlib.suppress(BlockingIOError):
            if not (data := os.read(self._source.fileno(), _READ_BYTES)):
                raise OSError("it hung up, or another program is reading from it")
            return data
        return b""

    def _await_bytes(self) -> bool:
        return bool(select.select([self._source], [], [], _READ_WAIT)[0])

    def _gone(self, error: Exception) -> DeviceError:
        return DeviceError(f"the link to {self._url} broke: was it unplugged? ({error})")


def _why_not(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return "it is in use, by another program or by a connection of this one that is still open"
    if number == errno.EACCES:
        return "no permission (on Linux, join the group that owns it, usually dialout)"
    if number == errno.ENOENT or "FileNotFoundError" in str(error):
        from serial.tools.list_ports import comports

        present = ", ".join(port.device for port in comports()) or "none"
        return f"there is no such port. Serial ports here: {present}. The emulator is sim://"
    if number == errno.EISDIR or "Could not configure port" in str(error):
        return "it is not a serial port"
    return str(error)
