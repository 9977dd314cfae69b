"""The averages of any number of cycles, in flat memory."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtr, stdtrit

from ...support.arrays import Array

CYCLE = np.dtype(
    [(name, float) for name in ("work", "heat", "start_x", "start_v", "end_x", "end_v")]
    + [(name, float) for name in ("feedback_work", "duration", "time")]
    + [(name, bool) for name in ("started_left", "ended_left", "timed_out")]
)
Cycles = NDArray[np.void]
UNITS = {"work": "kT", "heat": "kT", "feedback_work": "kT", "duration": "s", "time": "s"}
UNITS |= {"start_x": "sigma0", "end_x": "sigma0", "start_v": "sigma0*w0", "end_v": "sigma0*w0"}
"""Of CYCLE's fields, as other programs get them."""
_COVERED = 3.0
"""So many errors hold the truth as often as a Gaussian's do, whatever the count."""
_AVERAGED = ("work", "heat", "feedback_work", "duration", "started_left", "ended_left", "timed_out")


@dataclass(frozen=True)
class Averages:
    count: int = 0
    means: Array = field(default_factory=lambda: np.zeros(len(_AVERAGED)))
    squares: Array = field(default_factory=lambda: np.zeros(len(_AVERAGED)))
    """Of the distances from the means, summed."""
    exponentials: tuple[float, float] = (-math.inf, -math.inf)
    """ln Σ e^−W and ln Σ e^−2W."""

    @classmethod
    def of(cls, cycles: Cycles) -> "Averages":
        if not len(cycles):
            return cls()
        values = np.array([cycles[name] for name in _AVERAGED], float)
        once, twice = (float(logsumexp(-power * cycles["work"])) for power in (1, 2))
        return cls(
            len(cycles), values.mean(axis=1), values.var(axis=1) * len(cycles), (once, twice)
        )

    def __add__(self, other: "Averages") -> "Averages":
        count, apart = self.count + other.count, other.means - self.means
        share = other.count / max(count, 1)
        once, twice = np.logaddexp(self.exponentials, other.exponentials).tolist()
        squares = self.squares + other.squares + apart**2 * self.count * share
        return Averages(count, self.means + share * apart, squares, (once, twice))

    def mean(self, name: str) -> float:
        return float(self.means[_AVERAGED.index(name)]) if self.count else math.nan

    def error(self, name: str) -> float:
        return self._error(float(self.squares[_AVERAGED.index(name)]))

    def jarzynski(self) -> tuple[float, float]:
        """−ln ⟨e^−W⟩, and its error."""
        once, twice = self.exponentials
        squares = self.count**2 * math.exp(twice - 2 * once) - self.count
        return math.log(self.count) - once, self._error(max(squares, 0))

    def _error(self, squares: float) -> float:
        """Widened by Student's t, since the scatter of few cycles may be small by chance."""
        if self.count < 2:
            return math.nan
        widening = float(stdtrit(self.count - 1, ndtr(_COVERED))) / _COVERED
        return widening * math.sqrt(squares / (self.count - 1) / self.count)
