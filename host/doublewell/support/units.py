"""Quantities as people type and read them."""

import math
import re

from .errors import SettingError
from .estimate import PREFIXES

_EXPONENTS = {prefix: power for power, prefix in PREFIXES.items()}
_SPELLINGS = str.maketrans({"u": "µ", "μ": "µ", "−": "-"})
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def parse_quantity(text: str, unit: str) -> float:
    """The value in `unit` of text such as "200us", "5 mV" or "1e6"."""
    prefixes = "".join(_EXPONENTS)
    pattern = rf"({_NUMBER})\s*([{prefixes}]?)(?:{re.escape(unit)})?"
    match = re.fullmatch(pattern, text.strip().translate(_SPELLINGS))
    value = math.nan
    if match:
        exponent = _EXPONENTS[match[2]]
        value = float(match[1]) * 10 ** max(exponent, 0) / 10 ** max(-exponent, 0)
    if not math.isfinite(value):
        in_unit = f" in {unit}, such as 0.2, 2e-1{unit} or 200m{unit}" if unit else ""
        raise SettingError(f"{text!r} is not a finite number{in_unit}")
    return value


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """`value` with the SI prefix that suits it: "200 µs"."""
    if not unit or value == 0 or not math.isfinite(value):
        return f"{value:.{digits}g} {unit}".rstrip()
    rounded = float(f"{value:.{digits}g}")
    exponent = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -12), 9)
    return f"{rounded / 10.0**exponent:.{max(digits, 3)}g} {PREFIXES[exponent]}{unit}"


def checked(name: str, value: object, low: float, high: float, unit: str = "") -> float:
    """`value` as a float, or a `SettingError` that gives the allowed range."""
    allowed = f"from {format_quantity(low, unit, 6)} to {format_quantity(high, unit, 6)}"
    try:
        if isinstance(value, str | bytes | bool):
            raise TypeError
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise SettingError(f"{name} must be a number {allowed}, not {value!r}") from None
    if not (low <= number <= high and math.isfinite(number)):
        raise SettingError(f"{name} must be {allowed}, not {format_quantity(number, unit, 7)}")
    return number
