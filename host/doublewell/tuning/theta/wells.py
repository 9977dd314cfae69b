"""The θ to expect of a double well, by any source, and where the formulas for it end."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ... import theory
from ...contract.timing import COMPARATOR_LATENCY, FILTER_LATENCY, FILTER_STRIDE
from ...model.calibration import Calibration
from ...settings.identity import Identity
from ...settings.lowpass import cutoff_range
from ...support.warning import muted
from ..feedback import Feedback
from ..observer.design import loop_delay
from .budget import Cause, ErrorBudget

_HYSTERESIS_ERROR, _EARLY_HYSTERESIS_ERROR, _PLAIN_ERROR, _OFF_CENTRE_ERROR = 0.1, 0.2, 0.1, 0.2
"""Each is a share of θ's distance from 1."""
_MEAN_CROSSING_SPEED = math.sqrt(math.pi / 2)
_SHALLOWEST = 0.01
_WIDEST_HYSTERESIS, _FORMULAS_END = 0.5, 10.0
_HOTTEST = 3.0
_HIGHEST_BARRIER = 300.0
# Lock-ups, in periods.
_CHATTER, _LONGEST, _LONGEST_PAST_THE_BOTTOM = 0.15, 0.4, 0.1


def well_feedback(x1: float, x0: float = 0.0) -> Feedback:
    density = _density(x1, x0)
    barrier = min(theory.barrier(x1, x0), _HIGHEST_BARRIER)
    return Feedback(
        slope=2 * x1 * density,
        step_flux=2 * x1**2 * density * math.sqrt(2 / math.pi),
        wells=(x1, x0),
        x_mean=x0,
        x_squared=x0**2 + 1,
        # The few orbits that cross a high barrier bear all of an error.
        fragility=0.1 + math.expm1(barrier) / 2,
    )


def default_lockup(x1: float, x0: float, f0: float) -> float:
    # Past a well's bottom the oscillator can come back at once, so a long lock-up would hold it.
    return 1 / (4 * f0) if abs(x0) <= x1 else 1 / (20 * f0)


def with_hysteresis(
    budget: ErrorBudget, x1: float, x0: float, hysteresis: float, q: float
) -> ErrorBudget:
    """The observer's `budget`, with a hysteresis of the user's."""
    if not (hysteresis and x1):
        return budget
    alone = theory.hysteresis_theta(x1, _in_reach(hysteresis), q=q)
    share = _HYSTERESIS_ERROR if hysteresis > 0 else _EARLY_HYSTERESIS_ERROR
    error = math.hypot(share, budget.theta - 1) * abs(1 - alone)
    own = _off_centre(ErrorBudget(alone, {Cause.FORMULA: error}), x1, x0)
    both = replace(budget, theta=budget.theta * own.theta)
    return _limited(both.adding(Cause.FORMULA, own.errors[Cause.FORMULA]), x1, hysteresis)


def with_lockup(
    budget: ErrorBudget, x1: float, x0: float, periods: float, *, trim_worth: float | None
) -> ErrorBudget:
    """`trim_worth` is what an observer's trim does to θ, and None for a plain loop."""
    longest = _LONGEST if abs(x0) <= x1 else _LONGEST_PAST_THE_BOTTOM
    if x1 and periods > longest:
        return budget.beyond(
            f"a lock-up of {periods:.3g} periods, or any over {longest:g}, misses crossings"
        )
    if not x1 or periods >= _CHATTER:
        return budget
    if trim_worth is None:
        return budget.beyond(
            f"with a lock-up of {periods:.3g} periods, or any under {_CHATTER:g}, noise switches a "
            "plain loop back and forth"
        )
    # The trim is for a first crossing only.
    return budget.adding(Cause.FORMULA, trim_worth / 2)


