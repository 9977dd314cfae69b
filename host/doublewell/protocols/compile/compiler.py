"""Compiles a protocol for a calibrated device, or says why it cannot be played.

It reads the device and writes nothing. What comes out is a value, which `runner` plays.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ...contract.reactions import EVENT_SLOT, FORESIGHT
from ...control.device import Device
from ...forces.shaping import actuator_for, plan_potential, reach
from ...settings.codes import dac_step
from ...settings.identity import Identity
from ...support.arrays import Array
from ...support.errors import SettingError
from ...support.units import checked
from ...tuning.force_table import VISITED, WALL, Actuator, TablePlan, widen
from ...tuning.observer.design import ObserverDesign, design_observer
from ...tuning.theta.bath import added_latency, bath_model, block_cycles
from ..controls import Controls, Landscape, Path, Step
from ..protocol import Protocol, landscape_of
from . import limits
from .bandwidth import Load, Traffic, plan_traffic
from .encoding import Scales
from .equilibration import Preparation, Side, plan_preparation
from .latency import Timing, find_timing
from .lockup import default_lockup, quickest_return
from .segments import Piece, Playable, cut
from .timetable import OPENING, Timetable, lay_out

_GRID_POINTS = 4001
_PAUSE_BLOCKS = 4
"""After a protocol, until the observer's velocity has taken in its last jump."""
_BATH_Q = 10
"""What the added bath lowers Q to between cycles, if that at least halves the wait."""
_LONGEST_LOCKUP = 10
"""Periods."""

Memories = Mapping[Side, tuple[list[int], list[int]]]
"""The words of the sequence and its extensions, by the side that the next cycle starts on."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """As for `Controller.run`."""

    equilibration: float | None = None
    added_bath: bool = True
    lockup: float | None = None
    v0: float | None = None
    record: bool = False
    rate: float | None = None

    @property
    def watched(self) -> bool:
        return self.record or self.rate is not None


@dataclass(frozen=True, kw_only=True)
class Shapes:
    """The potentials as the device can make them."""

    landscape: Landscape
    tables: tuple[TablePlan, ...]
    extent: float
    """The furthest that the oscillator should go, in σ0."""


@dataclass(frozen=True, kw_only=True)
class Program:
    """A protocol as one device will play it."""

    protocol: Protocol
    options: Options
    identity: Identity
    extended: bool
    """Whether the bitstream has REACTIONS."""
    scales: Scales
    actuator: Actuator
    design: ObserverDesign
    timing: Timing
    grid: Array
    """σ0, over the input's range."""
    shapes: Shapes
    timetable: Timetable
    preparation: Preparation
    tails: Mapping[Side, Sequence[Piece]]
    """What follows the timetable, by the side that the next cycle starts on."""
    traffic: Traffic
    lockup: float
    quickest_return: float
    """Of the threshold, in s."""
    codes: dict[str, int]
    """The registers that hold throughout a run."""
    memories: Memories = field(default_factory=dict)

    @property
    def start(self) -> Controls:
        return self.timetable.start

    @property
    def landscape(self) -> Landscape:
        return self.shapes.landscape

    @property
    def cycle_seconds(self) -> float:
        """At most, with the preparation."""
        longest = max(sum(piece.cycles for piece in tail) for tail in self.tails.values())
        longest += max(sum(p.cycles for p in route.pieces) for route in self.timetable.routes)
        return longest / self.identity.clock + self.preparation.period

    def encode(self, scales: Scales) -> Memories:
        pieces = self.timetable.pieces
        return {
            side: scales.words([*pieces, *tail], self.start) for side, tail in self.tails.items()
        }


