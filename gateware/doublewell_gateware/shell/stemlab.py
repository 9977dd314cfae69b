"""The top level of a Red Pitaya STEMlab 125-14."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, Const, Elaboratable, Instance, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer, ResetSynchronizer

from ..converters.stemlab import BITS, StemlabAdc, StemlabDac
from ..device import DeviceLogic
from ..uart import BITS_PER_BYTE
from ..zynq.processor import BUS_CLOCK, ProcessorLink
from .board import Variant
from .link_switch import LinkSwitch
from .pins import add_leds, add_triggers, add_uart, report_link_rate, sense

__all__ = ["CLOCK", "StemlabTop"]

CLOCK = 125_000_000
_VCO_MULTIPLIER = 8
_PLL_OUTPUTS = {"sync": (8, 0.0), "dac_wrt": (4, 0.0), "dac_clk": (4, -45.0)}  # divider, degrees
_RELOCK_BITS = 18  # 2 ms; a PLL locks within 0.1 ms

_CONSTRAINTS = f"""\
create_clock -name bus_clk -period {1e9 / BUS_CLOCK} [get_pins {{processor/ps7/FCLKCLK[0]}}]
# The processor's clock is unrelated to the ADC's. Only FIFOs and synchronizers cross.
set_clock_groups -asynchronous -group [get_clocks bus_clk]
# The ADC's word is caught in the pins' own registers, with the clocking of the maker's design,
# which leaves this path untimed too: placement cannot change it.
set_false_path -from [get_ports {{adc_0__data__io[*]}}]
"""


class StemlabTop(Elaboratable):
    """The `DeviceLogic` on the ADC's clock, with the UART and the processor as its links."""

    def __init__(self, variant: Variant) -> None:
        self._variant = variant

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._add_clocks(m, platform)

        m.submodules.device = device = DeviceLogic(
            self._variant.device_config(
                clock=CLOCK,
                sample_period=1,
                adc_bits=BITS,
                dac_bits=BITS,
                input_range=1.0,
                output_range=1.0,
            )
        )
        m.submodules.adc = adc = StemlabAdc(platform.request("adc", dir="-"))
        m.submodules.dac = dac = StemlabDac(platform.request("dac", dir="-"))
        wiring.connect(m, adc.o, device.adc)
        wiring.connect(m, device.dac, dac.i)
        m.d.comb += dac.monitor.eq(device.monitor)

        uart = add_uart(m, platform, clock=CLOCK, baud=self._variant.baud)
        m.submodules.processor = processor = ProcessorLink()
        m.submodules.switch = switch = LinkSwitch()
        for link, side in ((uart, switch.first), (processor, switch.second)):
            wiring.connect(m, link.o, side.o)
            wiring.connect(m, side.i, link.i)
        wiring.connect(m, switch.device.o, device.rx)
        wiring.connect(m, device.tx, switch.device.i)
        # Only a host can measure the network. One that does not gets the rate of the build.
        assumed = self._variant.baud // BITS_PER_BYTE
        report_link_rate(m, device, Mux(switch.use_second, assumed, uart.bytes_per_second))

        add_triggers(m, device, platform.request("trigger", dir="-"))
        leds = [platform.request("led", number, dir="-") for number in range(4)]
        add_leds(m, device, leds, clock=CLOCK)
        return m

    def _add_clocks(self, m: Module, platform: Any) -> None:
        m.domains.bus = ClockDomain(reset_less=True)
        m.domains.steady = ClockDomain(reset_less=True)
        m.d.comb += ClockSignal("steady").eq(ClockSignal())
        platform.add_file("crossings.xdc", _CONSTRAINTS)

        outputs: dict[str, Any] = {}
        for number, (domain, (divider, degrees)) in enumerate(_PLL_OUTPUTS.items()):
            m.domains += ClockDomain(domain, reset_less=domain != "sync")
            raw = Signal(name=f"pll_{domain}")
            m.submodules[f"{domain}_buffer"] = Instance("BUFG", i_I=raw, o_O=ClockSignal(domain))
            outputs |= {
                f"p_CLKOUT{number}_DIVIDE": divider,
                f"p_CLKOUT{number}_PHASE": degrees,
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
        m.submodules.reset = ResetSynchronizer(~locked)

        # A PLL that has lost its input needs a reset, as when an external clock comes late.
        seen_locked = Signal()
        unlocked_for = Signal(_RELOCK_BITS)
        m.submodules.lock_synchronizer = FFSynchronizer(locked, seen_locked, o_domain="bus")
        m.d.bus += [unlocked_for.eq(unlocked_for + 1), restart.eq(unlocked_for[4:].all())]
        with m.If(seen_locked):
            m.d.bus += unlocked_for.eq(0)
