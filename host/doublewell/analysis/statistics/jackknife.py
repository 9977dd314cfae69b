"""Standard errors of correlated data, by leaving out one block of the record at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...support.arrays import Array
from ...support.estimate import Estimate
from ...theory.temperature import mean_variance

_FEWEST = 8
"""Blocks. With fewer, their scatter says too little."""
_MOST = 48
"""So many give an error to a tenth of itself."""
_TIMES_PER_BLOCK = 6
"""Correlation times. Longer blocks are more nearly independent, and fewer."""


@dataclass(frozen=True)
class Jackknife:
    """Equal shares of a record's samples, in order."""

    count: int
    inflation: float
    """What errors must be multiplied by, since the blocks are few and not quite independent."""

    @classmethod
    def of(cls, correlation_times: float) -> Self:
        """Blocks for a record that lasts so many `correlation_times`."""
        count = int(np.clip(correlation_times / _TIMES_PER_BLOCK, _FEWEST, _MOST))
        whole, one = mean_variance(correlation_times), mean_variance(correlation_times / count)
        student = (count - 1) / (count - 3)
        return cls(count, math.sqrt(student * whole * (count - 1) / (one - whole)))

    def parts(self, position: int, length: int, total: int) -> Iterator[tuple[int, slice]]:
        """Each block that `length` samples from `position` of `total` reach, and its share."""
        share, done = -(-total // self.count), 0
        while done < length:
            block, used = divmod(position + done, share)
            end = length if block >= self.count - 1 else min(done + share - used, length)
            yield min(block, self.count - 1), slice(done, end)
            done = end

    def resamples(self, sums: Array) -> Array:
        """The total of `sums`, and then the total without each block in turn."""
        total = sums.sum(axis=0)
        return np.concatenate(([total], total - sums))

    def error(self, values: Array) -> Array:
        """Standard error of a quantity that was worked out for each of the `resamples`."""
        return self.inflation * math.sqrt(self.count - 1) * np.std(values[1:], axis=0)

    def independent(self) -> Array:
        """Resamples of zero with an error of one, for an error that is not from the blocks.

        They alternate, as no slow change of the record does.
        """
        values = np.append(0.0, (-1.0) ** np.arange(self.count))
        return values / self.error(values)

    def estimate(self, values: Array, unit: str = "") -> Estimate:
        return Estimate(values[0], float(self.error(values)), unit)


def correlation_time(pieces: Sequence[Array], rate: float) -> float:
    """Integrated correlation time in s of the square of a signal."""
    size = sum(map(len, pieces))
    step = max(1, min(size // 2048, max(map(len, pieces)) // 16))
    whole = [piece[: len(piece) // step * step] for piece in pieces if len(piece) >= step]
    powers = [np.mean(piece.reshape(-1, step) ** 2, axis=1) for piece in whole]
    mean = np.concatenate(powers).mean()
    powers = [power - mean for power in powers]
    variance = sum(power @ power for power in powers)
    time = 0.5
    for lag in range(1, max(map(len, powers))):
        covariance = sum(power[lag:] @ power[:-lag] for power in powers if len(power) > lag)
        if covariance <= 0:
            break
        time += covariance / variance
    return time * step / rate
