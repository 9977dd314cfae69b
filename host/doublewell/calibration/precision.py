"""Whether a calibration is precise enough to stop. A shortfall is an error over its aim."""

import contextlib
import dataclasses

from ..model.calibration import Calibration
from ..settings.identity import Identity
from ..support.errors import SettingError
from ..theory.rates import cusp_density
from ..tuning.observer.design import design_observer
from ..tuning.theta.budget import Cause, observer_budget
from ..tuning.theta.wells import well_feedback

_SIGMA0_PRECISION = 0.005
"""Energies go as 1/σ0², so they are then right to 1 %."""
_GAIN_PRECISION = 0.004
"""A barrier goes as the gain's square, so this adds less than that again."""
_F0_PRECISION = 4e-4
"""The stiffness is then known five times better than the gain that a table cancels it with."""
_BEST_THETA = 0.001
"""× Q to the next power is the aim for θ: 0.2 % at Q = 10, and 0.5 % at Q = 100."""
_THETA_POWER = 0.35
_WORST_THETA = 0.01
"""A fifth of the 5 % that the published circuit holds. It is the aim from Q = 1000 up."""
_SLOW_PRECISION = 0.001
"""Of the gain, by the low tones alone. From the others it is extrapolated, and a faint input stage
or a friction with memory then moves it by several times that."""


def scale_shortfall(found: Calibration) -> float:
    """The largest of σ0's, f0's and the gain's."""
    return max(
        # More driving does not help σ0 if the spring is not linear.
        0 if found.spring_cube else found.sigma0.relative_error / _SIGMA0_PRECISION,
        found.f0.relative_error / _F0_PRECISION,
        found.gain.relative_error / _GAIN_PRECISION,
    )


def theta_shortfall(found: Calibration, identity: Identity) -> float:
    """That of θ, in wells at ±1 σ0."""
    # More time would not help the trim, and a loop too slow for the observer needs no θ.
    with contextlib.suppress(SettingError):
        design = dataclasses.replace(design_observer(found, identity, table=False), trim=0.0)
        error = observer_budget(found, design, well_feedback(1.0)).errors[Cause.CALIBRATION]
        return error / _theta_aim(found.q)
    return 0.0


def slow_precision(q: float) -> float:
    """The aim for the response far below f0, relative in its size and in radians in its phase.

    Only there does a creep differ from a delay. One that stays unseen is in no error, so its lag
    must be too small for θ to feel, by `theory.delay_theta` in wells at ±1 σ0.
    """
    return min(_SLOW_PRECISION, _theta_aim(q) / (2 * cusp_density(1.0) * q))


def _theta_aim(q: float) -> float:
    return float(min(_BEST_THETA * q**_THETA_POWER, _WORST_THETA))
