"""The whole loop in a small, steady oscillation: the plant, and the observer that watches it.

Time is in 1/ω0 of the design, and s is the Laplace variable. Signals are block means, in units of
the converters' full scales, and per unit of the first mode's true position.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...contract.timing import (
    COMPARATOR_LATENCY,
    OBSERVER_BLOCK,
    OBSERVER_LATENCY,
    TABLE_LATENCY,
    cycles_to_dac,
    output_age,
)
from ...model.calibration import Calibration
from ...model.memory import creeping
from ...settings.identity import Identity
from .corrections import Corrections
from .kalman import Recursion

Complex = Any
"""A complex number, or an array of them."""

PAIRS = (("x", "v"), ("m", "n"), ("m2", "n2"))
"""The observer's states, mode by mode."""
PREDICTION_TAPS = ("p_a0", "p_a1", "p_u1", "p_u2")


def tap_ages(history: int) -> list[int]:
    """In blocks, of the force at each of PREDICTION_TAPS."""
    return [0, 1, history + 1, history + 2]


def mean_over(duration: float, s: Complex) -> Complex:
    """The response of a running mean, about its middle."""
    return np.sinc(s * duration / (2j * np.pi))


@dataclass(frozen=True)
class Timing:
    """When the gateware does what, by one path."""

    w0: float
    """In 1/s: the unit of the times here."""
    clock: int
    sample_period: int
    latency: int
    """Cycles from a block's last sample to the word that it leads to."""
    table: bool

    @classmethod
    def of(cls, f0: float, identity: Identity, corrections: Corrections, *, table: bool) -> Self:
        latency = OBSERVER_LATENCY + (TABLE_LATENCY if table else COMPARATOR_LATENCY)
        latency += corrections.input_latency + corrections.output_latency
        return cls(2 * math.pi * f0, identity.clock, identity.sample_period, latency, table)

    @property
    def block_log2(self) -> int:
        return max(math.ceil(math.log2(OBSERVER_BLOCK / self.sample_period)), 0)

    @property
    def per_block(self) -> int:
        return 1 << self.block_log2

    @property
    def cycle(self) -> float:
        return self.w0 / self.clock

    @property
    def sample(self) -> float:
        return self.sample_period * self.cycle

    @property
    def step(self) -> float:
        return self.per_block * self.sample

    @property
    def middle(self) -> float:
        """From the middle of a block's samples to that of its predictions, but for the latency."""
        return self.step - self.sample

    @property
    def pipeline(self) -> float:
        return cycles_to_dac(self.latency, self.sample_period) * self.cycle

    @property
    def age(self) -> float:
        """By which the force that the observer is fed is older than the sample beside it."""
        return output_age(self.sample_period) * self.cycle

    @property
    def smear(self) -> float:
        """In blocks²: the variance of the delay that `staircase` stands for."""
        hold, sample_mean = 1 / 12, (1 - self.per_block**-2) / 12
        return hold + sample_mean - self._straddle * (1 - self._straddle) if self.table else 0.0

    def staircase(self, s: Complex) -> Complex:
        """A table's output holds for a block, and is averaged over blocks that it straddles."""
        if not self.table:
            return 1.0
        late, turn = self._straddle, s * self.step
        averaged = (1 - late) * np.exp(late * turn) + late * np.exp((late - 1) * turn)
        return mean_over(self.step, s) ** 2 / mean_over(self.sample, s) / averaged

    @property
    def _straddle(self) -> float:
        samples_late = round((self.pipeline + self.age) / self.sample)
        return (samples_late - 1) % self.per_block / self.per_block


