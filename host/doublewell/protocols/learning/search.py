"""CMA-ES, by Hansen's `cma`, in a box. All that it has learned is a mean and a matrix."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.errors import SettingError

MOST_PARAMETERS = 200
"""The search keeps a matrix of their square, and needs generations in proportion to it."""
_FIRST_SPREAD = 0.15
"""Of a parameter's range. Less would keep nearer to the start, and to its local minimum."""
_FREE_RANGE = 2.0
"""Stands in for the range of a parameter with no bounds, times its size or 1."""


class Cloud(NamedTuple):
    """Candidates are `mean` + `factor` @ a normal deviate for each, in the units of a `Box`."""

    mean: Array
    factor: Array

    @property
    def spread(self) -> float:
        return float(np.sqrt(np.sum(self.factor**2) / len(self.mean)))


class Box:
    """Takes any point to parameters inside their bounds, smoothly. A range is 1 wide."""

    def __init__(self, start: ArrayLike, bounds: Any) -> None:
        import cma

        try:
            self.start = np.array(start, float)
            low, high = (-math.inf, math.inf) if bounds is None else bounds
            self.low, self.high = (
                np.broadcast_to(np.asarray(b, float), self.start.shape) for b in (low, high)
            )
        except (TypeError, ValueError):
            raise SettingError(
                "start must be a list of numbers, and bounds a pair: the lowest and the highest, "
                "each one number or as many as there are in start"
            ) from None
        if self.start.ndim != 1 or not 1 <= len(self.start) <= MOST_PARAMETERS:
            raise SettingError(f"start must be a list of 1 to {MOST_PARAMETERS} numbers")
        inside = (self.low <= self.start) & (self.start <= self.high) & (self.low < self.high)
        if not (inside := inside & np.isfinite(self.start)).all():
            n = int(inside.argmin())
            raise SettingError(
                f"parameter {n} starts at {self.start[n]:g}, and must be finite and inside its "
                f"bounds of {self.low[n]:g} to {self.high[n]:g}"
            )
        width, free = self.high - self.low, _FREE_RANGE * np.maximum(abs(self.start), 1)
        self._unit = np.where(np.isfinite(width), width, free)
        self._zero = np.where(np.isfinite(self.low), self.low, np.minimum(self.high, self.start))
        self._fold = cma.BoundTransform([self._scaled(b).tolist() for b in (self.low, self.high)])

    def first_cloud(self) -> Cloud:
        mean = np.asarray(self._fold.inverse(self._scaled(self.start)), float)
        return Cloud(mean, _FIRST_SPREAD * np.eye(len(mean)))

    def parameters(self, point: Array) -> Array:
        folded = self._zero + self._unit * self._fold.repair(point.copy())
        return np.asarray(folded.clip(self.low, self.high))

    def _scaled(self, parameters: Array) -> Array:
        return np.asarray((parameters - self._zero) / self._unit)


class Search:
    """Goes on from a `cloud`."""

    def __init__(self, cloud: Cloud, population: int, generator: np.random.Generator) -> None:
        import cma

        self._first, self._size = cloud, len(cloud.mean)
        # It would otherwise seed NumPy's own generator, write logs, and obey a file in the folder.
        options = {"seed": math.nan, "verbose": -10, "verb_log": 0, "signals_filename": ""}
        options |= {"popsize": population, "randn": lambda *shape: generator.standard_normal(shape)}
        options |= {"conditioncov_alleviate": False, "CMA_mirrors": 0}
        # It needs two dimensions.
        self._strategy = cma.CMAEvolutionStrategy(np.zeros(max(self._size, 2)), 1, options)

    def ask(self, count: int) -> list[Array]:
        """Draws, for `point` and for `tell`."""
        return list(self._strategy.ask(count))

    def point(self, draw: Array) -> Array:
        return self._first.mean + self._first.factor @ draw[: self._size]

    def tell(self, draws: list[Array], losses: Array) -> None:
        """A loss of NaN is a rejected candidate's, which ranks behind all others."""
        ranks = np.argsort(np.argsort(losses, kind="stable"))
        self._strategy.tell(draws, ranks.astype(float).tolist())

    @property
    def cloud(self) -> Cloud:
        strategy, size = self._strategy, self._size
        sizes, axes = np.linalg.eigh(strategy.C[:size, :size])
        factor = strategy.sigma * axes * np.sqrt(sizes.clip(0))
        return Cloud(self.point(strategy.mean), self._first.factor @ factor)
