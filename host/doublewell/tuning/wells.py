"""The θ to expect of a double well, by any source, and where the formulas for it end."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

from .. import theory
from ..contract.timing import COMPARATOR_LATENCY, FILTER_LATENCY, FILTER_STRIDE
from ..errors import DoublewellWarning
from ..state.calibration import Calibration
from ..state.identity import Identity
from ..state.lowpass import cutoff_range
from .expectation import Cause, Feedback, Outlook
from .observer import loop_delay

_HYSTERESIS_ERROR = 0.06
_PLAIN_ERROR = 0.1
"""Each is a share of θ's distance from 1."""
_MEAN_CROSSING_SPEED = math.sqrt(math.pi / 2)
_LOCKUPS = 0.04, 0.4
"""In periods. Any shorter and noise switches the comparator back; any longer and it misses x."""
_SHALLOWEST = 0.01
_CENTRED = 0.1
"""σ0 of threshold that the formulas for a symmetric well allow."""
_WIDEST_HYSTERESIS = 0.5
_HOTTEST = 3.0


def well_feedback(x1: float, x0: float = 0.0) -> Feedback:
    density, warmer = (float(theory.boltzmann_pdf(x0, x1, x0, theta=t)) for t in (1.0, 1.1))
    return Feedback(
        slope=2 * x1 * density,
        step_flux=2 * x1**2 * density * math.sqrt(2 / math.pi),
        x_mean=x0,
        x_squared=x0**2 + 1,
        sensitivity=math.log(warmer / density, 1.1) if density else 0.0,
    )


def default_lockup(x1: float, x0: float, f0: float) -> float:
    # Past a well's bottom the oscillator can come back at once, so a long lock-up would hold it.
    return 1 / (4 * f0) if abs(x0) <= x1 else 1 / (20 * f0)


def with_hysteresis(outlook: Outlook, x1: float, x0: float, hysteresis: float, q: float) -> Outlook:
    """The observer's `outlook`, with a hysteresis of the user's."""
    if not (hysteresis and x1):
        return outlook
    if reason := _beyond_symmetric_well(x1, x0, hysteresis):
        return outlook.beyond(reason)
    cooled = theory.hysteresis_theta(x1, hysteresis, q=q)
    both = math.hypot(_HYSTERESIS_ERROR, outlook.theta - 1) * abs(1 - cooled)
    return _within_reach(replace(outlook, theta=outlook.theta * cooled).adding(Cause.FORMULA, both))


def with_lockup(outlook: Outlook, x1: float, x0: float, lockup: float, f0: float) -> Outlook:
    """`lockup` is in s."""
    shortest, longest = _LOCKUPS
    if abs(x0) > x1:
        longest = shortest * 2
    if x1 and not shortest <= lockup * f0 <= longest:
        return outlook.beyond(
            f"they need a lock-up of {shortest:g} to {longest:g} periods, not {lockup * f0:.3g}"
        )
    return outlook


@dataclass(frozen=True)
class PlainLoop:
    """A comparator with no observer."""

    filtering: dict[str, Any]
    """The filter's settings, if it is used."""
    hysteresis: float
    delay: float
    outlook: Outlook


def plain_loop(
    calibration: Calibration,
    identity: Identity,
    x1: float,
    x0: float,
    hysteresis: float | None,
    *,
    filtered: bool,
) -> PlainLoop:
    """With a filter, it chooses the cutoff; and the hysteresis, unless that is given."""

    def delay(order: int) -> float:
        boxcar = (FILTER_STRIDE - 1) / 2 / identity.clock if order else 0
        latency = COMPARATOR_LATENCY + FILTER_LATENCY[order]
        return boxcar + loop_delay(calibration, identity, latency)

    def built_in(order: int) -> float:
        """The hysteresis that stands for driven modes, and for a net lead."""
        lead = min(delay(order), 0) * 2 * math.pi * calibration.f0
        return x1 * (calibration.static_gain / calibration.gain - 1) + lead * _MEAN_CROSSING_SPEED

    known: dict[str, Any] = {"f0": calibration.f0, "q": calibration.q, "floor": calibration.floor}
    known |= {"x1": max(x1, _SHALLOWEST), "sample_rate": identity.sample_rate}
    if loudest := max(calibration.higher_modes, key=lambda mode: mode.sigma, default=None):
        known |= {"mode_f": loudest.f, "mode_sigma": loudest.sigma}
    filtering: dict[str, Any] = {}
    order, error = 0, None
    if filtered:
        highest = 0.8 * cutoff_range(2, identity.clock)[1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DoublewellWarning)  # The caller warns, once.
            advice = theory.advise(**known, delay=max(delay(1), 0), max_cutoff=highest)
            if advice.filter_order == 2:
                advice = theory.advise(**known, delay=max(delay(2), 0), max_cutoff=highest)
        order = advice.filter_order
        filtering = {"cutoff": advice.cutoff, "filter_order": order}
        if hysteresis is None:
            hysteresis, error = advice.hysteresis - built_in(order), advice.theta.error
    hysteresis = hysteresis or 0.0
    if reason := _beyond_symmetric_well(x1, x0, hysteresis):
        return PlainLoop(filtering, hysteresis, delay(order), Outlook(math.nan).beyond(reason))
    theta = theory.plain_theta(
        **known, **filtering, delay=max(delay(order), 0), hysteresis=hysteresis + built_in(order)
    )
    error = _PLAIN_ERROR * abs(theta - 1) if error is None else error
    outlook = _within_reach(Outlook(theta, {Cause.PLAIN: error}))
    return PlainLoop(filtering, hysteresis, delay(order), outlook)


def _beyond_symmetric_well(x1: float, x0: float, hysteresis: float) -> str | None:
    widest = max(x1, _WIDEST_HYSTERESIS) if hysteresis > 0 else x1 / 2
    if x1 and abs(x0) > _CENTRED:
        return f"x0 is {x0:.3g} σ0, and with a hysteresis or without the observer they need x0 = 0"
    if abs(hysteresis) > min(widest, 10) and (x1 or abs(hysteresis) > 10):
        return f"a hysteresis of {hysteresis:.3g} σ0 is too wide for wells at ±{x1:.3g} σ0"
    return None


def _within_reach(outlook: Outlook) -> Outlook:
    if not 1 / _HOTTEST < outlook.theta < _HOTTEST:
        return outlook.beyond("the motion would be far from thermal")
    return outlook
