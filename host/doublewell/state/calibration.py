"""What calibration finds."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, NamedTuple, Self

from ..errors import DataError
from ..estimate import Estimate
from ..files import PathLike, load_document, save_document
from ..printing import Tabulated

__all__ = ["Calibration"]

BOLTZMANN = 1.380649e-23  # J/K
FORMAT_VERSION = 1

_RULES = {
    "finite": math.isfinite,
    "positive": lambda value: value > 0,
    "zero or more": lambda value: value >= 0,
    "other than zero": lambda value: value != 0,
}


class _Quantity(NamedTuple):
    meaning: str
    unit: str
    rule: str
    measured: bool = True


_QUANTITIES = {
    "f0": _Quantity("resonance frequency", "Hz", "positive"),
    "q": _Quantity("quality factor", "", "positive"),
    "sigma0": _Quantity("thermal amplitude", "V", "positive"),
    "rest": _Quantity("resting position", "V", "finite"),
    "floor": _Quantity("detector noise", "σ0²/Hz", "zero or more"),
    "gain": _Quantity("position per output", "V/V", "other than zero"),
    "delay": _Quantity("delay from output to input", "s", "finite"),
    "inertial_gain": _Quantity("gain × f0²", "Hz²", "other than zero"),
    "mode_f": _Quantity("higher mode's frequency", "Hz", "positive"),
    "mode_q": _Quantity("higher mode's quality factor", "", "positive"),
    "mode_sigma": _Quantity("higher mode's amplitude", "σ0", "zero or more"),
    "sensitivity": _Quantity("detector, as given", "V/m", "other than zero", measured=False),
    "temperature": _Quantity("bath, as given", "K", "positive", measured=False),
    "seconds": _Quantity("time taken", "s", "zero or more", measured=False),
    "input_range": _Quantity("input's full scale", "V", "positive", measured=False),
    "output_range": _Quantity("output's full scale", "V", "positive", measured=False),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Calibration(Tabulated):
    """An oscillator and its actuator, as the controller's converters see them.

    Every measured field is an `Estimate`: a float with an `error`.
    """

    rest: Estimate
    """Resting position at the input, with the output at 0 V, in V."""
    f0: Estimate
    """Resonance frequency in Hz."""
    q: Estimate
    """Quality factor."""
    sigma0: Estimate
    """Thermal amplitude in V rms."""
    floor: Estimate
    """Detector noise in σ0²/Hz, one-sided."""
    gain: Estimate
    """Volts of position per volt of steady output, with its sign."""
    delay: Estimate
    """Delay in s from DAC word to ADC word, through the oscillator, with the DAC's hold."""
    inertial_gain: Estimate | None = None
    """gain × f0², the response far above resonance. It is better known than either factor."""
    mode_f: Estimate | None = None
    """Frequency in Hz of the strongest higher mode, if one was seen."""
    mode_q: Estimate | None = None
    """Its quality factor."""
    mode_sigma: Estimate | None = None
    """Its amplitude in σ0 rms."""
    sensitivity: float | None = None
    """The detector's V/m, if the user gave it."""
    temperature: float | None = None
    """The bath's temperature in K, if the user gave it."""
    seconds: float = 0.0
    """Time that the measurement took on the experiment's clock."""
    input_range: float = 1.0
    """The input converter's full scale in V at the time."""
    output_range: float = 1.0
    """The output converter's full scale in V at the time."""

    @property
    def sigma0_nm(self) -> Estimate | None:
        """Thermal amplitude in nm, given `sensitivity`."""
        if self.sensitivity is None:
            return None
        nm_per_volt = 1e9 / abs(self.sensitivity)
        return Estimate(self.sigma0 * nm_per_volt, self.sigma0.error * nm_per_volt, "nm")

    @property
    def k(self) -> Estimate | None:
        """Stiffness in N/m by equipartition, given `sensitivity` and `temperature`."""
        if self.sensitivity is None or self.temperature is None:
            return None
        k = BOLTZMANN * self.temperature * (self.sensitivity / self.sigma0) ** 2
        return Estimate(k, 2 * k * self.sigma0.error / self.sigma0, "N/m")

    def to_dict(self) -> dict[str, Any]:
        """Each known field as a plain number, with `NAME_error` and `NAME_unit` beside it."""
        content: dict[str, Any] = {}
        for name, quantity in _QUANTITIES.items():
            if (value := getattr(self, name)) is None:
                continue
            content[name] = float(value)
            if quantity.measured:
                error = getattr(value, "error", 0.0)
                content[f"{name}_error"] = error if math.isfinite(error) else None
            if quantity.unit:
                content[f"{name}_unit"] = quantity.unit
        return content

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Raises `DataError` for a missing or impossible value."""
        values: dict[str, Any] = {}
        for field in fields(cls):
            name, quantity = field.name, _QUANTITIES[field.name]
            if content.get(name) is None:
                if field.default is MISSING:
                    raise DataError(f"the calibration has no {name}")
                continue
            if (unit := content.get(f"{name}_unit", quantity.unit)) != quantity.unit:
                raise DataError(
                    f"the calibration's {name} must be in {quantity.unit!r}, not {unit!r:.40}"
                )
            values[name] = _number(name, content[name], quantity.rule)
            if quantity.measured:
                error = content.get(f"{name}_error")
                error = math.nan if error is None else _number(f"{name}_error", error)
                values[name] = Estimate(values[name], error, quantity.unit)
        return cls(**values)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a JSON file, whole or not at all."""
        content = self.to_dict()
        self.from_dict(content)  # Never write what `load` would refuse.
        save_document(path, "calibration", FORMAT_VERSION, content, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        _, content = load_document(path, "calibration", FORMAT_VERSION)
        try:
            return cls.from_dict(content)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None

    def _rows(self) -> list[tuple[str, Estimate, str]]:
        rows = [
            (name, Estimate(value, getattr(value, "error", 0.0), quantity.unit), quantity.meaning)
            for name, quantity in _QUANTITIES.items()
            if (value := getattr(self, name)) is not None and not name.endswith("_range")
        ]
        derived = [("sigma0_nm", self.sigma0_nm, "thermal amplitude"), ("k", self.k, "stiffness")]
        return rows + [(name, value, text) for name, value, text in derived if value is not None]


def _number(name: str, value: Any, rule: str = "zero or more") -> float:
    try:
        valid = not isinstance(value, bool) and math.isfinite(value)
    except (TypeError, OverflowError):
        valid = False
    if not valid or not _RULES[rule](value):
        wanted = rule if valid else "a finite number"
        raise DataError(f"the calibration's {name} must be {wanted}, not {value!r:.40}")
    return float(value)
