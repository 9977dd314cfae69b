"""A device's settings, in volts and seconds."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, TypedDict

from ..support.printing import Tabulated
from ..support.units import format_quantity

SourceName = Literal["adc", "filter", "observer"]
VelocitySource = Literal["difference", "observer"]
Monitor = Literal["x", "well"]


def _in(unit: str) -> Any:
    return field(metadata={"unit": unit})


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(Tabulated):
    """What is really set, after rounding to the device's steps."""

    enabled: bool
    """False while the output is held at 0 V, by `off` or by a trip."""
    x0: float = _in("V")
    """The threshold, about the input offset."""
    v1: float = _in("V")
    """Added to the output above the threshold, subtracted below it."""
    hysteresis: float = _in("V")
    """Switch up at x0 + this and down at x0 − this. If negative, switch early."""
    lockup: float = _in("s")
    """After a switch, no other for this long."""
    input_offset: float = _in("V")
    output_offset: float = _in("V")
    output_min: float = _in("V")
    output_max: float = _in("V")
    source: SourceName
    """What the comparator and the table are fed."""
    cutoff: float = _in("Hz")
    """The low-pass filter's −3 dB point, or 0 if it is not in use."""
    filter_order: int
    lead: float = _in("s")
    """How far ahead the observer predicts, or 0 if it is off."""
    damping: float = _in("")
    """What velocity feedback adds to 1/Q."""
    table: bool
    span: float = _in("V")
    """The table covers x from −span to +span."""
    blend: float = _in("")
    """The second table's share."""
    guard: float = _in("V")
    """The output trips to 0 V when |x| passes this. 0 is off."""
    watchdog: float = _in("s")
    """The output trips when no host has been connected for this long. 0 is off."""
    velocity_source: VelocitySource
    monitor: Monitor
    """What a board's second output shows."""
    input_range: float = _in("V")
    """The ADC's full scale."""
    output_range: float = _in("V")
    builtin_cantilever: bool
    """Whether the loop is closed on the model inside the device, with the DAC at 0 V."""
    x_corrected: bool = False
    """Whether the observer and recordings get x with the detector's curvature and the input stage
    undone. Otherwise they get the ADC's samples as they are."""
    actuator_curvature: float = field(default=0.0, metadata={"unit": ""})
    """The c, in 1/V, of a force u − c·u² that the device undoes. If it is not 0, then v1, the
    output offset, tables and a recording's output are that force. The limits are always on u."""

    def _rows(self) -> list[tuple[str, object]]:
        return setting_rows(asdict(self))


UNITS: dict[str, str] = {f.name: f.metadata["unit"] for f in fields(Settings) if f.metadata}


def setting_rows(values: dict[str, Any]) -> list[tuple[str, object]]:
    """Settings by name, as the rows of a table."""
    return [
        (name, format_quantity(value, UNITS[name], 6) if name in UNITS else value)
        for name, value in values.items()
    ]


class Changes(TypedDict, total=False):
    """The settings that `Controller.set` takes."""

    x0: float
    v1: float
    hysteresis: float
    lockup: float
    input_offset: float
    output_offset: float
    output_min: float
    output_max: float
    source: SourceName
    cutoff: float
    filter_order: int
    table: bool
    blend: float
    guard: float
    watchdog: float
    velocity_source: VelocitySource
    monitor: Monitor
    input_range: float
    output_range: float
    builtin_cantilever: bool
