"""Byte pipes to a device."""

import contextlib
import errno
from importlib.metadata import entry_points
from typing import Protocol, runtime_checkable

import serial

from ..contract.frames import BAUD_RATES
from ..errors import DeviceError
from ..progress import Progress

_READ_WAIT = 0.02
_WRITE_WAIT = 1.0
_DRIVER_BUFFER = 1 << 20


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


class SerialPort:
    """A serial port or pyserial URL, locked against other processes."""

    def __init__(self, url: str) -> None:
        self._url = url
        try:
            # The slowest rate is one that every adapter has; the handshake tries the others.
            self._serial = serial.serial_for_url(
                url, min(BAUD_RATES), timeout=_READ_WAIT, write_timeout=_WRITE_WAIT, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"cannot open {url}: {_why_not(error)}") from error
        # Neither is there on every system or adapter, and the link works without them.
        with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)
        with contextlib.suppress(AttributeError):
            self._serial.set_buffer_size(rx_size=_DRIVER_BUFFER)

    def try_baud_rate(self, baud_rate: int) -> bool:
        try:
            self._serial.baudrate = baud_rate
        except (OSError, ValueError):
            return False
        return True

    def read(self) -> bytes:
        try:
            data = self._serial.read(1)
            return bytes(data + self._serial.read(self._serial.in_waiting))
        except OSError as error:
            raise self._gone(error) from error

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException as error:
            raise DeviceError(f"{self._url} takes no data: is it a doublewell device?") from error
        except OSError as error:
            raise self._gone(error) from error

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._serial.close()

    def _gone(self, error: OSError) -> DeviceError:
        return DeviceError(f"the link to {self._url} broke: was it unplugged? ({error})")


def _why_not(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return "another program is using it"
    if number == errno.EACCES:
        return "no permission (on Linux, join the group that owns it, usually dialout)"
    if number == errno.ENOENT or "FileNotFoundError" in str(error):
        from serial.tools.list_ports import comports

        present = ", ".join(port.device for port in comports()) or "none"
        return f"there is no such port. Serial ports here: {present}. The emulator is sim://"
    if "Could not configure port" in str(error):
        return "it is not a serial port"
    return str(error)


def open_port(url: str, progress: Progress) -> Port:
    scheme = url.partition("://")[0] if "://" in url else ""
    if scheme == "ssh":
        from . import ssh

        return ssh.open_port(url)
    for point in entry_points(group="doublewell.ports", name=scheme):
        port: Port = point.load()(url, progress)
        return port
    return SerialPort(url)
