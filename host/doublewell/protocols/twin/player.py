"""Plays a protocol's rows on the integrator, cycle after cycle. Numba compiles it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Array
from ...tuning.environment.equations import WORKS
from ..controls import CHANCE, CONDITIONS
from .environment import Around
from .friction import Friction
from .integrator import (
    BLEND,
    COUPLING,
    FAR,
    FORCE,
    HYSTERESIS,
    X0,
    X1,
    advance,
    look_up,
)
from .noise import compiled, draw
from .tables import Curves, Kind

ENDS = (
    *("start_x", "start_v", "end_x", "end_v", "work", "feedback_work", "heat"),
    *("duration", "timed_out", "last_row", *WORKS),
)
"""What is kept of each cycle."""
KINDS = ("switch down", "switch up", "timed out", "met", "otherwise", "then")
EVENT_FIELDS = ("cycle", "t", "kind", "question", "x", "v")
"""`kind` is a place in KINDS."""

_X_ABOVE, _X_BELOW, _V_ABOVE, _V_BELOW, _SWITCH = (
    CONDITIONS.index(name) for name in ("x_above", "x_below", "v_above", "v_below", "switch")
)
_CHANCE = CONDITIONS.index(CHANCE)
_SWITCHED, _WAITED, _FORKED = (KINDS.index(k) for k in ("switch down", "timed out", "otherwise"))
_UNWATCHED = (2 * FAR, FAR, -FAR, FAR)
_LEAST_SHARE = 1e-4
"""Of a step, so that time passes even while the oscillator slides along a threshold."""
_ROUNDING = 1e-9
"""Two times that differ by less than this share are the same."""


class Starts(NamedTuple):
    """A row for each cycle, drawn from equilibrium."""

    x: Array
    v: Array
    hidden: Array
    around: Array
    """The ghost's x and v, and the coloured force."""
    seeds: NDArray[np.uint64]


class Room(NamedTuple):
    """What `play` fills. Whatever does not fit is counted, and left out."""

    ends: Array
    """By cycle and ENDS."""
    ensemble: Array
    """By channel, cycle and tick."""
    events: Array
    """By event and EVENT_FIELDS."""
    counts: NDArray[np.int64]
    """The events, and the most ticks in a cycle."""
    state: NDArray[np.void]
    """One STATE. Numba would free an array of its own while a record of it is still in use."""


@compiled
def _constant(controls: Array, curves: Curves) -> float:
    """As `ControlledPotential.constant`."""
    if curves.forces.shape[1]:
        return 0.0
    x1, force = controls[X1], controls[FORCE]
    return (x1**2 + force**2) / 2 + x1 * abs(controls[X0] - force)


@compiled
def _potential(state: Any, controls: Array, curves: Curves) -> float:
    """U, without its constant."""
    x = state.x
    energy = x**2 / 2 - controls[X1] * state.side * (x - controls[X0]) - controls[FORCE] * x
    if curves.forces.shape[1]:
        _, first, _, more = look_up(curves, x)
        energy += first + controls[BLEND] * more
    return energy


@compiled
def _zone(state: Any, controls: Array) -> float:
    gap, band = state.x - controls[X0], abs(controls[HYSTERESIS])
    return 1.0 if gap > band else -1.0 if gap <= -band else 0.0


@compiled
def _enter(state: Any, zone: float, controls: Array) -> bool:
    """Whether the comparator switches. A negative hysteresis does so on entering the band."""
    side = state.side
    if zone:
        side = zone
    elif state.zone and controls[HYSTERESIS] < 0:
        side = -state.zone
    switched, state.side, state.zone = side != state.side, side, zone
    if switched:
        state.feedback_work -= 2 * controls[X1] * side * (state.x - controls[X0])
    return switched


@compiled
def _limits(row: Any) -> tuple[float, float, float, float]:
    """Within which the row's condition does not hold."""
    return (
        row.level if row.condition == _X_BELOW else -FAR,
        row.level if row.condition == _X_ABOVE else FAR,
        row.level if row.condition == _V_BELOW else -FAR,
        row.level if row.condition == _V_ABOVE else FAR,
    )


@compiled
def _holds(row: Any, state: Any, switched: bool) -> bool:
    """Nothing drives the twin's trigger pin, so that is low."""
    if row.condition == _CHANCE:
        state.random, bits = draw(state.random)
        return bool(float(bits) < row.level * 2.0**64)
    if row.condition >= _SWITCH:
        return (switched and row.condition == _SWITCH) == bool(row.level)
    lowest, highest, slowest, fastest = _limits(row)
    return not (lowest <= state.x <= highest and slowest <= state.v <= fastest)


@compiled
def _note(room: Room, cycle: int, state: Any, kind: int, question: int) -> None:
    if room.counts[0] < len(room.events):
        event = room.events[room.counts[0]]
        event[0], event[1], event[2], event[3] = cycle, state.t, kind, question
        event[4], event[5] = state.x, state.v
    room.counts[0] += 1


