"""Wraps packets in frames and sends them one at a time."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.frames import CHECK, HEADER, MAX_PAYLOAD, SYNC

from ..gating import idling
from ..ports import BYTES
from .crc import CRC_START, crc_after
from .selection import either

PACKETS = wiring.Signature(
    {
        "offered": Out(1),
        "kind": Out(8),
        "tag": Out(8),
        "length": Out(range(MAX_PAYLOAD + 1)),
        "accepted": In(1),
        "bytes": Out(BYTES),
    }
)
"""A packet is offered until the pulse `accepted`; then its `length` bytes are taken."""


class Framer(wiring.Component):
    """Serves `sources` packet sources, the first that has one ready."""

    packets: Any
    tx: Any

    def __init__(self, *, sources: int) -> None:
        super().__init__({"packets": In(PACKETS).array(sources), "tx": Out(BYTES)})

    def elaborate(self, platform: object) -> Module:
        top = Module()
        busy = Signal()
        m = idling(top, busy, platform)
        tx = self.tx

        chosen = Signal(len(self.packets))
        kind, tag = Signal(8), Signal(8)
        count = Signal(range(HEADER.size))
        left = Signal(range(MAX_PAYLOAD + 1))
        crc = Signal(32)

        offers = Cat(packet.offered for packet in self.packets)

        def of_chosen(part: Callable[[Any], Value]) -> Value:
            return either(Mux(chosen[n], part(each), 0) for n, each in enumerate(self.packets))

        # `tx` is a register that is filled only while empty, which halves the top rate but keeps
        # the link's `ready` out of every source's logic.
        room = ~tx.valid
        checked = Signal()
        with m.If(tx.valid & tx.ready):
            m.d.sync += tx.valid.eq(0)
            with m.If(checked):
                m.d.sync += crc.eq(crc_after(crc, tx.payload))

        with m.FSM() as state:
            # Choose the first source that offers a packet.
            with m.State("idle"):
                m.d.sync += [
                    count.eq(0),
                    chosen.eq(Cat(offer & ~offers[:n].any() for n, offer in enumerate(offers))),
                ]
                with m.If(offers.any()):
                    m.next = "accept"
            # Take what its header needs.
            with m.State("accept"):
                m.d.sync += [
                    kind.eq(of_chosen(lambda p: p.kind)),
                    tag.eq(of_chosen(lambda p: p.tag)),
                ]
                m.d.sync += left.eq(of_chosen(lambda p: p.length))
                m.next = "header"
            # Send the sync, the kind, the tag and the length.
            with m.State("header"):
                with m.If(room):
                    header = Cat(Const(int.from_bytes(SYNC, "little"), 16), kind, tag, left)
                    m.d.sync += [tx.valid.eq(1), tx.payload.eq(header.word_select(count, 8))]
                    m.d.sync += [count.eq(count + 1), checked.eq(count >= len(SYNC))]
                    with m.If(count == 0):
                        m.d.sync += crc.eq(CRC_START)
                    with m.If(count == HEADER.size - 1):
                        m.d.sync += count.eq(0)
                        with m.If(left.any()):
                            m.next = "payload"
                        with m.Else():
                            m.next = "check"
            # Pass on that source's bytes.
            with m.State("payload"), m.If(room & of_chosen(lambda p: p.bytes.valid)):
                m.d.sync += [tx.valid.eq(1), tx.payload.eq(of_chosen(lambda p: p.bytes.payload))]
                m.d.sync += left.eq(left - 1)
                with m.If(left == 1):
                    m.next = "check"
            # Send the CRC.
            with m.State("check"), m.If(room):
                m.d.sync += [tx.valid.eq(1), tx.payload.eq(~crc), crc.eq(crc[8:]), checked.eq(0)]
                m.d.sync += count.eq(Mux(count == CHECK.size - 1, 0, count + 1))
                with m.If(count == CHECK.size - 1):
                    m.next = "idle"

        for number, packet in enumerate(self.packets):
            top.d.comb += packet.bytes.ready.eq(state.ongoing("payload") & chosen[number] & room)
            m.d.sync += packet.accepted.eq(state.ongoing("accept") & chosen[number])
        top.d.comb += busy.eq(offers.any() | tx.valid | ~state.ongoing("idle"))
        return top
