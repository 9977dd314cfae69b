"""The θ that a tuned loop should hold, and how well that is known."""

import math
from dataclasses import dataclass

from ..estimate import Estimate
from ..printing import Tabulated
from ..state.calibration import Calibration
from ..state.settings import Settings
from ..units import format_quantity
from .observer import ObserverDesign

_OVERSHOOT_ERROR = 0.1
"""A comparator's trim leaves out the acceleration during a crossing. A table's is exact."""
_TYPICAL_FREQUENCY = 1.5


@dataclass(frozen=True, kw_only=True, repr=False)
class Tuning(Tabulated):
    """A potential as it was really made."""

    theta: Estimate
    """The θ to expect, with the error that the calibration's errors leave."""
    delay: float
    """The whole loop's, in s."""
    x1: float | None
    """In σ0, after rounding to the DAC's step. None for a table."""
    x0: float | None
    settings: Settings

    def _rows(self) -> list[tuple[str, object]]:
        settings = self.settings
        if self.x1 is None:
            rows = [("table", f"±{format_quantity(settings.span, 'V')}")]
        else:
            rows = [
                ("x1", f"{self.x1:.4g} σ0 (V1 = {format_quantity(settings.v1, 'V')})"),
                ("x0", f"{self.x0:.4g} σ0"),
                ("hysteresis", format_quantity(settings.hysteresis, "V")),
                ("lock-up", format_quantity(settings.lockup, "s")),
            ]
        detail = {
            "adc": "",
            "filter": f", {format_quantity(settings.cutoff, 'Hz')}",
            "observer": f", leading by {format_quantity(settings.lead, 's', 6)}",
        }
        return [
            *rows,
            ("source", settings.source + detail[settings.source]),
            ("loop delay", format_quantity(self.delay, "s", 6)),
            ("expected θ", self.theta),
        ]


@dataclass(frozen=True)
class Feedback:
    """The moments of a feedback force F(x), over Boltzmann's distribution, that set its biases."""

    slope: float
    """⟨F'⟩: a delay τ takes out power ⟨F'⟩·ω0τ."""
    slope_squared: float = 0.0
    """⟨F'²⟩ of a smooth force."""
    step_flux: float = 0.0
    """2·x1² × the switches per radian of a comparator."""


def observer_theta(
    calibration: Calibration, design: ObserverDesign, feedback: Feedback
) -> Estimate:
    """θ = 1 − Q × the power that the prediction's errors take out.

    A wrong gain or f0 is a force unknown to the observer. Under a comparator it pulls the
    estimate towards the present well, like hysteresis; under a table it lags, like a delay.
    """
    q, w0 = calibration.q, 2 * math.pi * calibration.f0
    static = design.force_error_response(0, calibration.f0).real
    lag = design.force_error_response(_TYPICAL_FREQUENCY, calibration.f0).imag / _TYPICAL_FREQUENCY
    stiffness_error = 2 * calibration.f0.error / calibration.f0
    force_error = math.hypot(calibration.gain.error / calibration.gain, stiffness_error)
    if calibration.inertial_gain:
        force_error = calibration.inertial_gain.error / calibration.inertial_gain
    # The trim goes as the root of the ratio of detector noise to thermal force.
    theory_error = _OVERSHOOT_ERROR if feedback.step_flux else 0.0
    trim_error = math.hypot(theory_error, calibration.floor.error / calibration.floor / 2)
    per_force_error = feedback.step_flux * static + feedback.slope_squared * abs(lag)
    error = q * math.hypot(
        feedback.slope * w0 * math.hypot(calibration.delay.error, trim_error * design.trim),
        per_force_error * force_error,
        feedback.slope * lag * stiffness_error,
    )
    return Estimate(delayed_theta(calibration, feedback, design.ideal_lead - design.lead), error)


def delayed_theta(calibration: Calibration, feedback: Feedback, delay: float) -> float:
    """θ with `delay` seconds left uncancelled; infinite if the loop runs away."""
    damping = 1 + calibration.q * feedback.slope * 2 * math.pi * calibration.f0 * delay
    return 1 / damping if damping > 0 else math.inf
