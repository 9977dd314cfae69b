"""Fits a protocol to a calibrated device, or says why it cannot be played. It changes nothing."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..contract.formats import SAMPLE
from ..control.device import Device
from ..control.memories import Segment, sequence_words
from ..errors import SettingError
from ..forces.shaping import actuator_for, plan_potential, reach
from ..state.calibration import Calibration
from ..state.encoding import check_output, dac_step
from ..state.settings import Settings
from ..tuning.force_table import VISITED, WALL, Actuator, TablePlan, widen
from ..units import checked, format_quantity
from .landscape import Array, Controls, Landscape, Step
from .preparation import LEFT, RIGHT, Preparation, plan_preparation
from .protocol import Protocol
from .schedule import Piece, measured_part, playable

_GRID_POINTS = 4001
THERMAL_SPREAD = 4.0
_SHORT_STEP = 1.0
"""Radians. The oscillator has no time to swing out within such a step."""


@dataclass(frozen=True)
class Scales:
    """Between σ0 and the device's volts."""

    calibration: Calibration
    settings: Settings
    dac_step: float
    """V."""

    @property
    def volts_per_force(self) -> float:
        return self.calibration.sigma0 / self.calibration.gain

    def volts(self, controls: Controls) -> dict[str, float]:
        """As the settings, and a segment's fields, of the same names."""
        return {
            "x0": controls.x0 * self.calibration.sigma0,
            "v1": controls.x1 * self.volts_per_force,
            "output_offset": controls.force * self.volts_per_force,
            "blend": controls.blend,
        }

    def controls(self, settings: Settings) -> Controls:
        x1, force = (v / self.volts_per_force for v in (settings.v1, settings.output_offset))
        return Controls(settings.x0 / self.calibration.sigma0, x1, force, settings.blend)

    def rounded(self, controls: Controls) -> Controls:
        """To the device's steps, so that the host's terms of U are for what is really played."""
        place = SAMPLE.step * self.settings.input_range / self.calibration.sigma0
        level = self.dac_step / self.volts_per_force
        x1, force = (round(value / level) * level for value in (controls.x1, controls.force))
        return Controls(round(controls.x0 / place) * place, x1, force, controls.blend)

    def words(self, pieces: Iterable[Piece]) -> list[int]:
        segments = [
            Segment(
                cycles=piece.cycles,
                ramp=piece.ramp,
                mark=piece.mark,
                trigger=piece.trigger,
                **self.volts(piece.controls),
            )
            for piece in pieces
        ]
        return sequence_words(segments, self.settings)


@dataclass(frozen=True)
class Stage:
    """A protocol as the device will play it."""

    scales: Scales
    landscape: Landscape
    grid: Array
    """σ0, over the input's range."""
    pieces: list[Piece]
    preparation: Preparation
    tables: list[TablePlan]
    actuator: Actuator
    extent: float
    """The furthest that the oscillator should go, in σ0."""

    @property
    def start(self) -> Controls:
        return self.pieces[0].controls

    @property
    def end(self) -> Controls:
        return self.pieces[-1].controls


def stage(
    device: Device, protocol: Protocol, *, equilibration: float | None, v0: float | None
) -> Stage:
    if not isinstance(protocol, Protocol):
        raise SettingError(f"this takes a Protocol, not {protocol!r:.60}")
    if not protocol._steps:
        raise SettingError("the protocol has no steps: add a ramp, a step or a hold")
    calibration, settings, identity = device.calibrated(), device.settings(), device.identity
    if equilibration is not None:
        equilibration = checked("equilibration", equilibration, 1 / calibration.f0, 1e4, "s")
    if v0 is not None and not protocol._potentials:
        raise SettingError("v0 corrects a potential's table, and this protocol has no potential")
    scales = Scales(calibration, settings, dac_step(identity) * settings.output_range)
    furthest = reach(calibration)
    start = scales.rounded(protocol._start)
    steps = [
        step._replace(controls=scales.rounded(step.controls))
        for step in playable(protocol._start, protocol._steps, identity)
    ]
    _check_ranges([Step(0, start), *steps], scales, furthest)

    actuator, tables = actuator_for(device, v0), []
    for given in protocol._potentials:
        tables.append(plan_potential(device, given, span=protocol._span, v0=v0)[0])
    landscape = protocol._landscape(furthest)
    grid = np.linspace(-furthest, furthest, _GRID_POINTS)
    preparation = plan_preparation(
        landscape, start, grid, f0=calibration.f0, q=calibration.q, wait=equilibration
    )
    pieces = measured_part(start, steps, identity, wait=preparation.wait)

    if tables:
        states = {start, *(step.controls for step in steps)}
        for side in (LEFT, RIGHT) if preparation.tilts else ():
            states |= {step.controls for step in preparation.steps(start, side)}
        low, high = _span(landscape, states, grid, WALL)
        tables = [
            widen(plan, whole, actuator, low, high)
            for plan, whole in zip(tables, landscape.potentials, strict=True)
        ]
        _check_table_output(landscape, states, grid, scales)
        landscape = Landscape(tuple(plan.potential for plan in tables))
        extent = max(map(abs, _span(landscape, states, grid, VISITED)))
    else:
        extent = _swing(start, steps, calibration) + THERMAL_SPREAD
    if extent >= furthest:
        raise SettingError(
            f"this protocol takes the oscillator to {extent:.3g} σ0, with its swing and its "
            f"thermal motion, and the input's range ends at {furthest:.3g} σ0"
        )
    if settings.guard not in (0, device.automatic_guard) and (
        settings.guard < extent * calibration.sigma0
    ):
        raise SettingError(
            f"this protocol takes the oscillator to {extent:.3g} σ0, beyond the guard at "
            f"{settings.guard / calibration.sigma0:.3g} σ0: raise the guard, or set it to 0"
        )
    return Stage(scales, landscape, grid, pieces, preparation, tables, actuator, extent)


