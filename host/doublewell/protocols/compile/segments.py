"""From a user's steps, in seconds, to the sequencer's segments, in clock cycles."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ...contract.memories import MIN_SEGMENT_CYCLES
from ...contract.reactions import EXTENDED_SEGMENTS
from ...control.memories import LONGEST_SEGMENT_CYCLES
from ...settings.identity import Identity
from ...support.errors import SettingError
from ...support.units import format_quantity
from ..controls import PLAIN, Condition, Controls, Path, Step, forks, shared
from ..protocol import Protocol, all_extras, reacts, surrounded
from ..sines import FEWEST_LINES, LINES, coarser
from .bandwidth import affordable_marks, sparse_marks

SPARE_SEGMENTS = 96
MOST_EXTENDED = EXTENDED_SEGMENTS - 224
"""The rest are for the marks' pauses and the equilibration, on each path."""

STRAIGHT = Controls(
    2e-3,
    2e-3,
    2e-3,
    blend=1e-4,
    hysteresis=5e-4,
    damping=1e-4,
    temperature=1e-3,
    coupling=1e-5,
    ghost_temperature=1e-3,
)
"""A row this near to the line between two others can be left out. It is about a DAC's step."""

OPENING = 2
"""Segments before the protocol: the first mark's, and one until that mark has taken its x."""

UNPLAYED = -1

_BATH_PARTS = 16
"""The random force goes as the root of the temperature, so its ramp is made of several lines."""
_UNDER_A_ROOT = ("temperature", "damping", "ghost_temperature")
_FASTEST_MEGAHERTZ = 125
"""The fastest board's clock."""


@dataclass(frozen=True)
class Segment:
    """A line or a level that the sequencer plays. `encoding` puts it in volts."""

    cycles: int
    """For a wait, the most."""
    controls: Controls
    ramp: bool = True
    mark: bool = False
    trigger: bool = False
    condition: Condition | None = None
    skip: int = 0
    """Segments to leave out after it: if its condition is answered with no, or if it has none."""
    closes: bool = False
    """Whether it ends the cycle of a protocol that reacts and is played back to back."""


def playable_paths(protocol: Protocol, identity: Identity) -> tuple[Path, ...]:
    """Its own steps, or if they are too many or too short, the straight lines that they make up."""
    if not protocol._paths[0]:
        raise SettingError("the protocol has no steps: add a ramp, a step or a hold")
    start, paths = protocol._start, protocol._paths
    if surrounded(protocol) and not protocol.duration and not reacts(protocol):
        # The environment's meter needs a start and an end.
        paths = ((Step((MIN_SEGMENT_CYCLES + 1) / identity.clock, start), *paths[0]),)
    extras = all_extras(protocol)
    extended = reacts(protocol) or len(extras) > 1 or (protocol._potentials and extras != {PLAIN})
    most = MOST_EXTENDED if extended else identity.sequence_segments - SPARE_SEGMENTS
    lines = LINES if any(step.lines for path in paths for step in path) else 0
    while lines > FEWEST_LINES and _fault(start, paths, identity, most):
        lines //= 2
        paths = tuple(coarser(path, lines) for path in protocol._paths)
    if _fault(start, paths, identity, most):
        paths = tuple(_straightened(start, path) for path in paths)
        if fault := _fault(start, paths, identity, most):
            raise SettingError(fault)
    return paths


def _fault(start: Controls, paths: Sequence[Path], identity: Identity, most: int) -> str | None:
    """Why the paths cannot be played as they are."""
    count, fastest, first = 0, 0.0, None
    for path, before in zip(paths, [(), *paths], strict=False):
        known = shared(path, before)
        for number, (t, step, cycles, parts) in enumerate(_timed(start, path, identity.clock)):
            count += sum(parts) * (number >= known)
            if step.condition and cycles > LONGEST_SEGMENT_CYCLES:
                longest = format_quantity(LONGEST_SEGMENT_CYCLES / identity.clock, "s")
                return f"at this device's clock, a timeout can be {longest} at most"
            if step.seconds:
                least = MIN_SEGMENT_CYCLES * (1 + all(parts))
                fastest = max(fastest, (least + 1) / step.seconds)
                first = first or (cycles < least and (t, step, least))
    if first:
        return _too_short(*first, identity, fastest)
    if count > most:
        kind = " that reacts or moves the hysteresis or a bath" if most == MOST_EXTENDED else ""
        return (
            f"this protocol needs {count:,} segments, and the sequencer has {most:,} for a "
            f"protocol{kind}: use fewer rows"
        )
    return None


