"""The temperature that added damping and a white force give. docs/method/work.md derives it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import softmax

from ...contract.reactions import LEAST_NOISE_HOLD, NOISE_PEAK, NOISE_RMS, REACTIONS
from ...contract.timing import COMPARATOR_LATENCY, OBSERVER_BLOCK, OBSERVER_LATENCY
from ...model.memory import Memory
from ...support.arrays import Array
from ...support.errors import SettingError
from ..observer.design import ObserverDesign
from ..orbits import Orbits

MOST_DAMPING = 1.0
HOTTEST = 1e4
SWITCH_LATENCY = OBSERVER_LATENCY + COMPARATOR_LATENCY
LEVEL_LAG = 2
"""Cycles by which the sequencer's force, and the damping, are later than the comparator's."""
PEAK_PER_RMS = NOISE_PEAK / NOISE_RMS
_HOLDS_PER_PERIOD = 40
_FORCE_AGE = 10
"""Cycles, besides two blocks, from the last force that the predicted velocity knows to its use."""
_POINTS = 4000
_COLDEST = 1e-3
"""No loop reaches it. It lets a temperature of 0 be refused for what it is."""


def block_cycles(design: ObserverDesign) -> int:
    """From one update of the observer to the next."""
    return design.plant.timing.per_block * design.plant.timing.sample_period


def added_latency(design: ObserverDesign) -> int:
    """Cycles that the corrections add to every path."""
    return design.input_latency + design.output_latency


def lateness(design: ObserverDesign) -> float:
    """The loop's delay outside the gateware, less the observer's lead, in 1/ω0."""
    return design.plant.delay - design.plant.timing.w0 * design.lead


@dataclass(frozen=True, kw_only=True)
class BathModel:
    """The bare spring under feedback from a Kalman filter's velocity. Times are in 1/ω0."""

    q: float
    detector: float
    """The detector's noise, as a two-sided intensity."""
    x_gain: float
    v_gain: float
    horizon: float
    """From the filter's data to the instant that its velocity is predicted for."""
    lag: float
    """From that instant to when the damping acts."""
    force_age: float
    hold_cycles: int
    hold: float
    """How long each value of the random force lasts."""
    trim: float
    """A table's extra lead. Where the table stiffens the spring it damps, and the estimate's jumps
    make up for that at the bath's own temperature only."""

    def extra_drag(
        self, x: Array, table: Array, steps: Array, memory: Memory, temperature: float
    ) -> float:
        """What a potential adds to the bath's 1/Q, by a table's lead and by the friction's memory.

        A `table` and a comparator's `steps` make its force, at evenly spaced `x`.
        """
        temperature = max(temperature, _COLDEST)
        drag = self.trim * mean_stiffening(x, table, temperature)
        if memory:
            energy = cumulative_trapezoid(x - table - steps, x, initial=0)
            orbits = Orbits.of(x, table + steps, energy - energy.min())
            drag += (orbits.mean_friction(memory, temperature) - 1) / self.q
        return drag

    def theta(self, damping: float, rms: float, extra_drag: float = 0.0) -> float:
        cold, per_intensity, _ = _variances(self, damping)
        drag = 2 * extra_drag * per_intensity
        return (cold + drag + per_intensity * rms**2 * self.hold) / (1 + drag)

    def held_for(self, cycles: int) -> Self:
        return replace(self, hold_cycles=cycles, hold=self.hold * cycles / self.hold_cycles)

    def imbalance(self, damping: float) -> float:
        """⟨x²⟩/⟨v²⟩ − 1: a late damping also acts as a spring, and a long hold leaves v smooth."""
        return _variances(self, damping)[2] - 1

    def noise(self, damping: float, temperature: float, extra_drag: float = 0.0) -> float:
        """The rms force in σ0 that gives ⟨v²⟩ = `temperature`."""
        cold = self.theta(damping, 0, extra_drag)
        if temperature < cold - 1e-12:
            raise SettingError(
                f"with a damping of {damping:.3g} the temperature can go down to {cold:.3g}, "
                f"not to {temperature:.3g}: {self._cure(temperature, extra_drag)}"
            )
        return math.sqrt(max(temperature - cold, 0) / (self.theta(damping, 1, extra_drag) - cold))

    def _cure(self, temperature: float, extra_drag: float) -> str:
        dampings = np.geomspace(min(0.01 / self.q, 0.01), MOST_DAMPING, 200).tolist()
        for damping in (float(f"{each:.2g}") for each in dampings):
            if self.theta(damping, 0, extra_drag) <= temperature:
                return f"that takes a damping of {damping:g} or more"
        lowest = min(self.theta(damping, 0, extra_drag) for damping in dampings)
        return f"the detector's noise and the loop's delay allow no less than {lowest:.3g}"


