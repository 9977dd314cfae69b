"""What lies between the motion and the signal, as far as a calibration tells."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..model.detector import LEAST_SLOPE, linearised
from ..model.plant import Plant
from ..support.arrays import Array, ComplexArray
from ..support.errors import DataError

_FAR_MODE = 2.5
"""Over f0. A mode above it follows the force at once."""


@dataclass(frozen=True)
class Detector:
    """The curvature and the input stage of a `plant`, if one is known."""

    plant: Plant | None = None
    undone: bool = False
    """Whether they are already out of the signal."""

    @classmethod
    def calibrated(cls, plant: Plant, *, undone: bool) -> Self:
        return cls(plant, undone)

    @property
    def crosstalk(self) -> float:
        """What the signal shows of the output by other ways than the first mode, in V/V."""
        if not self.plant:
            return 0.0
        far = (mode for mode in self.plant.modes if mode.f > _FAR_MODE * self.plant.f0)
        return sum(mode.gain for mode in far) + (self.plant.feedthrough or 0.0)

    @property
    def zero(self) -> float:
        return (self.plant and self.plant.input_zero) or np.inf

    @property
    def pole(self) -> float:
        return (self.plant and self.plant.input_pole) or np.inf

    @property
    def distorts(self) -> bool:
        return bool(self.plant and any(self.plant.detector_terms)) or self.zero != self.pole

    def stage(self, frequency: Array) -> ComplexArray:
        return self.plant.input_stage(frequency) if self.plant else np.ones(len(frequency), complex)

    def straightened(self, x: Array, v: Array) -> tuple[Array, Array]:
        """The position about rest and the velocity that a linear detector would have given."""
        if self.undone or not (self.plant and any(self.plant.detector_terms)):
            return x, v
        s, slope = linearised(x, self.plant.detector_terms)
        if slope.min() <= LEAST_SLOPE:
            raise DataError(
                f"the signal reaches {np.abs(x).max():.3g} V from rest, where the detector "
                "has lost most of its sensitivity, and its curvature cannot be undone"
            )
        return s, v / slope
