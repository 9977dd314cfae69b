"""A static added bath (velocity feedback and a white force), and settling with its help."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple, Self

from ..contract.features import Feature
from ..contract.formats import SAMPLE
from ..contract.reactions import NOISE_RMS, REACTION_STATUS, REACTIONS
from ..contract.registers import STATUS
from ..control.device import Device
from ..control.environment import stop_program
from ..control.memories import bath_codes
from ..control.owner import DRIVING
from ..control.takeover import present_codes
from ..control.watchdog import OFF
from ..model.calibration import Calibration
from ..settings.codes import check_output
from ..settings.identity import require
from ..settings.settings import Settings
from ..support.errors import SettingError
from ..support.units import checked
from ..support.warning import warn
from ..tuning.observer.design import ObserverDesign, design_observer, redesign
from ..tuning.theta.bath import (
    HOTTEST,
    MOST_DAMPING,
    PEAK_PER_RMS,
    BathModel,
    bath_model,
    block_cycles,
)
from .environment import adapt_to_bath, memory_seconds, restore_environment
from .guard import WELL_WIDTH, guard_present_loop
from .present import present_force
from .shaping import reach, settle_observer

_THERMALIZING_DAMPING = 0.1
"""It makes Q about 10. More would be quicker, and need a faster loop and a stronger force."""
_THERMALIZING_TIMES = 16
"""Relaxation times. They leave e⁻¹⁶ of any energy, so 10⁵ kT after a calibration become 0.01."""
_SETTLING_TIMES = 8
"""Relaxation times. Of the 12.5 kT that wells at ±5 σ0 release, e⁻⁸ leaves 0.004 kT."""
_QUICK_Q = 100
"""Up to this, settling by itself takes 130 periods at most, which is not worth an added bath."""
_FINE_IMBALANCE = 0.006
"""It adds about 1 % to the passages over 2 kT. Thermalizing stays under it."""
_HEADROOM = 1.5
"""On the random force's peak, for the damping and for a table's force."""
_WORST_IMBALANCE = 0.03
"""Between ⟨x²⟩ and ⟨v²⟩. It is chosen to warn before θ's limit of 5 % is used up."""


class _Bath(NamedTuple):
    """An added bath that has been checked, and that is ready to start."""

    design: ObserverDesign
    codes: dict[str, int]
    model: BathModel
    damping: float
    temperature: float | None
    rms: float
    extra_drag: float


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
    if environment := device.environment():  # Its weights go with the observer's.
        stop_program(device)
    settings = device.apply({"source": "observer"}, design.registers)
    if environment:
        restore_environment(device, environment, expected_theta(device))
    return settings


def set_damping(
    device: Device, damping: float, *, thermal: bool = False, temperature: float | None = None
) -> Settings:
    if thermal:
        if temperature not in (None, 1):
            raise SettingError("`thermal` means a temperature of 1: give one or the other")
        temperature = 1.0
    bath = _plan_bath(device, damping, temperature)
    adapt_to_bath(device, bath.damping, bath.model.theta(bath.damping, bath.rms, bath.extra_drag))
    return _start_bath(device, bath)


