"""Borrows the device to drive the oscillator, with no feedback, and gives it back as it was."""

import contextlib
from collections.abc import Iterator

from ..contract.registers import LOOP, OBSERVER, SECTIONS
from ..settings.codes import dac_step
from ..settings.settings import Settings
from ..support.errors import SettingError
from ..support.units import checked, format_quantity
from .device import OFF, Device

_FIRST_STEPS = 16
_FULL_DRIVE = 0.7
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


@contextlib.contextmanager
def open_loop(device: Device, job: str) -> Iterator[Settings]:
    """Inside, only the sequencer reaches the output and x is raw. Afterwards the output is off."""
    restore: dict[str, int] = {}
    plain = {"observer_enable": 0, "stream_observer_v": 0}
    for section in SECTIONS:
        if section.rests_output or section is OBSERVER:
            codes = device.link.read(section)
            held = {name: codes[name] for name in section if not section[name].is_action}
            restore |= held
            # The defaults of every later section mean that it does nothing.
            if section is not LOOP and section is not OBSERVER:
                plain |= {name: section[name].default for name in held}
    restore |= OFF
    changes = {"x0": 0, "v1": 0, "output_offset": 0, "input_offset": 0, "table": False}
    with device.owned_by(job, on_failure=restore):
        device.link.write(dict(OFF))
        guard = _GUARD * device.settings().input_range
        yield device.apply(changes | {"source": "adc", "guard": guard}, plain)
        device.apply({}, restore)
