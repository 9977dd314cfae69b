"""What the fit of the tones varies, and the plant that those values stand for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from ...model.plant import HigherMode, Plant

Trait = Literal[
    "f0",
    "damping",
    "gain",
    "delay",
    "air",
    "structural",
    "creep",
    "feedthrough",
    "amplifier_pole",
    "boost",
    "input_pole",
    "actuator_curvature",
    "detector_square",
    "detector_cube",
    "detector_fourth",
    "detector_fifth",
    "spring_cube",
    "square_drift",
    "gain_drift",
    "f0_drift",
]
"""A field of `TrialPlant`. But `damping` is 1/q and `boost` is input_pole/input_zero − 1, since the
response is linear in those, and either may be zero within its error."""
Parameter = Trait | tuple[Literal["f0", "damping", "gain"], int]
"""A trait, or one of the mode that has that number in the spectrum's model."""
Values = Mapping[Parameter, float]

DETECTOR_TERMS: tuple[Trait, ...] = (
    "detector_square",
    "detector_cube",
    "detector_fourth",
    "detector_fifth",
)
CURVATURES: tuple[Trait, ...] = (
    "actuator_curvature",
    *DETECTOR_TERMS,
    "spring_cube",
    "square_drift",
)
"""The tones' products measure these."""


@dataclass(frozen=True, kw_only=True, repr=False)
class TrialPlant(Plant[float]):
    """With the terms that are fitted only so that they bias no others, and with drifts.

    Those are per second, and the other values are for the calibration's end.
    """

    detector_fourth: float = 0.0
    detector_fifth: float = 0.0
    square_drift: float = 0.0
    gain_drift: float = 0.0
    f0_drift: float = 0.0

    @classmethod
    def of(cls, values: Values) -> Self:
        fields: dict[str, Any] = {key: values[key] for key in values if isinstance(key, str)}
        damping = fields.pop("damping")
        if "boost" in fields:
            fields["input_zero"] = fields["input_pole"] / (1 + fields.pop("boost"))
        numbers = sorted({key[1] for key in values if isinstance(key, tuple)})
        modes = [
            HigherMode(
                f=values["f0", n], q=1 / values["damping", n], sigma=0.0, gain=values["gain", n]
            )
            for n in numbers
            if ("gain", n) in values
        ]
        return cls(q=1 / damping if damping else math.inf, modes=tuple(modes), **fields)

    @property
    def detector_terms(self) -> tuple[float, ...]:
        return *super().detector_terms, self.detector_fourth, self.detector_fifth