def _plan_bath(device: Device, damping: float, temperature: float | None) -> _Bath:
    """It changes nothing, and refuses a bath that the device cannot make."""
    calibration, before = device.calibrated(), device.settings()
    damping = checked("damping", damping, 0, MOST_DAMPING)
    if temperature is not None:
        temperature = checked("temperature", temperature, 0, HOTTEST)
    design = redesign(calibration, device.identity, device.codes(), damping=damping)
    model = bath_model(design)
    drag = 0.0 if temperature in (None, 1) else _extra_drag(device, model, temperature or 1.0)
    rms = 0.0 if temperature is None else model.noise(damping, temperature, drag)

    if rms:
        require(device.identity, Feature.REACTIONS)
    if rms and device.link.read(STATUS)["sequence_busy"]:
        raise SettingError("a protocol is running, and has the temperature: wait for it to end")
    volts = rms * calibration.sigma0 / abs(calibration.gain)
    if rms and temperature:
        _check_room(calibration, before, temperature, volts)
        # A force that changes more often is nearer to white, and must be stronger.
        block = block_cycles(design)
        with contextlib.suppress(SettingError):
            while model.imbalance(damping) > _FINE_IMBALANCE and model.hold_cycles > block:
                finer = model.held_for(block * (model.hold_cycles // block // 2))
                stronger = finer.noise(damping, temperature, drag)
                _check_room(calibration, before, temperature, _HEADROOM * volts * stronger / rms)
                model, rms, volts = finer, stronger, volts * stronger / rms
    codes = {"bath_noise": bath_codes(0, volts, before)["noise"], "bath_damping": 0}
    codes |= {"bath_hold": model.hold_cycles - 1, "bath_action": bool(rms)}
    return _Bath(design, codes, model, damping, temperature, rms, drag)


def _start_bath(device: Device, bath: _Bath) -> Settings:
    design, codes, model, damping, temperature, rms, drag = bath
    if damping or rms:
        guard_present_loop(device)
    settle_observer(device, design)
    had_noise = static_noise(device)
    settings = device.apply({}, design.registers | codes)
    if rms or had_noise:
        device.log("settings", temperature=model.theta(damping, rms, drag))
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


class HeldBath(NamedTuple):
    """What the added damping and random force that are set now make of θ, in this potential."""

    temperature: float = 1.0
    extra_drag: float = 0.0
    hold_cycles: int = 0

    @classmethod
    def of(cls, device: Device) -> Self:
        settings, noise = device.settings(), static_noise(device)
        if not settings.enabled or not (noise or settings.damping):
            return cls()
        known = device.calibrated()
        hold = device.link.read(REACTIONS)["bath_hold"] + 1
        model = bath_model(redesign(known, device.identity, device.codes())).held_for(hold)
        volts = SAMPLE.decode(noise) * NOISE_RMS * settings.output_range
        rms = volts * known.gain / known.sigma0
        drag = _extra_drag(device, model, model.theta(settings.damping, rms))
        return cls(model.theta(settings.damping, rms, drag), drag, hold)

    def noise_code(self, design: ObserverDesign, settings: Settings) -> int:
        """That of the random force which keeps this temperature, on the plant of `design`."""
        known, model = design.plant.calibration, bath_model(design).held_for(self.hold_cycles)
        rms = model.noise(settings.damping, self.temperature, self.extra_drag)
        return bath_codes(0, rms * known.sigma0 / abs(known.gain), settings)["noise"]


def expected_theta(device: Device) -> float:
    return HeldBath.of(device).temperature


def _extra_drag(device: Device, model: BathModel, temperature: float) -> float:
    return model.extra_drag(*present_force(device), device.calibrated().memory, temperature)


def static_noise(device: Device) -> int:
    """The code of the random force that is in force with no sequence."""
    if device.link.read(REACTION_STATUS)["bath_on"]:
        return device.link.read(REACTIONS)["bath_noise"]
    return 0


def restore_noise(device: Device, noise: int) -> None:
    """Bring back a `static_noise`, after work that changed it or aborted a sequence."""
    if noise:
        device.link.write({"bath_noise": noise, "bath_action": 1})


@contextlib.contextmanager
def new_potential(device: Device, *, keep_bath: bool) -> Iterator[None]:
    """A potential that is made inside ends the added bath and the environment.

    Design those anew for it, or say so.
    """
    before, environment = device.settings(), device.environment()
    in_use = before.damping or static_noise(device)
    temperature = held_temperature(device) if in_use and keep_bath else None
    yield
    if in_use and keep_bath:
        try:
            set_damping(device, before.damping, temperature=temperature)
        except SettingError as error:
            warn("bath_ended", f"the new potential has ended the added bath, since {error}")
    if keep_bath and environment:
        restore_environment(device, environment, expected_theta(device))
    for what, ended in (("added bath", in_use), ("environment", environment)):
        if ended and not keep_bath:
            warn(
                "bath_ended", f"the new potential has ended the {what}: give `keep_bath` to keep it"
            )


def held_temperature(device: Device) -> float | None:
    """The θ that a random force keeps, or None if there is none at the output."""
    return expected_theta(device) if device.settings().enabled and static_noise(device) else None


def warn_of_imbalance(model: BathModel, damping: float) -> None:
    if abs(imbalance := model.imbalance(damping)) > _WORST_IMBALANCE:
        warn(
            "slow_damping",
            f"this loop is slow for a damping of {damping:.3g}: ⟨v²⟩ gets the temperature that was "
            f"asked for, and ⟨x²⟩ is {imbalance:+.0%} off it. Use less damping. Outside a "
            "protocol, a faster loop with a stronger actuator helps too.",
        )


def thermalize(device: Device) -> None:
    before = device.settings()
    if not before.enabled:
        raise SettingError("the output is off, and thermalizing needs it: make a potential first")
    _thermalize(device, _plan_bath(device, _THERMALIZING_DAMPING, 1.0), before)


def _thermalize(device: Device, bath: _Bath, before: Settings) -> None:
    touched = {*bath.design.registers, *bath.codes} - {"bath_action"}
    with device.owned_by(DRIVING, on_failure=present_codes(device, touched) | OFF):
        noise, tuning = static_noise(device), device.tuning
        hold = present_codes(device, {"bath_hold"}) if noise else {}
        _start_bath(device, bath)
        w0 = 2 * math.pi * device.calibrated().f0
        device.wait(_THERMALIZING_TIMES / _THERMALIZING_DAMPING / w0)
        set_damping(device, before.damping)
        if noise:
            device.link.write(hold)
        restore_noise(device, noise)
        device.tuning = tuning


def settling_time(calibration: Calibration, settings: Settings) -> float:
    """The seconds in which the motion forgets a change by itself.

    Its energy relaxes in Q/ω0, or in 1/(Q·ω0) if it is overdamped. Q includes any added damping.
    """
    q = 1 / (1 / calibration.q + (settings.damping if settings.enabled else 0))
    return _SETTLING_TIMES * max(q, 1 / q) / (2 * math.pi * calibration.f0)


def settle(device: Device) -> None:
    """Wait for the `settling_time`, or at a high Q thermalize if that can be done.

    Thermalizing leaves θ = 1, from which the loop relaxes to its own θ. Over a record of N
    relaxation times that is a bias of (1 − θ)/N, beside an error of θ·√(2/N).
    """
    known, settings = device.calibrated(), device.settings()
    seconds, bath = settling_time(known, settings), None
    if memory := memory_seconds(device):  # Thermalizing would not bring its steady state nearer.
        device.wait(max(seconds, memory))
        return
    if known.q > _QUICK_Q and settings.enabled and not (settings.damping or static_noise(device)):
        with contextlib.suppress(SettingError):  # The plain wait needs nothing of the device.
            bath = _plan_bath(device, _THERMALIZING_DAMPING, 1.0)
    if bath:
        _thermalize(device, bath, settings)
        seconds *= _QUICK_Q / known.q  # So no Q gets a shorter wait than a lower one.
    device.wait(seconds)
