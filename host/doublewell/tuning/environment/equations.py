"""The equations of the environment's program. docs/method/environment.md derives them.

Time is in 1/ω0. Positions are in units of the input's full scale, as the observer's are.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ...contract.environment import DEVIATE_RMS, REPORTED, Input, Result, Start
from ...contract.formats import OPERAND, SAMPLE
from ...model.calibration import Calibration
from ...model.environment import Environment, Reduced
from ..observer.kalman import growth
from ..observer.loop import Complex
from .assembler import Equation, Factor, Past, Term, pair_scale, past
from .rows import APPLIED, EMITTED, Target, Window

FORCES = ("ghost", "noise", "delay")
MOTION = ("x", "v", "ghost_x", "ghost_v")
WORKS = (*(f"{name}_work" for name in FORCES), "coupling_work")
"""What a protocol books of its environment. Without one they are 0."""
REPORT = ("tag", "number", *MOTION, *WORKS)
"""The states that a report has. `number` counts windows, or in a run it is the cycle."""
ROSE, FELL, LATER = 1, 2, 4
"""The bits of `tag`. Times LATER, they say that the window before had that edge of the trigger."""
NOISE_RMS = 0.25
"""Of its state, whose range is 16 times that."""
FULL_LEVEL = SAMPLE.decode(SAMPLE.highest)
"""The inputs COUPLING and GHOST_NOISE at their strongest."""

_LEAST_BAND = 2.5
"""Of f0. The rows are fitted up to this, or to 1.5 times the fastest mode."""
_SEEN: list[Factor] = [Input.X, Input.V, Input.FORCE]
"""The inputs for a moment that the observer has reached."""


@dataclass(frozen=True, kw_only=True)
class Use:
    """What a program must be able to do."""

    strongest: float
    hottest: float
    """The ghost's coupling and its temperature, at most."""
    cycles: Literal["apart", "continuous"] | None = None
    """Of a protocol, whose ends it then reports in place of the motion."""
    moves_coupling: bool = False


def per_sigma0(known: Calibration) -> tuple[float, float]:
    """Of the input's full scale for 1 σ0 of x, and of the output's for 1 σ0 of force."""
    return known.sigma0 / known.input_range, known.sigma0 / known.gain / known.output_range