@dataclass(frozen=True)
class PlainLoop:
    """A comparator with no observer."""

    filtering: dict[str, Any]
    """The filter's settings, if it is used."""
    hysteresis: float
    delay: float
    budget: ErrorBudget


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
    known = _for_theory(calibration, identity, x1)
    delay = partial(_plain_delay, calibration, identity)
    filtering: dict[str, Any] = {}
    order, error = 0, None
    if filtered:
        highest = 0.8 * cutoff_range(2, identity.clock)[1]
        with muted():  # The caller warns, once.
            advice = theory.advise(**known, delay=max(delay(1), 0), max_cutoff=highest)
            if advice.filter_order == 2:
                advice = theory.advise(**known, delay=max(delay(2), 0), max_cutoff=highest)
        order = advice.filter_order
        filtering = {"cutoff": advice.cutoff, "filter_order": order}
        if hysteresis is None:
            hysteresis = advice.hysteresis - _built_in(calibration, x1, delay(order))
            error = advice.theta.error
    hysteresis = hysteresis or 0.0
    theta = plain_theta(calibration, identity, x1, hysteresis, filtering.get("cutoff", 0.0), order)
    error = _PLAIN_ERROR * abs(theta - 1) if error is None else error
    budget = _limited(_off_centre(ErrorBudget(theta, {Cause.PLAIN: error}), x1, x0), x1, hysteresis)
    return PlainLoop(filtering, hysteresis, delay(order), budget)


def plain_theta(
    calibration: Calibration,
    identity: Identity,
    x1: float,
    hysteresis: float,
    cutoff: float,
    order: int,
) -> float:
    """That of a comparator behind `order` poles at `cutoff`."""
    delay = _plain_delay(calibration, identity, order)
    filtering: dict[str, Any] = {"cutoff": cutoff, "filter_order": order} if order else {}
    return theory.plain_theta(
        **_for_theory(calibration, identity, x1),
        **filtering,
        delay=max(delay, 0),
        hysteresis=_in_reach(hysteresis + _built_in(calibration, x1, delay)),
    )


def _for_theory(calibration: Calibration, identity: Identity, x1: float) -> dict[str, Any]:
    known: dict[str, Any] = {"f0": calibration.f0, "q": calibration.q, "floor": calibration.floor}
    known |= {"x1": max(x1, _SHALLOWEST), "sample_rate": identity.sample_rate}
    if loudest := max(calibration.modes, key=lambda mode: mode.sigma, default=None):
        known |= {"mode_f": loudest.f, "mode_sigma": loudest.sigma}
    return known


def _plain_delay(calibration: Calibration, identity: Identity, order: int) -> float:
    boxcar = (FILTER_STRIDE - 1) / 2 / identity.clock if order else 0
    return boxcar + loop_delay(calibration, identity, COMPARATOR_LATENCY + FILTER_LATENCY[order])


def _built_in(calibration: Calibration, x1: float, delay: float) -> float:
    """The hysteresis that stands for driven modes, and for a net lead."""
    lead = min(delay, 0) * 2 * math.pi * calibration.f0
    return x1 * (calibration.static_gain / calibration.gain - 1) + lead * _MEAN_CROSSING_SPEED


def _density(x1: float, x0: float) -> float:
    return float(theory.boltzmann_pdf(x0, x1, x0))


def _in_reach(hysteresis: float) -> float:
    """For the formulas to take. `_limited` says that they do not hold there."""
    return min(max(hysteresis, -_FORMULAS_END), _FORMULAS_END)


def _off_centre(symmetric: ErrorBudget, x1: float, x0: float) -> ErrorBudget:
    """A bias goes as the rate of crossings, and so as the density at the threshold."""
    centred = _density(x1, 0.0)
    if not (x0 and centred):
        return symmetric
    share = _density(x1, x0) / centred
    theta = 1 / (1 + share * (1 / symmetric.theta - 1))
    moved = replace(symmetric, theta=theta)
    return moved.adding(Cause.FORMULA, _OFF_CENTRE_ERROR * abs(theta - symmetric.theta))


def _limited(budget: ErrorBudget, x1: float, hysteresis: float) -> ErrorBudget:
    widest = max(x1, _WIDEST_HYSTERESIS) if hysteresis > 0 else x1 / 2
    if x1 and abs(hysteresis) > min(widest, _FORMULAS_END):
        return budget.beyond(
            f"a hysteresis of {hysteresis:.3g} σ0 is too wide for wells at ±{x1:.3g} σ0"
        )
    if not 1 / _HOTTEST < budget.theta < _HOTTEST:
        return budget.beyond("the motion would be far from thermal")
    return budget
