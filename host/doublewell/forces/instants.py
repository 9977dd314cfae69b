"""Which kind of stream suits the oscillator, and the observer that single instants need."""

from ..control.device import Device
from ..control.streaming.decimation import too_slow
from ..support.errors import SettingError
from ..support.units import format_quantity
from ..support.warning import warn


def choose_instants(device: Device, rate: float | None, instants: bool | None) -> bool:
    """Whether to stream single instants. If so, the observer is running when this returns.

    Left to choose, it takes them if no rate was asked for, and the link is too slow for f0.
    """
    if instants is not None and not isinstance(instants, bool):
        raise SettingError(f"instants must be True, False or None, not {instants!r}")
    if instants is not None:
        if instants:
            _prepare(device)
        return instants
    calibration = device.calibration
    if rate is not None or not calibration or not too_slow(device.identity, calibration.f0):
        return False
    try:
        _prepare(device)
    except SettingError as error:
        text = warn(
            "slow_link",
            f"the link is too slow for an oscillation at {format_quantity(calibration.f0, 'Hz')}, "
            f"so the stream's filter takes out some or all of it. Single instants would not, but "
            f"{error}",
        )
        device.for_next_stream.append(text)
        return False
    return True


def _prepare(device: Device) -> None:
    if not device.codes()["observer_enable"]:
        from ..tuning.observer.design import redesign
        from .shaping import settle_observer

        settle_observer(device, redesign(device.calibrated(), device.identity, device.codes()))
