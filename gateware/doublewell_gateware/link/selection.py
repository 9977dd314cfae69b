"""Multiplexers that spend flip-flops, of which an FPGA has plenty, in place of logic.

A flip-flop clears itself for nothing. So each choice has its own, which is zero unless chosen,
and all that is left is an OR: one LUT for five choices.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from amaranth import Module, Mux, Signal, Value

from ..arithmetic import or_zero


def either(choices: Iterable[Value]) -> Value:
    return reduce(or_, choices)


def number_of(flags: Sequence[Value]) -> Value:
    """That of the one flag that is high."""
    return either(Mux(flag, number, 0) for number, flag in enumerate(flags))


def one_by_one(m: Module, words: Sequence[Value], steps: Value, name: str) -> Value:
    """Takes all `words` at steps[0], a pulse that moves up `steps`, and gives word n at n + 1."""
    held = [words[0]]
    for number, word in enumerate(words[1:], 1):
        held.append(Signal(word.shape(), name=f"{name}_held_{number}"))
        with m.If(steps[0]):
            m.d.sync += held[-1].eq(word)
    return either(or_zero(m, word, steps[n], f"{name}_{n}") for n, word in enumerate(held))
