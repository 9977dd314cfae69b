"""From the fits to a Calibration, and whether that is good enough to stop."""

import contextlib
import dataclasses
import math
from typing import Any

from ..contract.timing import output_age
from ..errors import SettingError
from ..estimate import Estimate
from ..state.calibration import Calibration
from ..state.identity import Identity
from ..state.settings import Settings
from ..tuning.expectation import Feedback, observer_theta
from ..tuning.observer import design_observer
from .likelihood import ModeFit, Parameters

_SIGMA0_PRECISION, _F0_PRECISION, _GAIN_PRECISION = 0.005, 4e-4, 0.004
_UNIT_WELL = Feedback(slope=0.287, step_flux=0.229)
"""The double well of x1 = 1, whose θ the calibration is to secure."""


def conclude(
    fit: ModeFit,
    mode: ModeFit | None,
    rest: Estimate,
    floor: Estimate,
    *,
    identity: Identity,
    settings: Settings,
    seconds: float,
) -> Calibration:
    p = fit.values
    f0, q, sigma0 = _oscillator(fit)
    relative_floor = floor / sigma0**2
    floor_error = math.hypot(floor.error / floor, 2 * sigma0.error / sigma0) * relative_floor
    higher: dict[str, Any] = {}
    if mode:
        mode_f, mode_q, mode_sigma = _oscillator(mode)
        share = math.hypot(mode_sigma.error / mode_sigma, sigma0.error / sigma0)
        amplitude = Estimate(mode_sigma / sigma0, share * mode_sigma / sigma0, "σ0")
        higher = {"mode_f": mode_f, "mode_q": mode_q, "mode_sigma": amplitude}
    delay = p.delay + output_age(identity.sample_period) / identity.clock
    return Calibration(
        rest=rest,
        f0=f0,
        q=q,
        sigma0=sigma0,
        floor=Estimate(relative_floor, floor_error, "σ0²/Hz"),
        gain=Estimate(p.gain, fit.error(gain=1)),
        delay=Estimate(max(delay, 0.0), fit.error(delay=1), "s"),
        inertial_gain=Estimate(
            p.gain * p.f0**2, p.f0**2 * fit.error(gain=1, f0=2 * p.gain / p.f0), "Hz²"
        ),
        seconds=seconds,
        input_range=settings.input_range,
        output_range=settings.output_range,
        **higher,
    )


def shortfall(found: Calibration, identity: Identity) -> float:
    """The largest ratio of an error to the one aimed at."""
    ratios = [
        found.sigma0.error / found.sigma0 / _SIGMA0_PRECISION,
        found.f0.error / found.f0 / _F0_PRECISION,
        found.gain.error / abs(found.gain) / _GAIN_PRECISION,
    ]
    # More time would not help the trim, and a loop too slow for the observer needs no θ.
    with contextlib.suppress(SettingError):
        design = design_observer(found, identity, table=False)
        theta = observer_theta(found, dataclasses.replace(design, trim=0.0), _UNIT_WELL)
        ratios.append(theta.error / min(0.001 * found.q**0.35, 0.01))
    return max(ratios)


def thermal_amplitude(p: Parameters) -> float:
    return math.sqrt(math.exp(p.log_force) * math.pi * p.f0 / (2 * p.damping))


def _oscillator(fit: ModeFit) -> tuple[Estimate, Estimate, Estimate]:
    """f0, Q and the thermal amplitude. A damping too small to see counts as its own error."""
    p = fit.values._replace(damping=max(fit.values.damping, fit.error(damping=1)))
    sigma = thermal_amplitude(p)
    sigma_error = sigma / 2 * fit.error(log_force=1, f0=1 / p.f0, damping=-1 / p.damping)
    return (
        Estimate(p.f0, fit.error(f0=1), "Hz"),
        Estimate(1 / p.damping, fit.error(damping=1) / p.damping**2),
        Estimate(sigma, sigma_error, "V"),
    )
