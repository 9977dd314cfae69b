"""What lies between the motion and the signal, as far as a calibration tells."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..model.calibration import Calibration
from ..support.arrays import Array, ComplexArray
from ..support.errors import DataError

_LEAST_SLOPE = 0.4
_FAR_MODE = 2.5
"""Over f0. A mode above it follows the force at once."""


@dataclass(frozen=True)
class Detector:
    """A signal is s + `square`·s² + `cube`·s³ about rest, through one `zero` and one `pole`."""

    square: float = 0.0
    cube: float = 0.0
    zero: float = np.inf
    pole: float = np.inf
    crosstalk: float = 0.0
    """What s shows of the output by other ways than the first mode, in V/V."""
    undone: bool = False
    """Whether the curvature and the input stage are already out of the signal."""

    @classmethod
    def calibrated(cls, calibration: Calibration, *, undone: bool) -> Self:
        far = (mode for mode in calibration.modes if mode.f > _FAR_MODE * calibration.f0)
        return cls(
            square=calibration.detector_square or 0.0,
            cube=calibration.detector_cube or 0.0,
            zero=calibration.input_zero or np.inf,
            pole=calibration.input_pole or np.inf,
            crosstalk=sum(mode.gain for mode in far) + (calibration.feedthrough or 0.0),
            undone=undone,
        )

    @property
    def distorts(self) -> bool:
        return bool(self.square or self.cube or self.zero != self.pole)

    def stage(self, frequency: Array) -> ComplexArray:
        return (1 + 1j * frequency / self.zero) / (1 + 1j * frequency / self.pole)

    def straightened(self, x: Array, v: Array) -> tuple[Array, Array]:
        """The position about rest and the velocity that a linear detector would have given."""
        if self.undone or not (self.square or self.cube):
            return x, v
        s = x
        for _ in range(3):
            slope = 1 + s * (2 * self.square + 3 * self.cube * s)
            if slope.min() < _LEAST_SLOPE:
                raise DataError(
                    f"the signal reaches {np.abs(x).max():.3g} V from rest, where the detector "
                    "has lost most of its sensitivity, and its curvature cannot be undone"
                )
            s = s - (s + s * s * (self.square + self.cube * s) - x) / slope
        return s, v / slope
