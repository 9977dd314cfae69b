"""Whether a protocol keeps within the input's range and the output's limits, on every path."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from ...contract.frames import FEEDBACK_WORK
from ...forces.guard import WELL_WIDTH
from ...model.calibration import Calibration
from ...settings.codes import check_output
from ...support.arrays import Array
from ...support.errors import SettingError
from ...support.units import format_quantity
from ...tuning.environment.steady import SteadyState
from ...tuning.force_table import VISITED
from ...tuning.theta.bath import PEAK_PER_RMS
from ..controls import ControlledPotential, Controls, Path, Step
from .encoding import Encoding
from .equilibration import LEFT, RIGHT
from .segments import Route

_SHORT_STEP = 1.0
"""Radians. The oscillator has no time to swing out within such a step."""
_FAST = 3.0
"""Times the rms velocity. With the random force at its peak as well, more is never seen."""


def bath_peak(controls: Controls, encoding: Encoding) -> float:
    """The most that the added damping and random force come to, in σ0."""
    drag = controls.damping * _FAST * math.sqrt(controls.temperature)
    return drag + PEAK_PER_RMS * encoding.noise(controls)


def check_levels(start: Controls, path: Path, encoding: Encoding, furthest: float) -> None:
    t = 0.0
    for seconds, controls, _, condition, *_ in (Step(0, start), *path):
        t += seconds
        where = f"at t = {format_quantity(t, 's')}"
        places = {"x0": controls.x0}
        if controls.hysteresis:
            places["the hysteresis's outer edge"] = abs(controls.x0) + 2 * abs(controls.hysteresis)
        if condition and "_" in condition.name:
            places[condition.name] = condition.level
        for name, place in places.items():
            if abs(place) >= furthest:
                raise SettingError(
                    f"{where}, {name} is {place:.4g} σ0, and the input's range ends at "
                    f"±{furthest:.4g} σ0"
                )
        try:
            peak = bath_peak(controls, encoding)
        except SettingError as error:
            raise SettingError(f"{where}, {error}") from None
        for sign in (-1, 1):
            well = controls.force + sign * abs(controls.x1)
            what = f"{where}, a force of {well:.4g} σ0"
            if peak:
                what += f", with up to {peak:.3g} σ0 from the added bath,"
            check_output(what, (well + sign * peak) * encoding.volts_per_force, encoding.settings)


def check_meter(route: Route, encoding: Encoding, clock: int) -> None:
    """The counter of the switches' work must not go round between two marks."""
    room = abs(encoding.full_scale_work) * FEEDBACK_WORK.decode(FEEDBACK_WORK.highest)
    most, before = 0.0, route.segments[0].controls
    for segment in route.segments:
        x1 = max(abs(before.x1), abs(segment.controls.x1))
        hysteresis = max(abs(before.hysteresis), abs(segment.controls.hysteresis))
        # Rice's rate of crossings, which a barrier only lowers.
        switches = 2 * encoding.calibration.f0 * segment.cycles / clock
        most, before = most + 2 * x1 * hysteresis * switches, segment.controls
        if most > room:
            raise SettingError(
                f"in a step of {format_quantity(segment.cycles / clock, 's')} the switches could "
                f"do {most:.3g} kT of work, and the meter holds {room:.3g} kT: split that step"
            )
        if segment.mark:
            most = 0.0


def _visited(
    potential: ControlledPotential, controls: Controls, grid: Array, height: float
) -> Array:
    energy = potential.energy(grid, controls)
    return grid[energy <= np.nanmin(energy) + height * max(controls.temperature, 1)]


def span(
    potential: ControlledPotential, states: Iterable[Controls], grid: Array, height: float
) -> tuple[float, float]:
    """Where U is within `height` times the temperature of its lowest point, in any state."""
    ends = np.array([_visited(potential, state, grid, height)[[0, -1]] for state in states])
    return float(ends.min()), float(ends.max())


def usual_forces(
    potential: ControlledPotential, states: Iterable[Controls], grid: Array, encoding: Encoding
) -> tuple[list[float], float]:
    """The lowest and highest force where the oscillator often is, and the furthest well."""
    levels, bottom = list[float](), 0.0
    for state in states:
        x, peak = _visited(potential, state, grid, VISITED / 4), bath_peak(state, encoding)
        force = potential.feedback(x, state, np.sign(x - state.x0))
        levels += [float(force.min()) - peak, float(force.max()) + peak]
        bottom = max(bottom, float(abs(x[potential.energy(x, state).argmin()])))
    return [min(levels), max(levels)], bottom