@dataclass(frozen=True)
class SampledPlant:
    """A calibration's linear response, as the observer meets it behind the corrections."""

    calibration: Calibration
    corrections: Corrections
    timing: Timing

    @property
    def scale(self) -> float:
        """Turns a gain in V/V into one between full scales."""
        return self.calibration.output_range / self.calibration.input_range

    @property
    def delay(self) -> float:
        """At low frequency, from the DAC's word to the corrected sample."""
        equaliser = self.corrections.equaliser_delay(self.timing.sample_period)
        return self.timing.w0 * self.calibration.delay + self.timing.cycle * equaliser

    @property
    def loop_delay(self) -> float:
        return self.delay + self.timing.pipeline

    @property
    def amplifier_time(self) -> float:
        return self.timing.w0 / (2 * math.pi * (self.calibration.amplifier_pole or math.inf))

    def sensor(self, s: Complex) -> Complex:
        """What the equaliser leaves of the input stage."""
        equaliser = self.corrections.equaliser(s * self.timing.cycle, self.timing.sample_period)
        return self.calibration.input_stage(self._hertz(s)) * equaliser

    def drive(self, s: Complex) -> Complex:
        """The force on the first mode, per unit of the force that the observer is fed."""
        actuator = self.calibration.gain * self.calibration.actuator(self._hertz(s))
        return self.scale * actuator * np.exp(s * self.timing.age)

    def force(self, s: Complex) -> Complex:
        """On the first mode."""
        return self.calibration.stiffness(self._hertz(s))

    def output(self, s: Complex) -> Complex:
        """The force as the observer is fed it."""
        return self.force(s) / (self.drive(s) * self.timing.staircase(s))

    def sample(self, s: Complex) -> Complex:
        others = self.calibration.other_modes(self._hertz(s)) / self.calibration.gain
        return self.sensor(s) * (1 + self.force(s) * others)

    def landing(self, s: Complex) -> Complex:
        """The position at which the force will land, averaged over the times at which it does.

        A force that is any function of this does no work.
        """
        timing, spread = self.timing, self.amplifier_time
        ahead = timing.middle + timing.pipeline + timing.w0 * self.calibration.pure_delay
        # While a comparator's step passes the amplifier, it takes back the old force's share.
        own_step = 0.0 if timing.table else spread**2 * self.force(s)
        arrival = (
            np.exp(s * ahead) * mean_over(timing.sample, s) * (1 / (1 - s * spread) - own_step)
        )
        if creep := self.calibration.creep:
            return arrival * creeping(-1j * self._hertz(s) / self.calibration.f0, creep)
        return arrival

    def _hertz(self, s: Complex) -> Complex:
        return s * self.timing.w0 / (2j * np.pi)


@dataclass(frozen=True)
class Predictor:
    """The gateware's observer, with weights by the names of their registers. Absent ones are 0."""

    weights: Mapping[str, float]
    history: int
    timing: Timing

    def taps(self, s: Complex) -> Complex:
        """What each of PREDICTION_TAPS is fed, along a new last axis, per unit of output."""
        return np.exp(-self.timing.step * np.multiply.outer(s, tap_ages(self.history)))

    def states(
        self, s: Complex, sample: Complex, output: Complex
    ) -> tuple[Complex, Complex, Complex]:
        """x, v and e of one block."""
        weight, change = self._weight, np.expm1(s * self.timing.step)
        pairs = [self._pair(x, v, s) for x, v in PAIRS if weight(f"{x}_{v}")]
        e = _innovation(pairs, sample, output)
        x = sample - e - sum(pair[0] * e + pair[1] * output for pair in pairs[1:])
        return x, (change * x - weight("x_e") * e) / weight("x_v"), e

    def prediction(self, s: Complex, sample: Complex, output: Complex) -> Complex:
        """The mean of a block's predictions."""
        weight, change = self._weight, np.expm1(s * self.timing.step)
        x, v, e = self.states(s, sample, output)
        w = weight("w_x") * x + weight("w_v") * v + weight("w_a1") * output
        slope = weight("slope_w") * w / (1 + change)
        p = (1 + weight("p_x")) * x + weight("p_v") * v + weight("p_e") * e
        taps = self.taps(s) @ [weight(name) for name in PREDICTION_TAPS]
        return p + taps * output + (self.timing.per_block - 1) / 2 * slope

    def innovation(self, s: Complex, sample: Complex, output: Complex) -> Complex:
        """e: what the states leave of the sample."""
        pairs = [self._pair(x, v, s) for x, v in PAIRS if self._weight(f"{x}_{v}")]
        return _innovation(pairs, sample, output)

    def error(self, s: Complex, plant: SampledPlant, early: float) -> Complex:
        """The prediction, less where the oscillator will be `early` after the force has landed."""
        wanted = plant.landing(s) * np.exp(s * early)
        return self.prediction(s, plant.sample(s), plant.output(s)) - wanted

    def _pair(self, x: str, v: str, s: Complex) -> tuple[Complex, Complex]:
        """A mode's position per unit of e, and per unit of output."""
        turn = s * self.timing.step
        per_e, per_push = Recursion.of(self.weights, x, v).responses(turn)
        taps = (self._weight(f"{v}_u{i}") * np.exp(-turn * (self.history + i)) for i in range(3))
        return per_e, per_push * sum(taps)

    def _weight(self, name: str) -> float:
        return self.weights.get(name, 0.0)


def _innovation(pairs: list[tuple[Complex, Complex]], sample: Complex, output: Complex) -> Complex:
    per_e, per_output = (sum(each) for each in zip(*pairs, strict=True))
    return (sample - output * per_output) / (1 + per_e)
