"""Velocity feedback, and the observer that it needs."""

import math

import numpy as np

from ..contract.memories import MIN_SEGMENT_CYCLES
from ..contract.registers import STATUS, Action
from ..control.device import Device
from ..control.memories import Segment, load_sequence, sequence_words
from ..errors import SettingError
from ..state.settings import Settings
from ..tuning.observer import design_observer, redesign
from ..units import checked
from .guard import guard_present_loop
from .shaping import settle_observer

MOST_DAMPING = 1.0
LEAST_THERMAL_DAMPING = 0.01
_NOISE_STEPS = 2048
_NOISE_STEPS_PER_PERIOD = 24
_THERMALIZING_DAMPING = 0.1
_THERMALIZING_TIMES = 16


def use_observer(device: Device, lead: float | None) -> Settings:
    calibration, before = device.calibrated(), device.settings()
    design = design_observer(
        calibration,
        device.identity,
        table=before.table,
        lead=lead,
        damping=before.damping,
        curvature=before.actuator_curvature,
    )
    settle_observer(device, design)
    return device.apply({"source": "observer"}, design.registers)


def set_damping(device: Device, damping: float, *, thermal: bool) -> Settings:
    calibration, before = device.calibrated(), device.settings()
    damping = checked("damping", damping, 0, MOST_DAMPING)
    busy = device.link.read(STATUS)["sequence_busy"]
    if thermal and damping:
        checked("a thermal damping", damping, LEAST_THERMAL_DAMPING, MOST_DAMPING)
        if busy and not before.damping:
            raise SettingError("a protocol is running, and thermal damping needs the sequencer")
    design = redesign(calibration, device.identity, device.codes(), damping=damping)
    noise = _noise(device, before, damping) if thermal and damping else None

    if damping:
        guard_present_loop(device)
    settle_observer(device, design)
    codes = dict(design.registers)
    if noise:
        codes |= load_sequence(device, noise, repeats=0)
    elif busy and before.damping and not device.codes()["sequence_repeats"]:
        codes["action"] = Action.ABORT_SEQUENCE
    return device.apply({}, codes)


def thermalize(device: Device) -> None:
    before = device.settings()
    if not before.enabled:
        raise SettingError("the output is off, and thermalizing needs it: make a potential first")
    with device.off_on_failure():
        set_damping(device, _THERMALIZING_DAMPING, thermal=True)
        w0 = 2 * math.pi * device.calibrated().f0
        device.wait(_THERMALIZING_TIMES / _THERMALIZING_DAMPING / w0)
        set_damping(device, before.damping, thermal=False)


def _noise(device: Device, settings: Settings, damping: float) -> list[int]:
    """A sequence of steps with the white force, of intensity 2 × damping, that keeps θ at 1.

    Its spectrum is exactly flat and only its phases are random, so its power has no error.
    """
    calibration = device.calibrated()
    period = device.identity.clock / calibration.f0
    cycles = max(round(period / _NOISE_STEPS_PER_PERIOD), MIN_SEGMENT_CYCLES)
    random = np.random.default_rng(device.link.read(STATUS)["uptime"])
    spectrum = np.exp(2j * np.pi * random.random(_NOISE_STEPS // 2 + 1))
    spectrum[[0, -1]] = 0
    force = np.fft.irfft(spectrum) * math.sqrt(_NOISE_STEPS * damping * period / (math.pi * cycles))
    volts = force / np.sinc(cycles / period) * calibration.sigma0 / calibration.gain
    segments = [
        Segment(
            cycles=cycles,
            x0=settings.x0,
            v1=settings.v1,
            blend=settings.blend,
            output_offset=settings.output_offset + level,
            ramp=False,
        )
        for level in volts.tolist()
    ]
    return sequence_words(segments, settings)
