"""The weights of one multiplier, in a small RAM."""

from collections.abc import Sequence

from amaranth import Cat, Module, Signal, Value
from amaranth.lib.memory import Memory

from ..arithmetic import registered
from ..scaler import SLOTS, Scaler
from .selection import number_of


def keep_weights(
    top: Module,
    m: Module,
    scaler: Scaler,
    *,
    written: Sequence[Value],
    filled: Sequence[Value],
    factor: Value,
    shift: Value,
    commit: Value,
) -> None:
    """Each slot has two places. A write goes to the spare one, and `commit` exchanges them.

    `written` has a pulse for each slot, a cycle before `factor` and `shift`. A slot that has not
    been `filled` since the reset weighs 0, whatever the RAM holds. `m` may rest, and `top` not.
    """
    in_use, staged, used = (Signal(SLOTS, name=name) for name in ("in_use", "staged", "used"))
    for slot, pulse in enumerate(written):
        with m.If(pulse):
            m.d.sync += staged[slot].eq(~in_use[slot])
    with m.If(commit):
        m.d.sync += [in_use.eq(staged), used.eq(Cat(filled))]

    memory: Memory = Memory(shape=len(factor) + len(shift), depth=2 * SLOTS, init=[])
    m.submodules += memory
    store, load = memory.write_port(), memory.read_port(domain="comb")
    chosen = registered(m, number_of(written), "written_slot", scaler.slot.shape())
    m.d.comb += [
        store.en.eq(registered(m, Cat(written).any(), "storing")),
        store.addr.eq(Cat(chosen, ~in_use.bit_select(chosen, 1))),
        store.data.eq(Cat(factor, shift)),
    ]
    top.d.comb += [
        load.addr.eq(Cat(scaler.slot, in_use.bit_select(scaler.slot, 1))),
        scaler.weight.factor.eq(load.data[: len(factor)].as_signed()),
        scaler.weight.shift.eq(load.data[len(factor) :]),
        scaler.weight.used.eq(used.bit_select(scaler.slot, 1)),
    ]
