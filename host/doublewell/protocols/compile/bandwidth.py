"""Shares the link out between marks, events and the stream."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...contract.frames import (
    MARK_WORDS,
    OVERHEAD,
    SAMPLE_FRAME_BYTES,
    SAMPLES_PER_FRAME,
    STREAM_WORD_BYTES,
)
from ...contract.memories import MIN_SEGMENT_CYCLES
from ...contract.reactions import EVENT_QUEUE_WORDS, EVENT_SLOT, EVENT_WORDS, METER
from ...control.streaming.decimation import nearest_factor
from ...settings.identity import Identity
from ...support.errors import SettingError
from ...support.units import checked, format_quantity

_MARK_BYTES = OVERHEAD + STREAM_WORD_BYTES * MARK_WORDS
_EVENT_BYTES = OVERHEAD + STREAM_WORD_BYTES * EVENT_WORDS
_SAMPLE_BYTES = SAMPLE_FRAME_BYTES / SAMPLES_PER_FRAME

# Shares of the link, all chosen. A larger one gives finer data, and leaves less for the others.
_MARKS = 0.4
_SPARSE_MARKS = 0.02
_SWITCHES = 0.5
_USUAL_TICKS = 0.25
_MOST_EVENTS = 0.7
_IDLE_STREAM = 0.15
_MOST_BESIDES_STREAM = 0.75
_MOST_IN_ALL = 0.97

_FEWEST_MARKS = 4
MOST_QUEUED_MARKS = 48
_QUEUED_EVENTS = EVENT_QUEUE_WORDS // EVENT_WORDS - 16
_QUEUED_SAMPLE_BYTES = 10_000
_IDLE_RATE = 10e3
"""Samples per second when only the marks are wanted."""
_TICKS_PER_PERIOD = 16
"""The ensemble's usual rate. More draws a swing more smoothly, and takes more of the link."""
_FEWEST_TICKS = 40
"""In a cycle, where the link allows it."""


def affordable_marks(ends: Sequence[int], identity: Identity, wait: float, legs: int) -> set[int]:
    """The segments to mark: as closely spaced as can be without filling the device's queue."""
    per_cycle = _MARKS * identity.link_rate / _MARK_BYTES / identity.clock
    room = min(max(wait * identity.clock * per_cycle - 2, _FEWEST_MARKS), MOST_QUEUED_MARKS)
    spacing = float(MIN_SEGMENT_CYCLES)
    while True:
        marked, last, queued = set(), 0, 0.0
        for number, end in enumerate(ends):
            if end - last >= spacing:
                marked.add(number)
                last, queued = end, max(queued - (end - last) * per_cycle, 0) + 1
                if queued > max(room / legs, 1):
                    break
        else:
            return marked
        spacing *= 1.5


def sparse_marks(ends: Sequence[int], identity: Identity) -> set[int]:
    """The segments to mark where no wait will ever let the link catch up."""
    spacing = _MARK_BYTES / (_SPARSE_MARKS * identity.link_rate) * identity.clock
    passed = [end // spacing for end in (0, *ends)]
    return {number for number in range(len(ends)) if passed[number + 1] > passed[number]}


@dataclass(frozen=True, kw_only=True)
class Load:
    """What one cycle has to send. Times are in s, with each wait at its timeout."""

    duration: float
    shortest: float
    """With no wait taking any time."""
    rest: float
    """Until the next cycle. With none, the device's queues do not help."""
    marks: int
    reactions: int
    switches: float


@dataclass(frozen=True, kw_only=True)
class Bandwidth:
    factor: int
    """The stream's decimation."""
    tick: int
    """Clock cycles between two points of the ensemble, or 0 for none."""
    switches: bool
    pause: float
    """Seconds to add between cycles, for the link to catch up."""


def plan_bandwidth(
    load: Load,
    identity: Identity,
    *,
    f0: float,
    watched: bool,
    rate: float | None,
    record_factor: int | None,
) -> Bandwidth:
    """`watched` asks for switches and an ensemble, at `rate` or else one that suits the link."""
    link, duration = identity.link_rate, max(load.duration, EVENT_SLOT / identity.clock)
    per_second = link / _EVENT_BYTES
    marking = load.marks * _MARK_BYTES / _EVENT_BYTES
    queued = _QUEUED_EVENTS if load.rest else -marking
    switches = watched and load.switches <= _SWITCHES * per_second * duration + queued / 4
    events = load.reactions + load.switches * switches
    tick = 0
    if watched:
        fastest = _MOST_EVENTS * per_second + (queued - events - (not load.rest)) / duration
        usual = max(_USUAL_TICKS * per_second, _FEWEST_TICKS / duration)
        tick = _tick(identity, rate, min(usual, _TICKS_PER_PERIOD * f0), fastest)
        events += 1 + duration * identity.clock / tick

    sent = load.marks * _MARK_BYTES + events * _EVENT_BYTES
    # A cycle's traffic is densest if its waits end at once, or else if they run out.
    brief = sent - (events - load.reactions) * _EVENT_BYTES * (1 - load.shortest / duration)
    extremes = (sent, duration), (brief, load.shortest)
    rest = max(load.rest, *(size / (_MOST_BESIDES_STREAM * link) - t for size, t in extremes))
    if record_factor is None:
        factor = nearest_factor(identity, min(_IDLE_RATE, _IDLE_STREAM * link / _SAMPLE_BYTES))
    else:
        taken = max(
            (sent - _QUEUED_SAMPLE_BYTES) / duration, *(size / (t + rest) for size, t in extremes)
        )
        left = max(_MOST_IN_ALL * link - taken, _IDLE_STREAM * link) / _SAMPLE_BYTES
        factor = max(record_factor, nearest_factor(identity, left))
    return Bandwidth(factor=factor, tick=tick, switches=switches, pause=rest - load.rest)


def _tick(identity: Identity, rate: float | None, usual: float, fastest: float) -> int:
    slots = identity.clock / EVENT_SLOT
    most = METER["event_tick"].format.highest
    fewest = min(math.ceil(slots / max(fastest, slots / most)), most)
    if rate is None:
        return EVENT_SLOT * min(max(round(slots / usual), fewest), most)
    wanted = round(slots / checked("rate", rate, slots / most, math.inf, "S/s"))
    if wanted < fewest:
        raise SettingError(
            f"for this protocol, this device and its link of "
            f"{format_quantity(identity.link_rate, 'B/s')} carry an ensemble at a rate of "
            f"{format_quantity(slots / fewest, 'S/s')} at most, not {format_quantity(rate, 'S/s')}"
        )
    return EVENT_SLOT * min(wanted, most)
