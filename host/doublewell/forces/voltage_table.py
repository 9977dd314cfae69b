"""Tables given in volts."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..contract.memories import TABLE_INTERVALS
from ..contract.timing import TABLE_LATENCY
from ..control.device import Device
from ..control.memories import load_tables, reachable_span, table_points
from ..settings.lowpass import filter_delay, filter_gain
from ..settings.settings import Settings
from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.files import PathLike
from ..support.units import format_quantity, parse_quantity
from ..tuning.force_table import assess_force
from ..tuning.observer.design import loop_delay, observer_delay
from ..tuning.theta.budget import delayed_theta
from .shaping import reach

_FINE_POINTS = 16 * TABLE_INTERVALS + 1


def upload_table(device: Device, outputs: Sequence[ArrayLike], span: float) -> Settings:
    return device.apply({}, stage_tables(device, outputs, span, device.settings()))


def stage_tables(
    device: Device, outputs: Sequence[ArrayLike], span: float, settings: Settings
) -> dict[str, int]:
    """Check tables against `settings`, and fill the spare bank. Returns the codes that use it."""
    tables = [table_points(output, span, settings) for output in outputs]
    if device.calibration:
        for table in tables:
            _refuse_runaway(device, settings, table, reachable_span(span, settings))
    return load_tables(device, tables, span, settings)


def read_voltage_table(path: PathLike) -> tuple[Array, float]:
    """From a file of x and output: volts at evenly spaced x, and the span that they cover."""
    from ..importing import read_table

    table = read_table(path, 2)
    try:
        scales = [parse_quantity(f"1{unit}", "V") for unit in table.units]
    except SettingError:
        units = " and ".join(unit or "no unit" for unit in table.units)
        raise DataError(f"{path} must hold x and the output in volts, not in {units}") from None
    x, volts = (table.values * scales)[np.argsort(table.values[:, 0])].T
    if not np.diff(x).all():
        raise DataError(f"{path} has two rows for x = {x[np.argmin(np.diff(x))]:g} V")
    span = float(np.abs(x).max())
    return np.interp(np.linspace(-span, span, _FINE_POINTS), x, volts), span


def _refuse_runaway(device: Device, settings: Settings, volts: Array, span: float) -> None:
    """Only a calibration can tell. Without one, the guard is the protection."""
    calibration, identity = device.calibrated(), device.identity
    sigma0 = calibration.sigma0
    knots = (
        np.linspace(-span, span, len(volts)) + settings.input_offset - calibration.rest
    ) / sigma0
    feedback = assess_force(knots, volts * calibration.gain / sigma0, reach(calibration))[0]

    late = loop_delay(calibration, identity, TABLE_LATENCY)
    if settings.source == "filter":
        gain = filter_gain(settings.cutoff, settings.filter_order, identity.clock)
        late += filter_delay(gain, settings.filter_order) / identity.clock
    if settings.source == "observer":
        curvature = settings.actuator_curvature
        late = (
            observer_delay(calibration, identity, table=True, curvature=curvature) - settings.lead
        )
    late_per_damping = late / (1 + calibration.q * settings.damping)
    if math.isinf(delayed_theta(calibration, feedback, late_per_damping)):
        raise SettingError(
            f"this table would run away: it is so stiff that {format_quantity(late, 's')} of "
            f"delay heats faster than Q = {calibration.q:.4g} cools. `potential` cancels the delay."
        )