def compile_protocol(device: Device, playable: Playable, options: Options) -> Program:
    protocol, identity = playable.protocol, device.identity
    calibration = device.calibrated()
    f0 = calibration.f0
    if options.equilibration is not None:
        checked("equilibration", options.equilibration, 1 / f0, 1e4, "s")
    if options.lockup is not None:
        checked("lockup", options.lockup, 0, _LONGEST_LOCKUP / f0, "s")
    actuator = actuator_for(device, options.v0)
    settings = actuator.settings
    if options.v0 is not None and not (protocol._potentials or settings.actuator_curvature):
        raise SettingError("this bitstream can use v0 only in a table, and there is no potential")

    plans = [
        plan_potential(device, given, span=protocol._span, v0=options.v0)[0]
        for given in protocol._potentials
    ]
    design = design_observer(
        calibration,
        identity,
        table=bool(plans),
        curvature=actuator.curvature,
        orbits=plans[0].feedback.orbits if plans else None,
    )
    bath = bath_model(design)
    furthest = reach(calibration)
    grid = np.linspace(-furthest, furthest, _GRID_POINTS)
    wanted = landscape_of(protocol, furthest)
    least_volts = dac_step(identity) * settings.output_range
    scales = Scales(calibration, settings, least_volts, bath, wanted, grid)
    start = scales.rounded(protocol._start)
    paths = [
        tuple(step._replace(controls=scales.rounded(step.controls)) for step in path)
        for path in playable.paths
    ]
    for path in paths:
        limits.check_levels(start, path, scales, furthest)

    ends = [path[-1].controls for path in paths]

    def prepared(damping: float) -> tuple[Preparation, Shapes]:
        preparation = plan_preparation(
            wanted, start, grid, f0=f0, q=calibration.q, damping=damping, wait=options.equilibration
        )
        between = [tuple(preparation.steps(side, returned=False)) for side in preparation.sides]
        if damping != start.damping:
            for steps in between:
                limits.check_levels(preparation.bathed(ends[0]), steps, scales, furthest)
            scales.static_bath(preparation.bathed(start))
        return preparation, _shapes(wanted, plans, actuator, scales, grid, start, paths, between)

    planned = None
    slow = 1 / calibration.q + start.damping < 1 / (2 * _BATH_Q)
    if slow and options.added_bath and options.equilibration is None:
        # If the output has no room for the bath, the plain wait is slower and no worse.
        with contextlib.suppress(SettingError):
            planned = prepared(1 / _BATH_Q - 1 / calibration.q)
    preparation, shapes = planned or prepared(start.damping)
    _check_extent(device, shapes.extent, furthest)

    returned = preparation.returns(*ends)
    leaving = (lambda end: []) if returned else preparation.leaving
    pause = _PAUSE_BLOCKS * block_cycles(design) + added_latency(design)
    timetable = lay_out(start, paths, identity, leaving=leaving, pause=pause, wait=preparation.wait)
    for route in timetable.routes:
        limits.check_meter(route, scales, identity.clock)
    traffic = plan_traffic(
        _load(timetable, preparation, identity.clock),
        identity,
        f0=f0,
        watched=options.watched,
        rate=options.rate,
        record_factor=device.factor(None) if options.record else None,
    )
    padded = replace(preparation, wait=preparation.wait + traffic.pause)
    timing = find_timing(design)
    blind = (bath.horizon + timing.velocity) / (2 * math.pi * f0)
    program = Program(
        protocol=protocol,
        options=options,
        identity=identity,
        extended=True,
        scales=scales,
        actuator=actuator,
        design=design,
        timing=timing,
        grid=grid,
        shapes=shapes,
        timetable=timetable,
        preparation=preparation,
        tails={
            side: cut(padded.bathed(start), padded.steps(side, returned=returned), identity.clock)
            for side in preparation.sides
        },
        traffic=traffic,
        lockup=default_lockup(start, paths, f0=f0, blind=blind, table=bool(plans))
        if options.lockup is None
        else options.lockup,
        quickest_return=quickest_return(start, paths),
        codes=_codes(timetable, timing, scales, traffic),
    )
    return replace(program, memories=program.encode(scales))


def _shapes(
    wanted: Landscape,
    plans: Sequence[TablePlan],
    actuator: Actuator,
    scales: Scales,
    grid: Array,
    start: Controls,
    paths: Sequence[Path],
    between: Sequence[Sequence[Step]],
) -> Shapes:
    if not plans:
        extent = max(limits.extent(start, path, scales.calibration) for path in paths)
        return Shapes(landscape=wanted, tables=(), extent=extent)
    states = {start, *(step.controls for steps in (*paths, *between) for step in steps)}
    low, high = limits.span(wanted, states, grid, WALL)
    tables = tuple(
        widen(plan, whole, actuator, low, high)
        for plan, whole in zip(plans, wanted.potentials, strict=True)
    )
    limits.check_table_output(wanted, states, grid, scales)
    made = Landscape(tuple(plan.potential for plan in tables))
    extent = max(map(abs, limits.span(made, states, grid, VISITED)))
    return Shapes(landscape=made, tables=tables, extent=extent)


def _check_extent(device: Device, extent: float, furthest: float) -> None:
    if extent >= furthest:
        raise SettingError(
            f"this protocol takes the oscillator to {extent:.3g} σ0, with its swing and its "
            f"thermal motion, and the input's range ends at {furthest:.3g} σ0"
        )
    guard = device.settings().guard
    level = guard / device.calibrated().sigma0
    if guard not in (0, device.automatic_guard) and level < extent:
        raise SettingError(
            f"this protocol takes the oscillator to {extent:.3g} σ0, beyond the guard at "
            f"{level:.3g} σ0: raise the guard, or set it to 0"
        )


def _load(timetable: Timetable, preparation: Preparation, clock: int) -> Load:
    routes = [route.pieces[OPENING - 1 : -1] for route in timetable.routes]

    def switching(pieces: Sequence[Piece]) -> int:
        return sum(b.cycles for a, b in pairwise(pieces) if a.controls.x1 or b.controls.x1)

    return Load(
        duration=max(route.cycles for route in timetable.routes) / clock,
        shortest=min(sum(p.cycles for p in pieces if not p.question) for pieces in routes) / clock,
        rest=preparation.wait,
        marks=2 + max(sum(piece.mark for piece in pieces) for pieces in routes),
        reactions=max(sum(bool(piece.question) for piece in pieces) for pieces in routes),
        switches=2 * max(map(switching, routes)) / clock / preparation.period,
    )


def _codes(
    timetable: Timetable, timing: Timing, scales: Scales, traffic: Traffic
) -> dict[str, int]:
    for_v = timing.reaction - timing.velocity
    asks_v = any(p.question and p.question.condition[0] == "v" for p in timetable.pieces)
    most = FORESIGHT.decode(FORESIGHT.highest)
    push = for_v * scales.full_scale_work / scales.full_scale_x**2 * asks_v
    checked("the actuator's gain times the time to react, in 1/ω0,", push, -most, most)
    return {
        "bath_hold": scales.bath.hold_cycles - 1,
        "react_lead": FORESIGHT.encode(timing.reaction),
        "react_pull": FORESIGHT.encode(-for_v),
        "react_push": FORESIGHT.encode(push),
        "meter_lead": FORESIGHT.encode(timing.switch),
        "event_enable": 1,
        "event_switches": traffic.switches,
        "event_tick": traffic.tick // EVENT_SLOT,
    }
