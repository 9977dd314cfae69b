"""The interfaces that blocks share. Settings take their names and shapes from the contract."""

from typing import Any

from amaranth import Cat, Module, Value, signed
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from doublewell.contract.formats import SAMPLE
from doublewell.contract.registers import REGISTERS

from .arithmetic import shape

BYTES = stream.Signature(8)
WRITES = wiring.Signature({"valid": Out(1), "address": Out(16), "word": Out(32)})
"""The entries of a WRITE that has passed its check, one by one."""


def samples(bits: int = SAMPLE.width) -> stream.Signature:
    """A converter's words, which cannot be stalled."""
    return stream.Signature(signed(bits), always_ready=True)


def settings(*names: str) -> dict[str, wiring.Member]:
    """An input for each of these registers. `RegisterFile.attach` connects them by name."""
    return {n: In(shape(REGISTERS[n].format), init=REGISTERS[n].default) for n in names}


def readings(*names: str) -> dict[str, wiring.Member]:
    """An output for each of these read-only registers."""
    return {name: Out(shape(REGISTERS[name].format)) for name in names}


def write_port(
    m: Module,
    memory: Memory,
    writes: Any,
    base: int,
    words: int,
    *,
    bank: Value | None = None,
    when: ValueLike = 1,
) -> None:
    """Let `writes` fill `memory` from address `base`, which is a multiple of `words`."""
    bits = exact_log2(words)
    port = memory.write_port()
    m.d.comb += [
        port.en.eq(writes.valid & (writes.address[bits:] == base >> bits) & when),
        port.addr.eq(Cat(writes.address[:bits], *([] if bank is None else [bank]))),
        port.data.eq(writes.word),
    ]
