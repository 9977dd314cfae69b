"""Borrows the device for one job, and gives it back as it was."""

import contextlib
from collections.abc import Collection, Iterator

from ..contract.registers import LOOP, OBSERVER, SECTIONS, Action
from ..settings.codes import dac_step
from ..settings.settings import Settings
from ..support.errors import SettingError
from ..support.units import checked, format_quantity
from .device import OBSERVER_OFF, Device
from .watchdog import OFF

_FIRST_STEPS = 16
"""Of the DAC, in the weakest drive. With fewer, its rounding would be much of the tone."""
_FULL_DRIVE = 0.7
"""Of the output's limit, by default. More would be quicker, and come nearer to clipping."""
_GUARD = 0.99
"""Of the input's range. Nothing is known yet of the oscillator that would allow a closer one."""


def drive_limits(device: Device, max_drive: float | None) -> tuple[float, float]:
    """The volts that a drive starts from, and those that it may reach."""
    settings = device.settings()
    limit = min(settings.output_max, -settings.output_min)
    least = _FIRST_STEPS * dac_step(device.identity) * settings.output_range
    if limit < least / _FULL_DRIVE:
        raise SettingError(
            f"this drives the oscillator both ways, so the output's limits must be at least "
            f"±{format_quantity(least / _FULL_DRIVE, 'V')}"
        )
    if max_drive is None:
        return least, _FULL_DRIVE * limit
    return least, checked("max_drive", max_drive, least, limit, "V")


def present_codes(device: Device, registers: Collection[str]) -> dict[str, int]:
    """The write that would put `registers` back as they are now."""
    return {
        name: code
        for section in SECTIONS
        if not section.keys().isdisjoint(registers)
        for name, code in device.link.read(section).items()
        if name in registers and not section[name].is_action
    }


@contextlib.contextmanager
def borrowed(
    device: Device,
    job: str,
    registers: Collection[str],
    *,
    drives: bool = True,
    steps: Collection[str] = (),
) -> Iterator[None]:
    """Give the device to `job` alone, and put `registers` back afterwards, however it ends.

    Args:
        drives: Whether the job plays on the output, which then ends off: see `Device.owned_by`.
            If not, a potential that is running goes on, also after a failure.
        steps: The jobs that this one runs itself.
    """
    device.owner.check_free(job)
    before = present_codes(device, registers)
    if drives:
        with device.owned_by(job, on_failure=before | OFF, steps=steps):
            yield
            device.apply({}, before | OFF)
        return
    with device.owner.claimed(job, steps):
        tuning = device.tuning
        try:
            yield
        finally:
            device.apply({}, before)
            device.tuning = tuning


@contextlib.contextmanager
def open_loop(device: Device, job: str) -> Iterator[Settings]:
    """Inside, only the sequencer reaches the output and x is raw. Afterwards the output is off."""
    # At their defaults, the sections that follow the loop's do nothing.
    plain = {
        name: register.default
        for section in SECTIONS
        if section.rests_output and section is not LOOP and section is not OBSERVER
        for name, register in section.items()
        if not register.is_action
    }
    with borrowed(device, job, {*LOOP, *OBSERVER, *plain}):
        # An earlier trip would pass for one of this job.
        device.link.write(OFF | {"action": OFF["action"] | Action.REARM})
        guard = _GUARD * device.settings().input_range
        changes = {"x0": 0, "v1": 0, "output_offset": 0, "input_offset": 0, "table": False}
        yield device.apply(changes | {"source": "adc", "guard": guard}, OBSERVER_OFF | plain)
