"""Makes potentials in σ0 and kT, on a calibrated device."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import theory
from ..contract.formats import TABLE_SCALE
from ..contract.registers import Action
from ..contract.timing import (
    COMPARATOR_LATENCY,
    FILTER_LATENCY,
    FILTER_STRIDE,
    OBSERVER_LATENCY,
    TABLE_LATENCY,
)
from ..control.device import Device
from ..control.memories import load_tables, reachable_span
from ..errors import DoublewellWarning, SettingError
from ..estimate import Estimate
from ..state.calibration import Calibration
from ..state.encoding import dac_step
from ..state.lowpass import cutoff_range
from ..state.settings import Settings, SourceName
from ..tuning.expectation import Feedback, Tuning, delayed_theta, observer_theta
from ..tuning.force_table import (
    Actuator,
    PotentialLike,
    TablePlan,
    as_potential,
    plan_table,
    table_positions,
)
from ..tuning.observer import ObserverDesign, design_observer, loop_delay
from ..units import checked, format_quantity
from .guard import WELL_WIDTH, adopt_guard, choose_guard

START = {"enable": 1, "action": Action.REARM | Action.ABORT_SEQUENCE}
OBSERVER_OFF = {"observer_enable": 0, "stream_observer_v": 0}

_SETTLING_TIMES = 12
_STIFFEST = 0.6
"""The most radians of a table's own oscillation that the loop's delay may last. Beyond it, the
output could howl through the prediction's taps."""
_DOUBTFUL_THETA = 0.05


def reach(calibration: Calibration) -> float:
    """σ0 from the resting position to the nearer end of the input's range."""
    return (calibration.input_range - abs(calibration.rest)) / calibration.sigma0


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
    step = dac_step(identity) * calibration.output_range
    v1 = round(x1 * sigma0 / calibration.gain / step) * step
    x1 = abs(v1 * calibration.gain / sigma0)
    # Past a well's bottom the oscillator can come back at once, so a long lock-up would hold it.
    quarter = 1 / (4 * f0) if abs(x0) <= x1 else 1 / (20 * f0)
    changes: dict[str, Any] = {
        "x0": x0 * sigma0,
        "v1": v1,
        "lockup": quarter if lockup is None else lockup,
        "output_offset": 0.0,
        "table": False,
        "source": source,
    }

    design = None
    if source == "observer":
        design = design_observer(calibration, identity, table=False, lead=lead)
        delay = loop_delay(calibration, identity, OBSERVER_LATENCY + COMPARATOR_LATENCY)
        density = float(theory.boltzmann_pdf(x0, x1, x0))
        flux = 2 * x1**2 * density * math.sqrt(2 / math.pi)
        theta = observer_theta(calibration, design, Feedback(2 * x1 * density, step_flux=flux))
        if hysteresis and x1:
            cooled = theory.hysteresis_theta(x1, hysteresis, q=calibration.q)
            theta = Estimate(theta * cooled, math.hypot(theta.error, 0.06 * (1 - cooled)))
    else:
        filtering, hysteresis, delay, theta = _plain(device, calibration, x1, hysteresis, source)
        changes |= filtering
    changes["hysteresis"] = (hysteresis or 0.0) * sigma0

    settings = start_potential(device, changes, {}, design, extent=x1 + WELL_WIDTH)
    _warn_if_doubtful(theta)
    return Tuning(theta=theta, delay=delay, x1=x1, x0=settings.x0 / sigma0, settings=settings)


def _check_source(source: str, lead: float | None) -> None:
    if source not in ("observer", "filter", "adc"):
        raise SettingError(f"source must be observer, filter or adc, not {source!r}")
    if lead is not None and source != "observer":
        raise SettingError(f"only the observer has a lead, and the source is {source!r}")


def _plain(
    device: Device, calibration: Calibration, x1: float, hysteresis: float | None, source: str
) -> tuple[dict[str, Any], float, float, Estimate]:
    """The filter's settings, the hysteresis, the delay and θ, with no observer."""
    identity = device.identity

    def delay(order: int) -> float:
        boxcar = (FILTER_STRIDE - 1) / 2 / identity.clock if order else 0
        return boxcar + loop_delay(
            calibration, identity, COMPARATOR_LATENCY + FILTER_LATENCY[order]
        )

    known: dict[str, Any] = {
        "f0": calibration.f0,
        "q": calibration.q,
        "floor": calibration.floor,
        "x1": max(x1, 0.01),
        "sample_rate": identity.sample_rate,
        "mode_f": calibration.mode_f,
        "mode_sigma": calibration.mode_sigma or 0.0,
    }
    order = 0
    filtering: dict[str, Any] = {}
    if source == "filter":
        highest = 0.8 * cutoff_range(2, identity.clock)[1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DoublewellWarning)  # The caller warns, once.
            advice = theory.advise(**known, delay=delay(1), max_cutoff=highest)
            if advice.filter_order == 2:
                advice = theory.advise(**known, delay=delay(2), max_cutoff=highest)
        order = advice.filter_order
        filtering = {"cutoff": advice.cutoff, "filter_order": order}
        if hysteresis is None:
            return filtering, advice.hysteresis, delay(order), advice.theta
    theta = theory.plain_theta(**known, **filtering, delay=delay(order), hysteresis=hysteresis or 0)
    return filtering, hysteresis or 0.0, delay(order), Estimate(theta, 0.1 * abs(theta - 1))


