"""Red Pitaya STEMlab 125-14, first and second generation, with a Z7010 or a Z7020."""

from typing import Any

from amaranth.build import Attrs, Clock, DiffPairs, Pins, Resource, Subsignal
from amaranth.vendor import XilinxPlatform
from amaranth_boards.resources import LEDResources

from doublewell.contract.features import LARGE_CHIP, SMALL_CHIP

from ..shell.board import Board
from ..shell.stemlab import StemlabTop
from ..shell.stemlab_clocks import ADC_PHASES, CLOCK

_QUIET = Attrs(IOSTANDARD="LVCMOS33", SLEW="SLOW", DRIVE="4")
_FAST = Attrs(SLEW="FAST", DRIVE="8")


class _Z7010(XilinxPlatform):
    device = "xc7z010"
    package = "clg400"
    speed = "1"
    connectors: Any = ()
    # Buses are listed from the least significant bit.
    resources: Any = (
        Resource(
            "adc_clock",
            0,
            DiffPairs("U18", "U19", dir="i"),
            Clock(CLOCK),
            Attrs(IOSTANDARD="DIFF_HSTL_I_18"),
        ),
        Resource(
            "adc",
            0,
            Subsignal(
                "data", Pins("Y17 W16 Y16 W15 W14 Y14 W13 V12 V13 T14 T15 V15 T16 V16", dir="i")
            ),
            Subsignal("stabilizer", Pins("V18", dir="o"), _FAST),
            Subsignal("encode", Pins("N20 P20", dir="o"), _FAST),
            Attrs(IOSTANDARD="LVCMOS18"),
        ),
        Resource(
            "dac",
            0,
            Subsignal(
                "data",
                Pins("M19 M20 L19 L20 K19 J19 J20 H20 G19 G20 F19 F20 D20 D19", dir="o"),
                Attrs(SLEW="SLOW", DRIVE="8"),
            ),
            Subsignal("wrt", Pins("M17", dir="o"), _FAST),
            Subsignal("sel", Pins("N16", dir="o"), _FAST),
            Subsignal("clk", Pins("M18", dir="o"), _FAST),
            Subsignal("rst", Pins("N15", dir="o"), _FAST),
            Attrs(IOSTANDARD="LVCMOS33"),
        ),
        Resource(
            "uart",
            0,
            Subsignal("rx", Pins("H16", dir="i"), Attrs(PULLUP="TRUE")),  # E1 pin 5
            Subsignal("tx", Pins("H17", dir="o")),  # E1 pin 6
            Attrs(IOSTANDARD="LVCMOS33"),
        ),
        Resource(
            "trigger",
            0,
            Subsignal("input", Pins("G17", dir="i"), Attrs(PULLDOWN="TRUE")),  # E1 pin 3
            Subsignal("output", Pins("G18", dir="o")),  # E1 pin 4
            Attrs(IOSTANDARD="LVCMOS33"),
        ),
        *LEDResources(pins="F16 F17 G15 H15", attrs=_QUIET),
    )


class _Z7020(_Z7010):
    device = "xc7z020"


# OS 2 and later give the short names; before that, the EEPROM's are all there is. A model that is
# unknown may get the Z7010's bitstream, which no other chip loads, and no Z7010 has other pins.
_Z7010_MODELS = (
    *("z10_125", "z10_125_v2", "z10_125_pro_v2"),
    *("STEM_125-14_v*", "STEM_125-14_LN_*", "STEM_14_B_*", "unknown"),
)
_Z7020_MODELS = ("z20_125", "z20_125_v2", "STEM_125-14_Z7020_v*", "STEM_125-14_Z7020_LN_*")

BOARDS = [
    Board(
        name=name,
        platform=platform,
        top=StemlabTop,
        adcs=("in1",),
        contents=contents,
        own_clocks=(CLOCK, CLOCK // 2),
        adc_phases=ADC_PHASES,
        models=models,
    )
    for name, platform, contents, models in (
        ("redpitaya", _Z7010, SMALL_CHIP, _Z7010_MODELS),
        ("redpitaya-z7020", _Z7020, LARGE_CHIP, _Z7020_MODELS),
    )
]
