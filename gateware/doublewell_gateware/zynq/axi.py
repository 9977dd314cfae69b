"""An AXI3 slave that answers everything, since an unanswered access hangs a Zynq for good."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

__all__ = ["AXI3", "READ_LATENCY", "WORD_BUS", "AxiSlave"]

_FIXED = 0
_WRAP = 2
"""With `_FIXED`, AXI's codes for the kinds of burst whose address does not just rise."""
_REQUEST = {"id": 12, "addr": 32, "len": 4, "size": 2, "burst": 2, "valid": 1}

AXI3 = wiring.Signature(
    {
        **{side + name: Out(bits) for side in ("aw", "ar") for name, bits in _REQUEST.items()},
        **{"awready": In(1), "arready": In(1)},
        **{"wdata": Out(32), "wstrb": Out(4), "wlast": Out(1), "wvalid": Out(1), "wready": In(1)},
        **{"bid": In(12), "bresp": In(2), "bvalid": In(1), "bready": Out(1)},
        **{"rid": In(12), "rdata": In(32), "rresp": In(2), "rlast": In(1), "rvalid": In(1)},
        "rready": Out(1),
    }
)
"""A general-purpose port of the Zynq, as its master sees it."""

READ_LATENCY = 3
WORD_BUS = wiring.Signature(
    {
        "read_address": Out(30),
        "read_data": In(32),
        "write_address": Out(30),
        "write_data": Out(32),
        "write": Out(1),
    }
)
"""Word addresses. `read_data` follows `read_address` within `READ_LATENCY` clocks."""


class AxiSlave(wiring.Component):
    """Serves one read burst and one write burst at a time, always with OKAY.

    Members
    -------
    axi : In(AXI3)
    bus : Out(WORD_BUS)
        Writes of less than a word are acknowledged and not passed on. With nothing connected
        here, every address reads as zero.
    """

    axi: Any
    bus: Any

    def __init__(self) -> None:
        super().__init__({"axi": In(AXI3), "bus": Out(WORD_BUS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._read(m)
        self._write(m)
        return m

    def _address(self, m: Module, side: str, advance: Signal) -> Signal:
        """The word address of the current beat of the burst last accepted on `side`."""
        start, length, size, burst, ready = (
            getattr(self.axi, side + name) for name in ("addr", "len", "size", "burst", "ready")
        )
        address = Signal(32, name=f"{side}_address")
        step = Signal(3, name=f"{side}_step")
        moving = Signal(12, name=f"{side}_moving")  # a burst never leaves its 4 KiB page
        with m.If(ready):
            window = (Cat(length, 0, 0) << size) | ((1 << size) - 1)
            m.d.sync += [
                address.eq(start),
                step.eq(1 << size),
                moving.eq(Mux(burst == _FIXED, 0, Mux(burst == _WRAP, window, 0xFFF))),
            ]
        with m.Elif(advance):
            m.d.sync += address[:12].eq(address & ~moving | (address[:12] + step) & moving)
        word = Signal(30, name=f"{side}_word")
        m.d.comb += word.eq(address[2:])
        return word

    def _read(self, m: Module) -> None:
        axi = self.axi
        left = Signal(4)
        wait = Signal(range(READ_LATENCY + 1))
        advance = Signal(name="ar_advance")
        m.d.comb += self.bus.read_address.eq(self._address(m, "ar", advance))
        with m.FSM(name="read"):
            # Take the address and the length of a burst.
            with m.State("address"):
                m.d.comb += axi.arready.eq(1)
                m.d.sync += [axi.rid.eq(axi.arid), left.eq(axi.arlen)]
                with m.If(axi.arvalid):
                    m.next = "fetch"
            # Wait for one word from the bus.
            with m.State("fetch"):
                m.d.sync += [
                    wait.eq(wait + 1),
                    axi.rdata.eq(self.bus.read_data),
                    axi.rlast.eq(left == 0),
                ]
                with m.If(wait == READ_LATENCY):
                    m.d.sync += [wait.eq(0), left.eq(left - 1)]
                    m.d.comb += advance.eq(1)
                    m.next = "data"
            # Offer that word until it is taken.
            with m.State("data"):
                m.d.comb += axi.rvalid.eq(1)
                with m.If(axi.rready & axi.rlast):
                    m.next = "address"
                with m.Elif(axi.rready):
                    m.next = "fetch"

    def _write(self, m: Module) -> None:
        axi = self.axi
        beat = Signal()
        m.d.comb += beat.eq(axi.wvalid & axi.wready)
        m.d.sync += [
            self.bus.write_address.eq(self._address(m, "aw", beat)),
            self.bus.write_data.eq(axi.wdata),
            self.bus.write.eq(beat & axi.wstrb.all()),
        ]
        with m.FSM(name="write"):
            # Take the address of a burst.
            with m.State("address"):
                m.d.comb += axi.awready.eq(1)
                m.d.sync += axi.bid.eq(axi.awid)
                with m.If(axi.awvalid):
                    m.next = "data"
            # Take its words, up to the last.
            with m.State("data"):
                m.d.comb += axi.wready.eq(1)
                with m.If(axi.wvalid & axi.wlast):
                    m.next = "response"
            # Acknowledge the burst.
            with m.State("response"):
                m.d.comb += axi.bvalid.eq(1)
                with m.If(axi.bready):
                    m.next = "address"
