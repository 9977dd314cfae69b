"""The registers, built from the contract's map."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.formats import WORD
from doublewell.contract.registers import REGISTERS, SECTIONS, Action
from doublewell.contract.section import REGISTER_ADDRESS_BITS, SECTION_SIZE, Section

from ..arithmetic import delayed, or_zero, registered, shape
from ..gating import idling
from ..ports import WRITES
from ..scaler import Scaler, prepared
from .selection import either, number_of
from .weights import keep_weights

_SECTION_BITS = exact_log2(SECTION_SIZE)


class RegisterFile(wiring.Component):
    """Writes are staged, and all take effect on the edge after `commit`.

    `values` holds every register by name: drive the read-only ones, read the others. Those that
    are not in `sections` keep their defaults. What was written is read back from a RAM, so
    synthesis drops the flip-flops of a register that no block has a port for, such as a weight.

    Members
    -------
    busy : In, high during any write, commit or read
    changing : Out, high with a `commit` that includes a section that rests the output
    read_word : Out, once `read_address` has stood for four cycles; 0 where there is no register
    """

    writes: Any
    commit: Signal
    busy: Signal
    changing: Signal
    read_address: Signal
    read_word: Signal

    def __init__(
        self, *, defaults: Mapping[str, int], sections: Sequence[Section] = SECTIONS
    ) -> None:
        self._writable = [section for section in sections if section.writable]
        self._read_only = [section for section in sections if not section.writable]
        self._scalers: list[tuple[Scaler, str]] = []
        present = {name: register for section in sections for name, register in section.items()}
        self.values = {
            name: Signal(shape(r.format), init=defaults.get(name, r.default), name=name)
            for name, r in (REGISTERS | present).items()
        }
        super().__init__(
            {"writes": In(WRITES), "commit": In(1), "busy": In(1), "changing": Out(1)}
            | {"read_address": In(REGISTER_ADDRESS_BITS), "read_word": Out(WORD.width)}
        )

    def action(self, action: Action) -> Value:
        """A pulse on the first cycle of the settings that came with it."""
        return self.values["action"][exact_log2(action)]

    def attach(self, m: Module, block: wiring.Component, *, prefix: str = "") -> None:
        """Connect the ports that `ports.settings` and `ports.readings` gave to `block`.

        Its `scalers`, if it has any, get their weights. With a `prefix`, it has the registers that
        `Section.again` made.
        """
        read_only = {name for s in (*SECTIONS, *self._read_only) if not s.writable for name in s}
        for port, member in block.signature.members.items():
            if (name := prefix + port) not in self.values:
                continue
            if member.flow == Out:
                m.d.comb += self.values[name].eq(getattr(block, port))
            elif name not in read_only:
                m.d.comb += getattr(block, port).eq(self.values[name])
        self._scalers += [(scaler, prefix) for scaler in getattr(block, "scalers", ())]

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = idling(top, self.busy, platform)
        writes = self.writes
        page = writes.address[_SECTION_BITS:]
        place = registered(m, writes.address[:_SECTION_BITS], "place")
        word = registered(m, writes.word, "word")

        pages: list[Value] = []
        written: dict[str, Value] = {}
        filled: dict[str, Value] = {}
        for section in self._writable:
            ours = writes.valid & (page == section.base >> _SECTION_BITS)
            pages.append(registered(m, ours, f"written_{section.base:x}"))
            staged = {
                name: Signal.like(self.values[name], name=f"staged_{name}") for name in section
            }
            for number, name in enumerate(section):
                written[name] = pages[-1] & (place == number)
                filled[name] = Signal(name=f"filled_{name}")
                with m.If(written[name]):
                    m.d.sync += [staged[name].eq(word), filled[name].eq(1)]
            actions = [name for name, register in section.items() if register.is_action]
            m.d.sync += [self.values[name].eq(0) for name in actions]
            # `busy` is high anyway. It keeps synthesis from making one net of all these.
            commit = self.commit & self.busy if section.feature else self.commit
            with m.If(registered(m, commit, f"commit_{section.base:x}")):
                m.d.sync += [self.values[name].eq(staged[name]) for name in section]
                m.d.sync += [staged[name].eq(0) for name in actions]

        touched = Signal()
        resting = (each for each, s in zip(pages, self._writable, strict=True) if s.rests_output)
        so_far = touched | Cat(resting).any()
        m.d.sync += [
            touched.eq(Mux(self.commit, 0, so_far)),
            self.changing.eq(self.commit & so_far),
        ]

        factor, shift = prepared(word, platform)
        factor, shift = registered(m, factor, "factor"), registered(m, shift, "shift")
        commit = registered(m, self.commit, "commit_weights")
        for scaler, prefix in self._scalers:
            names = [prefix + (name or "") for name in scaler.weights]
            keep_weights(
                top,
                m,
                scaler,
                written=[written.get(name, Const(0)) for name in names],
                filled=[filled.get(name, Const(0)) for name in names],
                factor=factor,
                shift=shift,
                commit=commit,
            )

        found = [self._read(m, section) for section in self._read_only]
        found += self._read_back(m, pages, place, word, filled)
        m.d.sync += self.read_word.eq(either(found))
        return top

    def _is_read(self, section: Section) -> Value:
        return self.read_address[_SECTION_BITS:] == section.base >> _SECTION_BITS

    def _pick(self, m: Module, section: Section, choices: Sequence[Value], name: str) -> Value:
        """A cycle later, the choice at `read_address`, or 0 if that is not in `section`."""
        value = Signal(max(map(len, choices)), name=f"{name}_{section.base:x}")
        with m.Switch(self.read_address[:_SECTION_BITS]):
            for place, choice in enumerate(choices):
                with m.Case(place):
                    m.d.comb += value.eq(choice.as_unsigned())
        return or_zero(m, value, self._is_read(section), f"picked_{name}_{section.base:x}")

    def _read(self, m: Module, section: Section) -> Value:
        return self._pick(m, section, [self.values[name] for name in section], "value")

    def _read_back(
        self,
        m: Module,
        pages: Sequence[Value],
        place: Value,
        word: Value,
        filled: Mapping[str, Value],
    ) -> list[Value]:
        """The word that was last written, cut to its register's width, or else the default."""
        depth = len(pages) * SECTION_SIZE
        memory: Memory = Memory(shape=WORD.width, depth=depth, init=[])
        m.submodules.written_words = memory
        store, load = memory.write_port(), memory.read_port()
        page = registered(m, number_of(list(map(self._is_read, self._writable))), "read_page")
        m.d.comb += [store.en.eq(Cat(pages).any()), store.data.eq(word)]
        m.d.comb += store.addr.eq(Cat(place, number_of(pages)))
        m.d.comb += load.addr.eq(Cat(self.read_address[:_SECTION_BITS], page))

        registers = [r for section in self._writable for r in section.values() if not r.is_action]
        widths = sorted({register.format.width for register in registers})
        size, default = Signal(range(len(widths) + 1)), Signal(WORD.width)
        with m.Switch(self.read_address):
            for register in registers:
                with m.Case(register.address):
                    m.d.comb += size.eq(widths.index(register.format.width) + 1)
                    m.d.comb += default.eq(register.format.to_bits(self.values[register.name].init))
        # A reset clears the registers and not the RAM.
        flags = (self._pick(m, s, [filled[name] for name in s], "filled") for s in self._writable)
        is_filled = registered(m, either(flags), "is_filled")
        kept = delayed(m, size, 2, "size")
        parts = [
            or_zero(m, load.data[low:high], is_filled & (kept > number), f"found_{low}")
            for number, (low, high) in enumerate(pairwise([0, *widths]))
        ]
        return [Cat(parts), or_zero(m, default, ~is_filled, "default")]
