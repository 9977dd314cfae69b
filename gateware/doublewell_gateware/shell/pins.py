"""The connections that every top level makes."""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Value
from amaranth.lib import io

from doublewell.contract.frames import BAUD_RATES

from ..device import DeviceLogic
from ..uart import Uart
from .leds import Leds

__all__ = ["add_leds", "add_triggers", "add_uart", "drive", "report_link_rate", "sense"]


def drive(m: Module, name: str, port: io.PortLike, value: Value) -> None:
    m.submodules[f"{name}_pin"] = pin = io.Buffer(io.Direction.Output, port)
    m.d.comb += pin.o.eq(value)


def sense(m: Module, name: str, port: io.PortLike) -> Value:
    m.submodules[f"{name}_pin"] = pin = io.Buffer(io.Direction.Input, port)
    return pin.i


def add_uart(m: Module, platform: Any, *, clock: int, baud: int) -> Uart:
    """A UART on the platform's `uart` resource, which starts at `baud` and follows the host."""
    pins = platform.request("uart", dir="-")
    m.submodules.uart = uart = Uart(clock=clock, baud=baud, others=BAUD_RATES)
    m.d.comb += uart.rx.eq(sense(m, "rx", pins.rx))
    drive(m, "tx", pins.tx, uart.tx)
    return uart


def report_link_rate(m: Module, device: DeviceLogic, bytes_per_second: Value) -> None:
    """Keep the identity's `link_rate` up to date: a host fits its stream to it."""
    m.d.sync += device.core.registers.values["link_rate"].eq(bytes_per_second)


def add_triggers(m: Module, device: DeviceLogic, pins: Any) -> None:
    """`pins` is a resource with an `input`, pulled down, and an `output`."""
    m.d.comb += device.trigger_in.eq(sense(m, "trigger_in", pins.input))
    drive(m, "trigger_out", pins.output, device.trigger_out)


def add_leds(m: Module, device: DeviceLogic, ports: Sequence[io.PortLike], *, clock: int) -> None:
    m.submodules.leds = leds = Leds(clock=clock)
    m.d.comb += [
        leds.enabled.eq(device.enabled),
        leds.well.eq(device.well),
        leds.clipping.eq(device.clipping),
    ]
    for number, port in enumerate(ports):
        drive(m, f"led{number}", port, leds.o[number])
