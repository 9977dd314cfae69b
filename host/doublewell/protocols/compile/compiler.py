"""Compiles a protocol for a calibrated device, or says why it cannot be played.

It reads the device and writes nothing. What comes out is a value, which `runner` plays.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ...contract.features import Feature
from ...contract.reactions import EVENT_SLOT, FORESIGHT
from ...control.device import Device
from ...control.memories import check_fits
from ...forces.refusals import check_plant, has_unhandled_traits
from ...forces.shaping import actuator_for, plan_potential, reach
from ...settings.codes import dac_step
from ...settings.identity import Identity, has, require
from ...support.arrays import Array
from ...support.errors import SettingError
from ...support.units import checked, format_quantity
from ...tuning.environment.steady import SteadyState
from ...tuning.force_table import VISITED, WALL, Actuator, TablePlan, widen
from ...tuning.observer.design import ObserverDesign, design_observer
from ...tuning.theta.bath import bath_model, block_cycles
from ...tuning.theta.budget import observer_budget
from ...tuning.theta.wells import well_feedback
from ..controls import ControlledPotential, Controls, Path, Step
from ..protocol import Protocol, potential_of
from ..sines import check_harmonics
from . import limits
from .bandwidth import Bandwidth, Load, plan_bandwidth
from .encoding import Encoding
from .environment import plan_program, steady_state
from .equilibration import Equilibration, Side, plan_equilibration
from .latency import Latency, find_latency
from .lockup import default_lockup, quickest_return
from .segments import OPENING, Segment, SegmentTable, cut, lay_out, lay_out_continuous
from .steady import memory_time
from .switch_bias import SwitchBias, switch_bias

_GRID_POINTS = 4001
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
    continuous: bool = False

    @property
    def watched(self) -> bool:
        return self.record or self.rate is not None


@dataclass(frozen=True, kw_only=True)
class Shapes:
    """The potentials as the device can make them."""

    potential: ControlledPotential
    tables: tuple[TablePlan, ...]
    extent: float
    """The furthest that the oscillator should go, in σ0."""


@dataclass(frozen=True, kw_only=True)
class CompiledProtocol:
    """A protocol as one device will play it."""

    protocol: Protocol
    options: Options
    identity: Identity
    encoding: Encoding
    actuator: Actuator
    design: ObserverDesign
    latency: Latency
    grid: Array
    """σ0, over the input's range."""
    shapes: Shapes
    sequence: SegmentTable
    equilibration: Equilibration
    tails: Mapping[Side, Sequence[Segment]]
    """What follows the protocol's segments, by the side that the next cycle starts on."""
    bandwidth: Bandwidth
    switch_bias: SwitchBias
    lockup: float
    quickest_return: float
    """Of the threshold, in s."""
    codes: dict[str, int]
    """The registers that hold throughout a run."""
    memory: float
    """Back to back, the seconds in which the motion forgets its past. Otherwise 0."""
    memories: Memories = field(default_factory=dict)

    @property
    def start(self) -> Controls:
        return self.sequence.start

    @property
    def potential(self) -> ControlledPotential:
        return self.shapes.potential

    @property
    def cycle_seconds(self) -> float:
        """At most, with the equilibration."""
        longest = max(sum(segment.cycles for segment in tail) for tail in self.tails.values())
        longest += max(sum(p.cycles for p in route.segments) for route in self.sequence.routes)
        return longest / self.identity.clock + self.equilibration.period * (not self.memory)

    def encode(self, encoding: Encoding) -> Memories:
        segments = self.sequence.segments
        return {
            side: encoding.words([*segments, *tail], self.start)
            for side, tail in self.tails.items()
        }


