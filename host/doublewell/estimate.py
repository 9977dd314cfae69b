"""A measured number with its standard error."""

import math
from collections.abc import Mapping
from typing import Any, Self

__all__ = ["Estimate"]


class Estimate(float):
    """A float that also carries its standard `error` and its `unit`, and prints all three.

    Arithmetic on it gives plain floats: errors are not propagated.
    """

    error: float
    unit: str

    def __new__(cls, value: float, error: float = 0.0, unit: str = "") -> Self:
        self = super().__new__(cls, value)
        self.error = float(error)
        self.unit = unit
        return self

    def __repr__(self) -> str:
        value = float(self)
        if not (math.isfinite(value) and 0 < self.error < math.inf):
            return f"{value:.6g} {self.unit}".rstrip()
        last_digit = math.floor(math.log10(self.error)) - 1
        magnitude = math.floor(math.log10(max(abs(value), self.error)))
        exponent = 0 if -3 <= magnitude < 6 else 3 * (magnitude // 3)
        scale, decimals = 10.0**exponent, max(0, exponent - last_digit)
        text = f"{value / scale:.{decimals}f} ± {self.error / scale:.{decimals}f}"
        if exponent:
            text = f"({text})e{exponent}"
        return f"{text} {self.unit}".rstrip()

    __str__ = __repr__


def json_form(value: Any) -> Any:
    """Plain lists and numbers, with None for NaN and a `_error` key beside each `Estimate`."""
    if isinstance(value, Mapping):
        plain = {}
        for key, item in value.items():
            plain[key] = json_form(item)
            if isinstance(item, Estimate):
                plain[f"{key}_error"] = json_form(item.error)
        return plain
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, list | tuple):
        return [json_form(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return json_form(value.tolist()) if hasattr(value, "tolist") else value
