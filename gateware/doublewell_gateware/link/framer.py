"""Wraps packets in frames and sends them one at a time."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.frames import CHECK, HEADER, MAX_PAYLOAD, SYNC

from ..gating import gated
from ..ports import BYTES
from .crc import CRC_START, crc_after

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
        m = gated(top, busy, platform)
        tx = self.tx

        chosen = Signal(len(self.packets))
        pending = Signal(8 * HEADER.size)
        count = Signal(range(HEADER.size))
        left = Signal(range(MAX_PAYLOAD + 1))
        crc = Signal(32)

        # `tx` is a register that is filled only while empty, which halves the top rate but keeps
        # the link's `ready` out of every source's logic.
        room = ~tx.valid
        checked = Signal()
        with m.If(tx.valid & tx.ready):
            m.d.sync += tx.valid.eq(0)
            with m.If(checked):
                m.d.sync += crc.eq(crc_after(crc, tx.payload))

        with m.FSM() as state:
            # Accept the packet of the first source that offers one.
            with m.State("idle"):
                m.d.sync += count.eq(0)
                with m.If(0):
                    pass
                for number, packet in enumerate(self.packets):
                    with m.Elif(packet.offered):
                        sync = Const(int.from_bytes(SYNC, "little"), 8 * len(SYNC))
                        m.d.sync += [
                            chosen.eq(1 << number),
                            packet.accepted.eq(1),
                            pending.eq(Cat(sync, packet.kind, packet.tag, packet.length)),
                            left.eq(packet.length),
                        ]
                        m.next = "header"
            # Send the sync, the kind, the tag and the length.
            with m.State("header"):
                m.d.sync += [packet.accepted.eq(0) for packet in self.packets]
                with m.If(room):
                    m.d.sync += [tx.valid.eq(1), tx.payload.eq(pending), pending.eq(pending[8:])]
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
            with m.State("payload"):
                for number, packet in enumerate(self.packets):
                    with m.If(chosen[number] & room & packet.bytes.valid):
                        m.d.sync += [tx.valid.eq(1), tx.payload.eq(packet.bytes.payload)]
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
        offered = Cat(packet.offered for packet in self.packets).any()
        top.d.comb += busy.eq(offered | tx.valid | ~state.ongoing("idle"))
        return top