def _check_ranges(steps: Sequence[Step], scales: Scales, furthest: float) -> None:
    t = 0.0
    for seconds, controls, _ in steps:
        t += seconds
        where = f"at t = {format_quantity(t, 's')}"
        if abs(controls.x0) >= furthest:
            raise SettingError(
                f"{where}, x0 is {controls.x0:.4g} σ0, and the input's range ends at "
                f"±{furthest:.4g} σ0"
            )
        for well in (controls.force - controls.x1, controls.force + controls.x1):
            volts = well * scales.volts_per_force
            check_output(f"{where}, a force of {well:.4g} σ0", volts, scales.settings)


def _visited(landscape: Landscape, controls: Controls, grid: Array, height: float) -> Array:
    energy = landscape.energy(grid, controls)
    return grid[energy <= np.nanmin(energy) + height]


def _span(
    landscape: Landscape, states: Iterable[Controls], grid: Array, height: float
) -> tuple[float, float]:
    """Where U is within `height` of its lowest point in any of the states."""
    ends = np.array([_visited(landscape, state, grid, height)[[0, -1]] for state in states])
    return float(ends.min()), float(ends.max())


def _check_table_output(
    landscape: Landscape,
    states: Iterable[Controls],
    grid: Array,
    scales: Scales,
) -> None:
    """The tables fit the DAC by themselves. They must also do so with the other controls."""
    for state in sorted(states):
        x = _visited(landscape, state, grid, VISITED)
        first, second = landscape.potentials[0].force(x), landscape.potentials[-1].force(x)
        others = state.force + state.x1 * np.sign(x - state.x0)
        volts = (first + state.blend * (second - first) + others) * scales.volts_per_force
        for worst in (volts.argmin(), volts.argmax()):
            what = (
                f"with a force of {state.force:.3g} σ0 and a blend of {state.blend:.3g}, "
                f"the potential at x = {x[worst]:.3g} σ0"
            )
            check_output(what, volts[worst], scales.settings)


def _swing(start: Controls, steps: Sequence[Step], calibration: Calibration) -> float:
    """The furthest that an oscillator goes, with no noise, if it stays in either parabola."""
    pole, furthest = complex(-1 / (2 * calibration.q), 1), 0.0
    for side in (LEFT, RIGHT):
        # `motion` is the distance from the bottom, less i × the velocity.
        bottom, motion = start.force + side * start.x1, 0j
        furthest = max(furthest, abs(bottom))
        for seconds, controls, _ in steps:
            angle = 2 * math.pi * calibration.f0 * seconds
            # A well that appears on the far side of the threshold does not pull the oscillator.
            far_side = side * (controls.x0 - bottom) > abs(motion) + THERMAL_SPREAD
            if not seconds and controls.x1 > 0 and far_side:
                side = -side
            target, turn = controls.force + side * controls.x1, cmath.exp(pole * angle)
            if angle > _SHORT_STEP:
                furthest = max(furthest, abs(bottom) + abs(motion))
            drag = (turn - 1) / (pole * angle) if angle else 1
            bottom, motion = target, motion * turn - (target - bottom) * drag
            furthest = max(furthest, abs(bottom + motion.real))
        furthest = max(furthest, abs(bottom) + abs(motion))
    return furthest
