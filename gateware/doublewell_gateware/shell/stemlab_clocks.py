"""The clocks and the reset of a Red Pitaya STEMlab 125-14."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, Const, Instance, Module, ResetSignal, Signal
from amaranth.lib.cdc import AsyncFFSynchronizer, FFSynchronizer

from ..zynq.processor import BUS_CLOCK
from .pins import sense

__all__ = ["ADC_PHASES", "CLOCK", "add_clocks"]

CLOCK = 125_000_000
ADC_PHASES = (0, 90, 180)
"""Degrees. The first is the maker's. One later than these would leave the word 2 ns to move on."""
_VCO_MULTIPLIER = 8
_RELOCK_BITS = 18  # 2 ms; a PLL locks within 0.1 ms

_CONSTRAINTS = f"""\
create_clock -name bus_clk -period {1e9 / BUS_CLOCK} [get_pins {{processor/ps7/FCLKCLK[0]}}]
# The processor's clock is unrelated to the ADC's. Only FIFOs and synchronizers cross.
set_clock_groups -asynchronous -group [get_clocks bus_clk]
# The ADC's word is caught in the pins' own registers, with the clocking of the maker's design,
# which leaves this path untimed too: placement cannot change it.
set_false_path -from [get_ports {{adc_0__data__io[*]}}]
"""


def add_clocks(m: Module, platform: Any, *, clock: int, adc_phase: int) -> None:
    """`sync` and `steady` at `clock`, the converters' domains, and `bus` with no clock yet."""
    platform.add_file("crossings.xdc", _CONSTRAINTS)
    # Multiples of the ADC's rate, and degrees.
    wanted = {"converters": (1.0, 0), "dac_wrt": (2.0, 0), "dac_clk": (2.0, -45)}
    if adc_phase:
        wanted["adc"] = (1.0, adc_phase)
    if clock != CLOCK:
        wanted["steady"] = (clock / CLOCK, 0)
    m.domains += ClockDomain("sync")
    m.domains += [ClockDomain(d, reset_less=True) for d in sorted({"bus", "steady", *wanted})]
    m.d.comb += ClockSignal().eq(ClockSignal("steady"))
    if clock == CLOCK:
        m.d.comb += ClockSignal("steady").eq(ClockSignal("converters"))

    outputs: dict[str, Any] = {}
    for number, (domain, (multiple, degrees)) in enumerate(wanted.items()):
        raw = Signal(name=f"pll_{domain}")
        m.submodules[f"{domain}_buffer"] = Instance("BUFG", i_I=raw, o_O=ClockSignal(domain))
        outputs |= {
            f"p_CLKOUT{number}_DIVIDE": round(_VCO_MULTIPLIER / multiple),
            f"p_CLKOUT{number}_PHASE": float(degrees),
            f"o_CLKOUT{number}": raw,
        }

    feedback, locked, restart = Signal(), Signal(), Signal()
    m.submodules.pll = Instance(
        "PLLE2_BASE",
        p_CLKIN1_PERIOD=1e9 / CLOCK,
        p_CLKFBOUT_MULT=_VCO_MULTIPLIER,
        i_CLKIN1=sense(m, "clock", platform.request("adc_clock", dir="-")),
        i_CLKFBIN=feedback,
        i_RST=restart,
        i_PWRDWN=Const(0),
        o_CLKFBOUT=feedback,
        o_LOCKED=locked,
        **outputs,
    )

    # The reset reaches some 13,000 flip-flops in one cycle, which only a clock's network can.
    # Vivado may not move a synchronizer's registers, so one more stands before the buffer.
    lost, reset = Signal(init=1), Signal(init=1)
    m.submodules.reset = AsyncFFSynchronizer(~locked, lost, o_domain="steady")
    m.d.steady += reset.eq(lost)
    m.submodules.reset_buffer = Instance("BUFG", i_I=reset, o_O=ResetSignal())

    # A PLL that has lost its input needs a reset, as when an external clock comes late.
    seen_locked = Signal()
    unlocked_for = Signal(_RELOCK_BITS)
    m.submodules.lock_synchronizer = FFSynchronizer(locked, seen_locked, o_domain="bus")
    m.d.bus += [unlocked_for.eq(unlocked_for + 1), restart.eq(unlocked_for[4:].all())]
    with m.If(seen_locked):
        m.d.bus += unlocked_for.eq(0)