def compile_protocol(
    device: Device, protocol: Protocol, playable: Sequence[Path], options: Options
) -> CompiledProtocol:
    """`playable` is what `playable_paths` makes of the protocol."""
    identity = device.identity
    calibration = device.calibrated()
    f0 = calibration.f0
    if options.equilibration == 0 and not options.continuous:
        raise SettingError("for cycles with no wait between them, give `continuous`")
    if options.equilibration is not None:
        checked("equilibration", options.equilibration, 1 / f0, 1e4, "s")
    for path in playable:
        check_harmonics(path, f0, calibration.q)
    wait = None if options.continuous else options.equilibration
    if options.lockup is not None:
        checked("lockup", options.lockup, 0, _LONGEST_LOCKUP / f0, "s")
    actuator = actuator_for(device, options.v0)
    settings = actuator.settings
    if options.v0 is not None and not (protocol._potentials or settings.actuator_curvature):
        raise SettingError("the device can undo this v0 only in a table: give a `potential`")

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
    wanted = potential_of(protocol, furthest, f0)
    steady = steady_state(protocol, wanted, grid, calibration)
    least_volts = dac_step(identity) * settings.output_range
    encoding = Encoding(calibration, settings, least_volts, bath, wanted, grid)
    start = encoding.rounded(protocol._start)
    paths = [
        tuple(step._replace(controls=encoding.rounded(step.controls)) for step in path)
        for path in playable
    ]
    for path in paths:
        limits.check_levels(start, path, encoding, furthest)

    ends = [path[-1].controls for path in paths]

    def prepared(damping: float) -> tuple[Equilibration, Shapes]:
        equilibration = plan_equilibration(
            wanted, start, grid, f0=f0, q=calibration.q, damping=damping, wait=wait, steady=steady
        )
        between = [tuple(equilibration.steps(side, returned=False)) for side in equilibration.sides]
        if damping != start.damping:
            for steps in between:
                limits.check_levels(equilibration.bathed(ends[0]), steps, encoding, furthest)
            encoding.static_bath(equilibration.bathed(start))
        return equilibration, _shapes(
            wanted,
            plans,
            actuator,
            encoding,
            grid,
            start,
            paths,
            between,
            steady,
            options.continuous,
        )

    planned = None
    slow = 1 / calibration.q + start.damping < 1 / (2 * _BATH_Q)
    can_add = options.added_bath and has(identity, Feature.REACTIONS)
    # An added bath would change an environment's steady state.
    if slow and can_add and wait is None and not steady:
        # If the output has no room for the bath, the plain wait is slower and no worse.
        with contextlib.suppress(SettingError):
            planned = prepared(1 / _BATH_Q - 1 / calibration.q)
    equilibration, shapes = planned or prepared(start.damping)
    _check_extent(device, shapes.extent, furthest)
    if has_unhandled_traits(calibration):
        # Of all wells that a comparator makes on its way, those at ±1 σ0 switch hardest.
        for feedback in [plan.feedback for plan in plans] or [well_feedback(1.0)]:
            check_plant(calibration, shapes.extent, observer_budget(calibration, design, feedback))

    program = None
    if steady:
        states = {start, *(step.controls for path in paths for step in path)}
        usual = limits.usual_forces(shapes.potential, states, grid, encoding)
        program = plan_program(
            protocol,
            steady,
            *usual,
            design,
            calibration,
            identity,
            settings,
            continuous=options.continuous,
        )
        encoding = replace(encoding, program=program)

    returned = equilibration.returns(*ends)

    def leaving(end: Controls) -> list[Step]:
        """The environment's next window must still find the last controls."""
        held = [Step(program.seconds, end)] if program else []
        return held + ([] if returned else equilibration.leaving(end))

    latency = find_latency(design)
    if options.continuous:
        sequence = lay_out_continuous(start, paths, identity)
    else:
        sequence = lay_out(
            start, paths, identity, leaving=leaving, pause=latency.pause, wait=equilibration.wait
        )
    for route in sequence.routes:
        limits.check_meter(route, encoding, identity.clock)
    load = _load(sequence, equilibration, identity.clock)
    if options.continuous:
        closing = any(segment.closes for segment in sequence.segments)
        load = replace(load, rest=0.0, marks=load.marks - 2, reactions=load.reactions + closing)
    if program:  # A report is as long as a mark.
        load = replace(load, marks=load.marks + program.reports_per_cycle)
    bandwidth = plan_bandwidth(
        load,
        identity,
        f0=f0,
        watched=options.watched,
        rate=options.rate,
        record_factor=device.factor(None) if options.record else None,
    )
    memory = 0.0
    if options.continuous:
        _check_pace(
            load, bandwidth, max(latency.delay / identity.clock, program.seconds if program else 0)
        )
        memory = memory_time(protocol, wanted, grid, calibration, steady)
    padded = replace(equilibration, wait=equilibration.wait + bandwidth.pause)
    blind = (bath.horizon + latency.velocity) / (2 * math.pi * f0)
    compiled = CompiledProtocol(
        protocol=protocol,
        options=options,
        identity=identity,
        encoding=encoding,
        actuator=actuator,
        design=design,
        latency=latency,
        grid=grid,
        shapes=shapes,
        sequence=sequence,
        equilibration=equilibration,
        tails={
            side: _out_of_step(
                cut(padded.bathed(start), padded.steps(side, returned=returned), identity.clock),
                sequence,
                latency.take * block_cycles(design),
            )
            if not options.continuous
            else []
            for side in equilibration.sides
        },
        bandwidth=bandwidth,
        switch_bias=switch_bias(calibration, design, sequence, shapes.potential, grid),
        lockup=default_lockup(start, paths, f0=f0, blind=blind, table=bool(plans))
        if options.lockup is None
        else options.lockup,
        quickest_return=quickest_return(start, paths),
        codes=_codes(sequence, latency, encoding, bandwidth),
        memory=memory,
    )
    memories = compiled.encode(encoding)
    for words in memories.values():
        check_fits(identity, *words)
    if encoding.static_bath(start)["bath_action"]:
        require(identity, Feature.REACTIONS)
    return replace(compiled, memories=memories)


