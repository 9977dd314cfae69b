"""Makes potentials in σ0 and kT, on a calibrated device."""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..contract.formats import TABLE_SCALE
from ..contract.registers import Action
from ..contract.timing import TABLE_LATENCY
from ..control.device import OBSERVER_OFF, Device
from ..control.memories import load_tables, reachable_span
from ..model.calibration import Calibration
from ..model.detector import reading
from ..settings.actuator import force_limits
from ..settings.codes import dac_step
from ..settings.settings import Settings, SourceName
from ..support.errors import SettingError
from ..support.units import checked, format_quantity
from ..support.warning import warn
from ..tuning.feedback import Feedback
from ..tuning.force_table import (
    Actuator,
    PotentialLike,
    TablePlan,
    as_potential,
    plan_table,
    table_positions,
)
from ..tuning.observer.boost import designer_for
from ..tuning.observer.corrections import Corrections, choose_corrections
from ..tuning.observer.design import ObserverDesign, loop_delay, observer_delay
from ..tuning.rates import ringing_q, switch_rate
from ..tuning.result import Tuning
from ..tuning.theta import wells
from ..tuning.theta.budget import (
    Cause,
    ErrorBudget,
    balanced_lead,
    delayed_budget,
    delayed_theta,
    observer_budget,
)
from .guard import WELL_WIDTH, adopt_guard, choose_guard
from .refusals import check_plant

START = {"enable": 1, "action": Action.REARM | Action.ABORT_SEQUENCE}

_LARGEST_THETA_ERROR = 0.05
"""With more, a new potential comes with a warning. It is the change of θ that fails a `check`."""
_LOCKING_TIMES = 12
"""Decay times of the observer's error, which leave e⁻¹² of its start: under a step of the ADC."""
_STIFFEST = 0.6
"""The most radians of a table's own oscillation that the loop's delay may last. Beyond it, the
output could howl through the prediction's taps."""


def reach(calibration: Calibration) -> float:
    """σ0 from the resting position to the nearer end of the input's range."""
    return (calibration.input_range - abs(calibration.rest)) / calibration.sigma0


def actuator_for(device: Device, v0: float | None, source: SourceName = "observer") -> Actuator:
    """With the settings as they will be once a potential has started."""
    calibration, settings = device.calibrated(), device.settings()
    if v0 is not None:
        size = checked("v0", v0, -math.inf, math.inf, "V")
        checked("the size of v0", abs(size), 2 * settings.output_range, math.inf, "V")
    actuator, undone = Actuator(calibration, settings, v0), Corrections()
    if source == "observer":
        undone = choose_corrections(calibration, device.identity, actuator.curvature)
    settings = dataclasses.replace(
        settings,
        x_corrected=undone.corrects_x,
        actuator_curvature=undone.actuator_curvature / settings.output_range,
    )
    return dataclasses.replace(actuator, settings=settings)


def double_well(
    device: Device,
    x1: float,
    x0: float,
    *,
    hysteresis: float | None,
    lockup: float | None,
    source: SourceName,
    lead: float | None,
) -> Tuning:
    calibration, identity = device.calibrated(), device.identity
    sigma0, f0, furthest = calibration.sigma0, calibration.f0, reach(calibration)
    x1 = checked("x1 (σ0), for this input range,", x1, 0, max(furthest - WELL_WIDTH, 0))
    x0 = checked("x0 (σ0)", x0, -furthest, furthest)
    if hysteresis is not None:
        hysteresis = checked("hysteresis (σ0)", hysteresis, -furthest, furthest)
    _check_source(source, lead)
    actuator = actuator_for(device, None, source)
    changes, x1 = _levels(actuator, x1, dac_step(identity) * calibration.output_range)
    threshold = x0 * sigma0
    changes |= {
        "x0": threshold
        if actuator.settings.x_corrected
        else float(reading(threshold, calibration.detector_terms)),
        "lockup": wells.default_lockup(x1, x0, f0) if lockup is None else lockup,
        "table": False,
        "source": source,
    }

    design = trim_worth = None
    if source == "observer":
        feedback = wells.well_feedback(x1, x0)
        design, budget = _observe(device, actuator, feedback, lead)
        trim_worth = 1 - delayed_theta(calibration, feedback, design.trim)
        budget = wells.with_hysteresis(budget, x1, x0, hysteresis or 0.0, calibration.q)
        delay = design.delay
    else:
        plain = wells.plain_loop(
            calibration, identity, x1, x0, hysteresis, filtered=source == "filter"
        )
        hysteresis, delay, budget = plain.hysteresis, plain.delay, plain.budget
        changes |= plain.filtering
    changes["hysteresis"] = (hysteresis or 0.0) * sigma0

    check_plant(calibration, x1 + WELL_WIDTH, budget)
    settings = start_potential(device, changes, {}, design, extent=x1 + WELL_WIDTH)
    budget = wells.with_lockup(budget, x1, x0, settings.lockup * f0, trim_worth=trim_worth)
    x0 += (settings.x0 - changes["x0"]) / sigma0
    made = Tuning(
        theta=budget.estimate, q=calibration.q, delay=delay, x1=x1, x0=x0, settings=settings
    )
    if design and not hysteresis and lockup is None and lead is None:
        made = _with_rate(made, calibration, design, feedback)
    return _adopt(device, made, budget)


