"""Verilog for the test benches."""

from amaranth import Signal, Value
from amaranth.back import verilog
from amaranth.lib import wiring


def to_verilog(component: wiring.Component, name: str) -> str:
    """The component as a module called `name`, with `clk` and `rst` among its ports."""
    members = (Value.cast(value) for _, _, value in component.signature.flatten(component))
    # The `ready` of a stream that cannot stall is a constant, not a port.
    ports = [member for member in members if isinstance(member, Signal)]
    return verilog.convert(component, name=name, ports=ports, emit_src=False)
