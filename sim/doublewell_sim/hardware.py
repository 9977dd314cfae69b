"""What the emulator's board can be: its clock, converters and link, and the boards it mimics."""

from dataclasses import dataclass, field, replace

from doublewell.contract.features import LARGE_CHIP, SMALL_CHIP, Contents
from doublewell.contract.registers import EMULATOR_BITS
from doublewell.contract.timing import MODEL_LATENCY


@dataclass(frozen=True, kw_only=True)
class Converters:
    """These are built into the gateware, so each set is another build."""

    adc_bits: int = EMULATOR_BITS
    dac_bits: int = EMULATOR_BITS
    input_range: float = 1.0
    output_range: float = 1.0


USUAL_CONVERTERS = Converters()
USUAL_CONTENTS = Contents()


@dataclass(frozen=True, kw_only=True)
class Hardware:
    clock: int
    """Hz."""
    sample_period: int = 1
    link: int = 0
    """Bytes per second each way, or 0 for as fast as the gateware goes."""
    converters: Converters = USUAL_CONVERTERS
    contents: Contents = USUAL_CONTENTS


@dataclass(frozen=True)
class MimickedBoard:
    hardware: Hardware
    delay: float
    """From DAC word to ADC word in s, with no hold and no input stage."""
    traits: dict[str, float] = field(default_factory=lambda: {"input_boost": 0.0})

    def settings(self) -> dict[str, float]:
        """Of a bench on this board."""
        return self.traits | {"delay": self.delay - MODEL_LATENCY / self.hardware.clock}

    def holding(self, contents: Contents) -> "MimickedBoard":
        return replace(self, hardware=replace(self.hardware, contents=contents))


ORIGINAL_RED_PITAYA_INPUT = {"input_boost": 0.075, "input_pole": 20.49e3}
"""On the LV jumper, by the constants of the maker's own equaliser."""

_UART = 400_000
# The digital share of each delay is simulated at the pins. The analog share is an estimate.
_RED_PITAYA = MimickedBoard(
    Hardware(clock=125_000_000, link=_UART), 78e-9 + 30e-9, ORIGINAL_RED_PITAYA_INPUT
)
_HALF_RATE_RED_PITAYA = MimickedBoard(
    Hardware(clock=62_500_000, link=_UART), 98e-9 + 30e-9, ORIGINAL_RED_PITAYA_INPUT
)
_PMODS = MimickedBoard(
    Hardware(
        clock=100_000_000,
        sample_period=102,
        link=_UART,
        converters=Converters(adc_bits=12, dac_bits=16, input_range=1.65, output_range=1.25),
    ),
    1.61e-6 + 0.7e-6,
)
BOARDS = {
    name: board.holding(contents)
    for board, *names in (
        (_RED_PITAYA, "redpitaya", "redpitaya-z7020"),
        (_HALF_RATE_RED_PITAYA, "redpitaya-62.5MHz", "redpitaya-z7020-62.5MHz"),
        (_PMODS, "arty-a7-35", "arty-a7-100"),
        (_PMODS, "ecpix5-45", "ecpix5-85"),
    )
    for name, contents in zip(names, (SMALL_CHIP, LARGE_CHIP), strict=True)
}
