"""Logic that rests while it is not needed."""

import itertools

from amaranth import ClockDomain, ClockSignal, DomainRenamer, EnableInserter, Module, Signal, Value


class GatedClocks:
    """A platform on which resting logic has its clock stopped, so that it costs no time.

    Compiled simulators evaluate logic behind a clock enable on every cycle, but skip logic whose
    clock stands still. The two forms give the same bits.
    """

    def __init__(self) -> None:
        self.numbers = itertools.count()


def gated(m: Module, enable: Value, platform: object) -> Module:
    """A module whose `sync` registers change only on cycles when `enable` is high."""
    inner = Module()
    if not isinstance(platform, GatedClocks):
        m.submodules += EnableInserter(enable)(inner)
        return inner

    # Names of their own, so that one gate can lie within another.
    number = next(platform.numbers)
    name, falling = f"gated_{number}", f"falling_{number}"
    gate = Module()
    gate.domains += ClockDomain(falling, clk_edge="neg", reset_less=True, local=True)
    gate.domains += ClockDomain(name, reset_less=True, local=True)
    is_open = Signal()
    gate.d[falling] += is_open.eq(enable)
    gate.d.comb += [
        ClockSignal(falling).eq(ClockSignal()),
        ClockSignal(name).eq(ClockSignal() & is_open),
    ]
    gate.submodules += DomainRenamer(name)(inner)
    m.submodules += gate
    return inner
