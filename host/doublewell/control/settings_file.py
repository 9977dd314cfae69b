"""Settings on disk."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..errors import DataError, SettingError
from ..files import PathLike, load_document, save_document
from .device import Device
from .settings import Changes, Settings

_KIND, _VERSION = "settings", 1
# Settings tried on the emulator must not switch a board to its built-in cantilever.
_RESTORED = [name for name in Changes.__annotations__ if name != "builtin_cantilever"]


def save_settings(settings: Settings, path: PathLike, *, overwrite: bool) -> None:
    save_document(path, _KIND, _VERSION, dataclasses.asdict(settings), overwrite=overwrite)


def load_settings(device: Device, path: PathLike) -> Settings:
    return device.apply(*restoring(device, path, {}))


def restoring(
    device: Device, path: PathLike, overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, int]]:
    """What `Device.apply` takes to restore a file's settings, with the output off."""
    saved = load_document(path, _KIND, _VERSION)[1]
    missing = [name for name in _RESTORED if name not in saved]
    if missing:
        raise DataError(f"{path} is damaged: it has no {missing[0]}")
    if device.settings().enabled:
        raise SettingError("loading settings must not change the output: turn it off first")
    changes = {name: saved[name] for name in _RESTORED}
    # Each of these two follows from the other, unless both are given.
    if "cutoff" in overrides:
        del changes["source"]
    elif overrides.get("source", "filter") != "filter":
        del changes["cutoff"]
    changes |= overrides
    # The enable is cleared too, in case only a trip was holding the output off.
    codes = {"enable": 0}
    try:
        device.encode(changes, codes)
    except SettingError as error:
        raise SettingError(f"with the settings in {path}: {error}") from None
    return changes, codes
