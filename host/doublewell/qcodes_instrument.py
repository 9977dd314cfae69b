"""The controller as a QCoDeS instrument. It needs the `qcodes` extra."""

from .support.extras import require_extra

require_extra("qcodes", "qcodes")

# ruff: noqa: E402
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Literal, get_args, get_origin, get_type_hints

from qcodes import validators
from qcodes.instrument import Instrument, InstrumentModule
from qcodes.parameters import MultiParameter

from .control.streaming.recorder import LONGEST_RECORD
from .controller import connect, device_of
from .forces.damping import held_temperature
from .forces.shaping import reach
from .model.calibration import Calibration
from .recording import Recording
from .settings.codes import LONGEST_WATCHDOG
from .settings.settings import UNITS, Changes, Settings
from .support.errors import SettingError
from .support.estimate import json_form
from .support.files import PathLike
from .support.warning import WarningText, warn
from .tuning.result import Tuning
from .tuning.theta.bath import HOTTEST, MOST_DAMPING

__all__ = ["DoubleWell"]

_OSCILLATOR = {
    "f0": "Hz",
    "q": "",
    "sigma0": "V",
    "gain": "V/V",
    "delay": "s",
    "rest": "V",
}
_RESULTS = {
    "theta": ("θ", ""),
    "switch_rate": ("switching rate", "Hz"),
    "passage_rate": ("passage rate", "Hz"),
    "barrier": ("barrier", "kT"),
    "energy_step": ("energy step", "kT"),
}


_ENVIRONMENT = {
    "coupling": "",
    "ghost_f0": "Hz",
    "ghost_q": "",
    "ghost_temperature": "",
    "noise_rms": "σ0",
    "correlation_time": "s",
    "delay_gain": "",
    "delay": "s",
}
_EXCHANGE = {
    "theta": ("θ", ""),
    "ghost_theta": ("the ghost's θ", ""),
    "heat_flow": ("heat from the ghost", "kT/s"),
    "noise_power": ("power of the coloured noise", "kT/s"),
    "delay_power": ("power of the delayed feedback", "kT/s"),
}


class _Limits(validators.Numbers):
    """Limits that move with the calibration and the converters' ranges."""

    def __init__(self, limits: Callable[[], tuple[float, float]]) -> None:
        super().__init__()
        self._limits = limits

    def validate(self, value: Any, context: str = "") -> None:
        validators.Numbers(*self._limits()).validate(value, context)

    def __repr__(self) -> str:
        return repr(validators.Numbers(*self._limits()))

    @property
    def min_value(self) -> float:
        return self._limits()[0]

    @property
    def max_value(self) -> float:
        return self._limits()[1]


def _limits_of(name: str, settings: Settings) -> tuple[float, float]:
    """The outer limits. The controller also refuses what the other settings rule out."""
    into, out = settings.input_range, settings.output_range
    return {
        **dict.fromkeys(("x0", "hysteresis", "input_offset"), (-into, into)),
        **dict.fromkeys(("v1", "output_offset"), (-out, out)),
        **dict.fromkeys(("lockup", "cutoff", "input_range", "output_range"), (0, math.inf)),
        "output_min": (-out, 0),
        "output_max": (0, out),
        "guard": (0, into),
        "blend": (0, 1),
        "filter_order": (1, 2),
        "watchdog": (0, LONGEST_WATCHDOG),
    }.get(name, (-math.inf, math.inf))


class _Results(MultiParameter):
    """Gives each of the `results` that `measure` finds, beside its standard error."""

    def __init__(
        self,
        name: str,
        *,
        results: Mapping[str, tuple[str, str]],
        measure: Callable[[], Mapping[str, Any]],
        **options: Any,
    ) -> None:
        columns = [
            (key + suffix, prefix + label, unit)
            for key, (label, unit) in results.items()
            for suffix, prefix in (("", ""), ("_error", "error of the "))
        ]
        names, labels, units = zip(*columns, strict=True)
        super().__init__(
            name,
            names=names,
            labels=labels,
            units=units,
            shapes=((),) * len(names),
            setpoints=((),) * len(names),
            snapshot_get=False,
            **options,
        )
        self._measure = measure

    def get_raw(self) -> tuple[float, ...]:
        found = self._measure()
        return tuple(math.nan if found[name] is None else float(found[name]) for name in self.names)


