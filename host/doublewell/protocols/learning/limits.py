"""What a bench can play, by a test that is quick enough for each candidate."""

import math
from dataclasses import dataclass
from typing import Self

from ...control.device import Device
from ...forces.shaping import actuator_for, reach
from ...model.calibration import Calibration
from ...settings.actuator import force_limits
from ...settings.identity import Identity
from ...support.errors import SettingError
from ...support.units import format_quantity
from ..compile.limits import extent
from ..compile.segments import playable_paths
from ..protocol import Protocol, all_states

_ROOM = 0.99
"""Of each limit, so that a winner at one can still be played after a drift or a new calibration."""
_DELAYS = 2
"""In the shortest ramp. Any device's pure delay is over half of its shortest segment."""


@dataclass(frozen=True)
class Limits:
    calibration: Calibration
    volts: tuple[float, float]
    """The lowest and highest force."""
    furthest: float
    """σ0."""
    identity: Identity | None = None

    @classmethod
    def of_bench(cls, known: Calibration) -> Self:
        """With the whole of the converters' ranges."""
        known.check_usable()
        most, bend = known.output_range, known.actuator_curvature or 0.0
        return cls(known, (-most - bend * most**2, most - bend * most**2), reach(known))

    @classmethod
    def of_device(cls, device: Device) -> Self:
        known, settings = device.calibrated(), actuator_for(device, None).settings
        own_guard = settings.guard not in (0, device.automatic_guard)
        furthest = min(reach(known), settings.guard / known.sigma0 if own_guard else math.inf)
        return cls(known, force_limits(settings), furthest, device.identity)

    def check(self, protocol: Protocol, *, continuous: bool) -> None:
        """A table, an added bath and an environment are left to the device."""
        known, furthest = self.calibration, _ROOM * self.furthest
        low, high = sorted(_ROOM * volts * known.gain / known.sigma0 for volts in self.volts)
        for state in all_states(protocol):
            for force in (state.force - state.x1, state.force + state.x1):
                if not low <= force <= high:
                    raise SettingError(
                        f"it needs a force of {force:.4g} σ0, and the output has room for "
                        f"{low:.4g} to {high:.4g}"
                    )
        places = [abs(state.x0) + 2 * abs(state.hysteresis) for state in all_states(protocol)]
        for path in () if protocol._potentials else protocol._paths:
            places.append(extent(protocol._start, path, known, None, repeated=continuous))
        if max(places) >= furthest:
            raise SettingError(
                f"it takes the oscillator or the threshold to {max(places):.3g} σ0, and there is "
                f"room for {furthest:.3g}"
            )
        if self.identity:
            playable_paths(protocol, self.identity)
            return
        steps = (step for path in protocol._paths for step in path if not step.lines)
        shortest = min((step.seconds for step in steps if step.seconds), default=math.inf)
        if shortest < (least := _DELAYS * known.pure_delay):
            raise SettingError(
                f"it has a step of {format_quantity(shortest, 's')}, and this loop follows none "
                f"under {format_quantity(least, 's')}"
            )