def _too_short(t: float, step: Step, least: int, identity: Identity, clock: float) -> str:
    """`clock` is one at which every step is long enough."""
    advice = "Lengthen it, or make it a jump, which takes no time"
    megahertz = math.ceil(clock / 1e6)
    if identity.simulated and megahertz <= _FASTEST_MEGAHERTZ:
        advice += f", or use a faster clock: sim://?clock={megahertz}e6"
    if step.lines:
        shortest = format_quantity(step.lines * (least + 1) / identity.clock, "s")
        advice = advice.replace(", or make it a jump, which takes no time", "")
        return f"at this device's clock, a sine's period must be {shortest} or more. {advice}"
    after = " after a jump" if least > MIN_SEGMENT_CYCLES else ""
    return (
        f"the step {step.name + ' ' if step.name else ''}at t = {format_quantity(t, 's')} lasts "
        f"{format_quantity(step.seconds, 's')}, and at this device's "
        f"clock of {format_quantity(identity.clock, 'Hz')} the shortest{after} is "
        f"{format_quantity(least / identity.clock, 's')}. {advice}"
    )


def _straightened(start: Controls, steps: Path) -> Path:
    """Each line grows while its slope stays among those that pass near every row so far."""
    moving = [k for k, first in enumerate(start) if any(s.controls[k] != first for s in steps)]
    lines: list[Step] = []
    origin, seconds, bounds = start, 0.0, dict[int, tuple[float, float]]()
    for step, last in zip(steps, (None, *steps), strict=False):
        apart = not last or step.condition or last.condition or step.lines or last.lines
        joined = seconds and step.seconds and not apart
        for k in moving if last and joined else ():
            risen = last.controls[k] - origin[k]  # type: ignore[union-attr]
            flattest, steepest = bounds.get(k, (-math.inf, math.inf))
            flattest = max(flattest, (risen - STRAIGHT[k]) / seconds)
            steepest = min(steepest, (risen + STRAIGHT[k]) / seconds)
            bounds[k] = flattest, steepest
            slope = (step.controls[k] - origin[k]) / (seconds + step.seconds)
            joined = joined and flattest <= slope <= steepest
        if joined:
            seconds += step.seconds
            lines[-1] = Step(seconds, step.controls, lines[-1].name)
        else:
            origin, seconds = last.controls if last else start, step.seconds
            bounds.clear()
            lines.append(step)
    return tuple(lines)


def _timed(
    start: Controls, steps: Iterable[Step], clock: int
) -> Iterator[tuple[float, Step, int, tuple[int, int]]]:
    """Each step's time and cycles, and how many segments hold a level and how many then ramp.

    A step ends on the clock edge nearest to its own time, so rounding never adds up. A jump takes
    its cycles from the step after it.
    """
    t, origin, reached = 0.0, start, start
    for step in steps:
        cycles = round((t + step.seconds) * clock) - round(t * clock)
        if step.condition:
            yield t, step, MIN_SEGMENT_CYCLES if forks(step) else cycles, (1, 0)
        elif not step.seconds:
            yield t, step, 0, (0, 0)
        elif origin != reached and step.controls == origin and cycles <= LONGEST_SEGMENT_CYCLES:
            yield t, step, cycles, (1, 0)
        else:
            yield t, step, cycles, (origin != reached, _lines(origin, step.controls, cycles))
        t, origin = t + step.seconds, step.controls
        reached = origin if step.seconds or step.condition else reached


