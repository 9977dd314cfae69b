"""What is fixed when a device is built."""

from dataclasses import dataclass, field

from doublewell.contract.features import Contents
from doublewell.contract.formats import SAMPLE
from doublewell.contract.registers import BOARD_NAME_WORDS, IDENTITY, MICROVOLTS, SERVICE


@dataclass(frozen=True, kw_only=True)
class DeviceConfig:
    board: str
    clock: int
    """Hz."""
    sample_period: int
    """Clock cycles per ADC sample."""
    adc_bits: int
    dac_bits: int
    input_range: float
    """Volts from mid-scale to full scale. A default: the user can change it at run time."""
    output_range: float
    link_rate: int
    """Bytes per second to the host, or 0 if the link sets no limit."""
    build_id: int = 0
    contents: Contents = field(default_factory=Contents)

    def __post_init__(self) -> None:
        longest = 4 * BOARD_NAME_WORDS
        if not self.board.isascii() or len(self.board) > longest:
            raise ValueError(f"board must be {longest} ASCII characters at most: {self.board!r}")
        most_volts = SERVICE["input_range"].format.highest / MICROVOLTS
        for name, low, high in (
            ("clock", 1, IDENTITY["clock"].format.highest),
            ("sample_period", 1, IDENTITY["sample_period"].format.highest),
            ("adc_bits", 8, SAMPLE.width),
            ("dac_bits", 8, SAMPLE.width),
            ("input_range", 1 / MICROVOLTS, most_volts),
            ("output_range", 1 / MICROVOLTS, most_volts),
            ("link_rate", 0, IDENTITY["link_rate"].format.highest),
            ("build_id", 0, IDENTITY["build_id"].format.highest),
        ):
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {getattr(self, name)}")