def _levels(actuator: Actuator, x1: float, step: float) -> tuple[dict[str, Any], float]:
    """v1 and the output offset for wells at ±x1, and the x1 that they really make."""
    right, left = actuator.volts(np.array([x1, -x1]))
    v1, offset = (round(volts / 2 / step) * step for volts in (right - left, right + left))
    right, left = actuator.made(offset + np.array([v1, -v1]), step)
    return {"v1": v1, "output_offset": offset}, float(right - left) / 2


def _check_source(source: str, lead: float | None) -> None:
    if source not in ("observer", "filter", "adc"):
        raise SettingError(f"source must be observer, filter or adc, not {source!r}")
    if lead is not None and source != "observer":
        raise SettingError(f"only the observer has a lead, and the source is {source!r}")


def _observe(
    device: Device, actuator: Actuator, feedback: Feedback, lead: float | None
) -> tuple[ObserverDesign, ErrorBudget]:
    """The observer that is made for this feedback, and what it will hold."""
    calibration = actuator.calibration
    design_with, draft = designer_for(calibration, device.identity, feedback, actuator.curvature)
    design = design_with(lead=balanced_lead(calibration, draft, feedback) if lead is None else lead)
    if actuator.v0 is not None:  # The user knows better.
        calibration = calibration.with_values({"actuator_curvature": actuator.curvature})
    return design, observer_budget(calibration, design, feedback)


def plan_potential(
    device: Device,
    given: PotentialLike,
    *,
    span: float | None,
    v0: float | None,
    source: SourceName = "observer",
) -> tuple[TablePlan, Actuator]:
    """What a table can make of a user's potential, or the reason why it cannot."""
    actuator = actuator_for(device, v0, source)
    calibration, furthest = actuator.calibration, reach(actuator.calibration)
    plan = plan_table(as_potential(given, span, furthest), actuator, furthest)
    delay = observer_delay(calibration, device.identity, table=True, curvature=actuator.curvature)
    turn = plan.frequency * 2 * math.pi * calibration.f0 * delay
    if turn > _STIFFEST:
        faster = "a faster board or amplifier"
        if device.identity.simulated:
            faster = "a faster clock, such as sim://?clock=20e6"
        raise SettingError(
            f"this potential is too stiff, and would run away: it rings at "
            f"{format_quantity(plan.frequency * calibration.f0, 'Hz')}, and a loop delay of "
            f"{format_quantity(delay, 's')} allows "
            f"{format_quantity(plan.frequency * calibration.f0 * _STIFFEST / turn, 'Hz')} at most. "
            f"Make it {turn / _STIFFEST + 0.05:.1f} times as wide, or use {faster}"
        )
    return plan, actuator


