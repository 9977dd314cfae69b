"""The built-in cantilever's parameters, and the register values that make it so."""

import cmath
import math
import random
from dataclasses import dataclass
from statistics import NormalDist

from doublewell.contract.formats import MODEL_GAIN, OPERAND, SAMPLE
from doublewell.contract.registers import EMULATOR_BITS, MODEL, Action
from doublewell.contract.timing import MODEL_DELAY_LINE, MODEL_LATENCY, MODEL_STRIDE
from doublewell.support.errors import SettingError
from doublewell.support.units import checked, format_quantity

THIRD_MODE_RATIO = 17.55
FEWEST_CYCLES_PER_PERIOD = 100
MOST_CYCLES_PER_PERIOD = 1_250_000

# How far the spring's late kick is made up for, in cycles of travel: see `FirstMode`.
_LATE, _CATCH_UP = 5, 11


@dataclass(frozen=True, kw_only=True)
class PlantSettings:
    """An oscillator with its detector, actuator and converters: what every model has."""

    f0: float = 1270.0
    """Hz."""
    q: float = 10.0
    sigma0: float = 0.05
    """V rms. 0 turns the bath and all noise off."""
    floor: float = 3e-9
    """σ0²/Hz, one-sided."""
    mode3: float = 0.0
    """The third mode's amplitude in σ0 rms. It has the first mode's Q."""
    delay: float = 100e-9
    """The converters' delay in s, on top of the model's own latency."""
    gain: float = 0.8
    """V of position per V of output."""
    offset: float = 0.0
    """V."""
    v0: float = math.inf
    """The actuator's bias in V: its force goes as V − V²/(2·v0)."""
    adc_bits: int = EMULATOR_BITS
    dac_bits: int = EMULATOR_BITS
    seed: int = 0

    def check(self, clock: float, sample_period: int, in_range: float, out_range: float) -> None:
        fastest, why = self._fastest_f0(clock)
        f0 = f"f0 at a clock of {format_quantity(clock, 'Hz', 6)}{why}"
        checked(f0, self.f0, clock / MOST_CYCLES_PER_PERIOD, fastest, "Hz")
        checked("q", self.q, 1, 1e5)
        checked("sigma0", self.sigma0, 0, in_range / 2, "V")
        checked("mode3", self.mode3, 0, 1)
        checked("delay", self.delay, 0, (MODEL_DELAY_LINE - 1) / clock, "s")
        checked("gain", self.gain, -3 * in_range / out_range, 3 * in_range / out_range)
        checked("offset", self.offset, -2 * in_range, 2 * in_range, "V")
        loudest = 0.49 * in_range / max(self.sigma0, 1e-6 * in_range)
        checked("floor", self.floor, 0, 2 * loudest**2 * sample_period / clock)
        if not abs(self.v0) >= 2 * out_range:
            raise SettingError(f"v0 must be at least {2 * out_range:g} V in size, not {self.v0}")
        checked("adc_bits", self.adc_bits, 8, SAMPLE.width)
        checked("dac_bits", self.dac_bits, 8, SAMPLE.width)

    def _fastest_f0(self, clock: float) -> tuple[float, str]:
        """In Hz, and what sets it if that is not the clock alone."""
        return clock / FEWEST_CYCLES_PER_PERIOD, ""

    def _latency(self) -> float:
        return MODEL_LATENCY

    def true_delay(self, clock: float, sample_period: int = 1) -> float:
        """From DAC word to ADC word in s, with half a sample of hold."""
        return self.delay + (self._latency() + (sample_period - 1) / 2) / clock


