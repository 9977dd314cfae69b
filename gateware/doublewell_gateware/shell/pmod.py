"""The top level of any board with a UART, four LEDs and three Pmod ports."""

from collections.abc import Callable, Sequence
from typing import Any

from amaranth import Const, Elaboratable, Module
from amaranth.build import Attrs, Pins, Resource, Subsignal
from amaranth.lib import io, wiring

from ..converters.ad5541a import Ad5541a
from ..converters.ad7476a import Ad7476a
from ..converters.xadc import Xadc
from ..device import DeviceLogic
from .board import Variant
from .pins import add_leds, add_triggers, add_uart, drive, report_link_rate, sense

__all__ = ["PmodTop"]

# Half of each converter's span, in volts.
_INPUT_RANGES = {"ad1": 3.3 / 2, "xadc": 1.0 / 2}
_OUTPUT_RANGE = 2.5 / 2

# By toolchain and direction: 3.3 V, and inputs that rest low with nothing plugged in.
_ATTRS = {
    ("Vivado", "o"): Attrs(IOSTANDARD="LVCMOS33"),
    ("Vivado", "i"): Attrs(IOSTANDARD="LVCMOS33", PULLDOWN="TRUE"),
    ("Trellis", "o"): Attrs(IO_TYPE="LVCMOS33"),
    ("Trellis", "i"): Attrs(IO_TYPE="LVCMOS33", PULLMODE="DOWN"),
}

# Each pin's register lies in the pin's own cell. A round trip then takes 12 ns at most, and the
# ADC's driver allows for 19.
_OUTPUT_CONSTRAINT = """\
set_property IOB TRUE [get_ports {{{port}}}]
set_max_delay -datapath_only -from [all_clocks] -to [get_ports {{{port}}}] 8.0
"""
_INPUT_CONSTRAINT = """\
set_property IOB TRUE [get_ports {{{port}}}]
set_max_delay -datapath_only -from [get_ports {{{port}}}] 4.0
"""


class PmodTop(Elaboratable):
    """The `DeviceLogic` between a Pmod AD1 or the XADC and a Pmod DA3, on the default clock.

    Parameters
    ----------
    variant
        With ``adc="xadc"`` the platform needs an `xadc` resource with the pins `p` and `n`.
    adc_pmod, dac_pmod, trigger_pmod
        Numbers of the platform's `pmod` connectors. The modules go in the upper row. The
        trigger's input is pin 1 and its output pin 2.
    led
        Requests LED 0 to 3 from the platform.
    """

    def __init__(
        self,
        variant: Variant,
        *,
        adc_pmod: int,
        dac_pmod: int,
        trigger_pmod: int,
        led: Callable[[Any, int], io.PortLike],
    ) -> None:
        self._variant = variant
        self._adc_pmod = adc_pmod
        self._dac_pmod = dac_pmod
        self._trigger_pmod = trigger_pmod
        self._led = led

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        clock = self._variant.clock
        m.submodules.adc = adc = self._adc(m, platform, clock)
        m.submodules.dac = dac = self._dac(m, platform, clock)
        if adc.period < dac.min_period:
            raise ValueError(f"a clock of {clock} Hz is too slow to write the DAC at every sample")

        m.submodules.device = device = DeviceLogic(
            self._variant.device_config(
                sample_period=adc.period,
                adc_bits=len(adc.o.payload),
                dac_bits=len(dac.i.payload),
                input_range=_INPUT_RANGES[self._variant.adc],
                output_range=_OUTPUT_RANGE,
            )
        )
        uart = add_uart(m, platform, clock=clock, baud=self._variant.baud)
        wiring.connect(m, adc.o, device.adc)
        wiring.connect(m, device.dac, dac.i)
        wiring.connect(m, uart.o, device.rx)
        wiring.connect(m, device.tx, uart.i)
        report_link_rate(m, device, uart.bytes_per_second)
        wires = [("input", 1, "i"), ("output", 2, "o")]
        add_triggers(m, device, _request(platform, "trigger", self._trigger_pmod, wires))
        add_leds(m, device, [self._led(platform, number) for number in range(4)], clock=clock)
        return m

    def _adc(self, m: Module, platform: Any, clock: int) -> Ad7476a | Xadc:
        if self._variant.adc == "xadc":
            return Xadc(clock=clock, pins=platform.request("xadc", dir="-"))
        wires = [("cs", 1, "o"), ("data", 2, "i"), ("sclk", 4, "o")]
        pins = _request(platform, "ad1", self._adc_pmod, wires)
        _constrain(platform, "ad1", wires)
        adc = Ad7476a(clock=clock)
        drive(m, "adc_cs", pins.cs, adc.cs_n)
        drive(m, "adc_sclk", pins.sclk, adc.sclk)
        m.d.comb += adc.data.eq(sense(m, "adc_data", pins.data))
        return adc

    def _dac(self, m: Module, platform: Any, clock: int) -> Ad5541a:
        wires = [("cs", 1, "o"), ("data", 2, "o"), ("ldac", 3, "o"), ("sclk", 4, "o")]
        pins = _request(platform, "da3", self._dac_pmod, wires)
        _constrain(platform, "da3", [wire for wire in wires if wire[0] != "ldac"])
        dac = Ad5541a(clock=clock)
        drive(m, "dac_cs", pins.cs, dac.cs_n)
        drive(m, "dac_data", pins.data, dac.data)
        drive(m, "dac_ldac", pins.ldac, Const(0))
        drive(m, "dac_sclk", pins.sclk, dac.sclk)
        return dac


def _constrain(platform: Any, name: str, wires: Sequence[tuple[str, int, Any]]) -> None:
    """nextpnr takes no constraints on pins."""
    if platform.toolchain == "Vivado":
        forms = {"i": _INPUT_CONSTRAINT, "o": _OUTPUT_CONSTRAINT}
        lines = (forms[way].format(port=f"{name}_0__{wire}__io") for wire, _, way in wires)
        platform.add_file(f"{name}.xdc", "".join(lines))


def _request(platform: Any, name: str, pmod: int, wires: Sequence[tuple[str, int, Any]]) -> Any:
    """A new resource of (name, pin, direction) wires on a Pmod port."""
    signals = [
        Subsignal(
            wire,
            Pins(str(pin), dir=direction, conn=("pmod", pmod)),
            _ATTRS[platform.toolchain, direction],
        )
        for wire, pin, direction in wires
    ]
    platform.add_resources([Resource(name, 0, *signals)])
    return platform.request(name, dir="-")
