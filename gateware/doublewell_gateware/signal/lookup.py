"""Fixed functions from a block RAM, for those that a few multipliers cannot make."""

from collections.abc import Callable

from amaranth import Module, Signal, Value, signed
from amaranth.lib.memory import Memory

from doublewell.contract.formats import Fixed

from ..arithmetic import BLOCK_ROM, registered, shape

CELL_BITS = 11


def looked_up(
    m: Module,
    value: Value,
    fraction: int,
    function: Callable[[float], float],
    result: Fixed,
    name: str,
) -> Signal:
    """`function` at the middle of the cell that a signed `value` is in, two cycles later."""
    cell = Fixed(CELL_BITS, fraction - len(value) + CELL_BITS, signed=True)
    middles = (cell.decode(cell.from_bits(bits)) + cell.step / 2 for bits in range(1 << CELL_BITS))
    memory: Memory = Memory(
        shape=shape(result),
        depth=1 << CELL_BITS,
        init=[result.encode(function(x)) for x in middles],
        attrs=BLOCK_ROM,
    )
    m.submodules[f"{name}_table"] = memory
    read = memory.read_port()
    m.d.comb += read.addr.eq(value[-CELL_BITS:])
    return registered(m, read.data, name, signed(result.width + (not result.signed)))
