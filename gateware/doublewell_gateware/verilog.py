"""Verilog for the emulator and the test benches."""

from typing import Any

from amaranth import ClockDomain, Module, Signal, Value
from amaranth.back import verilog
from amaranth.lib import wiring


def to_verilog(
    component: wiring.Component, name: str, *, platform: Any = None, reset: bool = True
) -> str:
    """The component as a module called `name`, with `clk` and perhaps `rst` among its ports."""
    members = (Value.cast(value) for _, _, value in component.signature.flatten(component))
    # The `ready` of a stream that cannot stall is a constant, not a port.
    ports = [member for member in members if isinstance(member, Signal)]
    top: Any = component
    if not reset:
        top = Module()
        top.domains.sync = domain = ClockDomain(reset_less=True)
        top.submodules.inner = component
        ports.append(domain.clk)  # type: ignore[attr-defined]
    return verilog.convert(top, name=name, platform=platform, ports=ports, emit_src=False)