@dataclass(frozen=True, kw_only=True)
class Equations:
    """What one window works out. The ghost's position is that in the middle of the force's hold."""

    environment: Environment
    use: Use
    window: Window
    fastest: float
    """The frequency of the fastest mode."""
    units: dict[str, float]
    """For each of FORCES, the output for a state of 1. For `stretch`, the distance."""
    scales: dict[str, float]
    """Of each of WORKS."""
    meter_age: int = 1
    """Windows until the observer has seen a force begin."""
    delay_age: int = 1
    """Windows for which the delayed force waits in the ring."""
    fitted: bool = True
    """If not, the rows' weights are 0. That is quick, and serves for a schedule."""

    @cached_property
    def reduced(self) -> Reduced:
        return self.environment.reduced(self.window.calibration.f0, self.window.calibration.q)

    @property
    def forces(self) -> list[str]:
        sizes = self.use.strongest, self.environment.noise_rms, self.environment.delay_gain
        return [name for name, size in zip(FORCES, sizes, strict=True) if size]

    @cached_property
    def equations(self) -> list[Equation]:
        """Those that lead to the output come first, so that it is soon out."""
        forces, units, found = self.forces, self.units, list[Equation]()
        emitted = [Term(units["noise"], "noise")] * ("noise" in forces)
        if "ghost" in forces:
            pull = self._per_x("ghost") * self.use.strongest / FULL_LEVEL
            terms = [Term(pull, "ghost_position"), *_times(-pull, self.tied_position)]
            found.append(Equation("pull", terms))
            emitted.append(Term(units["ghost"], Input.COUPLING, "pull"))
        if "delay" in forces:
            found.append(self._delayed())
            emitted.insert(0, Term(units["delay"], past("delay", self.delay_age)))
        found.append(Equation(EMITTED, emitted or [Term(0, Input.ONE)], Start.TARGET, Result.EMIT))
        if "ghost" in forces:
            found += self._ghost()
        if "noise" in forces:
            found.append(self._noise())
        if "ghost" in forces or not self.delay_age:
            found.append(Equation(APPLIED, [Term(1, Input.OUTPUT)]))
        found += self._works()
        return [*found, *(self._cycle_ends() if self.use.cycles else self._motion())]

    @cached_property
    def tied_position(self) -> list[Term]:
        """The x that the ghost's spring is tied to. The innovation's term is the last."""
        return self._position(self.window.middle, ahead=True)

    def _per_x(self, force: str) -> float:
        """Its state for a force that equals x."""
        per_x, per_force = per_sigma0(self.window.calibration)
        return per_force / per_x / self.window.force_per_word / self.units[force]

    def _row(self, target: Target, inputs: list[Factor]) -> list[Term]:
        if not self.fitted:
            return [Term(0, each) for each in inputs]
        return self.window.row(target, inputs, max(_LEAST_BAND, 1.5 * self.fastest))

    def _position(self, target: Target, *, ahead: bool) -> list[Term]:
        row = self._row(target, self.window.prediction_inputs(self.meter_age) if ahead else _SEEN)
        if not self.fitted:
            return [*row, Term(0, Input.INNOVATION)]
        return self.window.with_innovation(target, row)

    def _ghost(self) -> Iterator[Equation]:
        """A leapfrog with the exact poles and static response, and its drag's own noise."""
        reduced, length = self.reduced, self.window.length
        w, half = reduced.ghost_frequency, reduced.ghost_drag / 2
        root = cmath.sqrt(half**2 - w**2)
        changes = [growth((sign * root - half) * length) for sign in (1, -1)]
        advance = math.sqrt((changes[0] * changes[1]).real) / w
        drag = -math.expm1(-2 * half * length)
        # It gives and takes energy near its own frequency, and near the oscillator's.
        variance = 2 * (self.use.hottest or 1) * drag * np.sinc(math.sqrt(w) * length / math.pi)
        kick = per_sigma0(self.window.calibration)[0] * math.sqrt(variance) / FULL_LEVEL
        scale = 2 * pair_scale(kick / DEVIATE_RMS)
        yield Equation("ghost", [Term(1, Input.COUPLING, "pull")])
        yield Equation("deviate", [Term(kick / DEVIATE_RMS / scale, Input.DEVIATE)])
        terms = [
            Term(-advance * w**2, "ghost_position"),
            Term(-drag, "ghost_velocity"),
            Term(scale, Input.GHOST_NOISE, "deviate"),
            Term(-advance / self._per_x("ghost"), "ghost"),
        ]
        yield Equation("ghost_velocity", terms, Start.TARGET)
        yield Equation("ghost_position", [Term(advance, "ghost_velocity")], Start.TARGET)

    def _noise(self) -> Equation:
        """The next window's. As the oscillator gets it, its density at f0 is exact."""
        time, length = self.reduced.correlation_time, self.window.length
        decay, per_force = -math.expm1(-length / time), per_sigma0(self.window.calibration)[1]
        rms = self.reduced.noise_rms * abs(per_force) / self.units["noise"]
        density = 2 * (rms / self.window.force_per_word) ** 2 * time / (1 + time**2)
        kick = math.sqrt(density / length) * abs(growth(1j * length) + decay)
        terms = [Term(-decay, "noise"), Term(kick / DEVIATE_RMS, Input.DEVIATE)]
        return Equation("noise", terms, Start.TARGET)

    def _delayed(self) -> Equation:
        window, rest = self.window, self.reduced.delay - self.delay_age * self.window.length

        def target(s: Complex) -> Complex:
            return window.middle(s) * np.exp(-s * rest)

        row = self._position(target, ahead=not self.delay_age)
        return Equation("delay", _times(self.reduced.delay_gain * self._per_x("delay"), row))

    def _opening(self, s: Complex) -> Complex:
        """x as the force of `meter_age` windows ago began."""
        return self.window.opening(s) * np.exp(-s * self.meter_age * self.window.length)

    def _works(self) -> Iterator[Equation]:
        """Each force, times how far x went while it acted."""
        yield Equation("x", self._position(self._opening, ahead=False))
        yield Equation("travel", [Term(-1, Past("x", 1)), Term(1, "x")])
        waited = {"ghost": 0, "noise": 1, "delay": self.delay_age}
        for name in self.forces:
            force = Past(name, waited[name] + self.meter_age + 1)
            yield _count(f"{name}_work", Term(self.scales[f"{name}_work"], force, "travel"))

    def _ghost_x(self) -> list[Term]:
        """At the same moment as `x`."""
        half = 0.5 / math.cos(self.reduced.ghost_frequency * self.window.length / 2)
        return [Term(half, Past("ghost_position", self.meter_age + more)) for more in (1, 2)]

    @property
    def velocity(self) -> list[Term]:
        """At the same moment as `x`."""
        design, row = self.window.design, self._row(lambda s: s * self._opening(s), _SEEN)
        # The innovation is independent of the estimate, and gives v the variance that it lacks.
        widening = math.sqrt(design.v_variance / design.innovation_variance)
        return [*row, Term(widening, Input.INNOVATION)]

    def _motion(self) -> Iterator[Equation]:
        yield Equation("v", self.velocity)
        if "ghost" in self.forces:
            yield Equation("ghost_x", self._ghost_x())
            yield Equation("ghost_v", [Term(1, Past("ghost_velocity", self.meter_age + 1))])
        yield _count("number", Term(REPORTED.step / OPERAND.step, Input.ONE))

    def _cycle_ends(self) -> Iterator[Equation]:
        """A report with an edge has the sums of all the windows that began before that edge."""
        age, apart = self.meter_age, self.use.cycles == "apart"
        yield Equation("edges", [Term(ROSE, Input.ROSE), *[Term(FELL, Input.FELL)] * apart])
        yield Equation("cycle", [Term(1, Input.CYCLE)])
        if self.use.moves_coupling:
            apart_by = _times(1 / self.units["stretch"], [*self._ghost_x(), Term(-1, "x")])
            yield Equation("stretch", apart_by)
            yield Equation("coupling", [Term(1, Input.COUPLING)])
            changes = [Term(1, Past("coupling", age)), Term(-1, Past("coupling", age + 1))]
            yield Equation("stiffening", changes)
            yield Equation("square", [Term(1, "stretch", "stretch")])
            yield _count(
                "coupling_work", Term(self.scales["coupling_work"], "stiffening", "square")
            )
        later = [Term(LATER, Past("edges", age))] * (apart and self.use.moves_coupling)
        yield Equation("tag", [*later, Term(1, past("edges", age - 1))])
        yield Equation("number", [Term(1, past("cycle", age - 1))])


def _times(factor: float, terms: list[Term]) -> list[Term]:
    return [term._replace(weight=factor * term.weight) for term in terms]


def _count(target: str, term: Term) -> Equation:
    return Equation(target, [term], Start.TARGET, Result.COUNT)
