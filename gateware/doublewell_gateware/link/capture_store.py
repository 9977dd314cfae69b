"""The memory of a capture, and its way to the host."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.capture import (
    CAPTURE_ADDRESS,
    CAPTURE_SAMPLE,
    CAPTURE_WORD_BYTES,
    SAMPLES_PER_BLOCK,
    CaptureAction,
)
from doublewell.contract.frames import Kind

from ..arithmetic import registered, shape
from ..gating import idling
from ..ports import readings, settings
from .framer import PACKETS

_BANK_SAMPLES = 2048
"""The deepest that every target's block RAM goes with nine bits of each byte in use."""
_READ_CYCLES = 3


class CaptureStore(wiring.Component):
    """Keeps `depth` samples, and on SEND offers a run of blocks, a packet each.

    Any action ends the run after the packet that is on offer or leaving, which keeps its serial.

    Members
    -------
    write, address, sample : In; filling : In, high with every write and for a cycle after it
    """

    filling: Signal
    write: Signal
    address: Signal
    sample: Signal
    packets: Any
    capture_action: Signal
    capture_serial: Signal
    capture_first_block: Signal
    capture_last_block: Signal
    capture_sending: Signal

    def __init__(self, depth: int) -> None:
        self._depth = depth
        super().__init__(
            settings("capture_action", "capture_serial")
            | settings("capture_first_block", "capture_last_block")
            | readings("capture_sending")
            | {"filling": In(1), "write": In(1), "address": In(shape(CAPTURE_ADDRESS))}
            | {"sample": In(CAPTURE_SAMPLE.width), "packets": Out(PACKETS)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        packets, acting = self.packets, self.capture_action.any()
        m = idling(top, acting | self.capture_sending, platform)

        place = Signal(range(SAMPLES_PER_BLOCK))
        serial = Signal.like(self.capture_serial)
        lane = Signal(range(CAPTURE_WORD_BYTES))
        fetching = Signal(_READ_CYCLES)
        requested, interrupted = Signal(), Signal()
        m.d.sync += fetching.eq(fetching >> 1)
        with m.FSM() as state:
            # Wait for a SEND.
            with m.State("idle"), m.If(requested):
                m.d.sync += [requested.eq(0), interrupted.eq(0), serial.eq(self.capture_serial)]
                m.d.sync += [packets.tag.eq(self.capture_first_block), fetching.eq(-1)]
                m.next = "offer"
            # Offer one block to the framer.
            with m.State("offer"), m.If(packets.accepted):
                m.next = "send"
            # Send its words, a byte at a time.
            with m.State("send"), m.If(packets.bytes.valid & packets.bytes.ready):
                m.d.sync += lane.eq(lane + 1)
                with m.If(lane == CAPTURE_WORD_BYTES - 1):
                    m.d.sync += [lane.eq(0), place.eq(place + 1), fetching.eq(-1)]
                    with m.If(place.all()):
                        m.next = "next"
            # Go on to the next block, unless this was the last or another action has come.
            with m.State("next"):
                m.d.sync += [packets.tag.eq(packets.tag + 1), fetching.eq(-1)]
                with m.If(interrupted | (packets.tag == self.capture_last_block)):
                    m.next = "idle"
                with m.Else():
                    m.next = "offer"
        with m.If(acting):
            m.d.sync += [requested.eq(self.capture_action == CaptureAction.SEND), interrupted.eq(1)]

        awake = idling(top, self.filling | self.capture_sending, platform)
        word = Cat(self._memory(awake, Cat(place, packets.tag)), serial)
        top.d.comb += [
            self.capture_sending.eq(requested | ~state.ongoing("idle")),
            packets.offered.eq(state.ongoing("offer")),
            packets.kind.eq(Kind.CAPTURE),
            packets.length.eq(SAMPLES_PER_BLOCK * CAPTURE_WORD_BYTES),
            packets.bytes.valid.eq(state.ongoing("send") & ~fetching[0]),
            packets.bytes.payload.eq(word.word_select(lane, 8)),
        ]
        return top

    def _memory(self, m: Module, wanted: Value) -> Signal:
        """The sample at `wanted`, _READ_CYCLES later. Each bank has a register of its own."""
        banks = slice(exact_log2(_BANK_SAMPLES), exact_log2(self._depth))
        address, sample = registered(m, self.address, "at"), registered(m, self.sample, "stored")
        found = []
        for bank in range(self._depth // _BANK_SAMPLES):
            memory: Memory = Memory(shape=CAPTURE_SAMPLE.width, depth=_BANK_SAMPLES, init=[])
            m.submodules[f"bank_{bank}"] = memory
            store, load = memory.write_port(), memory.read_port()
            chosen = registered(m, Mux(self.address[banks] == bank, self.write, 0), f"to_{bank}")
            m.d.comb += [store.en.eq(chosen), store.addr.eq(address), store.data.eq(sample)]
            m.d.comb += load.addr.eq(wanted)
            found.append(registered(m, load.data, f"from_{bank}"))
        return registered(m, Array(found)[wanted[banks]], "found")
