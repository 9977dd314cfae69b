"""How a calibration's numbers are named, stored and checked."""

import json
import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import DataError
from ..support.estimate import Estimate
from ..support.warning import WarningText
from .calibration_migration import migrated
from .parts import Correlation, FitData, Line
from .plant import HigherMode

FORMAT_VERSION = 3

_LARGEST, _SMALLEST = 1e30, 1e-30
"""Nothing measured lies beyond these, and squares of what does would overflow."""
_RULES = {
    "finite": math.isfinite,
    "positive": lambda value: value > 0,
    "zero or more": lambda value: value >= 0,
    "other than zero": lambda value: value != 0,
}
_DIVISORS = ("positive", "other than zero")


class Quantity(NamedTuple):
    meaning: str
    unit: str
    rule: str
    measured: bool = True


QUANTITIES = {
    "f0": Quantity("resonance frequency", "Hz", "positive"),
    "q": Quantity("quality factor", "", "positive"),
    "sigma0": Quantity("thermal amplitude", "V", "positive"),
    "rest": Quantity("resting position", "V", "finite"),
    "floor": Quantity("detector noise", "σ0²/Hz", "zero or more"),
    "gain": Quantity("position per output", "V/V", "other than zero"),
    "delay": Quantity("delay from output to input", "s", "finite"),
    "air": Quantity("share of the friction that goes as √f", "", "finite"),
    "structural": Quantity("share of the friction that goes as 1/f", "", "finite"),
    "force_air": Quantity("share of the random force that goes as √f", "", "finite"),
    "force_structural": Quantity("share of the random force that goes as 1/f", "", "finite"),
    "creep": Quantity("force's growth in a decade of time", "", "finite"),
    "feedthrough": Quantity("response past all the modes", "V/V", "finite"),
    "amplifier_pole": Quantity("amplifier's bandwidth", "Hz", "positive"),
    "input_zero": Quantity("input stage's zero", "Hz", "positive"),
    "input_pole": Quantity("input stage's pole", "Hz", "positive"),
    "actuator_curvature": Quantity("force goes as u − this × u²", "1/V", "finite"),
    "detector_square": Quantity("detector's s² term", "1/V", "finite"),
    "detector_cube": Quantity("detector's s³ term", "1/V²", "finite"),
    "spring_cube": Quantity("spring's s³ term", "1/V²", "finite"),
    "noise_corner": Quantity("1/f noise equals the floor here", "Hz", "zero or more"),
    "adc_roughness": Quantity("variance of the ADC's error, per volt", "V", "zero or more"),
    "gain_drift": Quantity("gain's relative drift", "1/s", "finite"),
    "f0_drift": Quantity("f0's relative drift", "1/s", "finite"),
    "rest_drift": Quantity("resting position's drift", "V/s", "finite"),
    "misfit": Quantity("χ² per point, 1 for a perfect fit", "", "zero or more"),
    "sensitivity": Quantity("detector, as given", "V/m", "other than zero", measured=False),
    "temperature": Quantity("bath, as given", "K", "positive", measured=False),
    "seconds": Quantity("time taken", "s", "zero or more", measured=False),
    "input_range": Quantity("input's full scale", "V", "positive", measured=False),
    "output_range": Quantity("output's full scale", "V", "positive", measured=False),
}
PARTS: dict[str, tuple[type, dict[str, Quantity]]] = {
    "modes": (
        HigherMode,
        {
            "f": Quantity("frequency", "Hz", "positive"),
            "q": Quantity("quality factor", "", "positive"),
            "sigma": Quantity("thermal amplitude", "σ0", "zero or more"),
            "gain": Quantity("position per output", "V/V", "finite"),
        },
    ),
    "lines": (
        Line,
        {
            "f": Quantity("frequency", "Hz", "positive"),
            "amplitude": Quantity("rms amplitude", "σ0", "zero or more"),
        },
    ),
}


def encode(calibration: Any) -> dict[str, Any]:
    """Plain numbers, text and lists. What is not known is left out."""
    content = _encode_numbers(calibration, QUANTITIES)
    for name, (_, quantities) in PARTS.items():
        if parts := getattr(calibration, name):
            content[name] = [_encode_numbers(part, quantities) for part in parts]
    if calibration.date:
        content["date"] = calibration.date
    if calibration.warnings:
        content["warnings"] = [
            {"kind": each.kind, "text": str(each)} for each in calibration.warnings
        ]
    if correlation := calibration.correlation:
        rows = [list(row) for row in correlation.matrix]
        content["correlation"] = dict(zip(correlation.names, rows, strict=True))
    return content


def flat(content: Mapping[str, Any]) -> dict[str, Any]:
    """With each list as JSON text, for places that hold only numbers and text."""
    return {
        name: json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
        for name, value in content.items()
    }


