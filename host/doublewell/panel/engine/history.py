"""The latest samples, shared between the threads."""

import threading
from collections import deque
from dataclasses import replace

import numpy as np

from ... import Recording
from ...recording import concatenate
from .state import State

LONGEST_SECONDS = 30.0
_MOST_SAMPLES = 2_000_000


def cut(recording: Recording, start: int, stop: int) -> Recording:
    """The part of `recording` from sample number `start` up to `stop`."""
    start, stop = max(start, recording.start), min(stop, recording.stop)
    kept = slice(*np.searchsorted(recording.index, [start, stop]))
    arrays = {name: getattr(recording, name)[kept] for name in ("index", "x", "v", "output")}
    at = recording.marks["t"] * recording.rate
    marks = recording.marks[(start <= at) & (at < stop)]
    events = tuple(e for e in recording.events if start <= e.t * recording.rate < stop)
    return replace(recording, **arrays, start=start, stop=stop, marks=marks, events=events)


class History:
    """The blocks since the last change of state, and totals that outlast such changes."""

    def __init__(self) -> None:
        self.received = 0
        self.lost = 0
        self.state: State | None = None
        self._blocks: deque[Recording] = deque()
        self._lock = threading.Lock()

    def restart(self, state: State) -> None:
        with self._lock:
            self.state = state
            self._blocks.clear()

    def append(self, block: Recording) -> None:
        with self._lock:
            self.received += len(block)
            self.lost += block.lost
            self._blocks.append(block)
            oldest = block.stop - min(LONGEST_SECONDS * block.rate, _MOST_SAMPLES)
            while self._blocks[0].stop <= oldest:
                self._blocks.popleft()

    def latest(self, seconds: float) -> tuple[Recording, State] | None:
        """The last `seconds` or as much as there is, with the state that made it."""
        with self._lock:
            if not self._blocks or self.state is None:
                return None
            state, last = self.state, self._blocks[-1]
            start = last.stop - max(round(seconds * last.rate), 2)
            blocks = []
            for block in reversed(self._blocks):
                if block.stop <= start:
                    break
                blocks.append(block)
        blocks[-1] = cut(blocks[-1], start, last.stop)
        return concatenate(reversed(blocks)), state
