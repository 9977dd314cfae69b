"""The plain rows that come back from a run or a file, and their sum."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model.calibration import Calibration
from ...support.arrays import Array
from ...support.errors import DataError
from ...support.warning import WarningText, distinct
from ..protocol import Protocol
from .averages import CYCLE, Averages, Cycles
from .ensemble import CHANNELS, EVENT, Ensemble

TWIN = "ideal_twin"
"""The flag of cycles that `simulate` made, and no device."""
CONTINUOUS = "continuous"
"""The flag of cycles that were played back to back, so that each is like its neighbours."""
_MOST_PADDING = 20_000_000
"""NaNs in each of an ensemble's arrays, beyond ten for each value. The five take 800 MB."""


class RunInfo(NamedTuple):
    """What holds for a whole run. The fields are those of `ProtocolResult`."""

    protocol: Protocol
    calibration: Calibration | None
    free_energy_change: float
    equilibrium_left: float
    lockup: float
    switch_error: float
    simulated: bool
    equilibration: float = math.nan


class Origin(NamedTuple):
    """What cycles must share to be pooled. NaN is what a file does not say."""

    fingerprint: int
    f0: float = math.nan
    q: float = math.nan
    lockup: float = math.nan
    equilibration: float = math.nan
    simulated: float = math.nan

    @classmethod
    def of(cls, fingerprint: int, info: RunInfo) -> "Origin":
        f0, q = (getattr(info.calibration, name, math.nan) for name in ("f0", "q"))
        return cls(fingerprint, f0, q, info.lockup, info.equilibration, info.simulated)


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
    warnings: tuple[WarningText, ...] = ()


Labels = Mapping[str, float]
"""What tells one protocol's cycles from another's in a file, such as its τ."""
Part = tuple[RunInfo, Batch, Labels]
"""What is added to a file at a time."""


class Collector:
    """Adds batches up. With `keep`, only so many cycles stay in memory; the averages cover all."""

    def __init__(self, keep: float = math.inf) -> None:
        self.averages = Averages()
        self.times: Array | None = None
        """Those of the longest ensemble."""
        self._keep = keep
        self._batches: list[Batch] = []
        self._lost = self._lost_events = 0
        self.flags = frozenset[str]()
        self._warnings: tuple[WarningText, ...] = ()
        self._earlier = 0
        self._earlier_error = self._error = 0.0

    def add(self, batch: Batch, *, earlier: bool = False) -> None:
        """An `earlier` batch is of another run, whose calibration had its own error."""
        self._lost += batch.lost
        self._lost_events += batch.lost_events
        self.flags |= batch.flags
        self._warnings = distinct(self._warnings, batch.warnings)
        if not earlier:
            self._error = batch.calibration_error
        if not (count := len(batch.rows)):
            return
        if earlier:
            self._earlier += count
            share = count / self._earlier
            self._earlier_error += share * (batch.calibration_error - self._earlier_error)
        if batch.ensemble and (self.times is None or len(batch.ensemble.t) > len(self.times)):
            self.times = batch.ensemble.t
        if self.averages.count < self._keep:
            events = batch.events.copy()
            events["cycle"] += self.averages.count
            self._batches.append(batch._replace(events=events))
        self.averages = self.averages.then(batch.rows)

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
            flags=self.flags,
            warnings=self._warnings,
        )

    def _ensemble(self, t: Array) -> Ensemble:
        """A cycle that was run with no ensemble has a row too, of NaN."""

        count = sum(len(batch.rows) for batch in self._batches)
        known = sum(batch.ensemble.x.size for batch in self._batches if batch.ensemble)
        if count * len(t) > _MOST_PADDING + 10 * known:
            raise DataError(
                f"an ensemble of {count:,} cycles at {len(t):,} times, nearly all of it NaN, is "
                "too large for memory: keep runs with a `rate` in a file of their own"
            )
        arrays, first = {name: np.full((count, len(t)), np.nan) for name in CHANNELS}, 0
        for batch in self._batches:
            for name in CHANNELS if batch.ensemble else ():
                values = getattr(batch.ensemble, name)
                arrays[name][first : first + len(values), : values.shape[1]] = values
            first += len(batch.rows)
        return Ensemble(t=t, **arrays)
