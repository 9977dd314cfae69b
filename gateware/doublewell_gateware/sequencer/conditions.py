"""Whether a segment's condition will hold when the reaction to it lands."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from doublewell.contract.formats import OPERAND
from doublewell.contract.reactions import Condition

from ..arithmetic import registered, shape
from ..gating import gated
from .player import QUESTION


class Conditions(wiring.Component):
    """Answers `question` one cycle after `x`, `v` or `pin`, and two after `well`.

    A reaction lands later than the comparator's switch, for which `x` is predicted. The level is
    moved back by what x or v will gain meanwhile.

    Members
    -------
    active : In, it rests while this is low
    x, v : In, OPERAND
    x_shift, v_shift : In, OPERAND, those gains
    """

    question: Any
    active: Signal
    x: Signal
    v: Signal
    x_shift: Signal
    v_shift: Signal
    well: Signal
    pin: Signal

    def __init__(self) -> None:
        super().__init__(
            {"question": In(QUESTION), "active": In(1), "well": In(1), "pin": In(1)}
            | dict.fromkeys(("x", "v", "x_shift", "v_shift"), In(shape(OPERAND)))
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        question = self.question

        on_v = question.condition == Condition.V_ABOVE
        bar = registered(m, question.level - Mux(on_v, self.v_shift, self.x_shift), "bar")
        switched = Signal()
        changed = self.well != registered(m, self.well, "last_well")
        m.d.sync += switched.eq(changed | switched & ~question.forget)

        with m.Switch(question.condition):
            with m.Case(Condition.X_ABOVE, Condition.V_ABOVE):
                above = Mux(on_v, self.v, self.x) >= bar
                m.d.sync += question.holds.eq(above ^ question.inverted)
            with m.Case(Condition.SWITCHED):
                m.d.sync += question.holds.eq(switched ^ question.inverted)
            with m.Case(Condition.PIN_HIGH):
                m.d.sync += question.holds.eq(self.pin ^ question.inverted)
            with m.Default():
                m.d.sync += question.holds.eq(question.condition == Condition.ALWAYS)
        return top
