"""Measures the resting position once, while a potential runs."""

import math

import numpy as np

from ..calibration.fit.rest import FLICKER_MEAN, tapered_mean
from ..contract.capture import MOST_AVERAGED
from ..control.device import Device
from ..control.streaming.capture import capture
from ..control.streaming.recorder import record, sample_count
from ..model.calibration import Calibration
from ..recording.recording import Recording
from ..support.errors import CalibrationError
from ..support.estimate import Estimate
from ..support.progress import silent

_DEFAULT_PERIODS = 2000
"""The mean's error is σ0/√(π·Q·periods), which is then 0.004 σ0 at Q = 10."""
_BURST_SAMPLES = 2048
"""Few, since a stream leaves little of the link."""


def recenter(device: Device, seconds: float | None) -> Calibration:
    """On average the spring balances the actuator, so ⟨x⟩ − gain·⟨output⟩ is the resting place."""
    known, before = device.calibrated(), device.settings()
    parts = _observe(device, _DEFAULT_PERIODS / known.f0 if seconds is None else seconds)
    if any("input_clipped" in part.flags or not len(part) for part in parts):
        raise CalibrationError("the input is clipping, so the resting position cannot be measured")

    shift = _unforced_mean(parts, known)
    mean_output = sum(part.output.mean() for part in parts) / len(parts)
    wander = math.sqrt(FLICKER_MEAN * known.floor * (known.noise_corner or 0)) * known.sigma0
    error = math.hypot(shift.error, known.gain.error * mean_output, wander)
    rest = Estimate(before.input_offset + shift, error, "V")
    device.apply({"input_offset": float(rest)}, event="retuning")
    device.calibration = known.with_values({"rest": rest})
    return device.calibration


def _unforced_mean(parts: list[Recording], known: Calibration) -> Estimate:
    stretches = [
        tapered_mean(part.x[run] - known.static_gain * part.output[run], part.rate)
        for part in parts
        for run in part.runs()
    ]
    means, seconds = np.transpose(stretches)
    density = known.sigma0**2 * (2 / (math.pi * known.f0 * known.q) + known.floor)
    return Estimate(means @ seconds / seconds.sum(), math.sqrt(density / 2 / seconds.sum()), "V")


def _observe(device: Device, seconds: float) -> list[Recording]:
    """By a stream, unless that would end one that is open."""
    if not device.is_streaming:
        return [record(device, seconds, device.factor(None), silent)]
    total = sample_count(device, seconds, 1)
    samples = min(total, _BURST_SAMPLES)
    bursts = math.ceil(total / samples / MOST_AVERAGED)
    factor = round(total / samples / bursts)
    return [capture(device, samples=samples, factor=factor) for _ in range(bursts)]
