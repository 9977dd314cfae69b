"""Sends the environment's first states to the host."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.environment import (
    REPORT_QUEUE_WORDS,
    REPORT_WORDS,
    REPORTED,
    REPORTED_STATES,
    SHORTEST_WINDOW,
)
from doublewell.contract.formats import OPERAND
from doublewell.contract.frames import Kind

from ..arithmetic import history, registered
from ..gating import idling
from ..link.framer import PACKETS
from ..link.packet_queue import PacketQueue
from ..ports import settings
from .processor import STORES

_BITS = (REPORTED_STATES - 1).bit_length()


class Reporter(wiring.Component):
    """Copies the states as they are stored, and sends one window's copies during the next.

    Members
    -------
    on : In, the processor's `environment_on`
    stores : In, STORES
    """

    stores: Any
    packets: Any
    on: Signal
    stream_enable: Signal
    environment_report: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("stream_enable", "environment_report")
            | {"on": In(1), "stores": In(STORES), "packets": Out(PACKETS)}
        )

    def elaborate(self, platform: object) -> Module:
        top, stores = Module(), self.stores
        top.submodules.queue = queue = PacketQueue(
            kind=Kind.REPORT, words=REPORT_WORDS, depth=REPORT_QUEUE_WORDS
        )
        wiring.connect(top, queue.packets, wiring.flipped(self.packets))
        sending = self.on & self.stream_enable
        m = idling(top, history(top, sending, SHORTEST_WINDOW, "sent").any(), platform)

        bank, asked, left = Signal(), Signal(), Signal.like(self.environment_report)
        due = registered(m, (left <= 1) & self.environment_report.any(), "due")
        with m.If(sending & stores.valid & (stores.target == 0)):
            m.d.sync += asked.eq(stores.value[-OPERAND.width :].any())
        # A window of which only a part was copied is not reported.
        whole = Signal()
        with m.If(~sending):
            m.d.sync += [whole.eq(0), asked.eq(0), left.eq(0)]
        with m.Elif(stores.opening):
            m.d.sync += [bank.eq(~bank), whole.eq(1), asked.eq(0)]
            m.d.sync += left.eq(Mux(due, self.environment_report, left - left.any()))
        start = sending & stores.opening & whole & (asked | due)
        steps = history(m, start, REPORTED_STATES + 1, "steps")

        copies: Memory = Memory(shape=REPORTED.width, depth=2 << _BITS, init=[])
        m.submodules.copies = copies
        write, read = copies.write_port(), copies.read_port(domain="comb")
        number = Signal(_BITS)
        m.d.sync += number.eq(Mux(start, 0, number + 1))
        m.d.comb += [
            write.en.eq(sending & stores.valid & (stores.target[_BITS:] == 0)),
            write.addr.eq(Cat(stores.target[:_BITS], bank)),
            write.data.eq(stores.value[-REPORTED.width :]),
            read.addr.eq(Cat(number, ~bank)),
        ]
        high = registered(m, read.data, "high")
        top.d.comb += [
            queue.word.eq(Cat(registered(m, high, "low"), high)),
            queue.write.eq(steps[3::2].any()),
            queue.first.eq(steps[3]),
            queue.last.eq(steps[-1]),
        ]
        return top
