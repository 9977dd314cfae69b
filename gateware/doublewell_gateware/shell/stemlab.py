"""The top level of a Red Pitaya STEMlab 125-14."""

from typing import Any

from amaranth import Elaboratable, Module, Mux
from amaranth.lib import wiring

from ..converters.stemlab import BITS, StemlabAdc, StemlabDac
from ..device import DeviceLogic
from ..uart import BITS_PER_BYTE
from ..zynq.processor import ProcessorLink
from .board import Variant
from .link_switch import LinkSwitch
from .pins import add_leds, add_triggers, add_uart, report_link_rate
from .stemlab_clocks import CLOCK, add_clocks

__all__ = ["StemlabTop"]


class StemlabTop(Elaboratable):
    """The `DeviceLogic` on the ADC's clock or half of it, linked by UART and by the processor."""

    def __init__(self, variant: Variant) -> None:
        self._variant = variant

    def elaborate(self, platform: Any) -> Module:
        m, clock, phase = Module(), self._variant.clock, self._variant.adc_phase
        add_clocks(m, platform, clock=clock, adc_phase=phase)

        m.submodules.device = device = DeviceLogic(
            self._variant.device_config(
                sample_period=1,
                adc_bits=BITS,
                dac_bits=BITS,
                input_range=1.0,
                output_range=1.0,
            )
        )
        m.submodules.adc = adc = StemlabAdc(
            platform.request("adc", dir="-"), shifted=phase != 0, halved=clock != CLOCK
        )
        m.submodules.dac = dac = StemlabDac(platform.request("dac", dir="-"))
        wiring.connect(m, adc.o, device.adc)
        wiring.connect(m, device.dac, dac.i)
        m.d.comb += dac.monitor.eq(device.monitor)

        uart = add_uart(m, platform, clock=clock, baud=self._variant.baud)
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
        add_leds(m, device, leds, clock=clock)
        return m
