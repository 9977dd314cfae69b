"""The θ that a tuned loop should hold, and how well that is known."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...model.calibration import Calibration
from ...support.estimate import Estimate
from ..feedback import Feedback
from ..observer.design import ObserverDesign
from .power import Balance

_LONGEST_ERROR = 0.3
"""Radians of an orbit by which the lead may be off, for the formulas to hold."""
_FINEST, _ROUGHEST = 1e-4, 0.1
_MOST_BALANCE = 3.0
"""In trims."""
_LEAST_LEVERAGE = 0.05
_FITTED_VALUES = 20
_CHANCE_MISFIT = 3.0
_TO_THE_WALLS = "the loop would heat the oscillator far beyond the bath's reach"


class Cause(enum.Enum):
    """Of a part of θ's error. Each completes the sentence "Most of that is …"."""

    CALIBRATION = "the calibration's own error: calibrate for longer"
    MISFIT = "the calibration's misfit: see its plot and its warnings"
    CURVATURE = "a curvature of the detector or the actuator that is not undone"
    SPRING = "the spring's, which is not linear"
    ROUGHNESS = "from the ADC's uneven steps: raise the detector's gain, or use a better ADC"
    INTERFERENCE = "from noise, tones or modes that the observer cannot take out"
    PLAIN = "the balance of noise and delay in a plain loop: use the observer"
    FORMULA = "that of the formulas themselves, so measure θ"


@dataclass(frozen=True)
class ErrorBudget:
    """An expected θ, and its error by cause."""

    theta: float
    errors: Mapping[Cause, float] = field(default_factory=dict)
    limit: str | None = None
    """Why the formulas do not hold, if they do not."""
    by_line: tuple[float, ...] = ()
    """A bound on what each of the calibration's lines adds to θ."""
    by_close_mode: tuple[float, ...] = ()
    """The same for each of its `close_modes`, if the observer did not take them out."""

    @property
    def estimate(self) -> Estimate:
        """Its error is infinite beyond the formulas, and where a first-order one means nothing."""
        error = math.hypot(*self.errors.values())
        return Estimate(self.theta, math.inf if self.limit or not error < self.theta else error)

    def adding(self, cause: Cause, error: float) -> Self:
        total = math.hypot(self.errors.get(cause, 0.0), error)
        return replace(self, errors={**self.errors, cause: total})

    def beyond(self, limit: str) -> Self:
        return replace(self, limit=self.limit or limit)


def observer_budget(
    calibration: Calibration, design: ObserverDesign, feedback: Feedback
) -> ErrorBudget:
    """θ from the power that the prediction's errors take out, and that its noise puts in."""
    loop = Balance(calibration, design, feedback)
    theta = loop.theta()
    # The power is what is known to first order, and θ goes as its inverse.
    per_power = loop.per_power * min(theta, 2.0) ** 2
    known = per_power * calibration.error_of(loop.power)
    budget = ErrorBudget(
        theta, {Cause.CALIBRATION: known, Cause.MISFIT: known * _misfit(calibration)}
    )
    budget = budget.adding(Cause.CALIBRATION, per_power * loop.noise_error())
    budget = budget.adding(Cause.FORMULA, per_power * loop.trim_error())
    budget = budget.adding(Cause.FORMULA, per_power * loop.memory_error())
    budget = budget.adding(Cause.CURVATURE, loop.curvature_cost())
    budget = budget.adding(Cause.SPRING, per_power * abs(loop.spring_power()))
    budget = budget.adding(Cause.ROUGHNESS, per_power * loop.roughness_error())
    budget = budget.adding(Cause.INTERFERENCE, loop.per_power * loop.interference())
    lines = [loop.tone_power(line.f, line.amplitude) for line in calibration.lines]
    modes = [loop.tone_power(m.f, m.sigma, filtered=False) for m in calibration.close_modes]
    by_line, by_mode = (tuple(loop.per_power * each for each in kind) for kind in (lines, modes))
    budget = replace(budget, by_line=by_line, by_close_mode=by_mode)

    off = abs(design.lead - design.ideal_lead) * design.plant.timing.w0
    if math.isinf(theta):
        return budget.beyond(_TO_THE_WALLS)
    if off * math.sqrt(max(1 - feedback.slope, 1)) > _LONGEST_ERROR:
        return budget.beyond(f"the lead is off by {off:.2g} radians")
    rough = feedback.fragility * (theta - 1) ** 2 / theta
    if rough > _ROUGHEST:
        return budget.beyond("the motion would be far from thermal")
    return budget.adding(Cause.FORMULA, max(rough, _FINEST))


def balanced_lead(calibration: Calibration, design: ObserverDesign, feedback: Feedback) -> float:
    """The lead, near the design's, at which what heats and what cools come to nothing."""
    loop, w0 = Balance(calibration, design, feedback), design.plant.timing.w0
    most, later = _MOST_BALANCE * design.whole_trim * w0, 0.0
    if abs(feedback.slope) * most * calibration.q < 1e-9:
        return design.lead
    # Where a lead heats some orbits as much as it cools others, it is the wrong tool.
    leverage = feedback.slope + _LEAST_LEVERAGE * feedback.slope_squared / feedback.slope
    for _ in range(3):
        later += (1 - 1 / loop.theta(later)) / (loop.per_power * leverage)
        later = min(max(later, -most), most)
    return design.lead - later / w0


def delayed_budget(calibration: Calibration, feedback: Feedback, delay: float) -> ErrorBudget:
    """For a table that is fed the samples as they are, `delay` seconds late."""
    orbits, w0 = feedback.orbits, 2 * math.pi * calibration.f0
    assert orbits
    noise = np.full_like(orbits.force, calibration.floor * w0 / 2)
    theta = orbits.theta(calibration.q, np.expm1(-1j * orbits.frequencies * w0 * delay), noise)
    if math.isinf(theta):
        late = delayed_theta(calibration, feedback, delay)
        return ErrorBudget(late, {Cause.PLAIN: _ROUGHEST * abs(late - 1)}).beyond(_TO_THE_WALLS)
    return ErrorBudget(theta, {Cause.PLAIN: _ROUGHEST * abs(theta - 1)})


def delayed_theta(calibration: Calibration, feedback: Feedback, delay: float) -> float:
    """θ with `delay` seconds left uncancelled; infinite if the loop runs away."""
    damping = 1 + calibration.q * feedback.slope * 2 * math.pi * calibration.f0 * delay
    return 1 / damping if damping > 0 else math.inf


def _misfit(calibration: Calibration) -> float:
    """The error that a misfit may hide in the fitted values, over their stated error.

    A smooth fault of the model is taken to put as much χ² into those as it leaves in view.
    """
    misfit = calibration.misfit
    if misfit is None or not misfit.error > 0:
        return 0.0
    excess, points = misfit - 1 - _CHANCE_MISFIT * misfit.error, 2 * (misfit / misfit.error) ** 2
    return math.sqrt(max(excess, 0) / misfit * points / _FITTED_VALUES)
