"""What calibration finds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array, ComplexArray
from ..support.errors import CalibrationError, DataError
from ..support.estimate import Estimate
from ..support.files import PathLike, load_document, save_document
from ..support.printing import Tabulated
from .calibration_file import FORMAT_VERSION, PARTS, QUANTITIES, decode, encode, encode_data, flat
from .parts import Correlation, FitData, Line, Mode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Calibration", "Line", "Mode"]

BOLTZMANN = 1.380649e-23  # J/K

_SMALLEST_SIGMA0 = 1e-7
"""Of the input's range: a hundredth of the finest converter's step."""
_NUDGE = 0.01
"""Of an error, for a slope."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Calibration(Tabulated):
    """An oscillator and its actuator, as the controller's converters see them.

    Every measured field is an `Estimate`: a float with an `error`. A trait that was not seen is
    None. The output passes a pure delay and the amplifier. As u, it makes the force
    u − `actuator_curvature`·u², which drives the modes. Their sum s is read as
    s + `detector_square`·s² + `detector_cube`·s³. With the detector's noise, that passes the input
    stage, and `rest` is added.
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
    """Volts of position per volt of steady output, with its sign. Other modes are left out."""
    delay: Estimate
    """Delay in s from DAC word to ADC word at low frequency, with the DAC's hold, the amplifier
    and the input stage. An input stage that leads can make it negative."""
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
    modes: tuple[Mode, ...] = ()
    """Every other mode that was seen, by rising frequency."""
    feedthrough: Estimate | None = None
    """The response in V/V that no mode explains: modes too fast to see, or crosstalk."""
    amplifier_pole: Estimate | None = None
    """In Hz: the force passes 1/(1 + if/`amplifier_pole`)."""
    input_zero: Estimate | None = None
    """In Hz: the input passes (1 + if/`input_zero`)/(1 + if/`input_pole`)."""
    input_pole: Estimate | None = None
    """In Hz."""
    actuator_curvature: Estimate | None = None
    """In 1/V. It is 1/(2·v0) for a force that goes as (v0 − u)²."""
    detector_square: Estimate | None = None
    """In 1/V."""
    detector_cube: Estimate | None = None
    """In 1/V²."""
    spring_cube: Estimate | None = None
    """In 1/V²: the first mode's spring pulls as s + this × s³. The feedback does not undo it."""
    noise_corner: Estimate | None = None
    """In Hz: the detector's noise is `floor` × (1 + `noise_corner`/f)."""
    lines: tuple[Line, ...] = ()
    """Steady tones on the input."""
    gain_drift: Estimate | None = None
    """The gain's relative change per second. Values that drift are those at the end."""
    f0_drift: Estimate | None = None
    """The relative change of f0 per second."""
    rest_drift: Estimate | None = None
    """The resting position's change in V/s."""
    misfit: Estimate | None = None
    """χ² per point of the data about the model: 1 within its error, if the model is complete."""
    warnings: tuple[str, ...] = ()
    """What `calibrate` warned of."""
    date: str | None = None
    """When it ended, in ISO 8601."""
    correlation: Correlation | None = None
    """How the errors go together. `covariance` and `error_of` use it."""
    fit_data: FitData | None = field(default=None, compare=False)
    """What `plot` draws. A saved calibration keeps it, and a recording's does not."""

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

    @property
    def higher_modes(self) -> tuple[Mode, ...]:
        """`modes`, or the one mode that an older calibration has in `mode_f` and the rest."""
        if not self.modes and self.mode_f and self.mode_q and self.mode_sigma:
            return (Mode(f=self.mode_f, q=self.mode_q, sigma=self.mode_sigma),)
        return self.modes

    @property
    def pure_delay(self) -> float:
        """`delay` in s, without the amplifier's and the input stage's shares."""
        corners = ((self.amplifier_pole, 1), (self.input_pole, 1), (self.input_zero, -1))
        return self.delay - sum(sign / (2 * math.pi * f) for f, sign in corners if f)

    @property
    def static_gain(self) -> float:
        """Volts at the input per volt of steady output, through all the modes."""
        return self.gain + sum(mode.gain for mode in self.modes) + (self.feedthrough or 0.0)

    def input_stage(self, f: ArrayLike) -> ComplexArray:
        """The input stage's response at `f` Hz."""
        s = 1j * np.asarray(f)
        return (1 + s / (self.input_zero or math.inf)) / (1 + s / (self.input_pole or math.inf))

    def response(self, f: ArrayLike) -> ComplexArray:
        """The model's small-signal response at `f` Hz, from DAC word to ADC word, in V/V."""
        s = 1j * np.asarray(f)
        modes = sum(
            mode.gain / (1 + s / (mode.f * mode.q) + (s / mode.f) ** 2)
            for mode in (Mode(f=self.f0, q=self.q, sigma=Estimate(1), gain=self.gain), *self.modes)
        )
        path = np.exp(-2 * np.pi * s * self.pure_delay) / (
            1 + s / (self.amplifier_pole or math.inf)
        )
        return path * (modes + (self.feedthrough or 0.0)) * self.input_stage(f)

    def covariance(self) -> tuple[list[str], Array]:
        """The names of the values that have an error, such as "modes[0].f", and their matrix."""
        errors = {
            name: value.error
            for name, value in self._estimates().items()
            if 0 < getattr(value, "error", 0) < math.inf and name not in ("inertial_gain", "misfit")
        }
        names, matrix = list(errors), np.eye(len(errors))
        known = self.correlation or self._implied_correlation()
        shared = [name for name in known.names if name in errors]
        if shared:
            ours, theirs = ([each.index(name) for name in shared] for each in (names, known.names))
            matrix[np.ix_(ours, ours)] = np.array(known.matrix)[np.ix_(theirs, theirs)]
        sizes = np.array(list(errors.values()))
        return names, matrix * np.outer(sizes, sizes)

    def error_of(self, function: Callable[[Self], float]) -> float:
        """The standard error of a smooth `function` of the calibration, to first order."""
        names, covariance = self.covariance()
        values, centre = self._estimates(), function(self)
        slopes = np.zeros(len(names))
        for index, name in enumerate(names):
            moved = values[name] + _NUDGE * values[name].error
            if moved != values[name]:
                change = function(self.with_values({name: moved})) - centre
                slopes[index] = change / (moved - values[name])
        return math.sqrt(max(float(slopes @ covariance @ slopes), 0.0))

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy with other values, named as in `covariance`, and `inertial_gain` to match.

        A plain float keeps the error of the value that it replaces.
        """
        old = self._estimates()
        changes: dict[str, Any] = {}
        for name, value in values.items():
            if not isinstance(value, Estimate):
                before = old.get(name)
                value = Estimate(value, getattr(before, "error", 0.0), getattr(before, "unit", ""))
            group, _, member = name.partition("[")
            if member:
                index, attribute = member.split("].")
                parts = list(changes.get(group, getattr(self, group)))
                parts[int(index)] = replace(parts[int(index)], **{attribute: value})
                changes[group] = tuple(parts)
            else:
                changes[name] = value
        if self.inertial_gain and "inertial_gain" not in changes:
            product = changes.get("gain", self.gain) * changes.get("f0", self.f0) ** 2
            changes["inertial_gain"] = Estimate(product, self.inertial_gain.error, "Hz²")
        return replace(self, **changes)

    def plot(self) -> "Figure":
        """Draw the response and the spectrum that were measured, the model, and what it leaves."""
        from .plots import plot_calibration

        return plot_calibration(self)

    def check_usable(self) -> None:
        """Raise `CalibrationError` unless a loop can be tuned from these values."""
        try:
            decode(type(self), encode(replace(self, correlation=None)))
        except DataError as error:
            raise CalibrationError(str(error)) from None
        limits = {
            "sigma0": (_SMALLEST_SIGMA0 * self.input_range, self.input_range),
            "floor": (1e-24, 1.0),
            "q": (0.5, 1e12),
            "f0": (1e-3, 1e9),
        }
        for name, (least, most) in limits.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise CalibrationError(
                    f"the calibration's {name} is {value:g}, and to tune a loop it must be from "
                    f"{least:g} to {f'{most:g} {QUANTITIES[name].unit}'.strip()}: calibrate again"
                )

    def to_dict(self) -> dict[str, Any]:
        """Each known field as a plain number, with `NAME_error` and `NAME_unit` beside it.

        The fields that are lists come as JSON text.
        """
        return flat(encode(self))

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Raises `DataError` for a missing or impossible value."""
        return cls(**decode(cls, content))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a JSON file, whole or not at all."""
        content = encode(self)
        if self.fit_data:
            content["fit_data"] = encode_data(self.fit_data)
        self.from_dict(content)._check_agreement()  # Never write what `load` would refuse.
        save_document(path, "calibration", FORMAT_VERSION, content, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        _, content = load_document(path, "calibration", FORMAT_VERSION)
        try:
            calibration = cls.from_dict(content)
            calibration._check_agreement()
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        return calibration

    def _check_agreement(self) -> None:
        if self.inertial_gain is None:
            return
        product = self.gain * self.f0**2
        # Enough for values that were rounded to their errors.
        slack = np.nansum([abs(self.gain.error / self.gain), 2 * self.f0.error / self.f0, 1e-6])
        if abs(self.inertial_gain / product - 1) > slack:
            raise DataError(
                f"the calibration's gain and inertial_gain disagree: gain × f0² is {product:.6g} "
                f"Hz², and inertial_gain is {self.inertial_gain:.6g} Hz². If you changed gain or "
                "f0, remove inertial_gain"
            )

    def _implied_correlation(self) -> Correlation:
        """An older calibration holds only that of gain and f0, in `inertial_gain`'s error."""
        gain, stiffness, both = (
            power * getattr(value, "error", 0.0) / (value or 1)
            for value, power in ((self.gain, 1), (self.f0, 2), (self.inertial_gain, 1))
        )
        if not abs(gain * stiffness * both) > 0:
            return Correlation((), ())
        shared = float(np.clip((both**2 - gain**2 - stiffness**2) / (2 * gain * stiffness), -1, 1))
        return Correlation(("gain", "f0"), ((1.0, shared), (shared, 1.0)))

    def _estimates(self) -> dict[str, Estimate]:
        return {name: value for name, value, _ in self._numbers()}

    def _numbers(self) -> list[tuple[str, Estimate, str]]:
        groups: list[tuple[str, object, Mapping[str, Any]]] = [("", self, QUANTITIES)]
        for group, (_, quantities) in PARTS.items():
            for index, part in enumerate(getattr(self, group)):
                groups.append((f"{group}[{index}].", part, quantities))
        return [
            (prefix + name, Estimate(value, getattr(value, "error", 0.0), each.unit), each.meaning)
            for prefix, source, quantities in groups
            for name, each in quantities.items()
            if (value := getattr(source, name)) is not None
            and not (self.modes and name.startswith("mode_"))
        ]

    def _title(self) -> str:
        return f"Calibration of {self.date}" if self.date else "Calibration"

    def _rows(self) -> list[tuple[object, ...]]:
        derived = [("sigma0_nm", self.sigma0_nm, "thermal amplitude"), ("k", self.k, "stiffness")]
        return [
            *(row for row in self._numbers() if not row[0].endswith("_range")),
            *(row for row in derived if row[1] is not None),
            *(("warning", text) for text in self.warnings),
        ]
