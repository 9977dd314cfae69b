"""From the device's events to each cycle's switches, reactions and trajectory."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...contract.frames import STREAM_WORD_BYTES, WORK
from ...contract.reactions import (
    CONTROL_LAGS,
    EVENT_SLOT,
    EVENT_WORDS,
    REACTION_LANDING,
    SHORT_WORK,
    STREAM_EVENT,
    SWITCH_LANDING,
)
from ...support.arrays import Array
from ..compile.compiler import CompiledProtocol
from ..compile.segments import OPENING, Route
from ..controls import Controls
from ..results.ensemble import CHANNELS, EVENT, Ensemble
from .work import MeteredCycle, WorkMeter

Frame = dict[str, int]
_CYCLE_PERIOD = 1 << STREAM_EVENT.fields["cycle"].width
_CLOCK_PERIOD = EVENT_SLOT << STREAM_EVENT.fields["slot"].width
_HALF_SLOT = EVENT_SLOT // 2
"""Back to back, a cycle may begin within a slot. Its ticks are then off by up to this."""
_FEWEST_TIMES = 256
"""10 kB a cycle, which is not worth saving."""
_LAGS = np.array([CONTROL_LAGS.get(name, 0) for name in Controls._fields]).clip(CONTROL_LAGS["x0"])
_LAGS -= CONTROL_LAGS["x0"]
"""Cycles by which each control reaches the meter after the first."""
_SUMS = ("work", "blend_work", "feedback_work")


def ensemble_times(compiled: CompiledProtocol, seconds: float = 0.0) -> Array:
    """In s, for cycles that last so long; none if it has no ensemble.

    If it waits, they end with the cycles and not with the timeouts. Their number is then a power
    of two, so that it seldom changes.
    """
    routes, tick, clock = compiled.sequence.routes, compiled.bandwidth.tick, compiled.identity.clock
    if not tick:
        return np.empty(0)
    count = max(route.cycles for route in routes) // tick + 1
    if any(each.condition and each.condition.waits for each in compiled.sequence.segments):
        count = min(
            count, max(1 << math.ceil(seconds * clock / tick + 1).bit_length(), _FEWEST_TIMES)
        )
    return np.arange(count) * tick / clock


class Trajectories:
    """Takes the event frames of one sequence as they come."""

    def __init__(self, meter: WorkMeter) -> None:
        self._meter, self._compiled = meter, meter.compiled
        self._frames: dict[int, list[Frame]] = {}
        self._origins: dict[int, int] = {}
        """By cycle, when one began that follows another at once, if the protocol reacts."""
        self._last = b""
        self.heard = 0
        """Switches and reactions that have come."""

    def add(self, payloads: Iterable[bytes]) -> None:
        for payload in payloads:
            if payload != self._last and len(payload) == STREAM_WORD_BYTES * EVENT_WORDS:
                frame = STREAM_EVENT.unpack(int.from_bytes(payload, "little"))
                frame["at"] = frame["slot"] * EVENT_SLOT
                self._frames.setdefault(frame["cycle"], []).append(frame)
                if frame["reacted"] and self._compiled.sequence.segments[frame["segment"]].closes:
                    self._origins[frame["cycle"]] = _reaction_cycle(frame)
                self.heard += frame["switched"] + frame["reacted"]
            self._last = payload

    def take(self, cycles: Sequence[MeteredCycle]) -> tuple[NDArray[np.void], Ensemble | None]:
        """The events of these cycles, which it numbers from 0, and their ensemble."""
        events: list[tuple[Any, ...]] = []
        t = ensemble_times(self._compiled, max((c.row["duration"] for c in cycles), default=0))
        arrays = {name: np.full((len(cycles), len(t)), np.nan) for name in CHANNELS}
        for number, metered in enumerate(cycles):
            if self._compiled.options.continuous:
                frames = self._cut_out(metered)
            else:
                frames = self._frames.pop(metered.number % _CYCLE_PERIOD, [])
            found = sorted(self._events(metered.route, frames))
            events += [(number, *event) for event in found]
            if len(t):
                for name, (columns, values) in self._trajectory(metered, frames).items():
                    arrays[name][number, columns] = values
        return np.array(events, EVENT), Ensemble(t=t, **arrays) if len(t) else None

    def _cut_out(self, metered: MeteredCycle) -> list[Frame]:
        """What happened in one of an unbroken row of cycles, on its own clock.

        The device's clock runs on. News comes late, so its last has the next cycle's number.
        """
        this, following = ((metered.number + more) % _CYCLE_PERIOD for more in (0, 1))
        frames = self._frames.pop(this, []) + self._frames.get(following, [])
        origin, length = metered.number * metered.route.cycles, metered.route.cycles
        if any(segment.closes for segment in metered.route.segments):
            if this not in self._origins or following not in self._origins:
                return []
            origin = self._origins.pop(this)
            length = (self._origins[following] - origin) % _CLOCK_PERIOD
        own = []
        for frame in frames:
            at = (frame["at"] - origin + _CLOCK_PERIOD // 2) % _CLOCK_PERIOD - _CLOCK_PERIOD // 2
            moved = frame | {"at": at}
            moved["switched"] &= 0 <= _switch_cycle(moved) < length
            moved["reacted"] &= 0 < _reaction_cycle(moved) <= length
            moved["tick"] &= -_HALF_SLOT <= at - self._nearest_tick(at) < _HALF_SLOT
            own.append(moved)
        return own

    def _nearest_tick(self, at: Any) -> Any:
        tick = self._compiled.bandwidth.tick or 1
        return (at + _HALF_SLOT) // tick * tick

    def _events(self, route: Route, frames: list[Frame]) -> Iterable[tuple[Any, ...]]:
        compiled, meter = self._compiled, self._meter
        segments, latency = compiled.sequence.segments, compiled.latency
        asked = [n for n, each in zip(route.numbers, route.segments, strict=True) if each.condition]
        for frame in frames:
            news = []
            if frame["switched"]:
                kind = "switch up" if frame["well"] else "switch down"
                news.append((_switch_cycle(frame), kind, -1))
            if frame["reacted"] and (condition := segments[frame["segment"]].condition):
                # The device is asked whether to skip a branch's `then`.
                kinds = ("timed out", "met") if condition.waits else ("then", "otherwise")
                number = asked.index(frame["segment"])
                news.append((_reaction_cycle(frame), kinds[frame["met"]], number))
            for cycle, kind, number in news:
                ahead = latency.mark + (cycle - frame["at"]) * latency.cycle
                x, v = frame["x"] * meter.x_step, frame["v"] * meter.v_step
                yield cycle / compiled.identity.clock, kind, number, x + v * ahead, v

    def _trajectory(
        self, metered: MeteredCycle, frames: list[Frame]
    ) -> dict[str, tuple[Any, Array]]:
        """By channel, the columns that are known and their values."""
        meter, compiled, row = self._meter, self._compiled, metered.row
        ends = _ends(metered.route, frames)
        if ends is None:
            return {}
        ticks = [f for f in frames if f["tick"] and 0 < self._nearest_tick(f["at"]) <= ends[-2]]
        # The first mark stands for the start, and gives the sums their zeros.
        first = metered.marks[0]
        coarse = {name: first[name] >> WORK.fraction - SHORT_WORK.fraction for name in _SUMS[:2]}
        points = [{**first, **coarse, "at": 0}, *ticks]
        fields = {n: np.array([p[n] for p in points]) for n in (*_SUMS, "at", "x", "v", "well")}
        cycles, side = self._nearest_tick(fields["at"]), 2.0 * fields["well"] - 1

        later = _controls(metered.route, ends, np.minimum(fields["at"][1:], ends[-2]))
        controls = Controls(*np.column_stack([metered.start, later]))
        bias = compiled.switch_bias.until(cycles / compiled.identity.clock, row["duration"])
        work, feedback = meter.works(fields, SHORT_WORK, metered.start, controls, bias)
        x, v = fields["x"] * meter.x_step, fields["v"] * meter.v_step
        ahead = compiled.latency.mark + (cycles - fields["at"]) * compiled.latency.cycle
        x, v = meter.state(x, v, side, controls, ahead)
        x[0], v[0] = row["start_x"], row["start_v"]
        energy = compiled.potential.energy(x, controls, side) + v**2 / 2
        values = np.array([x, v, work, feedback, work + feedback - (energy - energy[0])])
        early, late = np.sort([cycles, fields["at"]], axis=0)
        values[2:, _straddling(metered.route, ends, early, late, compiled.latency.take)] = np.nan
        if program := meter.encoding.program:  # Its sums are reported at a cycle's ends only.
            values[[2, 4] if program.use.moves_coupling else [4], 1:] = np.nan
        columns = cycles // compiled.bandwidth.tick
        return {name: (columns, each) for name, each in zip(CHANNELS, values, strict=True)}


def _switch_cycle(frame: Frame) -> int:
    return frame["at"] - EVENT_SLOT + frame["switch_phase"] + SWITCH_LANDING


def _reaction_cycle(frame: Frame) -> int:
    return frame["at"] - EVENT_SLOT + frame["reaction_phase"] + REACTION_LANDING


def _ends(route: Route, frames: list[Frame]) -> NDArray[np.int64] | None:
    """When each segment ended, from the protocol's start. None if the end of a wait was lost."""
    reactions = {frame["segment"]: _reaction_cycle(frame) for frame in frames if frame["reacted"]}
    now, ends = -sum(segment.cycles for segment in route.segments[:OPENING]), []
    for number, segment in zip(route.numbers, route.segments, strict=True):
        waits = segment.condition and segment.condition.waits
        if waits and number not in reactions:
            return None
        now = reactions[number] if waits else now + segment.cycles
        ends.append(now)
    return np.array(ends)


