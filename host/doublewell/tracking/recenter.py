"""Follows the resting position while a potential runs."""

import dataclasses
import math

from ..calibration.survey import mean_position
from ..control.device import Device
from ..control.streaming.recorder import record
from ..errors import CalibrationError
from ..estimate import Estimate
from ..progress import silent
from ..state.calibration import Calibration

_DEFAULT_PERIODS = 2000


def recenter(device: Device, seconds: float | None) -> Calibration:
    """On average the spring balances the actuator, so ⟨x⟩ − gain·⟨output⟩ is the resting place."""
    calibration, before = device.calibrated(), device.settings()
    seconds = _DEFAULT_PERIODS / calibration.f0 if seconds is None else seconds
    recording = record(device, seconds, device.factor(None), silent)
    if "input_clipped" in recording.flags or not len(recording):
        raise CalibrationError("the input is clipping, so the resting position cannot be measured")

    unforced = dataclasses.replace(recording, x=recording.x - calibration.gain * recording.output)
    density = calibration.sigma0**2 * 2 / (math.pi * calibration.f0 * calibration.q)
    shift = mean_position([unforced], density + calibration.floor * calibration.sigma0**2)
    error = math.hypot(shift.error, calibration.gain.error * recording.output.mean())
    rest = Estimate(before.input_offset + shift, error, "V")
    device.apply({"input_offset": float(rest)})
    device.calibration = dataclasses.replace(calibration, rest=rest)
    return device.calibration
