"""Receives commands, checks them, and only then carries them out."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import WORD
from doublewell.contract.frames import CHECK, ENTRY, MAX_PAYLOAD, SYNC, Kind
from doublewell.contract.section import REGISTER_ADDRESS_BITS
from doublewell.contract.timing import SETTLE

from ..arithmetic import registered
from ..gating import idling
from ..ports import BYTES, WRITES
from .crc import CRC_RESIDUE, CRC_START, crc_after
from .framer import PACKETS

READ_LATENCY = 4
_COMMIT_CYCLES = SETTLE + 4
"""A write is answered once it has reached the output."""
_LENGTH_BITS = MAX_PAYLOAD.bit_length()


class CommandHandler(wiring.Component):
    """Stores a frame while it checks it, replays its entries, and answers.

    A WRITE with the tag of the frame before it is a repeat: it is answered but not done again.
    A WRITE ignores bytes that do not make up a whole entry. A READ goes by its last six bytes,
    with its address modulo 2048 and its count modulo 256. `rx` stalls until the answer
    is out.

    Members
    -------
    writes : Out, the entries; commit : Out, a pulse after the last one
    read_address : Out; read_word : In, READ_LATENCY cycles later
    heard : Out, a pulse for each frame that passes its check
    busy : Out, low while nothing here or in the registers can change
    """

    rx: Any
    reply: Any
    writes: Any
    commit: Signal
    read_address: Signal
    read_word: Signal
    heard: Signal
    busy: Signal

    def __init__(self) -> None:
        super().__init__(
            {
                "rx": In(BYTES),
                "reply": Out(PACKETS),
                "writes": Out(WRITES),
                "commit": Out(1),
                "read_address": Out(REGISTER_ADDRESS_BITS),
                "read_word": In(WORD.width),
                "heard": Out(1),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = idling(top, self.busy, platform)
        rx, reply = self.rx, self.reply
        byte, arrived = rx.payload, rx.valid

        memory: Memory = Memory(shape=8, depth=MAX_PAYLOAD + 1, init=[])
        m.submodules.payload = memory
        store, load = memory.write_port(), memory.read_port()
        kind = Signal(8)
        length = Signal(_LENGTH_BITS)
        index = Signal(_LENGTH_BITS)
        m.d.comb += [store.addr.eq(index), store.data.eq(byte), load.addr.eq(index)]

        crc = Signal(32)
        with m.If(arrived & rx.ready):
            m.d.sync += crc.eq(crc_after(crc, byte))
        greeted, last_tag = Signal(), Signal(8)
        left = Signal(_LENGTH_BITS)
        count = Signal(range(ENTRY.size))
        word = Signal(WORD.width)

        # Replay: a byte is asked for, read, then shifted into the entry.
        entry = Signal(8 * ENTRY.size)
        asking = Signal()
        loaded = registered(m, asking, "loaded")
        is_write = registered(m, kind == Kind.WRITE, "is_write")
        m.d.sync += [self.writes.valid.eq(0), self.commit.eq(0), self.heard.eq(0)]
        with m.If(loaded):
            whole = count == ENTRY.size - 1
            m.d.sync += [
                entry.eq(Cat(entry[8:], load.data)),
                count.eq(Mux(whole, 0, count + 1)),
                self.writes.valid.eq(whole & is_write),
            ]
        top.d.comb += Cat(self.writes.address, self.writes.word).eq(entry)

        receiving = ["hunt", "sync", "kind", "tag", "length", "length high", "payload", "check"]
        with m.FSM() as state:
            # Drop bytes until the first of a sync.
            with m.State("hunt"), m.If(arrived & (byte == SYNC[0])):
                m.next = "sync"
            # Expect its second byte. A repeat of the first may still begin a frame.
            with m.State("sync"), m.If(arrived & (byte != SYNC[0])):
                m.d.sync += crc.eq(CRC_START)
                with m.If(byte == SYNC[1]):
                    m.next = "kind"
                with m.Else():
                    m.next = "hunt"
            # Keep the kind of command.
            with m.State("kind"), m.If(arrived):
                m.d.sync += kind.eq(byte)
                m.next = "tag"
            # Keep the tag, which the answer echoes.
            with m.State("tag"), m.If(arrived):
                m.d.sync += reply.tag.eq(byte)
                m.next = "length"
            # Keep the low byte of the payload's length.
            with m.State("length"), m.If(arrived):
                m.d.sync += length.eq(byte)
                m.next = "length high"
            # Complete the length, and drop a frame that would not fit.
            with m.State("length high"), m.If(arrived):
                full = Cat(length[:8], byte)
                m.d.sync += [length.eq(full), left.eq(full), index.eq(0), count.eq(0)]
                with m.If(full[_LENGTH_BITS:].any()):
                    m.next = "hunt"
                with m.Elif(full.any()):
                    m.next = "payload"
                with m.Else():
                    m.next = "check"
            # Store the payload. Nothing acts on it yet.
            with m.State("payload"), m.If(arrived):
                m.d.comb += store.en.eq(1)
                m.d.sync += [index.eq(index + 1), left.eq(left - 1)]
                with m.If(left == 1):
                    m.next = "check"
            # Run the frame's own CRC through ours.
            with m.State("check"), m.If(arrived):
                m.d.sync += count.eq(count + 1)
                with m.If(count == CHECK.size - 1):
                    m.next = "judge"

            # Drop a damaged frame, with no answer.
            with m.State("judge"):
                m.d.sync += [index.eq(0), left.eq(length), count.eq(0), entry.eq(0)]
                m.d.sync += [reply.length.eq(0), reply.kind.eq(Kind.REPLY)]
                with m.If(crc == CRC_RESIDUE):
                    m.d.sync += self.heard.eq(1)
                    m.next = "dispatch"
                with m.Else():
                    m.next = "hunt"
            # Choose between doing the command, refusing it, and only answering a repeat.
            with m.State("dispatch"):
                m.d.sync += last_tag.eq(reply.tag)
                m.next = "offer"
                with m.If(kind == Kind.HELLO):
                    m.d.sync += greeted.eq(1)
                    m.next = "replay"
                with m.Elif(~greeted):
                    m.d.sync += reply.kind.eq(Kind.WAS_RESET)
                with m.Elif((kind == Kind.READ) | is_write & (reply.tag != last_tag)):
                    m.next = "replay"
                with m.Elif(~is_write):
                    m.d.sync += reply.kind.eq(Kind.UNKNOWN)
            # Read the payload back, as entries.
            with m.State("replay"):
                with m.If(left.any()):
                    m.d.comb += asking.eq(1)
                    m.d.sync += [index.eq(index + 1), left.eq(left - 1)]
                with m.Else():
                    m.next = "finish"
            # Commit a write, or size the answer to a read.
            with m.State("finish"):
                words = self.writes.word[: _LENGTH_BITS - 2]
                m.d.sync += [self.commit.eq(is_write), self.read_address.eq(self.writes.address)]
                with m.If(is_write):
                    m.d.sync += left.eq(_COMMIT_CYCLES)
                    m.next = "settle"
                with m.Else():
                    m.d.sync += [reply.length.eq(words << 2), left.eq(words)]
                    m.next = "offer"
            # Wait until the write has reached the output.
            with m.State("settle"):
                m.d.sync += left.eq(left - 1)
                with m.If(left == 1):
                    m.next = "offer"

            # Offer the answer to the framer.
            with m.State("offer"), m.If(reply.accepted):
                m.d.sync += count.eq(0)
                with m.If(reply.length.any()):
                    m.next = "read"
                with m.Else():
                    m.next = "hunt"
            # Wait for one register's word.
            with m.State("read"):
                m.d.sync += [count.eq(count + 1), word.eq(self.read_word)]
                with m.If(count == READ_LATENCY):
                    m.d.sync += [count.eq(0), left.eq(left - 1)]
                    m.d.sync += self.read_address.eq(self.read_address + 1)
                    m.next = "send"
            # Send that word, the lowest byte first.
            with m.State("send"), m.If(reply.bytes.ready):
                m.d.sync += [word.eq(word[8:]), count.eq(count + 1)]
                with m.If(count == WORD.width // 8 - 1):
                    m.d.sync += count.eq(0)
                    with m.If(left.any()):
                        m.next = "read"
                    with m.Else():
                        m.next = "hunt"

        top.d.comb += [
            rx.ready.eq(Cat(state.ongoing(name) for name in receiving).any()),
            reply.offered.eq(state.ongoing("offer")),
            reply.bytes.valid.eq(state.ongoing("send")),
            reply.bytes.payload.eq(word),
            self.busy.eq(arrived | ~rx.ready),
        ]
        return top
