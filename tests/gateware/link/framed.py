"""A source of packets with a framer behind it."""

from amaranth import Module
from amaranth.hdl import Elaboratable
from amaranth.lib import wiring

from doublewell.contract.frames import FrameParser
from doublewell_gateware.link.framer import Framer
from tests.gateware.bench import handshake, taken


class Framed(Elaboratable):
    TX = handshake("tx")

    def __init__(self, source, *packets):
        self.source, self._packets = source, packets
        self._framer = Framer(sources=len(packets))
        self.tx = self._framer.tx

    def elaborate(self, platform):
        m = Module()
        m.submodules += self.source, self._framer
        for packets, sink in zip(self._packets, self._framer.packets, strict=True):
            wiring.connect(m, packets, sink)
        return m


def received(seen):
    """The frames that left by `tx`, with nothing between them."""
    parser = FrameParser()
    frames = parser.feed(bytes(taken(seen, "tx")))
    assert parser.skipped_bytes == 0
    return frames
