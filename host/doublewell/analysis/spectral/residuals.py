"""What a model leaves of a spectrum: narrow lines to leave out, and whether the rest fits."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, special

from ...support.arrays import Array

_MEDIAN_BINS = 41
"""A few lines of three bins each do not move a median over so many."""
_FALSE_LINES = 0.01
"""How many lines chance may give in one spectrum."""
_LEAST_CONTRAST = 1.5
"""With many averages, a bin under this is a flaw of the model, however significant."""
_GUARD_BINS = 3
"""To each side of a line, where a Hann window leaks it."""
_GROUPS = 40
"""Few enough that a smooth error stands out of the scatter."""
_LEAST_CHANCE = 1e-3
"""So often a true model is taken not to fit."""


def local_level(power: Array, averages: float = 1.0) -> Array:
    """The local mean of bins of so many `averages`, by a running median that lines do not move."""
    level = ndimage.median_filter(power, min(_MEDIAN_BINS, len(power)), mode="mirror")
    return level * mean_over_median(averages)


def mean_over_median(averages: float) -> float:
    return averages / special.gammaincinv(averages, 0.5)


def find_lines(
    power: Array,
    expected: ArrayLike,
    averages: float = 1.0,
    level: Array | None = None,
    chance: float = _FALSE_LINES,
) -> NDArray[np.bool_]:
    """The bins at and beside narrow lines, which stand above both `expected` and the local `level`.

    A broad excess raises that level with it. So it is no line, and is left for `Misfit` to see.
    """
    level = local_level(power, averages) if level is None else level
    limit = special.gammainccinv(averages, chance / len(power)) / averages
    above = power > max(limit, _LEAST_CONTRAST) * np.maximum(expected, level)
    return ndimage.binary_dilation(above, iterations=_GUARD_BINS)


@dataclass(frozen=True, order=True)
class Misfit:
    """How far data lie from a model."""

    value: float
    """χ² per degree of freedom: near 1 if the model holds."""
    good: bool
    """Whether chance explains it."""
    freedom: float
    worst: slice | None = field(default=None, compare=False)
    """The bins of the group that fits least."""

    @property
    def widening(self) -> float:
        """The factor for a fit's covariance: the misfit, if chance does not explain it."""
        return 1.0 if self.good else max(self.value, 1.0)

    @classmethod
    def of_chi2(cls, chi2: float, freedom: float, worst: slice | None = None) -> Self:
        good = bool(special.chdtrc(freedom, chi2) > _LEAST_CHANCE)
        return cls(chi2 / freedom, good, freedom, worst)

    @classmethod
    def of(cls, ratio: Array, weight: ArrayLike, parameters: int, allowance: float = 0.005) -> Self:
        """From each bin's power over the model's, and the independent averages that it is worth.

        Bins are pooled in coarse groups, where a smooth error shows. `allowance` is the relative
        error that the model is known to have, and `parameters` the number that were fitted.
        """
        size = max(4, len(ratio) // _GROUPS)
        starts, weights = np.arange(0, len(ratio), size), np.broadcast_to(weight, ratio.shape)
        total = np.add.reduceat(weights, starts)
        mean = np.add.reduceat(weights * ratio, starts) / total
        terms = 2 * (mean - 1 - np.log(mean)) / (1 / total + allowance**2)
        worst = int(starts[np.argmax(terms)])
        freedom = max(len(starts) - parameters, 2)
        return cls.of_chi2(float(terms.sum()), freedom, slice(worst, worst + size))