def _lines(origin: Controls, end: Controls, cycles: int) -> int:
    lines = max(math.ceil(cycles / LONGEST_SEGMENT_CYCLES), 1)
    pairs = [(getattr(origin, name), getattr(end, name)) for name in _UNDER_A_ROOT]
    if all(a == b for a, b in pairs):
        return lines
    change = min(sum(abs(a - b) / max(a, b) for a, b in pairs if a != b), 1)
    return max(lines, min(math.ceil(_BATH_PARTS * change), cycles // MIN_SEGMENT_CYCLES - 1))


def cut(start: Controls, steps: Sequence[Step], clock: int) -> list[Segment]:
    """A jump at the very end is left to the caller."""
    segments, origin = [], start
    for _, step, cycles, (held, lines) in _timed(start, steps, clock):
        if held:
            first = MIN_SEGMENT_CYCLES if lines else max(cycles, MIN_SEGMENT_CYCLES)
            segments.append(Segment(first, origin, ramp=False, condition=step.condition))
            cycles -= first
        edges = [cycles * line // lines for line in range(1, lines + 1)]
        for begin, edge in zip([0, *edges], edges, strict=False):
            place = step.controls
            if edge < cycles:
                place = Controls(*(origin + np.subtract(place, origin) * edge / cycles).tolist())
            segments.append(Segment(max(edge - begin, MIN_SEGMENT_CYCLES), place))
        origin = step.controls
    return segments


def ends_of(segments: Iterable[Segment]) -> list[int]:
    return list(accumulate(segment.cycles for segment in segments))


@dataclass(frozen=True)
class Route:
    """The segments of one path, from the opening to the pause, and their segments' numbers.

    Back to back, the opening and the pause last no time, and their number is UNPLAYED.
    """

    numbers: tuple[int, ...]
    segments: tuple[Segment, ...]

    @property
    def end(self) -> Controls:
        return self.segments[-1].controls

    @property
    def cycles(self) -> int:
        """Of the protocol alone, with each wait at its timeout."""
        return sum(segment.cycles for segment in self.segments[OPENING:-1])


@dataclass(frozen=True)
class SegmentTable:
    """Every route runs into the end of `segments`, where the equilibration goes."""

    segments: tuple[Segment, ...]
    routes: tuple[Route, ...]
    start: Controls


def lay_out(
    start: Controls,
    paths: Sequence[Path],
    identity: Identity,
    *,
    leaving: Callable[[Controls], list[Step]],
    pause: int,
    wait: float,
) -> SegmentTable:
    """A path ends in `pause` cycles and then `leaving`. The link has `wait` s more to catch up."""
    segments = [Segment(MIN_SEGMENT_CYCLES, start, mark=True), Segment(MIN_SEGMENT_CYCLES, start)]
    routes, exits = list[tuple[int, ...]](), list[int]()
    legs = 1 + max(sum(map(forks, path)) for path in paths)

    def marks(leg: Sequence[Segment]) -> set[int]:
        return affordable_marks(ends_of(leg), identity, wait, legs)

    for numbers, end in _grow(segments, start, paths, identity.clock, marks):
        routes.append((*range(OPENING), *numbers, len(segments)))
        segments.append(Segment(pause, end, ramp=False, mark=True))
        segments.extend(cut(end, leaving(end), identity.clock))
        exits.append(len(segments) - 1)
    for number in exits:
        segments[number] = replace(segments[number], skip=len(segments) - 1 - number)
    return SegmentTable(
        tuple(segments), tuple(Route(r, tuple(segments[n] for n in r)) for r in routes), start
    )


def lay_out_continuous(start: Controls, paths: Sequence[Path], identity: Identity) -> SegmentTable:
    """Each path leads straight back to the first segment, which makes any jump that it ends in.

    Its last segment is short and marked. The trigger dips for it, which starts the ticks anew.
    """
    segments, routes = list[Segment](), list[tuple[int, ...]]()
    reacting = any(step.condition for step in paths[0])
    jumps_from = (s.controls for path in paths for s in _before_last_jumps(path)[-1:])
    origin = next((controls for controls in jumps_from if controls != start), start)

    def marks(leg: Sequence[Segment]) -> set[int]:
        return sparse_marks(ends_of(leg), identity)

    entering = [(Step(0, start), *path) for path in paths]
    for numbers, _ in _grow(segments, origin, entering, identity.clock, marks):
        last = segments[numbers[-1]]
        if last.condition or last.cycles >= 2 * MIN_SEGMENT_CYCLES:
            if not last.condition:
                before = segments[numbers[-2]].controls if len(numbers) > 1 else start
                segments[-1] = _cut_short(last, before)
            numbers += (len(segments),)
            segments.append(Segment(MIN_SEGMENT_CYCLES, last.controls))
        segments[-1] = replace(segments[-1], mark=True, trigger=False, closes=reacting)
        routes.append(numbers)

    def route(numbers: tuple[int, ...]) -> Route:
        played = [segments[number] for number in numbers]
        opening = Segment(0, start, ramp=False, mark=True), Segment(0, start, ramp=False)
        pause = Segment(0, played[-1].controls, ramp=False)
        return Route((UNPLAYED, UNPLAYED, *numbers, UNPLAYED), (*opening, *played, pause))

    return SegmentTable(tuple(segments), tuple(map(route, routes)), start)


def _before_last_jumps(path: Path) -> Path:
    lasting = [place for place, step in enumerate(path, 1) if step.seconds or step.condition]
    return path[: max(lasting, default=0)]


def _cut_short(segment: Segment, origin: Controls) -> Segment:
    """Without its last MIN_SEGMENT_CYCLES."""
    cycles = segment.cycles - MIN_SEGMENT_CYCLES
    share = cycles / segment.cycles if segment.ramp else 1.0
    reached = segment.controls + (share - 1) * np.subtract(segment.controls, origin)
    return replace(segment, cycles=cycles, controls=Controls(*reached.tolist()), mark=False)


def _grow(
    segments: list[Segment],
    origin: Controls,
    paths: Sequence[Path],
    clock: int,
    marks: Callable[[Sequence[Segment]], set[int]],
    at: int = 0,
) -> Iterator[tuple[tuple[int, ...], Controls]]:
    """Adds the paths from their step `at` on. After each it gives their numbers, and its end."""
    path, first = paths[0], len(segments)
    fork = next((n for n in range(at, len(path)) if forks(path[n])), None)
    leg = cut(origin, path[at : None if fork is None else fork + 1], clock)
    marked = marks(leg)
    for number, segment in enumerate(leg):
        segments.append(
            replace(segment, trigger=True, mark=number in marked or bool(segment.condition))
        )
    own, asking = tuple(range(first, len(segments))), len(segments) - 1
    if fork is None:
        yield own, path[-1].controls
        return
    for met in (True, False):
        segments[asking] = replace(segments[asking], skip=len(segments) - 1 - asking)
        arm = [each for each in paths if each[fork].met == met]
        for numbers, end in _grow(segments, path[fork].controls, arm, clock, marks, fork + 1):
            yield (*own, *numbers), end