def _controls(route: Route, ends: NDArray[np.int64], cycles: NDArray[np.int64]) -> Controls:
    """As arrays: those that the meter has had, on the clock cycle before each of `cycles`."""
    targets = np.array([segment.controls for segment in route.segments])
    ramps = np.array([segment.ramp for segment in route.segments])
    then = cycles[:, None] - _LAGS
    place, column = np.searchsorted(ends, then), np.arange(len(_LAGS))
    share = (then - 1 - ends[place - 1]) / (ends[place] - 1 - ends[place - 1])
    left, target = np.where(ramps[place], 1 - share, 0), targets[place, column]
    return Controls(*(target + left * (targets[place - 1, column] - target)).T)


def _straddling(
    route: Route,
    ends: NDArray[np.int64],
    first: NDArray[np.int64],
    last: NDArray[np.int64],
    take: int,
) -> NDArray[np.bool_]:
    """Which ticks, each from `first` to `last`, may or may not have had a jump."""
    unsure = np.zeros(len(first), bool)
    if take > 1 or (first != last).any():
        changes = np.diff([segment.controls for segment in route.segments], axis=0)
        jumps = changes * ~np.array([segment.ramp for segment in route.segments[1:]])[:, None]
        for column in np.flatnonzero(jumps[:, : len(CONTROL_LAGS)].any(axis=0)):
            times = ends[:-1][jumps[:, column] != 0] + _LAGS[column]
            unsure |= np.searchsorted(times, last) != np.searchsorted(times, first - take + 1)
    return unsure
