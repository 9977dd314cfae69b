"""Checks a calibration against the oscillator, once."""

import contextlib
import dataclasses

import numpy as np

from ..contract.registers import LOOP
from ..control.device import ON, Device
from ..control.owner import CHECKING
from ..control.takeover import borrowed
from ..forces.damping import restore_noise, static_noise
from ..model.calibration import Calibration
from ..support.errors import CalibrationError
from ..support.progress import Progress
from ..support.units import checked
from ..support.warning import warn
from .correlator import SETTLING, Correlator
from .correlator_program import CorrelatorProgram
from .criteria import THETA_LIMIT, TILT_LIMIT, Check, OffsetEstimate, assess, describe
from .effects import Effects, effects
from .model import DELAY, F0, GAIN, NAMES, REST, ObserverWeights, Reference
from .regression import Regression, Statistics
from .tone import start_tone

_READING_PERIODS = 250
_SHORTEST_READING = 0.02
"""Periods and seconds between two readings. Shorter ones would end sooner, and use more link."""
_FEWEST_READINGS = 5
"""They give σ0 to about 2 %, which no later test of the precision asks for."""
_MOST_READINGS = 40
"""By default: 8 s at 1270 Hz. At a high Q, θ would need minutes."""
_LONGEST = 3600.0
"""Seconds. The regression takes the offsets to be constant meanwhile."""
_ENOUGH = 0.3
"""Of the limits: the errors at which a check may end, since a limit is then 3 errors from zero."""
_CLEAR = 3.0
"""Standard errors by which a saved value must have moved to be replaced: chance gives 1 in 370."""
_OBSERVING = "the check's observer"
_PLAYING = "the check's tone"


def check(device: Device, seconds: float | None, *, tone: bool, progress: Progress) -> Check:
    with device.owner.claimed("check", steps=[_OBSERVING]):
        reference = Reference(device.calibrated(), device.identity)
        if seconds is not None:
            least = _READING_PERIODS / reference.calibration.f0
            seconds = checked("seconds", seconds, least, _LONGEST, "s")
        estimate, costs = _estimate_offset(device, reference, seconds, tone=tone, progress=progress)
    return assess(estimate, reference, costs)[0]


def confirmed(
    device: Device, saved: Calibration, progress: Progress, *, tone: bool, may_stop: bool
) -> tuple[Calibration, bool]:
    """Check a calibration, and correct its drift, or else refuse it. Says if the gain was seen.

    Args:
        tone: Whether to play one if the output is off.
        may_stop: Whether the gain must be seen, even if a running potential has to pause for it.
    """
    with device.owner.claimed(CHECKING, steps=[_OBSERVING]):
        reference = Reference(device.usable(saved), device.identity)
        running = device.settings().enabled
        estimate, costs = _estimate_offset(device, reference, None, tone=tone, progress=progress)
        found, causes = assess(estimate, reference, costs)
        unseen = GAIN not in estimate.seen and "bench" not in causes
        if may_stop and unseen and running:
            noise, tuning = static_noise(device), device.tuning
            device.turn_off()
            estimate, costs = _estimate_offset(
                device, reference, None, tone=True, progress=progress
            )
            found, causes = assess(estimate, reference, costs)
            # The job may yet be refused, and must then have changed nothing.
            device.apply({}, ON)
            restore_noise(device, noise)
            device.tuning = tuning
    if "bench" in causes:
        raise CalibrationError(
            f"the saved calibration does not fit: {found.problems[0]}. Calibrate again."
        )
    if may_stop and GAIN not in estimate.seen:
        raise CalibrationError(
            "the saved calibration cannot be checked, since the output's limits or the input's "
            "range leave no room for a tone: widen them, or calibrate again"
        )
    return _corrected(reference, estimate, found, causes), GAIN in estimate.seen


