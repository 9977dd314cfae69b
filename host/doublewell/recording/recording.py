"""A stretch of the device's stream, with all that is needed to interpret it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..calibration.result import Calibration

MARK = np.dtype([("t", "f8"), ("cycle", "i8"), ("segment", "i4")])
"""The end of a protocol's segment: seconds on the recording's `t` axis, and which it was."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """Samples `start` to `stop` of a stream. Those that were lost are absent from `index`."""

    index: NDArray[np.int64]
    """Each sample's number, counted by the device from the start of the stream."""
    x: NDArray[np.float64]
    """Position in V, about the input offset."""
    v: NDArray[np.float64]
    """Velocity in V/s."""
    output: NDArray[np.float64]
    """The output that was applied, in V."""
    rate: float
    """Samples per second."""
    start: int
    """Number of the first sample covered, received or not."""
    stop: int
    """One more than the number of the last."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The device's settings when the stream began, in V, s and Hz."""
    identity: Mapping[str, Any] = field(default_factory=dict)
    """What the device said it is."""
    flags: frozenset[str] = frozenset()
    """Faults seen during these samples, such as "input_clipped" or "samples_lost"."""
    calibration: Calibration | None = None
    marks: NDArray[np.void] = field(default_factory=lambda: np.empty(0, MARK))
    """Where a protocol's segments ended, as records of `t`, `cycle` and `segment`."""

    @property
    def t(self) -> NDArray[np.float64]:
        """Seconds from the start of the stream."""
        return self.index / self.rate

    @property
    def lost(self) -> int:
        """Number of samples that the device produced and the host never received."""
        return self.stop - self.start - len(self.index)

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """Each run of lost samples, as its first number and its length."""
        edges = np.concatenate(([self.start - 1], self.index, [self.stop]))
        missing = np.diff(edges) - 1
        return [(int(edges[i]) + 1, int(missing[i])) for i in np.flatnonzero(missing)]

    def runs(self) -> list[slice]:
        """Slices of the arrays that hold no gap."""
        edges = [0, *(np.flatnonzero(np.diff(self.index) != 1) + 1).tolist(), len(self.index)]
        return [slice(a, b) for a, b in zip(edges, edges[1:], strict=False) if b > a]