def _check_pace(load: Load, bandwidth: Bandwidth, delay: float) -> None:
    """Each cycle's news must leave the device, and leave the meter, before the next one's."""
    least = max(load.shortest + bandwidth.pause, 2 * delay)
    if least > load.shortest:
        raise SettingError(
            f"back to back, this device and its link can report a cycle of this protocol every "
            f"{format_quantity(1.05 * least, 's', 2)}, and one may take "
            f"{format_quantity(load.shortest, 's')}: put more `periods` of a sine in it, or a hold"
        )


def _out_of_step(tail: list[Segment], sequence: SegmentTable, period: int) -> list[Segment]:
    """`tail`, lengthened so that cycles start at every phase of the meter's `period` in turn."""
    # With a branch or a wait, the cycles' lengths differ anyway.
    total = sum(segment.cycles for segment in (*sequence.segments, *tail))
    more = next(more for more in range(period) if math.gcd(total + more, period) == 1)
    return [*tail[:-1], replace(tail[-1], cycles=tail[-1].cycles + more)]


def _shapes(
    wanted: ControlledPotential,
    plans: Sequence[TablePlan],
    actuator: Actuator,
    encoding: Encoding,
    grid: Array,
    start: Controls,
    paths: Sequence[Path],
    between: Sequence[Sequence[Step]],
    steady: SteadyState | None,
    repeated: bool,
) -> Shapes:
    if not plans:
        extent = max(
            limits.extent(start, path, encoding.calibration, steady, repeated=repeated)
            for path in paths
        )
        return Shapes(potential=wanted, tables=(), extent=extent)
    states = {start, *(step.controls for steps in (*paths, *between) for step in steps)}
    hot = {s._replace(temperature=steady.hot(s.temperature)) for s in states} if steady else states
    low, high = limits.span(wanted, hot, grid, WALL)
    tables = tuple(
        widen(plan, whole, actuator, low, high)
        for plan, whole in zip(plans, wanted.curves, strict=True)
    )
    limits.check_table_output(wanted, states, grid, encoding)
    made = replace(wanted, curves=tuple(plan.potential for plan in tables))
    extent = max(map(abs, limits.span(made, hot, grid, VISITED)))
    return Shapes(potential=made, tables=tables, extent=extent)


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


def _load(sequence: SegmentTable, equilibration: Equilibration, clock: int) -> Load:
    routes = [route.segments[OPENING - 1 : -1] for route in sequence.routes]

    def switching(segments: Sequence[Segment]) -> int:
        return sum(b.cycles for a, b in pairwise(segments) if a.controls.x1 or b.controls.x1)

    return Load(
        duration=max(route.cycles for route in sequence.routes) / clock,
        shortest=min(sum(p.cycles for p in segments if not p.condition) for segments in routes)
        / clock,
        rest=equilibration.wait,
        marks=2 + max(sum(segment.mark for segment in segments) for segments in routes),
        reactions=max(sum(bool(segment.condition) for segment in segments) for segments in routes),
        switches=2 * max(map(switching, routes)) / clock / equilibration.period,
    )


def _codes(
    sequence: SegmentTable, latency: Latency, encoding: Encoding, bandwidth: Bandwidth
) -> dict[str, int]:
    for_v = latency.reaction - latency.velocity
    asks_v = any(p.condition and p.condition.name[0] == "v" for p in sequence.segments)
    most = FORESIGHT.decode(FORESIGHT.highest)
    push = for_v * encoding.full_scale_work / encoding.full_scale_x**2 if asks_v else 0.0
    checked("the actuator's gain times the time to react, in 1/ω0,", push, -most, most)
    return latency.meter_codes | {
        "bath_hold": encoding.bath.hold_cycles - 1,
        "react_lead": FORESIGHT.encode(latency.reaction),
        "react_pull": FORESIGHT.encode(-for_v),
        "react_push": FORESIGHT.encode(push),
        "event_enable": 1,
        "event_switches": bandwidth.switches,
        "event_tick": bandwidth.tick // EVENT_SLOT,
    }