def decode(kind: type, content: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `kind`, from what `encode` or `flat` gave in any version."""
    nested = (*PARTS, "warnings", "correlation")
    content = migrated({**content, **{name: _nested(name, content) for name in nested}})
    values = _decode_numbers(kind, content, QUANTITIES, "")
    for name, (part, quantities) in PARTS.items():
        values[name] = tuple(
            part(**_decode_numbers(part, item, quantities, f"{name}[{index}]."))
            for index, item in enumerate(_objects(name, content))
        )
    if ("input_zero" in values) != ("input_pole" in values):
        raise DataError("the calibration must have both input_zero and input_pole, or neither")
    if not isinstance(date := content.get("date"), str | None):
        raise DataError(f"the calibration's date must be text, not {date!r:.40}")
    values["fit_data"] = _decode_data(content.get("fit_data"))
    warnings = tuple(map(_warning, _objects("warnings", content)))
    return values | {"date": date, "warnings": warnings, "correlation": _correlation(content)}


def encode_data(data: FitData) -> dict[str, list[float]]:
    """Columns of numbers. A complex one is two, `NAME` and `NAME_imag`."""
    columns = {}
    for name, values in vars(data).items():
        columns[name] = values.real.tolist()
        if np.iscomplexobj(values):
            columns[f"{name}_imag"] = values.imag.tolist()
    return columns


def _decode_data(columns: Any) -> FitData | None:
    if columns is None:
        return None
    arrays: dict[str, Any] = {}
    length = 0
    try:
        for name in (field.name for field in fields(FitData)):
            values = np.array(columns[name], float)
            if f"{name}_imag" in columns:
                values = values + 1j * np.array(columns[f"{name}_imag"], float)
            # Each group of columns begins with its frequencies.
            length = len(values) if name.endswith("_f") else length
            if values.shape != (length,) or not np.isfinite(values).all():
                raise ValueError(name)
            arrays[name] = values
    except (KeyError, TypeError, ValueError, OverflowError):
        raise DataError(f"the calibration's fit_data has no usable column {name}") from None
    return FitData(**arrays)


def _encode_numbers(source: object, quantities: Mapping[str, Quantity]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for name, quantity in quantities.items():
        if (value := getattr(source, name)) is None:
            continue
        content[name] = float(value)
        if quantity.measured:
            error = getattr(value, "error", 0.0)
            content[f"{name}_error"] = error if math.isfinite(error) else None
        if quantity.unit:
            content[f"{name}_unit"] = quantity.unit
    return content


def _decode_numbers(
    kind: type, content: Mapping[str, Any], quantities: Mapping[str, Quantity], prefix: str
) -> dict[str, Any]:
    required = {field.name for field in fields(kind) if field.default is MISSING}
    values: dict[str, Any] = {}
    for name, quantity in quantities.items():
        label = prefix + name
        if content.get(name) is None:
            if name in required:
                raise DataError(f"the calibration has no {label}")
            continue
        if (unit := content.get(f"{name}_unit", quantity.unit)) != quantity.unit:
            raise DataError(
                f"the calibration's {label} must be in {quantity.unit!r}, not {unit!r:.40}"
            )
        values[name] = _number(label, content[name], quantity.rule)
        if quantity.measured:
            error = content.get(f"{name}_error")
            unbounded = math.inf if f"{name}_error" in content else math.nan
            error = unbounded if error is None else _number(f"{label}_error", error)
            values[name] = Estimate(values[name], error, quantity.unit)
    return values


def _number(name: str, value: Any, rule: str = "zero or more") -> float:
    try:
        valid = not isinstance(value, bool) and math.isfinite(value)
    except (TypeError, OverflowError):
        valid = False
    least = _SMALLEST if rule in _DIVISORS else 0
    if not valid:
        wanted = "a finite number"
    elif not _RULES[rule](value):
        wanted = rule
    elif not least <= abs(value) <= _LARGEST:
        wanted = f"between {least:g} and {_LARGEST:g} in size"
    else:
        return float(value)
    raise DataError(f"the calibration's {name} must be {wanted}, not {value!r:.40}")


def _nested(name: str, content: Mapping[str, Any]) -> Any:
    value = content.get(name)
    try:
        return json.loads(value) if isinstance(value, str) else value
    except (ValueError, RecursionError):
        raise DataError(f"the calibration's {name} cannot be read: {value!r:.40}") from None


def _objects(name: str, content: Mapping[str, Any]) -> list[dict[str, Any]]:
    if (items := content[name]) is None:
        return []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise DataError(f"the calibration's {name} must be a list of objects, not {items!r:.40}")
    return items


def _warning(item: Mapping[str, Any]) -> WarningText:
    if not all(isinstance(item.get(key), str) for key in ("kind", "text")):
        raise DataError(f"the calibration's warnings need a kind and a text, not {item!r:.40}")
    return WarningText(item["kind"], item["text"])


def _correlation(content: Mapping[str, Any]) -> Correlation | None:
    rows = content["correlation"]
    if rows is None:
        return None
    if not isinstance(rows, dict) or not all(
        isinstance(row, list) and len(row) == len(rows) for row in rows.values()
    ):
        raise DataError("the calibration's correlation must have a whole row for each name")
    matrix = tuple(
        tuple(_number("correlation", value, "finite") for value in row) for row in rows.values()
    )
    if any(abs(value) > 1 + 1e-9 for row in matrix for value in row):
        raise DataError("the calibration's correlation must lie between −1 and 1")
    return Correlation(tuple(rows), matrix)
