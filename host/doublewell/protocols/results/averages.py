"""The averages of any number of cycles, in flat memory."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from ...support.arrays import Array
from ...support.estimate import BLOCKS, error_of_mean, scatter_error
from ...tuning.environment.equations import WORKS

CYCLE = np.dtype(
    [(name, float) for name in ("work", "heat", "start_x", "start_v", "end_x", "end_v")]
    + [(name, float) for name in ("feedback_work", "duration", "time")]
    + [(name, bool) for name in ("started_left", "ended_left", "timed_out")]
    + [(name, float) for name in WORKS]
)
Cycles = NDArray[np.void]
UNITS = {"work": "kT", "heat": "kT", "feedback_work": "kT", "duration": "s", "time": "s"}
UNITS |= dict.fromkeys(WORKS, "kT")
UNITS |= {"start_x": "sigma0", "end_x": "sigma0", "start_v": "sigma0*w0", "end_v": "sigma0*w0"}
"""Of CYCLE's fields, as other programs get them."""
_MOST_RUNNING = 1024
_AVERAGED = (
    "work",
    "heat",
    "feedback_work",
    "duration",
    "started_left",
    "ended_left",
    "timed_out",
    *WORKS,
)


@dataclass(frozen=True)
class Averages:
    count: int = 0
    means: Array = field(default_factory=lambda: np.zeros(len(_AVERAGED)))
    squares: Array = field(default_factory=lambda: np.zeros(len(_AVERAGED)))
    """Of the distances from the means, summed."""
    exponentials: tuple[float, float] = (-math.inf, -math.inf)
    """ln Σ e^−W and ln Σ e^−2W."""
    running: Array = field(default_factory=lambda: np.zeros((1, len(_AVERAGED))))
    """The sums over the first 0, `stride`, 2 × `stride`, … cycles."""
    stride: int = 1

    @classmethod
    def of(cls, cycles: Cycles) -> "Averages":
        return cls().then(cycles)

    def then(self, cycles: Cycles) -> "Averages":
        """With these cycles after its own."""
        if not len(cycles):
            return self
        values = np.array([cycles[name] for name in _AVERAGED], float).T
        count, apart = self.count + len(cycles), values.mean(axis=0) - self.means
        share = len(cycles) / count
        logs = [logsumexp(-power * cycles["work"]) for power in (1, 2)]
        once, twice = np.logaddexp(self.exponentials, logs).tolist()
        squares = self.squares + values.var(axis=0) * len(cycles) + apart**2 * self.count * share

        sums, stride = self.count * self.means + values.cumsum(axis=0), self.stride
        running = np.concatenate([self.running, sums[(-self.count - 1) % stride :: stride]])
        while len(running) > _MOST_RUNNING:
            running, stride = running[::2].copy(), 2 * stride
        return Averages(count, self.means + share * apart, squares, (once, twice), running, stride)

    def mean(self, name: str) -> float:
        return float(self.means[_AVERAGED.index(name)]) if self.count else math.nan

    def error(self, name: str, *, correlated: bool = False) -> float:
        column = _AVERAGED.index(name)
        if not correlated or self.count <= BLOCKS:
            return scatter_error(float(self.squares[column]), self.count)
        edges = np.linspace(0, len(self.running) - 1, BLOCKS + 1).round().astype(int)
        means = np.diff(self.running[edges, column]) / (self.stride * np.diff(edges))
        return error_of_mean(means)

    def jarzynski(self) -> tuple[float, float]:
        """−ln ⟨e^−W⟩, and its error."""
        once, twice = self.exponentials
        squares = self.count**2 * math.exp(twice - 2 * once) - self.count
        return math.log(self.count) - once, scatter_error(max(squares, 0), self.count)
