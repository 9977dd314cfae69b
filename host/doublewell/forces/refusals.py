"""What the loop cannot undo of a calibrated plant, and the potentials that this rules out."""

from ..model.calibration import Calibration
from ..support.errors import SettingError
from ..support.units import format_quantity
from ..tuning.force_table import WORST_MISFIT
from ..tuning.theta.budget import Cause, ErrorBudget

_MOST_BY_SPRING = 0.02
"""Of θ. It is a known bias and no chance error, so it gets under half of θ's limit of 5 %."""
_MOST_BY_ROUGHNESS = 0.1
"""Of 1/θ, rms. It is a bias of unknown size: with more, most such ADCs put θ over 5 % off."""
_MOST_BY_LINE = 0.05
"""Of θ, by a bound. A line always heats, and was seen to reach a third of it."""
_MOST_BY_CLOSE_MODE = 1.0
"""With more, θ would rest on the observer taking out over 95 % of that mode's heating."""


def has_unhandled_traits(known: Calibration) -> bool:
    """Whether `check_plant` could refuse anything."""
    return bool(known.spring_cube or known.adc_roughness or known.lines or known.close_modes)


def check_plant(calibration: Calibration, extent: float, budget: ErrorBudget) -> None:
    """For a potential with this `budget`, in which the oscillator goes `extent` σ0 out."""
    cube = (calibration.spring_cube or 0.0) * calibration.sigma0**2
    bent = f"the spring is not linear: its force is {100 * cube * 5**2:+.2g} % off at 5 σ0"
    if (energy := abs(cube) * extent**4 / 4) > WORST_MISFIT:
        raise SettingError(
            f"{bent}, so this potential would be off by {energy:.2g} kT at {extent:.3g} σ0. Keep "
            f"the motion within {(4 * WORST_MISFIT / abs(cube)) ** 0.25:.3g} σ0"
        )
    if (error := budget.errors.get(Cause.SPRING, 0.0)) > _MOST_BY_SPRING:
        raise SettingError(
            f"{bent}, so this potential's θ would be off by {error:.2g}. Make it narrower or "
            "softer, or lower Q"
        )
    for line, error in zip(calibration.lines, budget.by_line, strict=False):
        if error > _MOST_BY_LINE:
            raise SettingError(
                f"a line of {line.amplitude:.2g} σ0 at {format_quantity(line.f, 'Hz', 4)} lies in "
                f"the band of the motion, and would heat this potential by up to {error:.0%}. "
                "Remove that interference or vibration, and calibrate again"
            )
    for mode, error in zip(calibration.close_modes, budget.by_close_mode, strict=False):
        if error > _MOST_BY_CLOSE_MODE:
            raise SettingError(
                f"the mode at {format_quantity(mode.f, 'Hz', 4)} is too close and too strong for "
                f"this potential at Q = {calibration.q:.4g}: aim the detector so that it shows "
                f"{mode.sigma * (_MOST_BY_CLOSE_MODE / error) ** 0.5:.2g} σ0 at most, and not "
                f"{mode.sigma:.2g}"
            )
    if (error := budget.errors.get(Cause.ROUGHNESS, 0.0)) > _MOST_BY_ROUGHNESS:
        raise SettingError(
            f"the ADC's steps are too uneven for this potential at Q = {calibration.q:.4g}: they "
            f"change its temperature by some {error:.0%}. Make it softer, lower Q, raise the "
            "detector's gain, or use a better ADC"
        )
