"""From steps in seconds to segments in clock cycles, and the marks that go with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..contract.frames import MARK_WORDS, OVERHEAD, STREAM_WORD_BYTES
from ..contract.memories import MIN_SEGMENT_CYCLES, SEQUENCE_SEGMENTS
from ..contract.timing import OBSERVER_BLOCK
from ..control.memories import LONGEST_SEGMENT_CYCLES
from ..errors import SettingError
from ..state.identity import Identity
from ..units import format_quantity
from .landscape import Controls, Step

MOST_SEGMENTS = SEQUENCE_SEGMENTS - 96
"""The rest are for the marks' pauses and the preparation."""

STRAIGHT = Controls(x0=2e-3, x1=2e-3, force=2e-3, blend=1e-4)
"""A row this near to the line between two others can be left out. It is about a DAC's step."""

_PAUSE_BLOCKS = 4
"""Until the observer's velocity has taken in a jump."""
_MARK_BYTES = OVERHEAD + STREAM_WORD_BYTES * MARK_WORDS
_FASTEST_MEGAHERTZ = 125
_MARKS_SHARE = 0.4
_MOST_QUEUED_MARKS = 48


@dataclass(frozen=True)
class Piece:
    """One of the sequencer's segments, still in σ0."""

    cycles: int
    controls: Controls
    ramp: bool = True
    mark: bool = False
    trigger: bool = False


def playable(start: Controls, steps: Sequence[Step], identity: Identity) -> Sequence[Step]:
    """`steps`, or if they are too many or too short, the straight lines that they make up."""
    try:
        measured_part(start, steps, identity, wait=0)
    except SettingError:
        steps = _straightened(start, steps)
        measured_part(start, steps, identity, wait=0)
    return steps


def _straightened(start: Controls, steps: Sequence[Step]) -> list[Step]:
    """Each line grows while its slope stays among those that pass near every row so far."""
    lines: list[Step] = []
    origin, flattest, steepest = np.array(start), -np.inf, np.inf
    for step in steps:
        joined = False
        if lines and lines[-1].seconds and step.seconds:
            seconds, corner, name = lines[-1]
            flattest = np.maximum(flattest, (corner - origin - STRAIGHT) / seconds)
            steepest = np.minimum(steepest, (corner - origin + STRAIGHT) / seconds)
            slope = (step.controls - origin) / (seconds + step.seconds)
            if joined := bool(((flattest <= slope) & (slope <= steepest)).all()):
                lines[-1] = Step(seconds + step.seconds, step.controls, name)
        if not joined:
            origin = np.array(lines[-1].controls if lines else start)
            flattest, steepest = -np.inf, np.inf
            lines.append(step)
    return lines


def cut(start: Controls, steps: Sequence[Step], identity: Identity) -> list[Piece]:
    """Each step ends on the clock edge nearest to its own time, so rounding never adds up.

    A jump takes its cycles from the step after it. One at the very end is left to the caller.
    """
    edges = np.round(np.cumsum([0.0, *(step.seconds for step in steps)]) * identity.clock)
    pieces: list[Piece] = []
    reached = origin = start
    for step, edge, cycles in zip(steps, edges, np.diff(edges).tolist(), strict=False):
        if step.seconds == 0:
            origin = step.controls
            continue
        jumps, moves = origin != reached, step.controls != origin
        least = MIN_SEGMENT_CYCLES * (1 + (jumps and moves))
        if cycles < least:
            raise _too_short(edge / identity.clock, step, least, identity)
        if jumps:
            held = MIN_SEGMENT_CYCLES if moves or cycles > LONGEST_SEGMENT_CYCLES else int(cycles)
            pieces.append(Piece(held, origin, ramp=False))
            cycles -= held
        parts = math.ceil(cycles / LONGEST_SEGMENT_CYCLES)
        lengths = np.diff(np.linspace(0, cycles, parts + 1).round()).astype(int).tolist()
        places = np.linspace(origin, step.controls, parts + 1)[1:].tolist()
        pieces += [Piece(n, Controls(*place)) for n, place in zip(lengths, places, strict=True)]
        reached = origin = step.controls
    return pieces


def _too_short(t: float, step: Step, least: int, identity: Identity) -> SettingError:
    advice = "Lengthen it, or make it a jump, which takes no time"
    megahertz = math.ceil((least + 1) / step.seconds / 1e6)
    if identity.simulated and megahertz <= _FASTEST_MEGAHERTZ:
        advice += f", or use a faster clock: sim://?clock={megahertz}e6"
    after = " after a jump" * (least > MIN_SEGMENT_CYCLES)
    return SettingError(
        f"the step {step.name + ' ' if step.name else ''}at t = {format_quantity(t, 's')} lasts "
        f"{format_quantity(step.seconds, 's')}, and at this device's "
        f"clock of {format_quantity(identity.clock, 'Hz')} the shortest{after} is "
        f"{format_quantity(least / identity.clock, 's')}. {advice}"
    )


def measured_part(
    start: Controls, steps: Sequence[Step], identity: Identity, *, wait: float
) -> list[Piece]:
    """The protocol between two pauses, with a mark in each, and more as the link allows.

    `wait` is the time in s that the link has to catch up after it.
    """
    pieces = [replace(piece, trigger=True) for piece in cut(start, steps, identity)]
    if len(pieces) > MOST_SEGMENTS:
        raise SettingError(
            f"this protocol needs {len(pieces):,} segments, and the sequencer has "
            f"{MOST_SEGMENTS:,} for it: use fewer rows"
        )
    marked = _affordable_marks([piece.cycles for piece in pieces], identity, wait)
    pause = _PAUSE_BLOCKS * max(OBSERVER_BLOCK, identity.sample_period)
    return [
        Piece(MIN_SEGMENT_CYCLES, start, mark=True),
        Piece(MIN_SEGMENT_CYCLES, start),
        *(replace(piece, mark=number in marked) for number, piece in enumerate(pieces)),
        Piece(pause, steps[-1].controls, ramp=False, mark=True),
    ]


def _affordable_marks(lengths: list[int], identity: Identity, wait: float) -> set[int]:
    """The pieces to mark: as closely spaced as can be without filling the device's queue."""
    per_cycle = _MARKS_SHARE * identity.link_rate / _MARK_BYTES / identity.clock
    room = min(_MOST_QUEUED_MARKS, wait * identity.clock * per_cycle - 2)
    spacing = float(MIN_SEGMENT_CYCLES)
    while True:
        marked, since, queued = set(), 0, 0.0
        for number, cycles in enumerate(lengths):
            since += cycles
            if since >= spacing:
                marked.add(number)
                since, queued = 0, max(queued - since * per_cycle, 0) + 1
                if queued > max(room, 1):
                    break
        else:
            return marked
        spacing *= 1.5
