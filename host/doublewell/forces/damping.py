"""A static added bath: velocity feedback, a white force, and the observer that they need."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from ..contract.formats import SAMPLE
from ..contract.reactions import NOISE_RMS, REACTION_STATUS, REACTIONS
from ..contract.registers import STATUS
from ..control.device import Device
from ..control.memories import bath_codes
from ..model.calibration import Calibration
from ..settings.codes import check_output
from ..settings.settings import Settings
from ..support.errors import SettingError
from ..support.units import checked
from ..support.warning import warn
from ..tuning.observer.design import design_observer, redesign
from ..tuning.theta.bath import (
    HOTTEST,
    MOST_DAMPING,
    PEAK_PER_RMS,
    BathModel,
    bath_model,
    mean_stiffening,
)
from .guard import WELL_WIDTH, guard_present_loop
from .shaping import reach, settle_observer

_THERMALIZING_DAMPING = 0.1
_THERMALIZING_TIMES = 16
_WORST_IMBALANCE = 0.03
_renewing = ContextVar("renewing", default=False)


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


def set_damping(
    device: Device, damping: float, *, thermal: bool, temperature: float | None = None
) -> Settings:
    calibration, before = device.calibrated(), device.settings()
    damping = checked("damping", damping, 0, MOST_DAMPING)
    if temperature is not None:
        temperature = checked("temperature", temperature, 0, HOTTEST)
        if thermal and temperature != 1:
            raise SettingError("`thermal` means a temperature of 1: give one or the other")
    elif thermal:
        temperature = 1.0
    design = redesign(calibration, device.identity, device.codes(), damping=damping)
    model = bath_model(design)
    stiffening = (
        0.0 if temperature in (None, 1) else _stiffening(device, before, temperature or 1.0)
    )
    rms = 0.0 if temperature is None else model.noise(damping, temperature, stiffening)

    if rms and device.link.read(STATUS)["sequence_busy"]:
        raise SettingError("a protocol is running, and has the temperature: wait for it to end")
    volts = rms * calibration.sigma0 / abs(calibration.gain)
    if rms and temperature:
        _check_room(calibration, before, temperature, volts)
    codes = {"bath_noise": bath_codes(0, volts, before)["noise"], "bath_damping": 0}
    codes |= {"bath_hold": model.hold_cycles - 1, "bath_action": bool(rms)}

    if damping or rms:
        guard_present_loop(device)
    settle_observer(device, design)
    had_noise = static_noise(device)
    settings = device.apply({}, design.registers | codes)
    if rms or had_noise:
        device.log("settings", temperature=model.theta(damping, rms, stiffening))
    if temperature is not None:
        warn_of_imbalance(model, damping)
    return settings


def _check_room(known: Calibration, settings: Settings, temperature: float, volts: float) -> None:
    for sign in (-1, 1):
        level = settings.output_offset + sign * (abs(settings.v1) + PEAK_PER_RMS * volts)
        check_output(f"the random force for a temperature of {temperature:g}", level, settings)
    wells = abs(known.gain) * (abs(settings.v1) + abs(settings.output_offset)) / known.sigma0
    extent, room = wells + WELL_WIDTH * math.sqrt(temperature), settings.guard / known.sigma0
    if extent > (room or reach(known)):
        end = "the guard is at" if room else "the input's range ends at"
        raise SettingError(
            f"at a temperature of {temperature:g} the oscillator goes to {extent:.3g} σ0, and "
            f"{end} {room or reach(known):.3g} σ0"
        )


def expected_theta(device: Device) -> float:
    """What the added damping and random force that are set now make of θ."""
    settings, noise = device.settings(), static_noise(device)
    if not settings.enabled or not (noise or settings.damping):
        return 1.0
    calibration = device.calibrated()
    model = bath_model(redesign(calibration, device.identity, device.codes()))
    volts = SAMPLE.decode(noise) * NOISE_RMS * settings.output_range
    rms = volts * calibration.gain / calibration.sigma0
    bare = model.theta(settings.damping, rms)
    return model.theta(settings.damping, rms, _stiffening(device, settings, bare))


def _stiffening(device: Device, settings: Settings, temperature: float) -> float:
    if not settings.table:
        return 0.0
    if device.tables is None:
        warn(
            "table_unknown",
            "the table was loaded by another program, so its effect on the added bath is unknown, "
            "and θ may be off: make the potential again first",
        )
        return 0.0
    known, (tables, span, _) = device.calibrated(), device.tables
    volts = tables[0] + settings.blend * (tables[-1] - tables[0]) + settings.output_offset
    x = np.linspace(-span, span, len(volts)) / known.sigma0
    return mean_stiffening(x, volts * known.gain / known.sigma0, temperature)


def static_noise(device: Device) -> int:
    """The code of the random force that is in force with no sequence."""
    if device.link.read(REACTION_STATUS)["bath_on"]:
        return device.link.read(REACTIONS)["bath_noise"]
    return 0


@contextlib.contextmanager
def bath_kept(device: Device) -> Iterator[None]:
    """Bring a static random force back after work that changes it, or aborts a sequence."""
    noise = static_noise(device)
    yield
    if noise:
        device.link.write({"bath_noise": noise, "bath_action": 1})


@contextlib.contextmanager
def bath_renewed(device: Device) -> Iterator[None]:
    """Design the added bath anew for the potential that is made inside, which ends it."""
    before = device.settings()
    temperature = expected_theta(device) if before.enabled and static_noise(device) else None
    token = _renewing.set(True)
    try:
        yield
    finally:
        _renewing.reset(token)
    if before.damping or temperature is not None:
        try:
            set_damping(device, before.damping, thermal=False, temperature=temperature)
        except SettingError as error:
            message = f"the new potential has ended the added bath, since {error}"
            warn("bath_ended", message)


@contextlib.contextmanager
def bath_ended(device: Device) -> Iterator[None]:
    """Say so if the potential that is made inside ends an added bath that nobody renews."""
    in_use = not _renewing.get() and (device.settings().damping or static_noise(device))
    yield
    if in_use:
        message = "the new potential has ended the added bath: call `set_damping` again to keep it"
        warn("bath_ended", message)


def warn_of_imbalance(model: BathModel, damping: float) -> None:
    if abs(imbalance := model.imbalance(damping)) > _WORST_IMBALANCE:
        warn(
            "slow_damping",
            f"this loop is slow for a damping of {damping:.3g}: ⟨v²⟩ gets the temperature that was "
            f"asked for, and ⟨x²⟩ is {imbalance:+.0%} off it. Use less damping, or a faster loop.",
        )


def thermalize(device: Device) -> None:
    before = device.settings()
    if not before.enabled:
        raise SettingError("the output is off, and thermalizing needs it: make a potential first")
    with device.owned_by("thermalize"), bath_kept(device):
        set_damping(device, _THERMALIZING_DAMPING, thermal=True)
        w0 = 2 * math.pi * device.calibrated().f0
        device.wait(_THERMALIZING_TIMES / _THERMALIZING_DAMPING / w0)
        set_damping(device, before.damping, thermal=False)
