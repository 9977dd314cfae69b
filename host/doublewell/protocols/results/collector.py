"""Puts a run's parts together as they come."""

import math
from dataclasses import replace

import numpy as np

from ...recording.recording import Recording, concatenate
from .averages import CYCLE, Cycles, Tally
from .ensemble import EVENT, joined
from .result import ProtocolResult, arrays_of, rows_of


class Collector:
    """With `keep`, only so many cycles stay in memory, and the averages still cover all."""

    def __init__(self, keep: float = math.inf) -> None:
        self.tally = Tally()
        self._keep = keep
        self._last: ProtocolResult | None = None
        self._rows, self._events = [np.empty(0, CYCLE)], [np.empty(0, EVENT)]
        self._parts_with_ensembles: list[ProtocolResult] = []
        self._blocks: list[Recording] = []
        self._lost = self._lost_events = 0
        self._flags = frozenset[str]()
        self._earlier = 0
        self._earlier_errors = 0.0

    def add_earlier(self, rows: Cycles, calibration_error: float) -> None:
        """Cycles of another day, whose calibration had its own error."""
        self._earlier += len(rows)
        self._earlier_errors += len(rows) * calibration_error
        self._add_rows(rows)

    def add(self, part: ProtocolResult, *, earlier: bool = False) -> None:
        """A part's `calibration_error` is that of its whole run so far."""
        if self.tally.count < self._keep and len(part.works):
            events = part.events.copy()
            events["cycle"] += self.tally.count
            self._events.append(events)
            self._parts_with_ensembles += [part] * (part.ensemble is not None)
        if earlier:
            self.add_earlier(rows_of(part), part.calibration_error)
        else:
            self._add_rows(rows_of(part))
        self._lost, self._lost_events = self._lost + part.lost, self._lost_events + part.lost_events
        self._flags |= part.flags
        self._last = part

    def add_block(self, block: Recording) -> None:
        self._blocks.append(block)

    def result(self) -> ProtocolResult:
        assert self._last is not None
        rows, count = np.concatenate(self._rows), self.tally.count
        ensembles = [part.ensemble for part in self._parts_with_ensembles if part.ensemble]
        # To be safe, the errors of two calibrations are taken not to average out.
        errors = self._earlier_errors + (count - self._earlier) * self._last.calibration_error
        return replace(
            self._last,
            **arrays_of(rows),
            events=np.concatenate(self._events),
            ensemble=joined(ensembles) if ensembles else None,
            calibration_error=errors / count if self._earlier else self._last.calibration_error,
            lost=self._lost,
            lost_events=self._lost_events,
            flags=self._flags,
            recording=concatenate(self._blocks) if self._blocks else None,
            _totals=self.tally if len(rows) < count else None,
        )

    def _add_rows(self, rows: Cycles) -> None:
        if len(rows):
            self._rows += [rows] * (self.tally.count < self._keep)
            self.tally += Tally.of(rows)
