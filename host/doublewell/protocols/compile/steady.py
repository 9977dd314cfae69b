"""What a protocol must be, and how long it must play, to give a steady state."""

import math

import numpy as np

from ...model.calibration import Calibration
from ...support.arrays import Array
from ...support.errors import SettingError
from ...support.estimate import BLOCKS
from ...support.units import format_quantity
from ...tuning.environment.steady import SteadyState
from ..controls import ControlledPotential, Controls
from ..protocol import Protocol, least_damping
from .equilibration import plan_equilibration


class TooFewCycles(SettingError):
    least: int


def check_closed(protocol: Protocol) -> None:
    if not protocol.duration:
        raise SettingError("a protocol that takes no time cannot be played back to back")
    for path in protocol._paths:
        for name, first, last in zip(
            Controls._fields, protocol._start, path[-1].controls, strict=True
        ):
            if not np.isclose(first, last, rtol=1e-9, atol=1e-9):
                raise SettingError(
                    f"to be played back to back, a protocol must end as it starts, and its {name} "
                    f"goes from {first:g} to {last:g}: add a ramp or a step back"
                )


def memory_time(
    protocol: Protocol,
    potential: ControlledPotential,
    grid: Array,
    known: Calibration,
    steady: SteadyState | None,
) -> float:
    """Seconds in which the motion forgets its past. An amplitude takes twice an energy's time."""
    plan = plan_equilibration(
        potential,
        protocol._start,
        grid,
        f0=known.f0,
        q=known.q,
        damping=least_damping(protocol),
        wait=None,
        steady=steady,
    )
    return 2 * plan.wait


def check_length(cycles: int, duration: float, memory: float) -> None:
    """The errors come from BLOCKS parts of the run, each of which must outlast the `memory`."""
    least = BLOCKS * math.ceil(memory / duration)
    if cycles < least:
        error = TooFewCycles(
            f"back to back, cycles are alike for {format_quantity(memory, 's', 2)}, so an error "
            f"cannot be had from fewer than {least:,} of them: give more `cycles`"
        )
        error.least = least
        raise error
