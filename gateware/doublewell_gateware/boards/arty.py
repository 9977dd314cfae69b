"""Digilent Arty A7: Pmod AD1 in JB or the XADC, Pmod DA3 in JC, and the triggers on JD."""

from functools import partial
from typing import Any

from amaranth.build import Attrs, Pins, Resource, Subsignal
from amaranth_boards.arty_a7 import ArtyA7_35Platform, ArtyA7_100Platform

from doublewell.contract.features import LARGE_CHIP, SMALL_CHIP

from ..shell.board import Board
from ..shell.pmod import PmodTop


def _platform(base: type) -> Any:
    platform = base()
    # Through jumper JP2, opening the serial port can pulse the reset pin, in mid-experiment.
    platform.default_rst = None
    inputs = Subsignal("p", Pins("J10", dir="i")), Subsignal("n", Pins("K9", dir="i"))
    platform.add_resources([Resource("xadc", 0, *inputs, Attrs(IOSTANDARD="LVCMOS33"))])
    return platform


BOARDS = [
    Board(
        name=f"arty-a7-{size}",
        platform=partial(_platform, base),
        top=partial(
            PmodTop,
            adc_pmod=1,
            dac_pmod=2,
            trigger_pmod=3,
            led=lambda platform, number: platform.request("led", number, dir="-"),
        ),
        adcs=("ad1", "xadc"),
        contents=SMALL_CHIP if size == 35 else LARGE_CHIP,
        loader_names=(f"arty_a7_{size}t",),
    )
    for size, base in ((35, ArtyA7_35Platform), (100, ArtyA7_100Platform))
]
