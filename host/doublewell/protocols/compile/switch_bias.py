"""What the meter gets wrong of the switches' work, and how unsure that is.

docs/method/work.md gives the reasons. Both go as ⟨F'⟩, in equilibrium at each instant.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.calibration import Calibration
from ...support.arrays import Array
from ...tuning.observer.design import ObserverDesign
from ...tuning.theta.colour import MEMORY_ERROR, ColouredForce
from ...tuning.theta.power import Balance
from ...tuning.theta.wells import well_feedback
from ..controls import ControlledPotential, Controls
from .segments import SegmentTable, ends_of

_SAMPLES = 100
"""Times in a cycle at which the switches are reckoned."""
_COARSER = 4
"""Times the grid's spacing. A density on the threshold's cusp is then right to some percent."""
_WELLS = (0.5, 1.5, 3.0)
"""Values of x1, between which the bias per ⟨F'⟩ is nearly straight."""


class SwitchBias(NamedTuple):
    """In kT for each second of a cycle."""

    bias: float = 0.0
    error: float = 0.0
    shares: Array = np.linspace(0, 1, _SAMPLES + 1)
    """Of the bias, up to each of some even times from a cycle's start to its end."""

    def until(self, t: Array, duration: float) -> Array:
        """The bias in kT by the times `t`, in a cycle of `duration`."""
        times = np.linspace(0, duration, _SAMPLES + 1)
        return self.bias * duration * np.interp(t, times, self.shares)


def switch_bias(
    calibration: Calibration,
    design: ObserverDesign,
    sequence: SegmentTable,
    potential: ControlledPotential,
    grid: Array,
) -> SwitchBias:
    route = max(sequence.routes, key=lambda route: route.cycles)
    if not any(segment.controls.x1 for segment in route.segments):
        return SwitchBias()
    ends, rows = np.array(ends_of(route.segments)), np.array([s.controls for s in route.segments])
    times = (np.arange(_SAMPLES) + 0.5) * ends[-1] / _SAMPLES
    places = np.searchsorted(ends, times)
    times = np.where([route.segments[place].ramp for place in places], times, ends[places])
    states = Controls(*(np.interp(times, ends, column) for column in rows.T))
    x = grid[::_COARSER]
    densities = [
        np.interp(now.x0, x, potential.weights(x, now)) / (x[1] - x[0])
        for now in map(Controls._make, np.transpose(states).tolist())
    ]
    slopes, wells = 2 * states.x1 * np.array(densities), np.abs(states.x1)

    viscous, usual, w0 = design.plant.calibration, well_feedback(1.0), design.plant.timing.w0
    lead_error = viscous.error_of(Balance(viscous, design, usual).power) / usual.slope
    error = w0 * lead_error * np.abs(slopes).mean()
    if viscous is calibration:
        return SwitchBias(error=float(error))
    force, feedbacks = ColouredForce(design), [well_feedback(x1) for x1 in _WELLS]
    leads = [force.metered_power(calibration, f.any_orbits) / f.slope for f in feedbacks]
    parts = w0 * slopes * np.array([np.interp(wells, _WELLS, part) for part in np.transpose(leads)])
    summed = np.cumsum(np.append(0, parts.sum(axis=0))) / _SAMPLES
    return SwitchBias(
        bias=float(summed[-1]),
        error=math.hypot(error, *MEMORY_ERROR * parts.mean(axis=1)),
        shares=summed / (summed[-1] or 1),
    )
