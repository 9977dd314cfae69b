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

BENCHES: dict[str, dict[str, Any]] = {
    "ideal": {},
    "lab": {"amplifier": 100e3, "v0": 10.0, "fringe": 50.0, "flicker": 1e3, "mains": 0.02}
    | {"mode2_seen": 0.1, "mode2_driven": -0.55, "mode3_seen": 1.0, "mode3_driven": 0.32}
    | ORIGINAL_RED_PITAYA_INPUT,
    # The floor is a Red Pitaya's own, 63 nV/√Hz.
    "cable": {"cable": True, "gain": 1.0, "floor": 1.6e-12},
}

_FEWEST_CYCLES_PER_MODE = 4
_OF_AN_OSCILLATOR = ("f0", "q", "mode", "duffing", "drift_f0")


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
    mode2_ratio: float = 6.267
    """A further mode's frequency over f0. Its thermal amplitude is σ0 over this."""
    mode2_q: float | None = None
    """None is the first mode's."""
    mode2_seen: float = 0.0
    """The detector adds this times the mode's position."""
    mode2_driven: float = 0.0
    """A steady force that moves the first mode by 1 moves this one by driven/ratio²."""
    mode3_ratio: float = THIRD_MODE_RATIO
    mode3_q: float | None = None
    mode3_seen: float = 0.0
    mode3_driven: float = 0.0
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
        for name, (ratio, q, seen, driven) in self.modes().items():
            highest = clock / _FEWEST_CYCLES_PER_MODE / self.f0
            checked(f"{name}_ratio at this f0 and clock", ratio, 0.01, highest)
            checked(f"{name}_q", q, 1, 1e5)
            checked(f"{name}_seen", seen, -100, 100)
            checked(f"{name}_driven", driven, -100, 100)
        checked("flicker", self.flicker, 0, 1e6, "Hz")
        checked("mains", self.mains, -10, 10)
        checked("mains_f", self.mains_f, 1, clock / hardware.sample_period / 2, "Hz")
        checked("mains_third", self.mains_third, -10, 10)
        checked("drift_gain", self.drift_gain, -1, 1)
        checked("drift_f0", self.drift_f0, -0.1, 0.1)
        checked("drift_rest", self.drift_rest, -100, 100)

    def modes(self) -> dict[str, tuple[float, float, float, float]]:
        """The further modes' ratio, Q, seen and driven."""
        second, third = (self.q if q is None else q for q in (self.mode2_q, self.mode3_q))
        return {
            "mode2": (self.mode2_ratio, second, self.mode2_seen, self.mode2_driven),
            "mode3": (self.mode3_ratio, third, self.mode3_seen, self.mode3_driven),
        }

    def _latency(self) -> float:
        return self.latency


SHARED = tuple(field.name for field in dataclasses.fields(PlantSettings))
"""The settings that the built-in cantilever has too."""
TRAITS = (
    *(field.name for field in dataclasses.fields(Bench) if field.name not in (*SHARED, "cable")),
    "drift",
)
