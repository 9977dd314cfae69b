"""The registers, built from the contract's map."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.formats import WORD
from doublewell.contract.registers import REGISTERS, SECTIONS, Action
from doublewell.contract.section import REGISTER_ADDRESS_BITS, SECTION_SIZE

from ..arithmetic import registered, shape
from ..gating import gated
from ..ports import WRITES

_SECTION_BITS = exact_log2(SECTION_SIZE)


class RegisterFile(wiring.Component):
    """Writes are staged, and all take effect on the edge after `commit`.

    `values` holds every register by name: drive the read-only ones, read the others.

    Members
    -------
    busy : In, high during any write, commit or read
    changing : Out, high with a `commit` that includes a section that rests the output
    read_word : Out, two cycles after `read_address`; 0 where there is no register
    """

    writes: Any
    commit: Signal
    busy: Signal
    changing: Signal
    read_address: Signal
    read_word: Signal

    def __init__(self, *, defaults: Mapping[str, int]) -> None:
        self.values = {
            name: Signal(shape(r.format), init=defaults.get(name, r.default), name=name)
            for name, r in REGISTERS.items()
        }
        super().__init__(
            {"writes": In(WRITES), "commit": In(1), "busy": In(1), "changing": Out(1)}
            | {"read_address": In(REGISTER_ADDRESS_BITS), "read_word": Out(WORD.width)}
        )

    def action(self, action: Action) -> Value:
        """A pulse on the first cycle of the settings that came with it."""
        return self.values["action"][exact_log2(action)]

    def attach(self, m: Module, block: wiring.Component) -> None:
        """Connect the ports that `ports.settings` and `ports.readings` gave to `block`."""
        writable = {name for section in SECTIONS if section.writable for name in section}
        for name, member in block.signature.members.items():
            if name in writable and member.flow == In:
                m.d.comb += getattr(block, name).eq(self.values[name])
            elif name in self.values and member.flow == Out:
                m.d.comb += self.values[name].eq(getattr(block, name))

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.busy, platform)
        writes = self.writes
        page = writes.address[_SECTION_BITS:]
        place = registered(m, writes.address[:_SECTION_BITS], "place")
        word = registered(m, writes.word, "word")

        resting = []
        for section in (section for section in SECTIONS if section.writable):
            ours = writes.valid & (page == section.base >> _SECTION_BITS)
            written = registered(m, ours, f"written_{section.base:x}")
            staged = {
                name: Signal.like(self.values[name], name=f"staged_{name}") for name in section
            }
            with m.If(written), m.Switch(place):
                for name, register in section.items():
                    with m.Case(register.address - section.base):
                        m.d.sync += staged[name].eq(word)
            actions = [name for name, register in section.items() if register.is_action]
            m.d.sync += [self.values[name].eq(0) for name in actions]
            with m.If(registered(m, self.commit, f"commit_{section.base:x}")):
                m.d.sync += [self.values[name].eq(staged[name]) for name in section]
                m.d.sync += [staged[name].eq(0) for name in actions]
            if section.rests_output:
                resting.append(written)

        touched = Signal()
        so_far = touched | Cat(resting).any()
        m.d.sync += [
            touched.eq(Mux(self.commit, 0, so_far)),
            self.changing.eq(self.commit & so_far),
        ]

        by_page = {}
        for section in SECTIONS:
            found = Signal(WORD.width, name=f"found_{section.base:x}")
            m.d.sync += found.eq(0)
            with m.Switch(self.read_address[:_SECTION_BITS]):
                for name, register in section.items():
                    with m.Case(register.address - section.base):
                        m.d.sync += found.eq(self.values[name].as_unsigned())
            by_page[section.base >> _SECTION_BITS] = found
        m.d.sync += self.read_word.eq(0)
        with m.Switch(self.read_address[_SECTION_BITS:]):
            for number, found in by_page.items():
                with m.Case(number):
                    m.d.sync += self.read_word.eq(found)
        return top