def plan_potential(
    device: Device, given: PotentialLike, *, span: float | None, v0: float | None
) -> tuple[TablePlan, Actuator]:
    """What a table can make of a user's potential, or the reason why it cannot."""
    calibration, settings = device.calibrated(), device.settings()
    if v0 is not None:
        size = checked("v0", v0, -math.inf, math.inf, "V")
        checked("the size of v0", abs(size), 2 * settings.output_range, math.inf, "V")
    actuator, furthest = Actuator(calibration, settings, v0), reach(calibration)
    plan = plan_table(as_potential(given, span, furthest), actuator, furthest)
    delay = loop_delay(calibration, device.identity, OBSERVER_LATENCY + TABLE_LATENCY)
    turn = plan.frequency * 2 * math.pi * calibration.f0 * delay
    if turn > _STIFFEST:
        raise SettingError(
            f"this potential is too stiff, and would run away: it rings at "
            f"{format_quantity(plan.frequency * calibration.f0, 'Hz')}, and a loop delay of "
            f"{format_quantity(delay, 's')} allows "
            f"{format_quantity(plan.frequency * calibration.f0 * _STIFFEST / turn, 'Hz')} at most"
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
    plan, actuator = plan_potential(device, given, span=span, v0=v0)
    calibration, identity = actuator.calibration, device.identity

    design = None
    if source == "observer":
        design = design_observer(calibration, identity, table=True, lead=lead)
        delay = loop_delay(calibration, identity, OBSERVER_LATENCY + TABLE_LATENCY)
        theta = observer_theta(calibration, design, plan.feedback)
    else:
        delay = loop_delay(calibration, identity, TABLE_LATENCY)
        late = delayed_theta(calibration, plan.feedback, delay)
        theta = Estimate(late, 0.1 * abs(late - 1))
    if math.isinf(theta) or theta.error >= 1:
        own_lead = design and lead is None
        advice = "Calibrate for longer" if own_lead else "Use the observer, with its own lead"
        raise SettingError(
            f"this potential would run away at Q = {calibration.q:.4g}: the heating by the loop's "
            f"delay, or by what is unknown of it, outweighs the damping. {advice}, or soften it."
        )

    changes = {"x0": 0.0, "v1": 0.0, "output_offset": 0.0, "blend": 0.0, "source": source}
    codes = load_potentials(device, [plan], actuator)[0]
    settings = start_potential(device, changes, codes, design, extent=plan.extent)
    _warn_if_doubtful(theta)
    return Tuning(theta=theta, delay=delay, x1=None, x0=None, settings=settings)


def load_potentials(
    device: Device, plans: list[TablePlan], actuator: Actuator
) -> tuple[dict[str, int], np.ndarray]:
    """Fill the spare bank with one potential or two: the codes that use it, and its x in σ0."""
    sigma0, settings = actuator.calibration.sigma0, actuator.settings
    least = 1.01 * settings.input_range / TABLE_SCALE.decode(TABLE_SCALE.highest)
    span = reachable_span(max(least, *(plan.span * sigma0 for plan in plans)), settings)
    x = table_positions(span / sigma0)
    tables = [
        np.clip(actuator.volts(plan.potential.force(x)), settings.output_min, settings.output_max)
        for plan in plans
    ]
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
    return settings


def settle_observer(device: Device, design: ObserverDesign) -> None:
    """Start an observer that is not yet running, with nothing fed by it, and let it lock on."""
    if not device.codes()["observer_enable"]:
        device.link.write(design.registers | {"observer_damping_w": 0, "note_damping": 0})
        w0 = 2 * math.pi * device.calibrated().f0
        device.wait(_SETTLING_TIMES / min(design.x_gain / 2, 1.0) / w0)


def _warn_if_doubtful(theta: Estimate) -> None:
    if theta.error > _DOUBTFUL_THETA:
        message = f"θ is expected at {theta}: equilibrium is not assured"
        warnings.warn(message, DoublewellWarning, stacklevel=4)