def bath_model(design: ObserverDesign) -> BathModel:
    calibration, timing, block = design.plant.calibration, design.plant.timing, block_cycles(design)
    w0, cycle, added = timing.w0, timing.cycle, added_latency(design)
    acts = (
        SWITCH_LATENCY + added + LEVEL_LAG + timing.sample_period / 2 + OBSERVER_BLOCK - block - 1
    )
    wanted = max(timing.clock / calibration.f0 / _HOLDS_PER_PERIOD, LEAST_NOISE_HOLD)
    # In whole blocks, so that the DAC takes each value equally often.
    most = (REACTIONS["bath_hold"].format.highest + 1) // block
    hold = block * min(max(round(wanted / block), 1), most)
    return BathModel(
        q=calibration.q,
        detector=calibration.floor * w0 / 2,
        x_gain=design.x_gain,
        v_gain=design.v_gain,
        horizon=w0 * design.lead + cycle * block,
        lag=lateness(design) + cycle * acts,
        force_age=cycle * (added + 2 * block + _FORCE_AGE),
        hold_cycles=hold,
        hold=cycle * hold,
        trim=w0 * (design.lead - design.delay if design.boost else design.trim) * timing.table,
    )


def mean_stiffening(x: Array, force: Array, temperature: float) -> float:
    """−⟨F'⟩ in equilibrium, for a table's `force` at evenly spaced `x`."""
    weights = softmax(-cumulative_trapezoid(x - force, x, initial=0) / temperature)
    return -float(weights @ np.gradient(force, x))


@lru_cache(maxsize=4096)
def _variances(model: BathModel, damping: float) -> tuple[float, float, float]:
    """⟨v²⟩ with no added force, its rise per intensity of one, and ⟨x²⟩/⟨v²⟩ when it is hot."""
    drag, ahead = 1 / model.q, model.horizon
    if not damping:
        return 1.0, model.q / 2 * float(np.sinc(model.hold / (2 * math.pi))) ** 2, 1.0
    # The points lie evenly under the resonance, however narrow it is.
    half = (drag + damping) / 2
    edges = np.linspace(math.atan(-1 / half), math.pi / 2, _POINTS + 1)
    angle = (edges[1:] + edges[:-1]) / 2
    omega = 1 + half * np.tan(angle)
    weight = half / np.cos(angle) ** 2 * (edges[1] - edges[0]) / math.pi
    s = 1j * omega

    # The velocity that is fed back, per x, per error of the filter's x, and per force.
    late = np.exp(-s * (ahead + model.lag))
    of_v, of_x = math.cos(ahead) - drag * math.sin(ahead), -math.sin(ahead)
    per_x, per_error = late * (of_v * s + of_x), late * (of_v * (s + model.x_gain) + of_x)
    passed = 1 / (1 + damping * math.sin(ahead) * np.exp(-s * model.force_age))
    moved = 1 / (s * s + drag * s + 1 + damping * passed * per_x)
    closed = (s + model.x_gain) * (s + drag) + model.v_gain + 1
    leak = damping * passed * per_error / closed
    noise = damping * passed * late * of_v * model.x_gain
    noise = noise - leak * (model.x_gain * (s + drag) + model.v_gain)

    cold = (
        weight
        * abs(moved) ** 2
        * (2 * drag * abs(1 + leak) ** 2 + model.detector * abs(noise) ** 2)
    )
    added = weight * abs(moved * passed * np.sinc(omega * model.hold / (2 * math.pi))) ** 2
    return float(cold @ omega**2), float(added @ omega**2), float(added.sum() / (added @ omega**2))
