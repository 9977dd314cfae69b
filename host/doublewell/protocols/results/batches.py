"""The plain rows that come back from a run or a file, and their sum."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.calibration import Calibration
from ...support.arrays import Array
from ..protocol import Protocol
from .averages import CYCLE, Averages, Cycles
from .ensemble import CHANNELS, EVENT, Ensemble


class RunInfo(NamedTuple):
    """What holds for a whole run. The fields are those of `ProtocolResult`."""

    protocol: Protocol
    calibration: Calibration | None
    free_energy_change: float
    equilibrium_left: float
    lockup: float
    switch_error: float
    simulated: bool


class Batch(NamedTuple):
    """Some cycles, which its events number from 0, and what was lost or flagged meanwhile."""

    rows: Cycles
    calibration_error: float
    """That of its whole run so far."""
    events: NDArray[np.void] = np.empty(0, EVENT)
    ensemble: Ensemble | None = None
    lost: int = 0
    lost_events: int = 0
    flags: frozenset[str] = frozenset()


Labels = Mapping[str, float]
"""What tells one protocol's cycles from another's in a file, such as its τ."""
Part = tuple[RunInfo, Batch, Labels]
"""What is added to a file at a time."""


class Collector:
    """Adds batches up. With `keep`, only so many cycles stay in memory; the averages cover all."""

    def __init__(self, keep: float = math.inf) -> None:
        self.averages = Averages()
        self.times: Array | None = None
        """Those of the latest ensemble."""
        self._keep = keep
        self._batches: list[Batch] = []
        self._lost = self._lost_events = 0
        self._flags = frozenset[str]()
        self._earlier = 0
        self._earlier_error = self._error = 0.0

    def add(self, batch: Batch, *, earlier: bool = False) -> None:
        """An `earlier` batch is of another run, whose calibration had its own error."""
        self._lost += batch.lost
        self._lost_events += batch.lost_events
        self._flags |= batch.flags
        if not earlier:
            self._error = batch.calibration_error
        if not (count := len(batch.rows)):
            return
        if earlier:
            self._earlier += count
            share = count / self._earlier
            self._earlier_error += share * (batch.calibration_error - self._earlier_error)
        if batch.ensemble:
            self.times = batch.ensemble.t
        if self.averages.count < self._keep:
            events = batch.events.copy()
            events["cycle"] += self.averages.count
            self._batches.append(batch._replace(events=events))
        self.averages += Averages.of(batch.rows)

    def total(self) -> Batch:
        # To be safe, the errors of two calibrations are taken not to average out.
        share = self._earlier / max(self.averages.count, 1)
        return Batch(
            rows=np.concatenate([np.empty(0, CYCLE), *(each.rows for each in self._batches)]),
            calibration_error=share * self._earlier_error + (1 - share) * self._error,
            events=np.concatenate([np.empty(0, EVENT), *(each.events for each in self._batches)]),
            ensemble=None if self.times is None else self._ensemble(self.times),
            lost=self._lost,
            lost_events=self._lost_events,
            flags=self._flags,
        )

    def _ensemble(self, t: Array) -> Ensemble:
        """A cycle that was run with no ensemble has a row too, of NaN."""

        def values(batch: Batch, name: str) -> Array:
            if batch.ensemble is None:
                return np.full((len(batch.rows), len(t)), np.nan)
            return np.asarray(getattr(batch.ensemble, name))

        arrays = {
            name: np.concatenate([values(b, name) for b in self._batches]) for name in CHANNELS
        }
        return Ensemble(t=t, **arrays)
