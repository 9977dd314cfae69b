"""Oscillators that are too fast for the link, or for the board."""

import math

from ..contract.timing import OBSERVER_BLOCK
from ..control.device import Device
from ..model.calibration import Calibration
from ..support.errors import CalibrationError
from ..support.units import format_quantity
from ..tuning.observer.design import LONGEST_LEAD
from .sampling import Sampling, fastest_stream

_FEWEST_SAMPLES_PER_PERIOD = 2.6
_LEAST_CYCLES = 24
"""Through the gateware by the observer, at the least."""


def check_sampling(f0: float, sampling: Sampling) -> None:
    if sampling.rate < _FEWEST_SAMPLES_PER_PERIOD * f0:
        raise CalibrationError(
            f"the resonance, near {format_quantity(f0, 'Hz', 3)}, is too fast for a link that "
            f"carries {format_quantity(sampling.rate, 'S/s')}, and this bitstream cannot capture "
            "bursts: build and flash it again"
        )


def check_converters(f0: float, device: Device) -> None:
    """Before any drive, when all that is known of the delay is that it is a sample or more."""
    _check(f0, device, 1 / device.identity.sample_rate, "at most")


def check_loop(found: Calibration, device: Device) -> None:
    _check(found.f0, device, found.pure_delay, "with the delay that was measured")


def _check(f0: float, device: Device, delay: float, how: str) -> None:
    # What the stream can follow is still of use without the observer, for records and filters.
    if fastest_stream(device) >= _FEWEST_SAMPLES_PER_PERIOD * f0:
        return
    identity = device.identity
    cycles = _LEAST_CYCLES + max(OBSERVER_BLOCK, identity.sample_period)
    seconds = delay + cycles / identity.clock
    if 2 * math.pi * f0 * seconds > LONGEST_LEAD:
        limit = format_quantity(LONGEST_LEAD / (2 * math.pi * seconds), "Hz", 2)
        raise CalibrationError(
            f"the resonance, near {format_quantity(f0, 'Hz', 3)}, is too fast for this board "
            f"({identity.board}): its converters and loop can follow {limit} {how}"
        )
