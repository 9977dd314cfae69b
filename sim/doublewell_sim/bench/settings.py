"""What a bench can be: its traits, and the benches that have names."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from doublewell.contract.timing import MODEL_LATENCY
from doublewell.support.errors import SettingError
from doublewell.support.units import checked

from ..hardware import ORIGINAL_RED_PITAYA_INPUT, Hardware
from ..model import THIRD_MODE_RATIO, PlantSettings

DRIFT = {"drift_gain": 2e-4, "drift_f0": -5e-6, "drift_rest": 0.05}
"""What `drift=1` stands for."""

_LAB = (
    {"amplifier": 100e3, "v0": 10.0, "fringe": 50.0, "flicker": 1e3, "mains": 0.02}
    | {"mode2_seen": 0.1, "mode2_driven": -0.55, "mode3_seen": 1.0, "mode3_driven": 0.32}
    | ORIGINAL_RED_PITAYA_INPUT
)

BENCHES: dict[str, dict[str, Any]] = {
    "ideal": {},
    "lab": _LAB,
    # The paper's lever, whose further modes have a Q of 24 and 42.
    "air": _LAB
    | {"air": 0.67, "q": 10.0}
    | {"mode2_ratio": 6.43, "mode2_q_ratio": 2.4, "mode3_ratio": 18.13, "mode3_q_ratio": 4.2},
    "vacuum": _LAB | {"structural": 1.0, "q": 1000.0, "adc_error": 0.7, "dac_error": 1.5},
    # The floor is a Red Pitaya's own, 63 nV/√Hz.
    "cable": {"cable": True, "gain": 1.0, "floor": 1.6e-12},
}

_MODES = ("mode2", "mode3", "mode4")
_FEWEST_CYCLES_PER_MODE = 4
_OF_AN_OSCILLATOR = (
    "f0",
    "q",
    "mode",
    "duffing",
    "drift_f0",
    "drift_q",
    "air",
    "structural",
    "creep",
    "shake",
    "force_noise",
)
_LOWEST_Q_PER_AIR = 2
"""The mass is 1 − air/Q at high frequency. This keeps half of it."""
_LOWEST_Q_PER_STRUCTURAL = 20
"""The stiffness is 1 − 9.3·structural/Q below the slowest relaxation. This keeps half of it."""
_ROUNDING = 1e-12
"""Lets shares such as 0.67 and 0.33 add up to 1."""


@dataclass(frozen=True, kw_only=True)
class Bench(PlantSettings):
    """A plant with the traits of a real laboratory's. By default it has none of them."""

    cable: bool = False
    """A cable in place of the oscillator."""
    latency: float = MODEL_LATENCY
    """Cycles on top of `delay`."""
    amplifier: float = math.inf
    """The pole of the amplifier before the actuator, in Hz."""
    input_boost: float = 0.0
    """The input stage's gain is 1 + this above `input_pole`, and 1 at DC."""
    input_pole: float = ORIGINAL_RED_PITAYA_INPUT["input_pole"]
    fringe: float = math.inf
    """L in σ0: the detector gives L·sin(x/L), or L·sinh(x/L) if L is negative."""
    sensitivity: float = 1.0
    """Multiplies the detector's signal, but not its noise."""
    duffing: float = 0.0
    """The share by which the spring's force is larger at 5 σ0."""
    air: float = 0.0
    """The share of the friction at f0 that goes as s·√(2s) − s², with s in units of ω0."""
    structural: float = 0.0
    """The share of the friction at f0 that goes as (2/π)·ln s."""
    creep: float = 0.0
    """The force grows by this share for each decade of time. `gain` is that at f0."""
    shake: float = 0.0
    """The amplitude in σ0 of a force on the first mode, at `shake_f`."""
    shake_f: float = 1000.0
    """Hz."""
    force_noise: float = 0.0
    """A white force on the first mode that is not thermal, as a multiple of the bath's at f0."""
    force_noise_pole: float = math.inf
    """Hz. That force passes a low-pass with this corner."""
    adc_error: float = 0.0
    """The ADC is off by a sawtooth of ± this many steps, every 1024 codes."""
    dac_error: float = 0.0
    """Each run of 512 of the DAC's codes is off by its own amount, up to this many steps."""
    crosstalk: float = 0.0
    """V at the input per V of output."""
    mode2_ratio: float = 6.267
    """A further mode's frequency over f0. Its thermal amplitude is σ0 over this."""
    mode2_q: float | None = None
    """None is the first mode's times `mode2_q_ratio`."""
    mode2_q_ratio: float = 1.0
    mode2_seen: float = 0.0
    """The detector adds this times the mode's position."""
    mode2_driven: float = 0.0
    """A steady force that moves the first mode by 1 moves this one by driven/ratio²."""
    mode3_ratio: float = THIRD_MODE_RATIO
    mode3_q: float | None = None
    mode3_q_ratio: float = 1.0
    mode3_seen: float = 0.0
    mode3_driven: float = 0.0
    mode4_ratio: float = 34.39
    mode4_q: float | None = None
    mode4_q_ratio: float = 1.0
    mode4_seen: float = 0.0
    mode4_driven: float = 0.0
    flicker: float = 0.0
    """The noise is floor × (1 + flicker/f), with this in Hz."""
    mains: float = 0.0
    """The hum's amplitude in σ0."""
    mains_f: float = 50.0
    mains_third: float = 0.3
    """Its third harmonic, as a share of it."""
    drift_gain: float = 0.0
    """A share of the gain, each minute."""
    drift_f0: float = 0.0
    drift_rest: float = 0.0
    """σ0 each minute."""
    drift_sensitivity: float = 0.0
    """A share of the detector's sensitivity, each minute."""
    drift_q: float = 0.0
    """A share of every mode's Q, each minute."""

    @property
    def lowest_q(self) -> float:
        """That this friction allows. A drift stops there."""
        return max(1, _LOWEST_Q_PER_AIR * self.air, _LOWEST_Q_PER_STRUCTURAL * self.structural)

    def changed(self, settings: Mapping[str, Any]) -> Self:
        """With these settings. `drift` and `mode3` are short for others."""
        for name in settings:
            if name not in (*SHARED, *TRAITS):
                raise SettingError(f"a bench has no {name!r}; it has {', '.join(SHARED + TRAITS)}")
            if self.cable and name.startswith(_OF_AN_OSCILLATOR):
                raise SettingError(f"bench=cable has no oscillator, and so no {name}")
        values = dict(settings)
        if "drift" in values:
            times = checked("drift", values.pop("drift"), -1000, 1000)
            values = {name: times * rate for name, rate in DRIFT.items()} | values
        if "mode3" in values:
            if "mode3_seen" in values:
                raise SettingError("give mode3 or mode3_seen, not both: they set the same thing")
            amplitude = checked("mode3", values.pop("mode3"), 0, 1)
            values["mode3_seen"] = amplitude * values.get("mode3_ratio", self.mode3_ratio)
        return dataclasses.replace(self, **values)

    def check_on(self, hardware: Hardware) -> None:
        clock, pins = hardware.clock, hardware.converters
        self.check(clock, hardware.sample_period, pins.input_range, pins.output_range)
        checked("adc_bits on a bench", self.adc_bits, 8, pins.adc_bits)
        checked("dac_bits on a bench", self.dac_bits, 8, pins.dac_bits)
        checked("latency", self.latency, 1, 1000)
        if self.amplifier != math.inf:
            checked("amplifier", self.amplifier, 1, 1e9, "Hz")
        checked("input_boost", self.input_boost, -0.9, 9)
        checked("input_pole", self.input_pole, 1, 1e9, "Hz")
        if not abs(self.fringe) >= 1:
            raise SettingError(f"fringe must be at least 1 σ0 in size, not {self.fringe}")
        checked("sensitivity", self.sensitivity, -10, 10)
        checked("duffing", self.duffing, -0.5, 0.5)
        self._check_friction()
        self._check_modes(clock)
        checked("creep", self.creep, 0, 0.1)
        checked("shake", self.shake, -100, 100)
        checked("shake_f", self.shake_f, 1, clock / _FEWEST_CYCLES_PER_MODE, "Hz")
        checked("force_noise", self.force_noise, 0, 1e4)
        if self.force_noise_pole != math.inf:
            checked("force_noise_pole", self.force_noise_pole, 1, 1e9, "Hz")
        checked("adc_error", self.adc_error, -100, 100)
        checked("dac_error", self.dac_error, -100, 100)
        checked("crosstalk", self.crosstalk, -1, 1)
        checked("flicker", self.flicker, 0, 1e6, "Hz")
        checked("mains", self.mains, -10, 10)
        checked("mains_f", self.mains_f, 1, clock / hardware.sample_period / 2, "Hz")
        checked("mains_third", self.mains_third, -10, 10)
        checked("drift_gain", self.drift_gain, -1, 1)
        checked("drift_f0", self.drift_f0, -0.1, 0.1)
        checked("drift_rest", self.drift_rest, -100, 100)
        checked("drift_sensitivity", self.drift_sensitivity, -1, 1)
        checked("drift_q", self.drift_q, -10, 10)

    def _check_friction(self) -> None:
        shares = checked("air", self.air, 0, 1) + checked("structural", self.structural, 0, 1)
        if shares > 1 + _ROUNDING:
            raise SettingError(
                "air and structural are shares of one friction, and must add up to 1 at most, "
                f"not {self.air:g} + {self.structural:g}"
            )
        friction = f"air={self.air:g} and structural={self.structural:g}"
        checked(f"q with {friction}", self.q, self.lowest_q, 1e5)

    def _check_modes(self, clock: float) -> None:
        highest = clock / _FEWEST_CYCLES_PER_MODE / self.f0
        for name in _MODES:
            checked(f"{name}_q_ratio", getattr(self, f"{name}_q_ratio"), 1e-5, 1e5)
        for name, (ratio, q, seen, driven) in self.modes().items():
            # A mode that was not asked for sets no limit on the clock.
            if seen or ratio != getattr(Bench, f"{name}_ratio"):
                checked(f"{name}_ratio at this f0 and clock", ratio, 0.01, highest)
            checked(f"{name}_q", q, 1, 1e5)
            checked(f"{name}_seen", seen, -100, 100)
            checked(f"{name}_driven", driven, -100, 100)

    def modes(self) -> dict[str, tuple[float, float, float, float]]:
        """The further modes' ratio, Q, seen and driven."""
        return {name: self._mode(name) for name in _MODES}

    def _mode(self, name: str) -> tuple[float, float, float, float]:
        ratio, q, q_ratio, seen, driven = (
            getattr(self, f"{name}_{part}") for part in ("ratio", "q", "q_ratio", "seen", "driven")
        )
        return ratio, self.q * q_ratio if q is None else q, seen, driven

    def _latency(self) -> float:
        return self.latency


SHARED = tuple(field.name for field in dataclasses.fields(PlantSettings))
"""The settings that the built-in cantilever has too."""
TRAITS = (
    *(field.name for field in dataclasses.fields(Bench) if field.name not in (*SHARED, "cable")),
    "drift",
)
