"""Holds stream packets until the link has time for them."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.frames import STREAM_WORD_BYTES, Kind

from ..arithmetic import registered
from ..gating import idling
from .framer import PACKETS

WORD_BITS = 8 * STREAM_WORD_BYTES


class PacketQueue(wiring.Component):
    """A queue of packets of `words` words each. A packet is kept whole, or dropped whole.

    Members
    -------
    write, word : In; first, last : In, mark a packet's ends. A new `first` abandons a packet
        that has had no `last`. Three cycles must pass between a `last` and the next `first`.
    dropped : Out, a pulse after the `last` of a packet that found no room
    """

    write: Signal
    word: Signal
    first: Signal
    last: Signal
    dropped: Signal
    packets: Any

    def __init__(self, *, kind: Kind, words: int, depth: int) -> None:
        self._kind, self._words, self._depth = kind, words, depth
        super().__init__(
            {"write": In(1), "word": In(WORD_BITS), "first": In(1), "last": In(1)}
            | {"dropped": Out(1), "packets": Out(PACKETS)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        memory: Memory = Memory(shape=WORD_BITS, depth=self._depth, init=[])
        top.submodules.memory = memory
        store, load = memory.write_port(), memory.read_port()
        bits = exact_log2(self._depth)
        capacity = self._depth // self._words

        # One place stays free, for the packet that is still leaving.
        waiting = Signal(range(capacity))
        kept = Signal()
        start, next_free, fits = Signal(bits), Signal(bits), Signal()
        address = Mux(self.first, start, next_free)
        keep = Mux(self.first, waiting < capacity - 1, fits)
        top.d.comb += [
            store.addr.eq(address),
            store.data.eq(self.word),
            store.en.eq(self.write & keep),
        ]
        top.d.sync += [kept.eq(0), self.dropped.eq(0)]
        with top.If(self.write):
            top.d.sync += [next_free.eq(address + 1), fits.eq(keep)]
            with top.If(self.last):
                top.d.sync += [kept.eq(fits), self.dropped.eq(~fits)]
        with top.If(kept):
            top.d.sync += start.eq(next_free)

        packets = self.packets
        with top.If(kept != packets.accepted):
            top.d.sync += waiting.eq(Mux(kept, waiting + 1, waiting - 1))

        to_load = Signal(range(self._words + 1))
        sending, lane = Signal(), Signal(range(STREAM_WORD_BYTES))
        word = Signal(WORD_BITS)
        m = idling(top, packets.accepted | to_load.any() | sending, platform)
        fetched = registered(m, load.data, "fetched")
        with m.If(packets.accepted):
            m.d.sync += to_load.eq(self._words)
        warm = registered(m, ~packets.accepted, "warm")
        with m.If(sending):
            with m.If(packets.bytes.ready):
                m.d.sync += [lane.eq(lane + 1), sending.eq(lane != STREAM_WORD_BYTES - 1)]
        with m.Elif(to_load.any() & warm):
            m.d.sync += [word.eq(fetched), lane.eq(0), sending.eq(1)]
            m.d.sync += [to_load.eq(to_load - 1), load.addr.eq(load.addr + 1)]

        top.d.comb += [
            packets.offered.eq(waiting.any()),
            packets.kind.eq(self._kind),
            packets.length.eq(self._words * STREAM_WORD_BYTES),
            packets.bytes.valid.eq(sending),
            packets.bytes.payload.eq(word.word_select(lane, 8)),
        ]
        return top
