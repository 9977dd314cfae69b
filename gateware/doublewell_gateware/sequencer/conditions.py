"""Whether a segment's condition will hold when the reaction to it lands."""

from typing import Any

from amaranth import Array, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import OPERAND, SAMPLE
from doublewell.contract.reactions import FORESIGHT, Condition

from ..arithmetic import registered, saturate, shape
from ..gating import gated
from ..ports import settings
from .player import QUESTION


class Conditions(wiring.Component):
    """Answers `question` one cycle after `x`, `v` or `pin`, and two after `well`.

    A reaction lands later than the comparator's switch, for which `x` is predicted. The level is
    moved back by what x or v will gain meanwhile. Those small terms share one multiplier.

    Members
    -------
    active : In, it rests while this is low
    x, v : In, OPERAND; force : In, SAMPLE
    switch_shift : Out, OPERAND, `meter_lead` × v
    """

    question: Any
    active: Signal
    x: Signal
    v: Signal
    force: Signal
    well: Signal
    pin: Signal
    switch_shift: Signal
    react_lead: Signal
    react_pull: Signal
    react_push: Signal
    meter_lead: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("react_lead", "react_pull", "react_push", "meter_lead")
            | {"question": In(QUESTION), "active": In(1), "well": In(1), "pin": In(1)}
            | {"x": In(shape(OPERAND)), "v": In(shape(OPERAND)), "force": In(shape(SAMPLE))}
            | {"switch_shift": Out(shape(OPERAND))}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        question = self.question

        x_shift, pull, push = (Signal(shape(OPERAND), name=n) for n in ("x_shift", "pull", "push"))
        terms = (
            (x_shift, self.v, self.react_lead),
            (self.switch_shift, self.v, self.meter_lead),
            (pull, self.x, self.react_pull),
            (push, self.force, self.react_push),
        )
        turn = Signal(range(len(terms)))
        m.d.sync += turn.eq(turn + 1)
        operand = registered(m, Array(term[1] for term in terms)[turn], "operand")
        weight = registered(m, Array(term[2] for term in terms)[turn], "weight")
        product = registered(m, operand * weight, "product").shift_right(FORESIGHT.fraction)
        for number, (result, _, _) in enumerate(terms):
            with m.If(turn == (number + 2) % len(terms)):
                m.d.sync += result.eq(saturate(product, OPERAND.width))

        on_v = question.condition == Condition.V_ABOVE
        v_shift = registered(m, pull + push, "v_shift")
        bar = registered(m, question.level - Mux(on_v, v_shift, x_shift), "bar")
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