def _corrected(
    reference: Reference, estimate: OffsetEstimate, found: Check, causes: list[str]
) -> Calibration:
    estimate = estimate.with_slow_force(reference).with_delay_assumed()
    errors = np.sqrt(np.abs(np.diag(estimate.covariance)))
    both = np.hypot(errors, np.sqrt(np.diag(reference.covariance())))
    moved = {i for i in (REST, GAIN, F0, DELAY) if abs(estimate.offset[i]) > _CLEAR * both[i]}
    moved &= set(estimate.seen)
    if moved & {GAIN, F0} or "theta" in causes:  # Their errors go together.
        moved |= {GAIN, F0} & set(estimate.seen)
    if moved:
        names = [NAMES[index] for index in sorted(moved)]
        changes = (f"{name} {describe(name, getattr(found, name))}" for name in names)
        message = f"the saved calibration had drifted, and is corrected: {', '.join(changes)}"
        warn("drift_corrected", message)
    # The rest moves within minutes, so the saved one's small error no longer holds.
    values = reference.moved(estimate.offset, errors)
    changed = {NAMES[i]: values[NAMES[i]] for i in moved | {REST}}
    corrected = reference.calibration.with_values(changed)
    return dataclasses.replace(corrected, rest_drift=None, gain_drift=None, f0_drift=None)


def _estimate_offset(
    device: Device, reference: Reference, seconds: float | None, *, tone: bool, progress: Progress
) -> tuple[OffsetEstimate, Effects]:
    """The offset from `reference`. By default it watches until that is known well enough."""
    codes = device.codes()
    costs = effects(device, reference, codes)
    running = codes["enable"] and not codes["tripped"]
    playing = tone and not running
    observer, table = reference.observer, bool(running and codes["table_enable"])
    if running and codes["observer_enable"]:
        observer = ObserverWeights.read(codes, device.identity)
    program = CorrelatorProgram(observer, reference.sigma0)
    interval = max(_READING_PERIODS / reference.calibration.f0, _SHORTEST_READING)
    readings = _MOST_READINGS if seconds is None else max(round(seconds / interval), 1)

    noise = 0
    with contextlib.ExitStack() as stack:
        if observer is reference.observer:  # It runs for this check alone, and feeds nothing.
            codes = reference.design.registers
            touched = {*codes, "input_offset"}
            stack.enter_context(
                borrowed(device, _OBSERVING, touched, drives=False, steps=[_PLAYING])
            )
            centre = {} if running else {"input_offset": float(reference.calibration.rest)}
            device.apply(centre, codes)
        if playing:
            noise = static_noise(device)
            stack.enter_context(borrowed(device, _PLAYING, LOOP))
            start_tone(device, reference.calibration, program.window)
        correlator = Correlator(device.link, program)
        regression = Regression(program, reference, table=table, tone=playing)
        stack.callback(correlator.stop)
        model = reference.offset_of(device.codes())
        device.wait(SETTLING / reference.w0)
        correlator.read()

        total: Statistics | None = None
        for done in range(1, readings + 1):
            progress("Checking the calibration", (done - 1) / readings if seconds else None)
            device.wait(interval if seconds is None else seconds / readings)
            sums = correlator.read()
            if not sums or sums.saturated:
                raise CalibrationError(
                    "the signal is far beyond what the calibration allows for: check the input, "
                    "and calibrate again"
                )
            statistics = regression.statistics(sums, model)
            total = total + statistics if total else statistics
            estimate = OffsetEstimate(*total.solve(model), total.seen(), total)
            if (
                seconds is None
                and done >= _FEWEST_READINGS
                and _is_precise(estimate, reference, costs)
            ):
                break
        if playing and not device.settings().enabled:
            raise CalibrationError(
                "the guard tripped under a tone that should have moved x by a few σ0: the "
                "calibration does not fit, or the guard is too close"
            )
    restore_noise(device, noise)
    return estimate, costs


def _is_precise(estimate: OffsetEstimate, reference: Reference, costs: Effects) -> bool:
    return "bench" in assess(estimate, reference, costs)[1] or (
        estimate.with_delay_assumed().along(costs.heating).error < _ENOUGH * THETA_LIMIT
        and estimate.along(costs.tilt).error < _ENOUGH * TILT_LIMIT
    )
