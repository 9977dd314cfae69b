"""What is known of the device between two changes."""

from dataclasses import dataclass

from ... import Calibration, Environment, Identity, Settings, Status
from ...support.arrays import Array
from .requests import Energy


@dataclass(frozen=True, kw_only=True)
class State:
    identity: Identity
    simulated: bool
    """Whether the oscillator is a model."""
    settings: Settings
    status: Status
    calibration: Calibration | None
    table: Energy | None
    """The table's potential if this panel loaded it. A device cannot be asked."""
    temperature: float | None
    """The θ to expect of the added bath. It takes a calibration to tell."""
    heated: bool
    """Whether a random force is part of that bath."""
    environment: Environment
    borrowed: bool = False
    """Whether a task has the device. The settings are then only those that it began with."""

    @property
    def switching(self) -> bool:
        """Whether the comparator moves the output."""
        return self.settings.enabled and self.settings.v1 != 0

    def asked_potential(self, x: Array) -> Array | None:
        """In kT of the motion, at `x` σ0 from the resting position, if that can be known."""
        settings, calibration = self.settings, self.calibration
        if calibration is None:
            return None
        if not settings.enabled:
            return x**2 / 2
        if self.status.running or self.environment or (settings.table and self.table is None):
            return None
        threshold = (settings.x0 + settings.input_offset - calibration.rest) / calibration.sigma0
        push = settings.output_offset * x + settings.v1 * abs(x - threshold)
        smooth = self.table(x) if settings.table and self.table else x**2 / 2
        return (smooth - push * calibration.gain / calibration.sigma0) / (self.temperature or 1)
