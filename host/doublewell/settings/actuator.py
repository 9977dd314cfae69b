"""An actuator whose force is u − curvature × u², for an output of u volts."""

from typing import Any

import numpy as np

from ..contract.formats import SAMPLE
from .settings import Settings

MOST_BENT = 0.24
"""Of curvature × force. At 1/4 the force is at the top of its parabola, and no u gives more."""


def force_of(output: Any, curvature: float) -> Any:
    return output - curvature * output**2


def output_for(force: Any, curvature: float) -> Any:
    """The root that goes through zero. For a force that none makes, twice the parabola's top."""
    if not curvature:
        return force
    room = 1 - 4 * curvature * force
    return np.where(room > 0, 2 * force / (1 + np.sqrt(np.abs(room))), 1 / curvature)


def force_limits(settings: Settings) -> tuple[float, float]:
    """The least and the most that v1, the output offset and the table may add up to, in V."""
    curvature = settings.actuator_curvature
    if not curvature:
        return settings.output_min, settings.output_max
    most = min((1 - SAMPLE.step) * settings.output_range, MOST_BENT / abs(curvature))

    def force(u: float) -> float:
        rising = min(curvature * u, 0.5) / curvature
        return float(min(max(force_of(rising, curvature), -most), most))

    return force(settings.output_min), force(settings.output_max)
