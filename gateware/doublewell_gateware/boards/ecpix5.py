"""LambdaConcept ECPIX-5: Pmod AD1 in PMOD0, Pmod DA3 in PMOD1, and the triggers on PMOD2."""

from functools import partial
from typing import Any

from amaranth.build import Clock
from amaranth_boards.ecpix5 import ECPIX545Platform, ECPIX585Platform

from doublewell.contract.features import LARGE_CHIP, SMALL_CHIP

from ..shell.board import Board
from ..shell.pmod import PmodTop
from ..shell.stemlab_clocks import CLOCK

_COLOURS = "ggbr"  # heartbeat, enabled, well, clipping


def _platform(base: type) -> Any:
    platform = base()
    platform.default_rst = None  # published pin lists disagree on where the button is
    # The board runs at 100 MHz. The router is asked for a Red Pitaya's clock, and reports on that.
    platform.lookup(platform.default_clk).clock = Clock(CLOCK)
    return platform


def _led(platform: Any, number: int) -> Any:
    return getattr(platform.request("rgb_led", number, dir="-"), _COLOURS[number])


BOARDS = [
    Board(
        name=f"ecpix5-{size}",
        platform=partial(_platform, base),
        top=partial(PmodTop, adc_pmod=0, dac_pmod=1, trigger_pmod=2, led=_led),
        adcs=("ad1",),
        contents=SMALL_CHIP if size == 45 else LARGE_CHIP,
        own_clocks=(100_000_000,),
        loader_names=("ecpix5", "ecpix5_r03"),  # revision 3 has another USB chip
    )
    for size, base in ((45, ECPIX545Platform), (85, ECPIX585Platform))
]
