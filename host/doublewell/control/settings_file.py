"""Settings on disk."""

import dataclasses

from ..contract.registers import FULL_SCALE
from ..settings.settings import Changes, Settings
from ..support.errors import DataError, SettingError
from ..support.files import PathLike, load_document, save_document
from ..support.warning import warn
from .device import Device

FORMAT_VERSION = 1
_KIND = "settings"
# Settings tried on the emulator must not switch a board to its built-in cantilever.
_RESTORED = [name for name in Changes.__annotations__ if name != "builtin_cantilever"]


def save_settings(settings: Settings, path: PathLike, *, overwrite: bool) -> None:
    save_document(path, _KIND, FORMAT_VERSION, dataclasses.asdict(settings), overwrite=overwrite)


def load_settings(device: Device, path: PathLike) -> Settings:
    return device.apply({}, restoring_codes(device, path))


def restoring_codes(device: Device, path: PathLike) -> dict[str, int]:
    """The write that restores a file's settings, with the output off."""
    saved = load_document(path, _KIND, FORMAT_VERSION)[1]
    missing = [name for name in _RESTORED if name not in saved]
    if missing:
        raise DataError(f"{path} is damaged: it has no {missing[0]}")
    before = device.settings()
    if before.enabled:
        raise SettingError("loading settings must not change the output: turn it off first")
    changes = {name: saved[name] for name in _RESTORED}
    # Limits may have been drawn in past the levels, so they come second here too.
    limits = {name: changes.pop(name) for name in ("output_min", "output_max")}
    # The enable is cleared too, in case only a trip was holding the output off.
    codes = {"enable": 0, "limit_above": FULL_SCALE, "limit_below": FULL_SCALE}
    try:
        codes = device.encode(limits, device.encode(changes, codes))
    except SettingError as error:
        raise SettingError(f"in {path}: {error}") from None
    if saved["table"] and not before.table:
        message = f"{path} uses a table, and does not hold its points: upload it again"
        warn("table_unknown", message)
    return codes