@dataclass(frozen=True, kw_only=True)
class Cantilever(PlantSettings):
    """The fixed-point model in the gateware."""

    def _fastest_f0(self, clock: float) -> tuple[float, str]:
        if self.mode3:
            return 0.45 * clock / MODEL_STRIDE / THIRD_MODE_RATIO, ", with a third mode,"
        return super()._fastest_f0(clock)

    def velocity_unit(self, clock: float) -> float:
        """What the model's v is for a velocity of ω0 × 1."""
        step = 2 * math.pi * self.f0 / clock
        return step * 2 ** self._shift(clock)

    def _shift(self, clock: float) -> int:
        return math.floor(-math.log2(2 * math.pi * self.f0 / clock))

    def registers(
        self,
        *,
        clock: float,
        sample_period: int = 1,
        input_range: float = 1.0,
        output_range: float = 1.0,
    ) -> dict[str, int]:
        """The codes that start this cantilever, in equilibrium, on a device."""
        self.check(clock, sample_period, input_range, output_range)
        sigma = self.sigma0 / input_range
        draw = random.Random(self.seed)
        codes = {
            "model_seed": draw.getrandbits(32),
            "model_start_x": OPERAND.encode(sigma * _normal(draw)),
            "model_start_v": OPERAND.encode(sigma * _normal(draw) * self.velocity_unit(clock)),
            "model_shift": self._shift(clock),
            "model_adc_dropped": SAMPLE.width - self.adc_bits,
            "model_dac_dropped": SAMPLE.width - self.dac_bits,
            "action": Action.RESTART_MODEL | Action.SNAPSHOT_TRUTH,
        }
        fraction = MODEL["model_delay_fraction"].format.fraction
        delay = divmod(round(self.delay * clock * 2**fraction), 2**fraction)
        codes["model_delay"], codes["model_delay_fraction"] = delay

        values = self._first_mode(clock, sigma, self.gain * output_range / input_range)
        values |= self._third_mode(clock, sigma * self.mode3)
        values["model_noise"] = sigma * math.sqrt(self.floor * clock / sample_period / 2)
        # The ADC rounds down, and the model's x is stored half an operand's step high.
        values["model_offset"] = self.offset / input_range + 2.0**-self.adc_bits - OPERAND.step / 2
        values["model_quadratic"] = output_range / (2 * self.v0)
        return codes | {name: MODEL[name].format.encode(value) for name, value in values.items()}

    def _first_mode(self, clock: float, sigma: float, gain: float) -> dict[str, float]:
        """Over a stride, with u the step of x per cycle and ξ the thermal kick,

            x ← (1 − 8·spring + residue)·x + (8 − 7·drag)·u + 6·ξ
            u ← (1 − drag)·u − spring·x + ξ.

        The coefficients put that map's poles where a real oscillator's are. They are rounded one
        by one, and each makes up for the rounding of those before it.
        """
        scale = 2.0 ** self._shift(clock)
        loss, stiffness = _poles(2 * math.pi * self.f0 / clock * MODEL_STRIDE, self.q)
        drag = loss
        for _ in range(12):
            spring = MODEL_GAIN.nearest(scale * stiffness / (MODEL_STRIDE + drag)) / scale
            catch_up = MODEL_GAIN.nearest(_CATCH_UP * spring)
            fall_back = MODEL_GAIN.nearest(catch_up - _LATE * spring)
            residue = _LATE * spring - (catch_up - fall_back)
            drag = (loss + residue) / (1 + residue - spring)
        # The mean x under a steady force: the drag samples v's sawtooth, and x has a ripple.
        compliance = (MODEL_STRIDE - 1.5 * drag) / spring - 1.25
        kick = sigma / math.sqrt(_variance(loss, stiffness, 6, 2 - drag))
        return {
            "model_force": scale * gain / compliance / 2,
            "model_spring": -scale * spring,
            "model_catch_up": -catch_up,
            "model_fall_back": fall_back,
            "model_drag": -drag,
            "model_thermal": 2 * scale * kick,
        }

    def _third_mode(self, clock: float, sigma: float) -> dict[str, float]:
        """Over a stride: v ← v − spring·x; x ← x + advance·v; v ← (1 − drag)·v + ξ."""
        advance = loss = kick = 0.0
        if sigma:
            angle = 2 * math.pi * self.f0 * THIRD_MODE_RATIO / clock * MODEL_STRIDE
            loss, stiffness = _poles(angle, self.q)
            advance = math.sqrt(stiffness)
            kick = sigma / math.sqrt(_variance(loss, stiffness, 0, advance))
        return {
            "model_mode_advance": advance,
            "model_mode_spring": -advance,
            "model_mode_drag": -loss,
            "model_mode_thermal": 2 * kick,
        }


def _poles(angle: float, q: float) -> tuple[float, float]:
    """1 − |λ|² and |1 − λ|², for the poles λ of an oscillator sampled every `angle` radians."""
    half = angle * complex(-1 / (2 * q), math.sqrt(1 - 1 / (4 * q * q))) / 2
    return -math.expm1(-angle / q), abs(2 * cmath.exp(half) * cmath.sinh(half)) ** 2


def _variance(loss: float, stiffness: float, now: float, before: float) -> float:
    """Of a system with those poles, driven by unit white noise through two taps."""
    determinant = 1 - loss
    trace = 1 + determinant - stiffness
    plain = (1 + determinant) / (loss * stiffness * (1 + determinant + trace))
    return plain * (now**2 + before**2 + 2 * now * before * trace / (1 + determinant))


def _normal(draw: random.Random) -> float:
    # `random()` is the one method whose sequence Python promises to keep.
    return NormalDist().inv_cdf(min(max(draw.random(), 1e-9), 1 - 1e-9))
