"""The small terms that move a position or a velocity, which share a multiplier."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Array, Module, Mux, Signal, Value

from doublewell.contract.formats import OPERAND, Fixed

from ..arithmetic import registered, saturate, shape


class Shift(NamedTuple):
    operand: Value
    weight: Value
    number: Fixed
    """The weight's format."""


def in_turn(m: Module, shifts: Sequence[Shift]) -> list[Signal]:
    """Their products as OPERANDs, rounded down. One is made anew on each cycle."""
    turn = Signal(range(len(shifts)))
    m.d.sync += turn.eq(Mux(turn == len(shifts) - 1, 0, turn + 1))
    operand = registered(m, Array(each.operand for each in shifts)[turn], "operand")
    weight = registered(m, Array(each.weight for each in shifts)[turn], "weight")
    product = registered(m, operand * weight, "product")
    results = [Signal(shape(OPERAND), name=f"shift_{n}") for n in range(len(shifts))]
    for number, (result, each) in enumerate(zip(results, shifts, strict=True)):
        with m.If(turn == (number + 2) % len(shifts)):
            m.d.sync += result.eq(
                saturate(product.shift_right(each.number.fraction), OPERAND.width)
            )
    return results
