"""Weights of the observer's signals that give x, or v, at any moment near the present.

Time is in 1/ω0, and s is the Laplace variable. A window's own time is the middle of its last block.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...contract.environment import FORCE_LATENCY, Input
from ...contract.timing import cycles_to_dac, output_age
from ...model.calibration import Calibration
from ...model.memory import about_a_resonance
from ...support.arrays import Array, ComplexArray
from ..observer.design import ObserverDesign
from ..observer.loop import Complex, SampledPlant, mean_over
from .assembler import Factor, Past, Term

APPLIED, EMITTED = "applied", "emitted"
"""The states that hold the observer's OUTPUT, and the environment's own part of it."""
_FITTED_FREQUENCIES = 24
_IN_PHASE_WEIGHT = 0.1
"""An error in phase with x only bends the potential. One in quadrature heats or cools."""
_TAP_PENALTY = 0.03
"""Times the window: it keeps taps that do nearly the same from growing against each other."""
_ALIASES = 8
"""Of a window's rate, to each side. Those beyond move x and v by under a tenth as much."""

Target = Callable[[Complex], Complex]


@dataclass(frozen=True)
class Window:
    """The loop as the environment's program meets it, once in so many `blocks`."""

    calibration: Calibration
    design: ObserverDesign
    blocks: int
    emitting: int
    """The step that emits."""

    @cached_property
    def plant(self) -> SampledPlant:
        """With the friction's memory, and for a force that is no table's."""
        plant = self.design.plant
        return SampledPlant(self.calibration, plant.corrections, replace(plant.timing, table=False))

    @property
    def length(self) -> float:
        return self.blocks * self.plant.timing.step

    @property
    def edge(self) -> float:
        """When its force begins to act."""
        timing = self.plant.timing
        return self._first_word - timing.sample / 2 + timing.w0 * self.calibration.delay

    @property
    def force_per_word(self) -> float:
        """The share of a steady swing at f0 that the hold and the actuator let through."""
        return float(abs(self._held(1j) * self._actuator(1j)))

    def acting(self, s: Complex) -> Complex:
        """The force on the oscillator, per one that windows emit. Its size is 1 at f0."""
        return self._held(s) * self._actuator(s) / self.force_per_word

    def middle(self, s: Complex) -> Complex:
        """The x that a window's force meets. Any force that goes as this does no work."""
        return np.conj(self.acting(s))

    def opening(self, s: Complex) -> Complex:
        """The x whose change from window to window, times the force, is that force's work."""
        return self.middle(s) * np.exp(-s * self.length / 2) / mean_over(self.length, s)

    def prediction_inputs(self, age: int) -> list[Factor]:
        """For a moment that is still to come, with the output of now and of `age` windows ago."""
        outputs: list[Factor] = [Input.OUTPUT, Past(APPLIED, age)]
        return [Input.X, Input.V, *outputs, Past(EMITTED, 1), Past(EMITTED, 2)]

    def row(self, target: Target, inputs: Sequence[Factor], highest: float) -> list[Term]:
        """For `target` × x, whatever moves it, at frequencies up to `highest`."""
        s = 1j * np.append(np.linspace(0.05, highest, _FITTED_FREQUENCIES), 1)
        # What the weights of x and v leave goes as the force, which is small near resonance.
        scale = np.exp(-1j * np.angle(target(s))) / abs(self.plant.force(s))
        rows = np.vstack(
            [
                np.column_stack([*(signals(each) for each in inputs), target(s)]) * scale[:, None]
                for signals in (self._under_other_force(s), self._under_own_force(s))
            ]
        )
        taps = [each not in (Input.X, Input.V) for each in inputs]
        small = np.eye(len(inputs), len(inputs) + 1)[taps] / abs(self.plant.drive(1j))
        system = np.vstack(
            [rows.imag, _IN_PHASE_WEIGHT * rows.real, _TAP_PENALTY * self.length * small]
        )
        return list(map(Term, np.linalg.lstsq(system[:, :-1], system[:, -1])[0].tolist(), inputs))

    def with_innovation(self, target: Target, row: Sequence[Term]) -> list[Term]:
        """With so much of e that a force does the work on it that it does on x, in thermal motion.

        The estimate lacks what the bath has lately done, and the velocity has it.
        """
        s, density, signals = self._thermal(self.plant)
        lacking = target(s) - _sum(row, signals)
        errors = np.array([lacking, signals[Input.INNOVATION]]) * target(s).conj()
        works = errors.imag @ (s.imag * density)
        return [*row, Term(float(works[0] / works[1]), Input.INNOVATION)]

    def added_by_memory(self, row: Sequence[Term]) -> float:
        """The variance that `row` has more in equilibrium than it would with constant friction."""
        viscous = replace(self.plant, calibration=self.calibration.without_memory())
        real, plain = (
            float(density @ abs(_sum(row, signals)) ** 2)
            for _, density, signals in map(self._thermal, (self.plant, viscous))
        )
        return real - plain

    def _thermal(self, plant: SampledPlant) -> tuple[ComplexArray, Array, dict[Factor, Complex]]:
        """Values of s, the variance of a free oscillator's x about each, and the inputs per x."""
        known, (w, widths) = plant.calibration, about_a_resonance(self.calibration.q)
        s = 1j * w[seen := w < math.pi / plant.timing.step]
        force = 2 / math.pi / known.q * (widths * known.memory.colour(w))[seen]
        signals = self._observed(s, plant.sensor(s) * self._block_mean(s), 0 * s)
        return np.asarray(s, complex), force / abs(plant.force(s)) ** 2, signals

    @property
    def _cycles_to_word(self) -> int:
        """From the window's last sample."""
        latency = self.design.input_latency + FORCE_LATENCY + self.design.output_latency
        return cycles_to_dac(latency + self.emitting, self.plant.timing.sample_period)

    @property
    def _first_word(self) -> float:
        timing = self.plant.timing
        return timing.middle / 2 + self._cycles_to_word * timing.cycle

    def _held(self, s: Complex) -> Complex:
        """The DAC's words."""
        sample = self.plant.timing.sample
        late = np.exp(-s * (self._first_word + (self.length - sample) / 2))
        return late * mean_over(self.length, s) / mean_over(sample, s)

    def _actuator(self, s: Complex) -> Complex:
        return self.calibration.actuator(s.imag * self.plant.timing.w0 / math.tau)

    def _block_mean(self, s: Complex) -> Complex:
        return mean_over(self.plant.timing.step, s) / mean_over(self.plant.timing.sample, s)

    def _observed(self, s: Complex, sample: Complex, output: Complex) -> dict[Factor, Complex]:
        x, v, e = self.design.predictor.states(s, sample, output)
        return {Input.X: x, Input.V: v, Input.INNOVATION: e}

    def _under_other_force(self, s: ComplexArray) -> Callable[[Factor], ComplexArray]:
        """Each input per x, for a force that does not keep to the windows."""
        plant, mean = self.plant, self._block_mean(s)
        output = plant.output(s) * mean
        signals = self._observed(s, plant.sample(s) * mean, output)
        history = self.design.predictor.history * plant.timing.step
        signals |= {Input.OUTPUT: output, Input.FORCE: output * np.exp(-s * history)}
        return self._with_pasts(s, signals, 0 * s)

    def _under_own_force(self, s: ComplexArray) -> Callable[[Factor], ComplexArray]:
        """The same for its own, whose steps the window meets at the same place each time."""
        plant, timing = self.plant, self.plant.timing
        emitted = plant.output(s) * np.exp(s * timing.age) / self._held(s)
        orders = np.arange(self.blocks) - self.blocks // 2
        aliases = s[:, None] + 1j * math.tau / self.length * orders[abs(orders) <= _ALIASES]
        blocks = np.arange(self.blocks)
        outputs = emitted[:, None] * self._stairs(s, blocks)
        turned = np.exp(timing.step * aliases[..., None] * blocks)
        output = (outputs[:, None, :] * turned).mean(axis=-1)
        sample = output * plant.sample(aliases) / plant.output(aliases)
        signals = {
            n: each.sum(axis=1) for n, each in self._observed(aliases, sample, output).items()
        }
        delayed = emitted * self._stairs(s, np.array([self.design.predictor.history]))[:, 0]
        signals |= {Input.OUTPUT: outputs[:, 0], Input.FORCE: delayed}
        return self._with_pasts(s, signals, emitted)

    def _stairs(self, s: ComplexArray, blocks: NDArray[np.integer]) -> ComplexArray:
        """The observer's OUTPUT so many `blocks` ago, per what this window emits."""
        timing = self.plant.timing
        samples = np.add.outer(timing.per_block * blocks, np.arange(timing.per_block))
        cycles = timing.sample_period * samples + output_age(timing.sample_period)
        window = self.blocks * timing.per_block * timing.sample_period
        ages = -((-cycles - self._cycles_to_word) // window)
        return np.asarray(np.exp(-self.length * np.multiply.outer(s, ages)).mean(axis=-1))

    def _with_pasts(
        self, s: ComplexArray, signals: dict[Factor, Complex], emitted: ComplexArray
    ) -> Callable[[Factor], ComplexArray]:
        states = {APPLIED: signals[Input.OUTPUT], EMITTED: emitted}

        def signal(factor: Factor) -> Complex:
            if isinstance(factor, Past):
                return states[factor.name] * np.exp(-s * factor.age * self.length)
            return signals[factor]

        return signal


def _sum(row: Sequence[Term], signals: dict[Factor, Complex]) -> Complex:
    return sum(term.weight * signals.get(term.factor, 0) for term in row)
