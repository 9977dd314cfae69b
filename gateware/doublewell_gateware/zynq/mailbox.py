"""The logic's end of the ring buffers that `doublewell.contract.mailbox` lays out."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.mailbox import MAILBOX

from ..ports import BYTES
from .axi import WORD_BUS

__all__ = ["Mailbox"]


def _within(address: Value, position: int, words: int = 1) -> Value:
    bits = exact_log2(words)
    return address[bits:] == (MAILBOX.address // 4 + position) >> bits


class Mailbox(wiring.Component):
    """Two byte streams as memory. Other addresses read as zero and ignore writes.

    Members
    -------
    bus : In(WORD_BUS)
    i : In(stream of 8)
        To the host. Stalls while the ring is full. One byte in three clocks at most.
    o : Out(stream of 8)
        From the host.
    """

    bus: Any
    i: stream.Interface
    o: stream.Interface

    def __init__(self) -> None:
        super().__init__({"bus": In(WORD_BUS), "i": In(BYTES), "o": Out(BYTES)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        readable = [
            (MAILBOX.magic_at, 1, MAILBOX.magic),
            *self._to_host(m),
            *self._to_device(m),
        ]
        word: Any = 0
        for position, words, value in readable:
            selected = Signal(name=f"selected_{position:x}")
            m.d.sync += selected.eq(_within(self.bus.read_address, position, words))
            word |= Mux(selected, value, 0)
        m.d.sync += self.bus.read_data.eq(word)
        return m

    def _processor_counter(self, m: Module, position: int, name: str) -> Signal:
        counter = Signal(range(MAILBOX.counter_modulus), name=name)
        with m.If(self.bus.write & _within(self.bus.write_address, position)):
            m.d.sync += counter.eq(self.bus.write_data)
        return counter

    def _to_host(self, m: Module) -> list[tuple[int, int, Any]]:
        words = MAILBOX.to_host_bytes // 4
        ring: Memory = Memory(shape=32, depth=words, init=[])
        m.submodules.to_host = ring
        write, read = ring.write_port(granularity=8), ring.read_port()
        written = Signal(range(MAILBOX.counter_modulus), name="to_host_written")
        taken = self._processor_counter(m, MAILBOX.to_host_taken_at, "to_host_taken")

        # `waiting` lags a byte by two clocks, hence the pause after each.
        waiting = Signal.like(written)
        just_took = Signal()
        take = self.i.valid & self.i.ready
        m.d.sync += [
            waiting.eq(written - taken),
            just_took.eq(take),
            self.i.ready.eq(~take & ~just_took & (waiting < MAILBOX.to_host_bytes)),
        ]
        m.d.comb += [
            write.addr.eq(written[2:]),
            write.data.eq(self.i.payload.replicate(4)),
            read.addr.eq(self.bus.read_address),
        ]
        with m.If(take):
            m.d.comb += write.en.eq(1 << written[:2])
            m.d.sync += written.eq(written + 1)
        return [
            (MAILBOX.to_host_written_at, 1, written),
            (MAILBOX.to_host_taken_at, 1, taken),
            (MAILBOX.to_host_at, words, read.data),
        ]

    def _to_device(self, m: Module) -> list[tuple[int, int, Any]]:
        words = MAILBOX.to_device_bytes
        ring: Memory = Memory(shape=8, depth=words, init=[])
        m.submodules.to_device = ring
        write, read = ring.write_port(), ring.read_port()
        written = self._processor_counter(m, MAILBOX.to_device_written_at, "to_device_written")
        taken = Signal.like(written, name="to_device_taken")

        in_ring = _within(self.bus.write_address, MAILBOX.to_device_at, words)
        m.d.comb += [
            write.addr.eq(self.bus.write_address),
            write.data.eq(self.bus.write_data),
            write.en.eq(self.bus.write & in_ring),
            read.addr.eq(taken),
            self.o.payload.eq(read.data),
        ]
        with m.If(~self.o.valid):
            m.d.sync += self.o.valid.eq(taken != written)
        with m.Elif(self.o.ready):
            m.d.sync += [self.o.valid.eq(0), taken.eq(taken + 1)]
        return [(MAILBOX.to_device_written_at, 1, written), (MAILBOX.to_device_taken_at, 1, taken)]
