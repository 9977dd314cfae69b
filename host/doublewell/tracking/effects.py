"""What a misfit does to θ and to the wells' tilt, in the potential that is running."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..control.device import Device
from ..settings.codes import decode_settings
from ..support.arrays import Array
from ..support.errors import SettingError
from ..tuning.force_table import assess_force, table_positions
from ..tuning.theta.wells import well_feedback
from .levels import loaded_tables
from .model import DELAY, F0, GAIN, NAMES, REST, Reference

_LEAST_WIDTH = 2.0
"""σ0. In a single well, the tilt counts from one side of the motion to the other."""
_TYPICAL_FREQUENCY = 1.5


@dataclass(frozen=True)
class Effects:
    potential: str
    """What they are for."""
    heating: Array
    """1 − 1/θ, per unit of each offset."""
    noise_heating: float
    """The same, per e-fold of the detector's noise."""
    tilt: Array
    """kT from one well to the other, per unit of each offset."""
    sensitivity: float
    """The gain's `heating` without any added damping, which may soon end."""


def effects(
    device: Device, reference: Reference, codes: Mapping[str, int], width: float | None = None
) -> Effects:
    """`width` is a playing protocol's, in σ0. An unknown potential counts as wells at ±1 σ0."""
    known, settings = reference.calibration, decode_settings(codes, device.identity)
    per_volt = known.gain / known.sigma0
    x1, x0, push = 1.0, 0.0, 0.0
    potential, feedback = "wells at ±1 σ0", None
    if width is not None:
        potential = "this protocol's wells"
    elif settings.enabled and not codes["sequence_busy"] and not settings.table:
        x1, push = abs(settings.v1 * per_volt), settings.output_offset * per_volt
        x0 = settings.x0 / known.sigma0 - push
        potential = f"wells at ±{x1:.3g} σ0" if x1 else "one well"
    elif settings.enabled and (tables := loaded_tables(device, codes)):
        volts = (1 - settings.blend) * tables.volts[0] + settings.blend * tables.volts[-1]
        knots, force = table_positions(tables.span / known.sigma0), volts * per_volt
        try:
            feedback, _ = assess_force(knots, force, known.input_range / known.sigma0)
        except SettingError:  # A table in volts need not confine.
            pass
        else:
            potential, width = "this table", _spread(knots, force)
    feedback = feedback or well_feedback(x1, x0)

    # The power that the feedback puts in is −⟨(x − prediction)·F'⟩.
    design = reference.design
    static = design.force_error_response(0, known.f0).real
    lag = -design.force_error_response(_TYPICAL_FREQUENCY, known.f0).imag / _TYPICAL_FREQUENCY
    heating, tilt = np.zeros((2, len(NAMES)))
    heating[GAIN] = feedback.step_flux * static + feedback.slope_squared * lag
    heating[F0] = 2 * (heating[GAIN] - feedback.slope * lag)
    heating[DELAY] = feedback.slope_squared * static - feedback.slope
    tilt[[REST, GAIN]] = max(width or 2 * x1, _LEAST_WIDTH) * np.array([1, push])
    early = feedback.slope * reference.w0 * design.trim
    q = 1 / (1 / known.q + settings.damping * settings.enabled)
    return Effects(potential, q * heating, q * early, tilt, known.q * heating[GAIN])


def _spread(x: Array, force: Array) -> float:
    """Twice the rms motion under this force and the spring."""
    energy = np.cumsum(x - force) * (x[1] - x[0])
    weights = np.exp(energy.min() - energy)
    return 2 * math.sqrt(np.cov(x, aweights=weights, ddof=0))
