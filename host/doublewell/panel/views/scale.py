"""The units in which the window shows a position."""

import math
from dataclasses import dataclass
from typing import Any, Self

from ..engine.state import State


@dataclass(frozen=True)
class Scale:
    """Volts about the input offset, or σ0 about the resting position."""

    unit: str = "V"
    length: float = 1.0
    origin: float = 0.0
    speed_unit: str = "V/s"
    speed: float = 1.0
    per_output: float = 1.0
    """In σ0, an output is shown as the position to which it pulls."""

    @classmethod
    def of(cls, state: State, unit: str) -> Self:
        calibration = state.calibration
        if calibration is None or unit == "V":
            return cls()
        return cls(
            unit="σ0",
            length=calibration.sigma0,
            origin=calibration.rest - state.settings.input_offset,
            speed_unit="σ0·ω0",
            speed=math.tau * calibration.f0 * calibration.sigma0,
            per_output=calibration.gain / calibration.sigma0,
        )

    def position(self, volts: Any) -> Any:
        return (volts - self.origin) / self.length

    def volts(self, position: float) -> float:
        return position * self.length + self.origin

    @property
    def output_name(self) -> str:
        return "output" if self.unit == "V" else "output × gain"

    def signal_columns(self, x: Any, output: Any) -> dict[str, Any]:
        return {f"x ({self.unit})": x, f"{self.output_name} ({self.unit})": output}
