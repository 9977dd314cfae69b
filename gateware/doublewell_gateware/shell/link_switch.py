"""Two links to one device."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..ports import BYTES

__all__ = ["LINK", "LinkSwitch"]

LINK = wiring.Signature({"i": In(BYTES), "o": Out(BYTES)})
"""A link as the device sees it: `i` takes bytes for the host and `o` brings the host's."""


class LinkSwitch(wiring.Component):
    """Connects the device to the link that last had a byte for it.

    A link takes over by offering a byte, whether or not the device can accept it yet. So a link
    whose reader has died, and which has stalled the device, cannot lock the other one out.

    Members
    -------
    first, second : In(LINK)
        When both offer a byte, `first` wins. It must be the one that never stalls for long.
    device : Out(LINK)
    use_second : Out(1)
    """

    first: Any
    second: Any
    device: Any
    use_second: Signal

    def __init__(self) -> None:
        super().__init__(
            {"first": In(LINK), "second": In(LINK), "device": Out(LINK), "use_second": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        use_second = self.use_second
        with m.If(self.first.o.valid | self.second.o.valid):
            m.d.sync += use_second.eq(~self.first.o.valid)

        for link, chosen in ((self.first, ~use_second), (self.second, use_second)):
            m.d.comb += link.i.payload.eq(self.device.i.payload)
            with m.If(chosen):
                m.d.comb += [
                    link.i.valid.eq(self.device.i.valid),
                    self.device.i.ready.eq(link.i.ready),
                    self.device.o.payload.eq(link.o.payload),
                    self.device.o.valid.eq(link.o.valid),
                    link.o.ready.eq(self.device.o.ready),
                ]
        return m
