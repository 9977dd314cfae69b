"""The PS7 cell, with a slave on each of its two master ports."""

from typing import Any

from amaranth import ClockSignal, DomainRenamer, Instance, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from ..ports import BYTES
from .axi import AXI3, AxiSlave
from .mailbox import Mailbox

__all__ = ["BUS_CLOCK", "ProcessorLink"]

BUS_CLOCK = 125_000_000
"""FCLK0, as the Red Pitaya's boot loader sets it."""


def crossings() -> tuple[AsyncFIFO, AsyncFIFO]:
    """The queues to the host and to the device, which no reset reaches.

    The device's reset lasts for two cycles of a clock that has just come back. That is too short
    for a queue's far side to follow, and it would give out old bytes again.
    """
    return (
        AsyncFIFO(width=8, depth=8, w_domain="steady", r_domain="bus"),
        AsyncFIFO(width=8, depth=8, w_domain="bus", r_domain="steady"),
    )


class ProcessorLink(wiring.Component):
    """Bytes to and from the bridge that runs on the processor.

    Drives the clock of the domain `bus` from the processor's own, so that the bus answers even
    when `sync` has no clock. Linux freezes under a design without this cell.

    The domain `steady` must be `sync`'s clock, and neither it nor `bus` may have a reset.

    Members
    -------
    i, o : In(stream of 8), Out(stream of 8)
        To and from the host, in `sync`.
    """

    i: stream.Interface
    o: stream.Interface

    def __init__(self) -> None:
        super().__init__({"i": In(BYTES), "o": Out(BYTES)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        on_bus = DomainRenamer("bus")
        slaves = [AxiSlave(), AxiSlave()]  # the stock software also reads from GP1
        ports: dict[str, Any] = {}
        for number, slave in enumerate(slaves):
            m.submodules[f"gp{number}"] = on_bus(slave)
            ports[f"i_MAXIGP{number}ACLK"] = ClockSignal("bus")
            for name, member in AXI3.members.items():
                direction = "o" if member.flow == Out else "i"
                ports[f"{direction}_MAXIGP{number}{name.upper()}"] = getattr(slave.axi, name)

        clocks = Signal(4)
        m.submodules.ps7 = Instance("PS7", a_DONT_TOUCH="TRUE", o_FCLKCLK=clocks, **ports)
        m.submodules.clock_buffer = Instance("BUFG", i_I=clocks[0], o_O=ClockSignal("bus"))

        mailbox = Mailbox()
        m.submodules.mailbox = on_bus(mailbox)
        to_host, to_device = m.submodules.to_host, m.submodules.to_device = crossings()
        wiring.connect(m, slaves[0].bus, mailbox.bus)
        wiring.connect(m, wiring.flipped(self.i), to_host.w_stream)
        wiring.connect(m, to_host.r_stream, mailbox.i)
        wiring.connect(m, mailbox.o, to_device.w_stream)
        wiring.connect(m, to_device.r_stream, wiring.flipped(self.o))
        return m
