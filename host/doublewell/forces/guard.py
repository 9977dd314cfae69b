"""The amplitude at which a loop that we close turns itself off."""

import math

from ..control.device import Device
from ..settings.settings import Settings
from ..support.errors import SettingError
from ..support.units import format_quantity
from ..support.warning import warn

WELL_WIDTH = 4.0
"""σ0 from the bottom of a well to 8 kT."""
_MARGIN = 16.0
"""σ0 beyond the potential's extent. Less would stop a runaway sooner, and trip on a hot start."""
_LEAST_MARGIN = 3.0
"""The same at the least: 7 σ0 from a well's bottom, which is reached once in e^24.5 periods."""
_NOISE_PEAK = 6.0
"""The detector's largest noise, in its rms. A Gaussian passes it in 2 of 10⁹ samples."""
_NEAR_THE_RAIL = 0.98
"""Of the input's range. The guard must lie below the level at which samples clip."""


def choose_guard(device: Device, extent: float, centre: float) -> tuple[float, bool]:
    """The level in V for an oscillator that goes `extent` σ0 from an input offset of `centre` V.

    It also says whether that level is ours. The user's own is kept. Ours is 0 if there is no room.
    """
    calibration, own = device.calibrated(), device.settings().guard
    sigma0 = calibration.sigma0
    if own and own != device.automatic_guard:
        if own < extent * sigma0:
            raise SettingError(
                f"this potential takes x to {format_quantity(extent * sigma0, 'V')}, beyond the "
                f"guard at {format_quantity(own, 'V')}: raise the guard, or set it to 0"
            )
        return own, False
    noise = _NOISE_PEAK * math.sqrt(calibration.floor * device.identity.sample_rate / 2)
    rail = _NEAR_THE_RAIL * (calibration.input_range - abs(centre)) / sigma0
    level = min(extent + noise + _MARGIN, rail)
    # Any closer, and an ordinary fluctuation would end a night's run.
    return (level * sigma0 if level > math.hypot(extent + _LEAST_MARGIN, noise) else 0.0), True


def adopt_guard(device: Device, settings: Settings, *, ours: bool) -> None:
    """Note whose the guard of `settings` is, for the next command too. Warns if there is none."""
    device.automatic_guard = settings.guard if ours else 0.0
    if not settings.guard:
        warn(
            "no_guard",
            "this loop has no guard, so nothing would stop a runaway: the oscillator's ordinary "
            "motion comes too near the end of the input's range. Lower the detector's gain, make "
            "the potential narrower, or set a `guard` of your own.",
        )


def guard_present_loop(device: Device) -> None:
    """Give a guard to whatever the settings now make, unless it has one."""
    calibration, settings = device.calibrated(), device.settings()
    if settings.guard:
        return
    pushed = abs(calibration.gain) * (abs(settings.v1) + abs(settings.output_offset))
    volts = pushed + abs(settings.input_offset - calibration.rest) + settings.table * settings.span
    level, _ = choose_guard(device, volts / calibration.sigma0 + WELL_WIDTH, settings.input_offset)
    adopt_guard(device, device.apply({"guard": level}), ours=True)
