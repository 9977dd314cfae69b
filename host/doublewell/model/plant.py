"""The one model of the plant: all that lies between the DAC's word and the ADC's.

docs/method/calibration.md gives its equations. The emulator's bench shares no code with it.
"""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array, ComplexArray
from ..support.estimate import Estimate
from .detector import linearised
from .memory import VISCOUS, Memory, creeping

Number = TypeVar("Number", bound=float, covariant=True)
"""A plain float while a fit tries it, and an `Estimate` once it is measured."""

_UNDRIVEN = Estimate(0.0, 0.0, "V/V")


def stiffness(f: ArrayLike, f0: float, q: float, memory: Memory = VISCOUS) -> ComplexArray:
    """D: a mode's force per displacement at `f` Hz, over that of its spring."""
    s: Any = np.multiply(f, 1j / f0)
    return 1 + s * s + memory.friction(s) / q


def _corner(f: ArrayLike, corner: float | None) -> ComplexArray:
    return 1 + np.multiply(f, 1j / corner if corner else 0j)


@dataclass(frozen=True, kw_only=True)
class HigherMode(Generic[Number]):
    """A resonance other than the one that is controlled, as the detector sees it."""

    f: Number
    """Frequency in Hz."""
    q: Number
    """Quality factor."""
    sigma: Number
    """Thermal amplitude in σ0 rms."""
    gain: Number | Estimate = _UNDRIVEN
    """What it adds to the position, in volts per volt of steady output, with its sign."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Plant(Generic[Number]):
    """An oscillator with its actuator and its detector. A trait that it lacks is None.

    The output passes a pure delay and the amplifier. As u, it makes the force
    u − `actuator_curvature`·u², which drives the modes. Their sum s is read as
    s + `detector_square`·s² + `detector_cube`·s³, and that passes the input stage.
    """

    f0: Number
    """Resonance frequency in Hz."""
    q: Number
    """Quality factor."""
    gain: Number
    """Volts of position per volt of steady output, with its sign. Other modes are left out."""
    delay: Number
    """Delay in s from DAC word to ADC word at low frequency, with the DAC's hold, the amplifier
    and the input stage. An input stage that leads can make it negative."""
    air: Number | None = None
    """The share of the friction at f0 that grows as √f, as that of a fluid does."""
    structural: Number | None = None
    """The share that is a loss in the spring, and falls as 1/f."""
    creep: Number | None = None
    """The force grows by this share in each decade of time. `gain` is then that at f0."""
    modes: tuple[HigherMode[Number], ...] = ()
    """Every other mode, by rising frequency."""
    feedthrough: Number | None = None
    """Crosstalk in V/V, past the amplifier and the detector. Modes too fast to see count too."""
    amplifier_pole: Number | None = None
    """In Hz: the force passes 1/(1 + if/`amplifier_pole`)."""
    input_zero: Number | None = None
    """In Hz: the input passes (1 + if/`input_zero`)/(1 + if/`input_pole`)."""
    input_pole: Number | None = None
    """In Hz."""
    actuator_curvature: Number | None = None
    """In 1/V. It is 1/(2·v0) for a force that goes as (v0 − u)²."""
    detector_square: Number | None = None
    """In 1/V."""
    detector_cube: Number | None = None
    """In 1/V²."""
    spring_cube: Number | None = None
    """In 1/V²: the first mode's spring pulls as s + this × s³. It is not undone."""

    @property
    def pure_delay(self) -> float:
        """`delay` in s, without the amplifier's and the input stage's shares."""
        corners = ((self.amplifier_pole, 1), (self.input_pole, 1), (self.input_zero, -1))
        return self.delay - sum(sign / (2 * math.pi * f) for f, sign in corners if f)

    @property
    def static_gain(self) -> float:
        """Volts at the input per volt of steady output, through all the modes."""
        return self.gain + sum(mode.gain for mode in self.modes) + (self.feedthrough or 0.0)

    @property
    def memory(self) -> Memory:
        """`air` and `structural` together."""
        return Memory(self.air or 0.0, self.structural or 0.0)

    @property
    def detector_terms(self) -> tuple[float, ...]:
        """The coefficients of s² and s³ in what the detector reads, for s in V."""
        return self.detector_square or 0.0, self.detector_cube or 0.0

    def response(self, f: ArrayLike) -> ComplexArray:
        """The small-signal response at `f` Hz, from DAC word to ADC word, in V/V."""
        modes = self.gain / self.stiffness(f) + self.other_modes(f)
        return self.actuator(f) * modes * self.input_stage(f)

    def friction(self, f: ArrayLike) -> Array:
        """1/Q at `f` Hz: the drag per velocity, over the mass at f0 times ω0."""
        return self.memory.colour(np.asarray(f) / self.f0) / self.q

    def amplifier(self, f: ArrayLike) -> ComplexArray:
        """The amplifier's response at `f` Hz."""
        return 1 / _corner(f, self.amplifier_pole)

    def actuator(self, f: ArrayLike) -> ComplexArray:
        """The force per output at `f` Hz, with the pure delay and without the gain."""
        force = self._delayed(f) * self.amplifier(f)
        return force * creeping(np.multiply(f, 1j / self.f0), self.creep) if self.creep else force

    def crosstalk(self, f: ArrayLike) -> ComplexArray:
        """The feedthrough at `f` Hz, with the pure delay."""
        return complex(self.feedthrough or 0.0) * self._delayed(f)

    def stiffness(self, f: ArrayLike) -> ComplexArray:
        """The first mode's force per displacement at `f` Hz, over that of its spring."""
        return stiffness(f, self.f0, self.q, self.memory)

    def other_modes(self, f: ArrayLike) -> ComplexArray:
        """What the other modes and the feedthrough give per force at `f` Hz, in V/V."""
        total = (
            self.crosstalk(f) / self.actuator(f)
            if self.feedthrough
            else np.zeros(np.shape(f), complex)
        )
        for mode in self.modes:
            total += mode.gain / stiffness(f, mode.f, mode.q)
        return total

    def input_stage(self, f: ArrayLike) -> ComplexArray:
        """The input stage's response at `f` Hz."""
        return _corner(f, self.input_zero) / _corner(f, self.input_pole)

    def position(self, volts: Array) -> Array:
        """The position for which the detector reads `volts`, both in V about the rest."""
        return linearised(volts, self.detector_terms)[0]

    def _delayed(self, f: ArrayLike) -> ComplexArray:
        return np.exp(np.multiply(f, -2j * np.pi * self.pure_delay))
