"""An actuator whose force is u − curvature × u², for an output of u volts."""

from ..contract.formats import SAMPLE
from .settings import Settings

MOST_BENT = 0.24
"""Of curvature × force. At 1/4 the force is at the top of its parabola, and no u gives more."""


def force_limits(settings: Settings) -> tuple[float, float]:
    """The least and the most that v1, the output offset and the table may add up to, in V."""
    curvature = settings.actuator_curvature
    if not curvature:
        return settings.output_min, settings.output_max
    most = min((1 - SAMPLE.step) * settings.output_range, MOST_BENT / abs(curvature))

    def force(u: float) -> float:
        rising = min(curvature * u, 0.5) / curvature
        return min(max(rising - curvature * rising**2, -most), most)

    return force(settings.output_min), force(settings.output_max)
