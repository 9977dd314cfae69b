"""The registers, built from the contract's map."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.formats import WORD
from doublewell.contract.registers import REGISTERS, SECTIONS, Action
from doublewell.contract.section import REGISTER_ADDRESS_BITS, SECTION_SIZE, Section

from ..arithmetic import registered, shape
from ..gating import gated
from ..ports import WRITES
from .selection import either, or_zero

_SECTION_BITS = exact_log2(SECTION_SIZE)
_WORDS_WORTH_A_COPY = 6


class _Write(NamedTuple):
    valid: Value
    place: Value
    word: Value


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

        resting, written_to = [], {}
        for section in (section for section in SECTIONS if section.writable):
            ours = writes.valid & (page == section.base >> _SECTION_BITS)
            written = written_to[section.base] = registered(m, ours, f"written_{section.base:x}")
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

        found = []
        for section in SECTIONS:
            chosen = self.read_address[_SECTION_BITS:] == section.base >> _SECTION_BITS
            if self._is_worth_a_copy(section):
                write = _Write(written_to[section.base], place, word)
                found.append(self._read_copy(m, section, chosen, write))
            else:
                found.append(self._read(m, section, chosen))
        m.d.sync += self.read_word.eq(either(found))
        return top

    def _read(self, m: Module, section: Section, chosen: Value) -> Value:
        """A cycle later, the register at `read_address`, or 0 unless the section is `chosen`."""
        value = Signal(max(_widths(section)), name=f"value_{section.base:x}")
        with m.Switch(self.read_address[:_SECTION_BITS]):
            for place, name in enumerate(section):
                with m.Case(place):
                    m.d.comb += value.eq(self.values[name].as_unsigned())
        return or_zero(m, value, chosen, f"found_{section.base:x}")

    def _is_worth_a_copy(self, section: Section) -> bool:
        plain = not any(self.values[n].init or r.is_action for n, r in section.items())
        widths = _widths(section)
        return section.writable and plain and sum(widths) > _WORDS_WORTH_A_COPY * max(widths)

    def _read_copy(self, m: Module, section: Section, chosen: Value, write: _Write) -> Value:
        """As `_read`, from a small RAM of what was written, which takes far less logic."""
        widths, wanted = _widths(section), self.read_address[:_SECTION_BITS]
        memory: Memory = Memory(shape=max(widths), depth=SECTION_SIZE, init=[])
        m.submodules[f"copy_{section.base:x}"] = memory
        store, load = memory.write_port(), memory.read_port(domain="comb")
        m.d.comb += [store.en.eq(write.valid), store.addr.eq(write.place)]
        m.d.comb += [store.data.eq(write.word), load.addr.eq(wanted)]

        # A reset clears the registers and not the RAM.
        filled = Signal(len(section), name=f"filled_{section.base:x}")
        for place, flag in enumerate(filled):
            with m.If(write.valid & (write.place == place)):
                m.d.sync += flag.eq(1)
        valid = chosen & filled.bit_select(wanted, 1)
        parts = []
        for low, high in pairwise([0, *sorted(set(widths))]):
            has_them = wanted.matches(*(n for n, width in enumerate(widths) if width >= high))
            name = f"found_{section.base:x}_{low}"
            parts.append(or_zero(m, load.data[low:high], valid & has_them, name))
        return Cat(parts)


def _widths(section: Section) -> list[int]:
    return [register.format.width for register in section.values()]
