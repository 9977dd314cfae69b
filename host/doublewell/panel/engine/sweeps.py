"""A scope's trigger, on the samples of the stream."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from ... import Recording
from ...support.arrays import Array
from .history import History, cut
from .state import State

BEFORE = 0.25
"""The share of a sweep that comes before its trigger."""
_NOISE_BAND = 0.1
"""How far x must first be on the other side of the level, as a share of its spread."""

TriggerName = Literal["now", "rising", "falling", "switch", "pin"]


@dataclass(frozen=True)
class Trigger:
    kind: TriggerName
    level: float
    """V about the input offset."""
    seconds: float
    """The length of a sweep."""


@dataclass(frozen=True)
class Sweep:
    recording: Recording
    state: State
    trigger: Trigger
    zero: float
    """The trigger's time, on the recording's axis."""
    taken: datetime = field(default_factory=datetime.now)


def _rises(recording: Recording, values: Array, band: float) -> Array:
    """The sample numbers, with their fractions, at which `values` pass 0 from below −`band`."""
    decided = np.flatnonzero((values < -band) | (values >= 0))
    above = values[decided] >= 0
    after = decided[1:][above[1:] & ~above[:-1]]
    after = after[recording.index[after] - recording.index[after - 1] == 1]
    return recording.index[after] - values[after] / (values[after] - values[after - 1])


def obstacle(recording: Recording, state: State, trigger: Trigger) -> str:
    """Why the stream cannot give such a sweep, if it cannot."""
    if trigger.kind == "switch" and not state.switching:
        return "the comparator is not moving the output"
    if recording.sampling == "instants":
        return "this oscillator is too fast for the stream: take a Burst"
    if trigger.kind == "pin":
        return "the stream does not show the pin: take a Burst"
    return ""


def triggers(recording: Recording, state: State, trigger: Trigger) -> Array:
    if trigger.kind == "switch":
        side, band = recording.output - state.settings.output_offset, abs(state.settings.v1) / 2
        return np.sort(np.append(_rises(recording, side, band), _rises(recording, -side, band)))
    sign = 1 if trigger.kind == "rising" else -1
    return _rises(recording, sign * (recording.x - trigger.level), _NOISE_BAND * recording.x.std())


class Sweeper:
    """Searches every sample that comes after it is made, however seldom it is asked."""

    def __init__(self, history: History, trigger: Trigger) -> None:
        self._history, self.trigger = history, trigger
        self._received = history.received
        self._state: State | None = None
        self.obstacle = ""
        self._searched = 0.0
        """The last sample number at which a trigger would have been found."""
        if latest := history.latest(0):
            self._state, self._searched = latest[1], latest[0].stop

    def next(self, *, first: bool) -> Sweep | None:
        """The first or the last sweep that has become whole since the last call."""
        newest = self._history.latest(0)
        if newest is None or self._history.received == self._received:
            return None
        self._received, rate = self._history.received, newest[0].rate
        if newest[1] is not self._state:
            self._state, self._searched = newest[1], 0.0
        self.obstacle = obstacle(*newest, self.trigger)
        if self.obstacle:
            return None
        count = max(self.trigger.seconds * rate, 4)
        before, after = BEFORE * count, (1 - BEFORE) * count
        unsearched = max(newest[0].stop - self._searched, 0)
        latest = self._history.latest((unsearched + 2 * count) / rate)
        if latest is None or latest[1] is not self._state or len(latest[0]) < 2:
            return None
        recording, state = latest
        last = recording.stop - 1 - after
        free = self.trigger.kind == "now"
        found = np.array([last]) if free else triggers(recording, state, self.trigger)
        found = found[(found > max(self._searched, recording.start + before)) & (found <= last)]
        self._searched = max(self._searched, last)
        if not len(found):
            return None
        zero = found[0 if first else -1]
        swept = cut(recording, int(zero - before), int(zero + after) + 2)
        return Sweep(swept, state, self.trigger, zero / rate) if len(swept) else None