def potential(
    device: Device,
    given: PotentialLike,
    *,
    span: float | None,
    v0: float | None,
    source: SourceName,
    lead: float | None,
) -> Tuning:
    _check_source(source, lead)
    if source == "filter":
        raise SettingError("a filter only adds to a table's delay: use the observer or the adc")
    plan, actuator = plan_potential(device, given, span=span, v0=v0, source=source)
    calibration, identity = actuator.calibration, device.identity

    design = None
    if source == "observer":
        design, budget = _observe(device, actuator, plan.feedback, lead)
        delay, late = design.delay, design.ideal_lead - design.lead if lead is not None else 0.0
    else:
        delay = late = loop_delay(calibration, identity, TABLE_LATENCY)
        budget = delayed_budget(calibration, plan.feedback, delay)
    unknown = max(budget.errors.get(cause, 0.0) for cause in (Cause.CALIBRATION, Cause.PLAIN))
    if math.isinf(delayed_theta(calibration, plan.feedback, late)) or unknown >= 1:
        own_lead = design and lead is None
        advice = "Calibrate for longer" if own_lead else "Use the observer, with its own lead"
        raise SettingError(
            f"this potential would run away at Q = {calibration.q:.4g}: the heating by the loop's "
            f"delay, or by what is unknown of it, outweighs the damping. {advice}, or soften it."
        )
    check_plant(calibration, plan.extent, budget)

    changes = {"x0": 0.0, "v1": 0.0, "output_offset": 0.0, "blend": 0.0, "source": source}
    codes = load_potentials(device, [plan], actuator)[0]
    settings = start_potential(device, changes, codes, design, extent=plan.extent)
    q = ringing_q(calibration, design, plan.feedback, delay)
    made = Tuning(theta=budget.estimate, q=q, delay=delay, x1=None, x0=None, settings=settings)
    if design and lead is None:
        made = _with_rate(made, calibration, design, plan.feedback)
    return _adopt(device, made, budget)


def _with_rate(
    made: Tuning, calibration: Calibration, design: ObserverDesign, feedback: Feedback
) -> Tuning:
    """It takes some 50 ms to work out, so that waits until it is asked for."""
    if not math.isfinite(made.theta.error):
        return made
    rate = partial(switch_rate, calibration, design, feedback, made.theta)
    return dataclasses.replace(made, _switch_rate=rate)


def load_potentials(
    device: Device, plans: list[TablePlan], actuator: Actuator
) -> tuple[dict[str, int], np.ndarray]:
    """Fill the spare bank with one potential or two: the codes that use it, and its x in σ0."""
    sigma0, settings = actuator.calibration.sigma0, actuator.settings
    least = 1.01 * settings.input_range / TABLE_SCALE.decode(TABLE_SCALE.highest)
    span = reachable_span(max(least, *(plan.span * sigma0 for plan in plans)), settings)
    seen = table_positions(span)
    x = (seen if settings.x_corrected else actuator.calibration.position(seen)) / sigma0
    limits = force_limits(settings)
    tables = [np.clip(actuator.volts(plan.potential.force(x)), *limits) for plan in plans]
    return load_tables(device, tables, span, settings), x


def start_potential(
    device: Device,
    changes: Mapping[str, Any],
    codes: Mapping[str, int],
    design: ObserverDesign | None,
    *,
    extent: float,
) -> Settings:
    """Centre the input, set the guard for an oscillator that goes `extent` σ0 out, and enable.

    The potential changes on one clock edge. An observer that was off settles first.
    """
    calibration = device.calibrated()
    guard, automatic = choose_guard(device, extent, calibration.rest)
    changes = {**changes, "input_offset": float(calibration.rest), "guard": guard}
    codes = {**codes, **START, **(design.registers if design else OBSERVER_OFF)}
    device.encode(changes, codes)
    if design:
        settle_observer(device, design)
    settings = device.apply(changes, codes)
    adopt_guard(device, settings, ours=automatic)
    if design:
        _warn_of_corrections(design)
    return settings


def settle_observer(device: Device, design: ObserverDesign) -> None:
    """Start an observer that is not yet running, with nothing fed by it, and let it lock on."""
    if not device.codes()["observer_enable"]:
        device.link.write(design.registers | {"observer_damping_w": 0, "note_damping": 0})
        w0 = 2 * math.pi * device.calibrated().f0
        device.wait(_LOCKING_TIMES / min(design.x_gain / 2, 1.0) / w0)


def _adopt(device: Device, made: Tuning, budget: ErrorBudget) -> Tuning:
    """Note what to expect of the potential that has just started, and warn if θ is unsure."""
    device.tuning, theta = made, made.theta
    if budget.limit:
        message = f"θ is beyond the formulas that predict it, so measure it: {budget.limit}"
    elif theta.error > _LARGEST_THETA_ERROR:
        cause = max(budget.errors, key=budget.errors.__getitem__)
        message = (
            f"θ is expected at {theta}: equilibrium is not assured. Most of the error is "
            f"{cause.value}"
        )
    else:
        return made
    warn("theta_unsure", message)
    return made


def _warn_of_corrections(design: ObserverDesign) -> None:
    if too_strong := design.plant.corrections.partial:
        warn(
            "partly_corrected",
            f"the device can undo only part of {' and of '.join(sorted(too_strong))}, which is "
            "stronger than its registers reach: lower the detector's gain or the output's range",
        )
