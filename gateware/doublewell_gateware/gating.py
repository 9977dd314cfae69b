"""Logic that rests while it is not needed."""

from dataclasses import dataclass, field

from amaranth import (
    ClockDomain,
    Const,
    DomainRenamer,
    Elaboratable,
    EnableInserter,
    Module,
    Signal,
    Value,
)
from amaranth.hdl import Fragment


@dataclass
class GatedClocks:
    """A platform on which resting logic has its clock stopped, so that it costs no time.

    Compiled simulators evaluate logic behind a clock enable on every cycle, but skip logic whose
    clock stands still. The two forms give the same bits.
    """

    gates: list[tuple[Signal, Signal]] = field(default_factory=list)
    """Filled by elaboration: a clock to drive, and whether it is to tick with the next cycle."""
    outer_open: Value = field(default_factory=lambda: Const(1))


def gated(m: Module, enable: Value, platform: object) -> Module:
    """A module whose `sync` registers change only on cycles when `enable` is high."""
    inner = Module()
    if isinstance(platform, GatedClocks):
        m.submodules += _Gate(inner, enable)
    else:
        m.submodules += EnableInserter(enable)(inner)
    return inner


def idling(m: Module, busy: Value, platform: object) -> Module:
    """For logic that does nothing that matters while `busy` is low.

    A simulator skips it then. An FPGA lets it run, and is spared an enable that reaches far.
    """
    inner = Module()
    m.submodules += _Gate(inner, busy) if isinstance(platform, GatedClocks) else inner
    return inner


class _Gate(Elaboratable):
    def __init__(self, inner: Module, enable: Value) -> None:
        self._inner, self._enable = inner, enable

    def elaborate(self, platform: GatedClocks) -> Module:
        m = Module()
        # A name of its own, so that one gate can lie within another.
        name = f"gated_{len(platform.gates)}"
        domain, is_open = ClockDomain(name, reset_less=True, local=True), Signal()
        m.domains += domain
        m.d.comb += is_open.eq(self._enable & platform.outer_open)
        platform.gates.append((domain.clk, is_open))  # type: ignore[attr-defined]
        within = GatedClocks(platform.gates, is_open)
        m.submodules += Fragment.get(DomainRenamer(name)(self._inner), within)
        return m