@compiled
def play(
    rows: Any,
    curves: Curves,
    friction: Friction,
    around: Around | None,
    step: float,
    tick: float,
    transient: float,
    starts: Starts,
    room: Room,
) -> None:
    """With a `tick` above 0, it keeps an ensemble, and switches are events too.

    With a `transient` above 0, the cycles follow one another from the first start, after so long.
    """
    state = room.state[0]
    hidden = np.zeros((3, starts.hidden.shape[1]))
    controls, slopes = np.zeros(len(rows[0].controls)), np.zeros(len(rows[0].controls))
    for cycle in range(len(starts.x)):
        if not (transient and cycle):
            state.x, state.v, state.random = starts.x[cycle], starts.v[cycle], starts.seeds[cycle]
            for n in range(hidden.shape[1]):
                hidden[0, n] = starts.hidden[cycle, n]
            for n in range(len(controls)):
                controls[n] = rows[0].controls[n]
            if around is not None:
                state.ghost_x, state.ghost_v, state.noise = starts.around[cycle]
                around.past[0], state.kept, state.age = state.x, 1, 0.0
            state.zone = _zone(state, controls)
            state.side = math.copysign(1, state.x - controls[X0])
        left = 0.0 if cycle else transient
        while True:
            state.t = 0.0
            _play_cycle(
                rows,
                curves,
                friction,
                around,
                step,
                tick,
                room,
                cycle,
                state,
                hidden,
                controls,
                slopes,
            )
            if left <= 0:
                break
            left -= max(state.t, step)
            room.counts[:], room.ensemble[:, 0] = 0, np.nan


@compiled
def _play_cycle(
    rows: Any,
    curves: Curves,
    friction: Friction,
    around: Around | None,
    step: float,
    tick: float,
    room: Room,
    cycle: int,
    state: Any,
    hidden: Array,
    controls: Array,
    slopes: Array,
) -> None:
    ends, first_constant = room.ends[cycle], _constant(controls, curves)
    number, question, ticks, first_energy = 0, 0, 0, 0.0
    started = switched = timed_out = False

    def works(first_energy: float) -> tuple[float, float]:
        """The protocol's so far, and the heat."""
        gained = _potential(state, controls, curves) + state.v**2 / 2 - first_energy
        work = state.work + state.coupling_work + _constant(controls, curves) - first_constant
        given = state.feedback_work + state.ghost_work + state.noise_work + state.delay_work
        return work, state.work + given - gained

    def enter(zone: float, started: bool) -> bool:
        switched = _enter(state, zone, controls)
        if switched and started and tick and controls[X1]:
            _note(room, cycle, state, _SWITCHED + (state.side > 0), -1)
        return switched

    while rows[number].kind != Kind.END:
        row = rows[number]
        number, met, waits = number + 1, False, row.kind == Kind.WAIT
        if row.kind == Kind.START:
            state.t, state.work, state.feedback_work = 0.0, 0.0, 0.0
            state.ghost_work = state.noise_work = state.delay_work = state.coupling_work = 0.0
            first_energy = _potential(state, controls, curves) + state.v**2 / 2
            ends[0], ends[1], started, switched = state.x, state.v, True, False
        if row.kind == Kind.FORK or waits:
            switched = switched and not waits
            met = _holds(row, state, switched)

        end = state.t + row.duration
        for n in range(len(controls)):
            slopes[n] = (row.controls[n] - controls[n]) / row.duration if row.duration else 0.0
        while True:
            if started and tick and ticks * tick <= state.t * (1 + _ROUNDING):
                if ticks < room.ensemble.shape[2]:
                    point = room.ensemble[:, cycle, ticks]
                    point[0], point[1], point[3] = state.x, state.v, state.feedback_work
                    point[2], point[4] = works(first_energy)
                ticks += 1
            left = (min(end, ticks * tick) if started and tick else end) - state.t
            if met or end - state.t <= _ROUNDING * state.t / 2:
                break
            count = math.ceil(left / step)
            length = left / count
            share, crossed = advance(
                state,
                hidden,
                controls,
                slopes,
                curves,
                friction,
                around,
                length,
                count,
                _limits(row),
            )
            if crossed:
                length *= min(max(share, _LEAST_SHARE), 1.0)
                advance(
                    state, hidden, controls, slopes, curves, friction, around, length, 1, _UNWATCHED
                )
            if abs(crossed) == 1:
                through = float(crossed) if not controls[HYSTERESIS] else state.zone + crossed
                switched = enter(through, started) or switched
            met = waits and (crossed == 2 or (switched and row.condition == _SWITCH))

        if row.kind == Kind.RAMP:
            before = _potential(state, controls, curves)
            stiffening = row.controls[COUPLING] - controls[COUPLING]
            state.coupling_work += stiffening * (state.ghost_x - state.x) ** 2 / 2
            for n in range(len(controls)):
                controls[n] = row.controls[n]
            state.work += _potential(state, controls, curves) - before
            if not row.duration:
                switched = enter(_zone(state, controls), started) or switched
        elif row.kind != Kind.START:
            _note(room, cycle, state, (_WAITED if waits else _FORKED) + met, question)
            question, switched, timed_out = question + 1, False, timed_out or (waits and not met)
            number = number if waits or met else row.otherwise

    ends[2], ends[3], ends[5] = state.x, state.v, state.feedback_work
    ends[4], ends[6] = works(first_energy)
    ends[7], ends[8], ends[9] = state.t, timed_out, number - 1
    ends[10], ends[11] = state.ghost_work, state.noise_work
    ends[12], ends[13] = state.delay_work, state.coupling_work
    room.counts[1] = max(room.counts[1], ticks)
