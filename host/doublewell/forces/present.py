"""The force that the settings now make, in σ0."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..control.device import Device
from ..support.arrays import Array
from ..support.warning import warn
from ..tuning.force_table import table_positions
from .shaping import reach

_GRID_POINTS = 8001
"""Over the input's range: a two-hundredth of σ0 apart, for the usual 20 σ0 to each side."""


class PresentForce(NamedTuple):
    x: Array
    table: Array
    """With the output's offset."""
    steps: Array
    """The comparator's."""

    @property
    def height(self) -> Array:
        """U in kT, above its lowest point."""
        energy = cumulative_trapezoid(self.x - self.table - self.steps, self.x, initial=0)
        return np.asarray(energy - energy.min())


def present_force(device: Device) -> PresentForce:
    known, settings = device.calibrated(), device.settings()
    x = np.linspace(-reach(known), reach(known), _GRID_POINTS)
    table = np.full_like(x, settings.output_offset)
    if settings.table and device.tables:
        tables, span, _ = device.tables
        volts = tables[0] + settings.blend * (tables[-1] - tables[0])
        table += np.interp(x * known.sigma0, table_positions(span), volts)
    elif settings.table:
        warn(
            "table_unknown",
            "the table was loaded by another program, so its effect on the added bath is unknown, "
            "and θ may be off: make the potential again first",
        )
    steps = settings.v1 * np.sign(x - settings.x0 / known.sigma0)
    per_volt = known.gain / known.sigma0
    return PresentForce(x, table * per_volt, steps * per_volt)
