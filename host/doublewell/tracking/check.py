"""Checks a calibration against the oscillator, once."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from ..contract.registers import SECTIONS
from ..control.device import Device
from ..model.calibration import Calibration
from ..support.errors import CalibrationError
from ..support.progress import Progress
from ..support.units import checked
from ..support.warning import warn
from .correlator import SETTLING, Correlator
from .correlator_program import Program
from .criteria import THETA_LIMIT, TILT_LIMIT, Check, Finding, describe, judge
from .effects import Effects, effects
from .model import DELAY, F0, GAIN, NAMES, REST, Observer, Reference
from .regression import Evidence, Interpreter
from .tone import playing_tone

_LOOK_PERIODS = 250
_FEWEST_LOOKS, _MOST_LOOKS = 5, 40
_SHORTEST_LOOK = 0.02
_LONGEST = 3600.0
_ENOUGH = 0.3
"""Of the limits: the errors at which a check may end."""
_CLEAR = 3.0
"""Standard errors by which a saved value must have moved to be replaced."""


def check(device: Device, seconds: float | None, *, tone: bool, progress: Progress) -> Check:
    reference = Reference(device.calibrated(), device.identity)
    if seconds is not None:
        least = _LOOK_PERIODS / reference.calibration.f0
        seconds = checked("seconds", seconds, least, _LONGEST, "s")
    finding, matter = examine(device, reference, seconds, tone=tone, progress=progress)
    return judge(finding, reference, matter)[0]


def confirm(device: Device, progress: Progress) -> Calibration:
    """Check a saved calibration, and correct its drift, or else refuse it. The output ends off."""
    saved = device.calibrated()
    device.turn_off()
    reference = Reference(saved, device.identity)
    finding, matter = examine(device, reference, None, tone=True, progress=progress)
    found, kinds = judge(finding, reference, matter)
    if "bench" in kinds:
        raise CalibrationError(
            f"the saved calibration does not fit: {found.problems[0]}. Calibrate again."
        )

    if GAIN not in finding.seen:
        raise CalibrationError(
            "the saved calibration cannot be checked, since the output's limits or the input's "
            "range leave no room for a tone: widen them, or calibrate again"
        )

    finding = finding.with_delay_assumed()
    errors = np.sqrt(np.abs(np.diag(finding.covariance)))
    both = np.hypot(errors, np.sqrt(np.diag(reference.covariance())))
    moved = {i for i in (REST, GAIN, F0, DELAY) if abs(finding.offset[i]) > _CLEAR * both[i]}
    if moved & {GAIN, F0} or "theta" in kinds:  # Their errors go together.
        moved |= {GAIN, F0} & set(finding.seen)
    if moved:
        names = [NAMES[index] for index in sorted(moved)]
        changes = (f"{name} {describe(name, getattr(found, name))}" for name in names)
        message = f"the saved calibration had drifted, and is corrected: {', '.join(changes)}"
        warn("drift_corrected", message)
    # The rest moves within minutes, so the saved one's small error no longer holds.
    values = reference.moved(finding.offset, errors)
    corrected = saved.with_values({NAMES[i]: values[NAMES[i]] for i in moved | {REST}})
    device.calibration = dataclasses.replace(
        corrected, rest_drift=None, gain_drift=None, f0_drift=None
    )
    return device.calibration


def examine(
    device: Device, reference: Reference, seconds: float | None, *, tone: bool, progress: Progress
) -> tuple[Finding, Effects]:
    """The offset from `reference`. By default it watches until that is known well enough."""
    codes = device.codes()
    matter = effects(device, reference, codes)
    running = codes["enable"] and not codes["tripped"]
    observer = reference.observer
    if running and codes["observer_enable"]:
        observer = Observer.of(codes, device.identity)
    program = Program(observer, reference.sigma0)
    look = max(_LOOK_PERIODS / reference.calibration.f0, _SHORTEST_LOOK)
    looks = _MOST_LOOKS if seconds is None else max(round(seconds / look), 1)

    with contextlib.ExitStack() as stack:
        if observer is reference.observer:
            stack.enter_context(_observing(device, reference, recentred=not running))
        if tone and not running:
            stack.enter_context(playing_tone(device, reference.calibration, program.window))
        correlator, interpreter = Correlator(device.link, program), Interpreter(program, reference)
        stack.callback(correlator.stop)
        model = reference.offset_of(device.codes())
        device.wait(SETTLING / reference.w0)
        correlator.read()

        total: Evidence | None = None
        for done in range(1, looks + 1):
            progress("Checking the calibration", (done - 1) / looks if seconds else None)
            device.wait(look if seconds is None else seconds / looks)
            sums = correlator.read()
            if not sums or sums.saturated:
                raise CalibrationError(
                    "the signal is far beyond what the calibration allows for: check the input, "
                    "and calibrate again"
                )
            evidence = interpreter.evidence(sums, model)
            total = total + evidence if total else evidence
            finding = Finding(*total.solve(model), total.seen(), total)
            if seconds is None and done >= _FEWEST_LOOKS and _settled(finding, reference, matter):
                break
    return finding, matter


def _settled(finding: Finding, reference: Reference, matter: Effects) -> bool:
    return "bench" in judge(finding, reference, matter)[1] or (
        finding.with_delay_assumed().along(matter.heating).error < _ENOUGH * THETA_LIMIT
        and finding.along(matter.tilt).error < _ENOUGH * TILT_LIMIT
    )


@contextlib.contextmanager
def _observing(device: Device, reference: Reference, *, recentred: bool) -> Iterator[None]:
    """The reference's own observer, which feeds nothing."""
    touched = {*reference.design.registers, "input_offset"}
    before = {
        name: code
        for section in SECTIONS
        if touched & section.keys()
        for name, code in device.link.read(section).items()
        if name in touched
    }
    centre = {"input_offset": float(reference.calibration.rest)} if recentred else {}
    device.apply(centre, reference.design.registers)
    try:
        yield
    finally:
        device.apply({}, before)