def check_table_output(
    potential: ControlledPotential, states: Iterable[Controls], grid: Array, encoding: Encoding
) -> None:
    """The tables fit the DAC by themselves. They must also do so with the other controls.

    The added bath's peak is rare, so it need fit only where the oscillator often is.
    """
    for state in sorted(states):
        for height, peak in {VISITED: 0.0, VISITED / 4: bath_peak(state, encoding)}.items():
            x = _visited(potential, state, grid, height)
            force = potential.feedback(x, state, np.sign(x - state.x0))
            for worst, added in ((force.argmin(), -peak), (force.argmax(), peak)):
                what = (
                    f"with a force of {state.force:.3g} σ0, a blend of {state.blend:.3g} and a "
                    f"temperature of {state.temperature:.3g}, the potential at "
                    f"x = {x[worst]:.3g} σ0"
                )
                check_output(
                    what, (force[worst] + added) * encoding.volts_per_force, encoding.settings
                )


def extent(
    start: Controls,
    path: Path,
    calibration: Calibration,
    steady: SteadyState | None,
    *,
    repeated: bool,
) -> float:
    """The furthest that an oscillator goes, with its thermal motion, if there is no table."""
    hottest = max(1, start.temperature, *(step.controls.temperature for step in path))
    furthest = 0.0
    for side in (LEFT, RIGHT):
        once, left = _swing(side, start, path, calibration, 0j)
        built_up = _built_up(left, path, calibration) if repeated else 0j
        furthest = max(furthest, once, _swing(side, start, path, calibration, built_up)[0])
    if steady:
        return steady.give * furthest + WELL_WIDTH * math.sqrt(steady.hot(hottest))
    return furthest + WELL_WIDTH * math.sqrt(hottest)


def _built_up(left: complex, path: Path, calibration: Calibration) -> complex:
    """The most motion that a cycle can start with, if each adds `left` to what the last had."""
    angle = 2 * math.pi * calibration.f0 * sum(s.seconds for s in path if not s.condition)
    damping = 1 / calibration.q + min(step.controls.damping for step in path)
    # A wait can end at any phase, so at worst each cycle adds in step with the last.
    exponent = complex(-damping / 2, not any(s.condition and s.condition.waits for s in path))
    exponent *= max(angle, _SHORT_STEP / 100)
    sums = np.expm1(exponent * np.unique(np.geomspace(1, 1e9, 2000).round())) / np.expm1(exponent)
    return complex(left * sums[np.abs(sums).argmax()])


def _swing(
    side: int, start: Controls, path: Path, calibration: Calibration, motion: complex
) -> tuple[float, complex]:
    """The furthest that it goes with no noise, if it stays in one parabola; and its last motion."""
    pole = complex(-1 / (2 * calibration.q), 1)
    # `motion` is the distance from the bottom, less i × the velocity. A wait loses its phase.
    bottom, unphased = start.force + side * start.x1, 0.0
    furthest = abs(bottom)
    for seconds, controls, _, condition, *_ in path:
        angle = 2 * math.pi * calibration.f0 * seconds
        if condition and condition.waits:
            motion, unphased, angle = 0j, math.hypot(unphased, abs(motion)), 0.0
        # A well that appears on the far side of the threshold does not pull the oscillator.
        far_side = side * (controls.x0 - bottom - motion.real) > unphased + WELL_WIDTH
        if not seconds and controls.x1 > 0 and far_side:
            side = -side
        target, turn = controls.force + side * controls.x1, cmath.exp(pole * angle)
        if angle > _SHORT_STEP or condition:
            furthest = max(furthest, abs(bottom) + abs(motion) + unphased)
        drag = (turn - 1) / (pole * angle) if angle else 1
        bottom, motion = target, motion * turn - (target - bottom) * drag
        unphased *= abs(turn)
        furthest = max(furthest, abs(bottom + motion.real) + unphased)
    return max(furthest, abs(bottom) + abs(motion) + unphased), motion + unphased
