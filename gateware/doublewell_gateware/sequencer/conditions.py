"""Whether a segment's condition will hold when the reaction to it lands."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from doublewell.contract.formats import OPERAND, SAMPLE
from doublewell.contract.reactions import FORESIGHT, Condition

from ..arithmetic import registered, saturate, shape
from ..gating import gated
from ..ports import settings
from .player import QUESTION
from .shifts import Shift, in_turn


class Conditions(wiring.Component):
    """Answers `question` one cycle after `x`, `v` or `pin`, and two after `well`.

    A reaction lands later than the comparator's switch, for which `x` is predicted. The level is
    moved back by what x or v will gain meanwhile.

    Members
    -------
    active : In, it rests while this is low
    x, v : In, OPERAND
    force : In, SAMPLE
    """

    question: Any
    active: Signal
    x: Signal
    v: Signal
    force: Signal
    well: Signal
    pin: Signal
    react_lead: Signal
    react_pull: Signal
    react_push: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("react_lead", "react_pull", "react_push")
            | {"question": In(QUESTION), "active": In(1), "well": In(1), "pin": In(1)}
            | {"x": In(shape(OPERAND)), "v": In(shape(OPERAND)), "force": In(shape(SAMPLE))}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        question = self.question

        terms = (self.v, self.react_lead), (self.x, self.react_pull), (self.force, self.react_push)
        x_shift, pull, push = in_turn(m, [Shift(*term, FORESIGHT) for term in terms])
        v_shift = registered(m, saturate(pull + push, OPERAND.width), "v_shift")
        on_v = question.condition == Condition.V_ABOVE
        bar = registered(m, question.level - Mux(on_v, v_shift, x_shift), "bar")
        # A shift register of the longest period, stirred by the detector's noise. The new bits
        # come in at the top, so that they decide even between two of the shortest segments.
        bits = Signal(31, init=0x2545F491)
        m.d.sync += bits.eq(Cat(bits[1:], bits[0] ^ bits[3] ^ self.x[0]))
        lucky = registered(m, bits[-OPERAND.width :].as_signed() >= question.level, "lucky")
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
            with m.Case(Condition.CHANCE):
                m.d.sync += question.holds.eq(lucky ^ question.inverted)
            with m.Default():
                m.d.sync += question.holds.eq(question.condition != Condition.NONE)
        return top
