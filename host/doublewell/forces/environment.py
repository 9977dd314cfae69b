"""Puts a ghost, coloured noise and delayed feedback on the present potential, or refuses them."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..contract.features import Feature
from ..control.device import Device
from ..control.environment import replace_program, running_program, start_program, stop_program
from ..model.calibration import Calibration
from ..model.environment import Environment
from ..settings.codes import check_output
from ..settings.identity import Identity, require
from ..settings.settings import Settings
from ..support.errors import SettingError
from ..support.units import format_quantity
from ..support.warning import warn
from ..tuning.environment.equations import Use
from ..tuning.environment.program import Program
from ..tuning.environment.steady import SteadyState, harmonic_wells, stiffnesses
from ..tuning.force_table import VISITED, WALL
from ..tuning.observer.design import ObserverDesign, design_observer, redesign
from ..tuning.theta.budget import ErrorBudget
from .guard import WELL_WIDTH, adopt_guard, choose_guard
from .present import PresentForce, present_force
from .refusals import check_plant
from .shaping import actuator_for, double_well, reach

_FORCE_PEAK = 5.5
"""Standard deviations. The force passes them once in some four million periods."""
_LONGEST_TURN = 0.6
"""Radians of the fastest mode, from x to the middle of the force's hold; as for a table."""
_FEWEST_WINDOWS = 2
"""In a correlation time. The metered work is then off by 1 %, as (window/time)²/24."""
_MOST_HEATING = 0.02
"""Of θ, by the detector's noise and the delay's error: under half of θ's limit of 5 %."""
_TABLE_HEIGHT = 5
"""Times θ. A table must reach so high, so that it holds all but 0.2 % of the motion."""


def set_environment(device: Device, environment: Environment, temperature: float) -> None:
    """`temperature` is the added bath's. With the output off, it starts on the bare spring."""
    if (status := device.status()).running:
        raise SettingError("a protocol is running, and has the environment: wait for it to end")
    if not environment:
        if device.environment_on:
            stop_program(device)
        return
    known, settings = device.calibrated(), device.settings()
    require(device.identity, Feature.ENVIRONMENT)
    if not settings.enabled:
        if status.tripped or settings.damping:
            cause = "has tripped" if status.tripped else "is off, with an added damping"
            raise SettingError(
                f"the output {cause}: make a potential first, such as `double_well(0)`"
            )
        bare, actuator = present_force(device), actuator_for(device, None)
        design = design_observer(known, device.identity, table=False, curvature=actuator.curvature)
        bare = PresentForce(bare.x, 0 * bare.x, 0 * bare.x)
        _planned(device, environment, design, bare, replace(actuator.settings, table=False), 0, 1)
        double_well(device, 0, 0, hysteresis=None, lockup=None, source="observer", lead=None)
        settings = device.settings()
    program, extent = plan_static(device, environment, settings.damping, temperature)
    _widen_guard(device, extent)
    start_program(device, program)


def restore_environment(device: Device, environment: Environment, temperature: float) -> None:
    """On a new potential, or say why it cannot be."""
    try:
        if environment:
            set_environment(device, environment, temperature)
    except SettingError as error:
        warn("bath_ended", f"the new potential has ended the environment, since {error}")


def plan_static(
    device: Device, environment: Environment, damping: float, temperature: float
) -> tuple[Program, float]:
    """On the running potential, with that added bath. It gives how far x goes too, in σ0."""
    settings = device.settings()
    if settings.source != "observer":
        raise SettingError(
            "an environment needs the observer, and this potential is fed by the "
            f"{settings.source}: make it again with the default `source`"
        )
    if settings.table and not device.tables:
        raise SettingError(
            "the table was loaded by another program, so it is unknown whether the oscillator "
            "would stay stable: make the potential again first"
        )
    design = redesign(device.calibrated(), device.identity, device.codes())
    force = present_force(device)
    return _planned(device, environment, design, force, settings, damping, temperature)


def adapt_to_bath(device: Device, damping: float, temperature: float) -> None:
    """Before the added bath changes: refuse one that the environment cannot bear."""
    if environment := device.environment():
        _widen_guard(device, plan_static(device, environment, damping, temperature)[1])


def memory_seconds(device: Device) -> float:
    """In which the oscillator and its environment forget their past; 0 if it has none."""
    if not (environment := device.environment()):
        return 0.0
    known, settings = device.calibrated(), device.settings()
    steady = _steady(known, environment, present_force(device), settings, settings.damping, 1)
    return steady.memory / (math.tau * known.f0)


def retune_environment(
    device: Device, known: Calibration, design: ObserverDesign
) -> dict[str, int]:
    """The codes that go with a new `design` of the running observer."""
    program = running_program(device)
    return replace_program(device, program.retuned(known, design)) if program else {}


def _steady(
    known: Calibration,
    environment: Environment,
    force: PresentForce,
    settings: Settings,
    damping: float,
    temperature: float,
) -> SteadyState:
    shapes = {1.0}
    if settings.table:
        shapes = stiffnesses(force.x, force.table + force.steps, force.height)
    return SteadyState.of(harmonic_wells(known, [environment], shapes, damping, temperature), known)