class DoubleWell(Instrument):
    """A device as a QCoDeS instrument. Neither making nor closing it changes the output.

    Its `controller` is the ordinary `Controller`, and what is done through that shows in the
    parameters and in the snapshot.

    Args:
        name: The instrument's name in QCoDeS.
        port: As for `connect`.
        calibration: A `Calibration`, or the path of a saved one. It is checked before use.
    """

    def __init__(
        self,
        name: str,
        port: PathLike | None = None,
        *,
        calibration: Calibration | PathLike | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(calibration, Calibration | None):
            calibration = Calibration.load(calibration)
        super().__init__(name, **options)
        self.controller = connect(port)
        self.controller.calibration = calibration
        self.recording: Recording | None = None
        """The latest that `record` or `analysis` took."""
        self._held: Settings | None = None
        self._tuning: Tuning | None = None
        self._well_options: dict[str, Any] = {}
        self._add_potential()
        self._add_measurement()
        self.add_submodule("settings", self._settings_module())
        self.add_submodule("oscillator", self._oscillator_module())
        self.add_submodule("environment", self._environment_module())

    def calibrate(self, **options: Any) -> Calibration:
        """Measure the oscillator. It leaves the output off.

        Args:
            **options: Those of `Controller.calibrate`, such as `seconds` in s.
        """
        return self.controller.calibrate(**options)

    def double_well(self, x1: float, x0: float = 0.0, **options: Any) -> Tuning:
        """Make a double well, and enable the output.

        Args:
            x1: The wells are at ±x1, in σ0.
            x0: The threshold, in σ0.
            **options: Those of `Controller.double_well`. The parameters `x1` and `x0` keep them.
        """
        self._tuning = self.controller.double_well(x1, x0, **options)
        self._well_options = options
        return self._tuning

    def record(self) -> Recording:
        """Wait for `settling_time`, and record for `record_time`, both in s."""
        self._settle()
        self.recording = self.controller.record(self.record_time())
        return self.recording

    def _measure(self) -> dict[str, Any]:
        self._settle()
        found = self.controller.measure(self.record_time())
        self.recording = found.recording
        for note in found.notes:  # A dataset has no place for them, and NaN needs its reason.
            if not isinstance(note, WarningText):
                warn("note", note)
        return found.as_dict()

    def _meter(self) -> dict[str, Any]:
        self._settle()
        return json_form(self.controller.measure_exchange(self.record_time()).as_dict())

    def _settle(self) -> None:
        if (seconds := self.settling_time()) is not None:
            self.controller.wait(seconds)
        elif self.controller.calibration:
            self.controller.settle()

    def get_idn(self) -> dict[str, str | None]:
        """The board, and its bitstream's build as the firmware."""
        identity = self.controller.identity
        return {
            "vendor": "doublewell",
            "model": identity.board,
            "serial": None,
            "firmware": identity.build_id,
        }

    def snapshot_base(
        self, update: Any = False, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        """Always read afresh: QCoDeS's cache holds what was asked for, and misses a trip."""
        self._held = self.controller.settings
        try:
            snapshot = super().snapshot_base(True, params_to_skip_update)
        finally:
            self._held = None
        calibration = self.controller.calibration
        return snapshot | {
            "simulated": self.controller.simulated,
            "calibration": calibration.to_dict() if calibration else None,
        }

    def close(self) -> None:
        """Let go of the port. The experiment goes on."""
        if "controller" in vars(self):
            self.controller.close()
        super().close()

    def _add_potential(self) -> None:
        controller = self.controller
        self.enabled = self.add_parameter(
            "enabled",
            label="output on",
            get_cmd=partial(self._setting, "enabled"),
            set_cmd=lambda on: controller.enable() if on else controller.off(),
            vals=validators.Bool(),
        )
        self.x1 = self.add_parameter(
            "x1",
            label="wells' position x1",
            unit="σ0",
            get_cmd=lambda: self._wells().get("x1"),
            set_cmd=lambda x1: self._move_wells(x1=x1),
            vals=_Limits(lambda: (0, self._reach())),
        )
        self.x0 = self.add_parameter(
            "x0",
            label="threshold x0",
            unit="σ0",
            get_cmd=lambda: self._wells().get("x0"),
            set_cmd=lambda x0: self._move_wells(x0=x0),
            vals=_Limits(lambda: (-self._reach(), self._reach())),
        )
        self.damping = self.add_parameter(
            "damping",
            label="added to 1/Q",
            get_cmd=partial(self._setting, "damping"),
            set_cmd=lambda damping: self._set_bath(
                damping, held_temperature(device_of(controller))
            ),
            vals=validators.Numbers(0, MOST_DAMPING),
        )
        self.temperature = self.add_parameter(
            "temperature",
            label="expected θ",
            get_cmd=lambda: controller.temperature if controller.calibration else None,
            set_cmd=lambda theta: self._set_bath(self.damping(), theta),
            vals=validators.Numbers(0, HOTTEST),
        )
        self.tracking = self.add_parameter(
            "tracking",
            label="following drift",
            get_cmd=lambda: controller.tracking.active,
            set_cmd=lambda on: controller.track(bool(on)),
            vals=validators.Bool(),
        )

    def _add_measurement(self) -> None:
        self.record_time = self.add_parameter(
            "record_time",
            unit="s",
            initial_value=1.0,
            set_cmd=None,
            vals=validators.Numbers(0, LONGEST_RECORD),
        )
        self.settling_time = self.add_parameter(
            "settling_time",
            unit="s",
            docstring="The wait before a record. None leaves it to `Controller.settle`.",
            set_cmd=None,
            vals=validators.MultiType(validators.Numbers(0, LONGEST_RECORD), validators.Enum(None)),
        )
        self.flags = self.add_parameter(
            "flags", label="faults", get_cmd=lambda: sorted(self.controller.status().flags)
        )
        self.analysis = self.add_parameter(
            "analysis", _Results, results=_RESULTS, measure=self._measure
        )
        self.exchange = self.add_parameter(
            "exchange", _Results, results=_EXCHANGE, measure=self._meter
        )

    def _settings_module(self) -> InstrumentModule:
        module, settable = InstrumentModule(self, "settings"), get_type_hints(Changes)
        for field in fields(Settings):
            name = field.name
            module.add_parameter(
                name,
                unit=UNITS.get(name, ""),
                get_cmd=partial(self._setting, name),
                set_cmd=partial(self._set, name) if name in settable else False,
                vals=self._validator(name, settable[name]) if name in settable else None,
            )
        return module

    def _oscillator_module(self) -> InstrumentModule:
        def read(name: str, error: bool) -> float | None:
            value = getattr(self.controller.calibration, name, None)
            return None if value is None else float(value.error if error else value)

        module = InstrumentModule(self, "oscillator")
        for name, unit in _OSCILLATOR.items():
            module.add_parameter(name, unit=unit, get_cmd=partial(read, name, False))
            module.add_parameter(f"{name}_error", unit=unit, get_cmd=partial(read, name, True))
        return module

    def _environment_module(self) -> InstrumentModule:
        """A time that is set ahead of its force is kept here, since the device has none then."""
        times = {"correlation_time": 0.0, "delay": 0.0}

        def read(name: str) -> float | None:
            value: float | None = getattr(self.controller.environment, name)
            return value or times.get(name, value)

        def change(name: str, value: float | None) -> None:
            values: dict[str, Any] = {each: read(each) for each in times} | {name: value}
            wanted = replace(self.controller.environment, **values)
            if wanted and not self.enabled():
                raise SettingError("an environment needs the output on: call `double_well` first")
            self.controller.environment = wanted
            times.update({each: values[each] for each in times})

        module = InstrumentModule(self, "environment")
        for name, unit in _ENVIRONMENT.items():
            module.add_parameter(
                name, unit=unit, get_cmd=partial(read, name), set_cmd=partial(change, name)
            )
        return module

    def _validator(self, name: str, kind: Any) -> validators.Validator[Any]:
        if get_origin(kind) is Literal:
            return validators.Enum(*get_args(kind))
        if kind is bool:
            return validators.Bool()
        return _Limits(lambda: _limits_of(name, self._settings()))

    def _settings(self) -> Settings:
        return self._held or self.controller.settings

    def _setting(self, name: str) -> Any:
        return getattr(self._settings(), name)

    def _set(self, name: str, value: Any) -> None:
        changes: Any = {name: value}
        self.controller.set(**changes)

    def _reach(self) -> float:
        calibration = self.controller.calibration
        return reach(calibration) if calibration else math.inf

    def _wells(self) -> dict[str, float]:
        """x1 and x0 in σ0, or nothing if the settings are not those of a double well."""
        settings, calibration = self._settings(), self.controller.calibration
        if calibration is None or settings.table:
            return {}
        return {
            "x1": settings.v1 * calibration.gain / calibration.sigma0,
            "x0": (settings.x0 + settings.input_offset - calibration.rest) / calibration.sigma0,
        }

    def _move_wells(self, **change: float) -> None:
        """A sweep must not undo a trip, nor replace a potential or a tuning that is not ours."""
        wells, settings = self._wells(), self.controller.settings
        if not settings.enabled:
            raise SettingError(
                "the output is off or has tripped, and a parameter never turns it on: "
                "call this instrument's `double_well` first"
            )
        if not wells or self._tuning is None:
            raise SettingError(
                "the potential in force was not made by this instrument's `double_well`, so its "
                "tuning would be lost: call that first"
            )
        for name in ("hysteresis", "lockup", "source", "cutoff", "output_offset"):
            if getattr(settings, name) != getattr(self._tuning.settings, name):
                raise SettingError(
                    f"{name} was changed after `double_well`, and moving the wells would undo "
                    "that: call `double_well` again, with the options that you want kept"
                )
        arguments: dict[str, Any] = wells | change | self._well_options | {"keep_bath": True}
        self._tuning = self.controller.double_well(**arguments)

    def _set_bath(self, damping: float, temperature: float | None) -> None:
        if temperature is not None and not self.enabled():
            raise SettingError("a temperature needs the output on: call `double_well` first")
        self.controller.set_damping(damping, temperature=temperature)
