"""Holds a sequence, and has ready both segments that may follow the one that plays."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.features import Contents, Feature
from doublewell.contract.formats import WORD, Layout
from doublewell.contract.frames import SEGMENT_NUMBER
from doublewell.contract.memories import SEGMENT, SEGMENT_WORDS, SEQUENCE, Region
from doublewell.contract.reactions import EXTENDED_SEGMENTS, EXTENSION, EXTENSIONS

from ..arithmetic import field, history, registered, shape
from ..gating import idling
from ..ports import WRITES

FETCH_CYCLES = 4
"""From `start` or `advance` until `upcoming` is valid."""
_ENTRY = data.StructLayout({"segment": SEGMENT.width, "extension": EXTENSION.width})


class Fetcher(wiring.Component):
    """Reads the next segment and then the one that a skip leads to, so a skip takes no time.

    Members
    -------
    writes : In, ignored while `busy`
    start, advance : In, pulses after which the first segment, or the next, is fetched
    skipping : In, high with `advance` to leave out the `skip` of the segment that ends
    last : In, the number of the segment after which the first one follows
    upcoming, number, is_last : Out, of the segment that an `advance` would begin
    begun : Out, that segment again, on the cycle after `advance`
    """

    writes: Any
    upcoming: Any
    begun: Any
    busy: Signal
    start: Signal
    advance: Signal
    skipping: Signal
    last: Signal
    number: Signal
    is_last: Signal

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        super().__init__(
            dict.fromkeys(("busy", "start", "advance", "skipping"), In(1))
            | {"last": In(shape(SEGMENT_NUMBER))}
            | {"writes": In(WRITES), "upcoming": Out(_ENTRY), "begun": Out(_ENTRY)}
            | {"number": Out(shape(SEGMENT_NUMBER)), "is_last": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = idling(top, self.start | self.busy, platform)

        following, address = (Signal.like(self.number, name=n) for n in ("following", "address"))
        fetched = self._read(top, m, address, SEQUENCE, SEGMENT, self._contents.sequence_segments)
        if Feature.REACTIONS in self._contents.features:
            more = self._read(top, m, address, EXTENSIONS, EXTENSION, EXTENDED_SEGMENTS)
            fetched = Cat(fetched, more)
        asked = history(m, self.start | self.advance, FETCH_CYCLES - 1, "asked")
        with m.If(asked[-1] | self.skipping):
            m.d.sync += self.begun.eq(fetched)

        skipped_to, next_in_line = (self._place(m, each) for each in (address, following))
        number, is_last, after = (
            Mux(self.skipping, *pair) for pair in zip(skipped_to, next_in_line, strict=True)
        )
        top.d.comb += [
            self.upcoming.eq(Mux(self.skipping, fetched, self.begun.as_value())),
            self.number.eq(number),
            self.is_last.eq(is_last),
        ]
        with m.If(self.start):
            m.d.sync += [following.eq(0), address.eq(0)]
        with m.Elif(self.advance):
            m.d.sync += [following.eq(after), address.eq(after)]
        with m.Elif(asked[1]):
            m.d.sync += address.eq(address + field(EXTENSION, "skip", self.begun.extension))
        return top

    def _place(self, m: Module, number: Signal) -> tuple[Value, Value, Value]:
        """`number`, whether it is the last, and the one after it."""
        wraps = registered(m, number == self.last, f"{number.name}_wraps")
        after = Mux(wraps, 0, number + 1)
        return number, wraps, registered(m, after, f"after_{number.name}", number.shape())

    def _read(
        self, top: Module, m: Module, address: Value, region: Region, layout: Layout, depth: int
    ) -> Value:
        """The entry of `region` at `address`, two cycles later.

        An entry is stored whole, with its last word. A memory for each word would waste the ninth
        bit of many block RAMs.
        """
        writes, name = self.writes, f"{region.base:x}"
        word_bits, region_bits = exact_log2(SEGMENT_WORDS), exact_log2(region.words)
        ours = writes.valid & (writes.address[region_bits:] == region.base >> region_bits)
        last = (layout.width - 1) // WORD.width
        earlier = Signal(last * WORD.width, name=f"earlier_words_{name}")
        with top.If(ours):
            top.d.sync += earlier.eq(Cat(earlier[WORD.width :], writes.word))
        memory: Memory = Memory(shape=layout.width, depth=depth, init=[])
        top.submodules[f"memory_{name}"] = memory
        write = memory.write_port()
        read = memory.read_port()
        top.d.comb += [
            write.en.eq(ours & (writes.address[:word_bits] == last) & ~self.busy),
            write.addr.eq(writes.address[word_bits:]),
            write.data.eq(Cat(earlier, writes.word)),
            read.addr.eq(address),
        ]
        return registered(m, read.data, f"fetched_{name}")
