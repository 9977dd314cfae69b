"""What the gateware is to undo of a calibrated plant: the input stage, and both curvatures."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...contract.corrections import (
    CORRECTIONS,
    EQUALISER_LOOP,
    EQUALISER_RATE,
    INPUT_LATENCY,
    OUTPUT_LATENCY,
)
from ...model.calibration import Calibration
from ...settings.identity import Identity
from ...support.arrays import ComplexArray

_CAUSES = {
    "equaliser_depth": "the input stage",
    "detector_square": "the detector's curvature",
    "detector_cube": "the detector's curvature",
    "actuator_curvature": "the actuator's curvature",
}


@dataclass(frozen=True)
class Corrections:
    """The values of the registers of the same names, in units of the converters' full scales."""

    equaliser_rate: float = 0.0
    equaliser_depth: float = 0.0
    detector_square: float = 0.0
    detector_cube: float = 0.0
    actuator_curvature: float = 0.0
    partial: frozenset[str] = field(default_factory=frozenset)
    """What is too strong for the registers, and so is undone only as far as they reach."""

    def __bool__(self) -> bool:
        return any(getattr(self, name) for name in _CAUSES)

    @property
    def corrects_x(self) -> bool:
        return bool(self.equaliser_depth or self.detector_square or self.detector_cube)

    @property
    def input_latency(self) -> int:
        return INPUT_LATENCY if self else 0

    @property
    def output_latency(self) -> int:
        return OUTPUT_LATENCY if self.actuator_curvature else 0

    def registers(self) -> dict[str, int]:
        names = ("equaliser_rate", *_CAUSES)
        codes = {name: CORRECTIONS[name].format.encode(getattr(self, name)) for name in names}
        return codes | {"correct_signals": int(bool(self))}

    def equaliser(self, s: ArrayLike, sample_period: int) -> ComplexArray:
        """Its response from sample to sample, with time in clock cycles."""
        s = np.asarray(s, complex)
        if not self.equaliser_depth:
            return np.ones_like(s)
        # It runs on every cycle, so all the aliases of a held sample pass it.
        back = np.exp(-s[..., None] - 2j * np.pi * np.arange(sample_period) / sample_period)
        loop = 1 - back + self.equaliser_rate * back ** (EQUALISER_LOOP + 1)
        return 1 + self.equaliser_depth * np.expm1(-s * sample_period) * (1 / loop).mean(axis=-1)

    def equaliser_delay(self, sample_period: int) -> float:
        """In cycles, at low frequency."""
        slow = 1e-5 * EQUALISER_RATE.step
        return -float(self.equaliser(1j * slow, sample_period).imag) / slow


def detector_inverse(calibration: Calibration) -> tuple[float, float]:
    """The first terms of s = y + a·y² + b·y³ + …, in units of the input's full scale."""
    square = (calibration.detector_square or 0.0) * calibration.input_range
    cube = (calibration.detector_cube or 0.0) * calibration.input_range**2
    return -square, 2 * square**2 - cube


def choose_corrections(
    calibration: Calibration, identity: Identity, curvature: float | None
) -> Corrections:
    """`curvature`, in 1/V, stands in for the calibration's `actuator_curvature`."""
    if curvature is None:
        curvature = calibration.actuator_curvature or 0.0
    rate, depth = _equaliser(calibration, identity)
    wanted = (depth, *detector_inverse(calibration), curvature * calibration.output_range)
    values, partial = {}, set()
    for (name, cause), value in zip(_CAUSES.items(), wanted, strict=True):
        number = CORRECTIONS[name].format
        most = number.decode(number.highest)
        values[name] = number.decode(number.encode(min(max(value, -most), most)))
        if abs(value) > most + number.step:
            partial.add(cause)
    return Corrections(equaliser_rate=rate, **values, partial=frozenset(partial))


def _equaliser(calibration: Calibration, identity: Identity) -> tuple[float, float]:
    """The rate and depth that cancel the input stage's first two orders in frequency."""
    if not (calibration.input_zero and calibration.input_pole):
        return 0.0, 0.0
    zero, pole = (
        identity.clock / (2 * math.pi * f) for f in (calibration.input_zero, calibration.input_pole)
    )
    code = round(1 / (zero + EQUALISER_LOOP + 0.5) / EQUALISER_RATE.step)
    rate = EQUALISER_RATE.decode(min(max(code, 1), EQUALISER_RATE.highest))
    return rate, (zero - pole) / Corrections(rate, 1.0).equaliser_delay(identity.sample_period)
