"""Oscillators that are too fast for the board."""

import math

from ...contract.timing import OBSERVER_BLOCK
from ...model.calibration import Calibration
from ...settings.identity import Identity
from ...support.errors import CalibrationError
from ...support.units import format_quantity
from ...tuning.observer.design import LONGEST_LEAD
from ..sampling import fastest_stream

_FEWEST_SAMPLES_PER_PERIOD = 2.6
"""The upper near tone, at 1.08 f0, is then within the 0.43 of the rate that a drive reaches."""
_LEAST_CYCLES = 24
"""Through the gateware by the observer, at the least."""


def check_converters(f0: float, identity: Identity) -> None:
    """Before any drive, when all that is known of the delay is that it is a sample or more."""
    _check(f0, identity, 1 / identity.sample_rate, "at most")


def check_loop(found: Calibration, identity: Identity) -> None:
    _check(found.f0, identity, found.pure_delay, "with the delay that was measured")


def _check(f0: float, identity: Identity, delay: float, how: str) -> None:
    # What the stream can follow is still of use without the observer, for records and filters.
    if fastest_stream(identity) >= _FEWEST_SAMPLES_PER_PERIOD * f0:
        return
    cycles = _LEAST_CYCLES + max(OBSERVER_BLOCK, identity.sample_period)
    seconds = delay + cycles / identity.clock
    if 2 * math.pi * f0 * seconds > LONGEST_LEAD:
        limit = format_quantity(LONGEST_LEAD / (2 * math.pi * seconds), "Hz", 2)
        raise CalibrationError(
            f"the resonance, near {format_quantity(f0, 'Hz', 3)}, is too fast for this board "
            f"({identity.board}): its converters and loop can follow {limit} {how}"
        )
