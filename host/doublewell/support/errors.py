"""The exceptions that `doublewell` raises on purpose. Each message names a cause."""

from typing import Any

from .printing import printable

__all__ = [
    "CalibrationError",
    "DataError",
    "DeviceError",
    "DoublewellError",
    "DoublewellWarning",
    "SettingError",
]


class DoublewellError(Exception):
    """Base of every error below."""

    def __str__(self) -> str:
        return printable(super().__str__())


class SettingError(DoublewellError, ValueError):
    """A value was refused, and nothing was changed."""


class DeviceError(DoublewellError, OSError):
    """The device or its link failed, or is not what was expected."""

    recording: Any = None
    """If it cut `Controller.record` short, a `Recording` of the samples that had arrived."""


class DataError(DoublewellError, ValueError):
    """A file or an array cannot be read, or cannot answer the question asked of it."""


class CalibrationError(DoublewellError, RuntimeError):
    """The oscillator could not be measured, or has not been yet."""


class DoublewellWarning(UserWarning):
    """The call did its work, but the result may not be what was hoped for."""

    kind: str
    """A short name that stays the same from release to release, such as "no_guard"."""