def _planned(
    device: Device,
    environment: Environment,
    design: ObserverDesign,
    force: PresentForce,
    settings: Settings,
    damping: float,
    temperature: float,
) -> tuple[Program, float]:
    known, height = device.calibrated(), force.height
    steady = _steady(known, environment, force, settings, damping, temperature)
    visited = height <= VISITED * max(steady.theta, 1)
    extent = steady.give * max(float(np.abs(force.x[visited]).max()), WELL_WIDTH * steady.spread.x)
    if extent >= reach(known):
        raise SettingError(
            f"this environment heats the oscillator to θ = {steady.theta:.3g} and takes it to "
            f"{extent:.3g} σ0, and the input's range ends at {reach(known):.3g} σ0"
        )
    choose_guard(device, extent, settings.input_offset)
    if settings.table:
        edge = np.interp(np.array([-1, 1]) * settings.span / known.sigma0, force.x, height).min()
        if 0.9 * WALL < edge < _TABLE_HEIGHT * steady.theta:
            raise SettingError(
                f"this environment heats the oscillator to θ = {steady.theta:.3g}, and the table "
                f"ends at {edge:.3g} kT: make the potential again, with a wider `span`"
            )
    use = Use(strongest=environment.coupling, hottest=environment.ghost_temperature)
    levels = (force.table + force.steps)[height <= VISITED / 4 * max(steady.theta, 1)]
    bottom = float(np.abs(force.x[height <= 0.5]).max())
    program = checked_program(
        known, device.identity, design, environment, use, steady, settings, levels, bottom
    )
    check_plant(known, extent, ErrorBudget(1.0, {}))
    return program, extent


def checked_program(
    known: Calibration,
    identity: Identity,
    design: ObserverDesign,
    environment: Environment,
    use: Use,
    steady: SteadyState,
    settings: Settings,
    levels: Iterable[float],
    bottom: float,
) -> Program:
    """`levels` are the other forces, and `bottom` the furthest well's; all in σ0."""
    require(identity, Feature.ENVIRONMENT)
    spread, reduced = steady.spread, environment.reduced(known.f0, known.q)
    pulled = bottom * steady.give * (use.strongest + abs(environment.delay_gain))
    peak = _FORCE_PEAK * spread.force + pulled
    for level, added in ((min(levels), -peak), (max(levels), peak)):
        what = f"this environment, whose force reaches {peak:.3g} σ0,"
        check_output(what, (level + added) * known.sigma0 / known.gain, settings)
    ghost = bottom + _FORCE_PEAK * spread.ghost * max(1, reduced.ghost_frequency)
    if use.strongest and ghost > 2 * reach(known):
        raise SettingError(
            f"the ghost would go to {ghost:.3g} σ0, and has room for {2 * reach(known):.3g}: "
            "lower its temperature, or raise its f0"
        )
    stretch = bottom + _FORCE_PEAK * (spread.x + spread.ghost) + ghost
    program = Program.of(
        known, design, environment, use, spread=spread, stretch=stretch, fastest=steady.fastest
    )
    _check_speed(program, identity)
    _check_heating(program, steady.drag)
    assert program.words  # They may not fit.
    return program


def _check_speed(program: Program, identity: Identity) -> None:
    window, f0 = program.window, program.window.calibration.f0
    faster = "a faster clock, such as sim://?clock=20e6" if identity.simulated else "a faster loop"
    ahead = window.edge + window.length / 2
    predicts = program.use.strongest or (program.environment.delay_gain and not program.delay_age)
    fastest = _LONGEST_TURN / (ahead if predicts else window.length)
    if program.fastest > fastest:
        raise SettingError(
            f"with this environment the fastest motion is at "
            f"{format_quantity(program.fastest * f0, 'Hz', 3)}, and the loop follows "
            f"{format_quantity(fastest * f0, 'Hz', 3)} at most: lower the coupling or the ghost's "
            f"f0 or damping, or use {faster}"
        )
    shortest = _FEWEST_WINDOWS * program.seconds
    if program.environment.noise_rms and program.environment.correlation_time < shortest:
        raise SettingError(
            f"the correlation time must be {format_quantity(1.01 * shortest, 's', 3)} or more on "
            f"this loop. For a white force, give `set_damping` a `temperature`; or use {faster}"
        )


def _check_heating(program: Program, drag: float) -> None:
    """A force that goes as x passes the detector's noise on, and works if the delay is wrong."""
    known, gain = program.window.calibration, abs(program.environment.delay_gain)
    w0 = math.tau * known.f0
    for name, size in (("a coupling", program.use.strongest), ("a delayed gain", gain)):
        predicted = name == "a coupling" or not program.delay_age
        innovation = program.tied_position[-1].weight if size and predicted else 1.0
        noise = known.floor * w0 / 2 * (1 + innovation**2 * program.window.blocks) / (2 * drag)
        late = w0 * known.delay.error / drag
        if (heating := size * late + size**2 * noise) > _MOST_HEATING:
            most = 2 * _MOST_HEATING / (late + math.sqrt(late**2 + 4 * noise * _MOST_HEATING))
            raise SettingError(
                f"the detector's noise and the delay's error would let {name} of {size:g} heat "
                f"this oscillator by some {heating:.0%}: keep it under {most:.2g}"
            )


def _widen_guard(device: Device, extent: float) -> None:
    settings = device.settings()
    level, ours = choose_guard(device, extent, settings.input_offset)
    if ours and not 0 < level <= settings.guard:
        adopt_guard(device, device.apply({"guard": level}), ours=True)
