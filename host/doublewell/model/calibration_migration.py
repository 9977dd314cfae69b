"""Brings a stored calibration of an earlier version to today's form."""

from collections.abc import Mapping
from typing import Any

from ..support.warning import WarningKind

_KINDS: dict[str, WarningKind] = {
    "the response changed": "bench_changed",
    "the drive makes harmonics": "harmonics",
    "the noise near": "excess_noise",
    "the spring is not linear": "nonlinear_spring",
    "another mode": "close_mode",
}
"""How version 2's warnings begin. Its only other one is that of a poor fit."""


def migrated(content: Mapping[str, Any]) -> dict[str, Any]:
    """It goes by the keys, since the calibration in a recording has no version of its own."""
    new = dict(content)
    mode = {key.removeprefix("mode_"): new[key] for key in new if str(key).startswith("mode_")}
    if mode and not new.get("modes"):  # Version 1 has one mode, and version 2 repeats one.
        new["modes"] = [mode]
    if "inertial_gain" in new and not new.get("correlation"):
        new["correlation"] = _gain_with_f0(new)
    if isinstance(warnings := new.get("warnings"), list):
        new["warnings"] = [_with_kind(each) if isinstance(each, str) else each for each in warnings]
    return new


def _with_kind(text: str) -> dict[str, str]:
    kind = next((kind for start, kind in _KINDS.items() if text.startswith(start)), "poor_fit")
    return {"kind": kind, "text": text}


def _gain_with_f0(content: Mapping[str, Any]) -> dict[str, list[float]] | None:
    """Version 1 holds this correlation in the error of gain × f0², and no other."""
    try:
        gain, f0_squared, product = (
            power * content[f"{name}_error"] / content[name]
            for name, power in (("gain", 1), ("f0", 2), ("inertial_gain", 1))
        )
        shared = (product**2 - gain**2 - f0_squared**2) / (2 * gain * f0_squared)
    except (KeyError, TypeError, ArithmeticError):
        return None
    shared = min(max(shared, -1.0), 1.0)
    return {"gain": [1.0, shared], "f0": [shared, 1.0]}
