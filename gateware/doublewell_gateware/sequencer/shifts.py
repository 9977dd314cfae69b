"""The small terms that move a position or a velocity, which share one multiplier."""

from amaranth import Array, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import OPERAND, SAMPLE
from doublewell.contract.reactions import FORESIGHT, WIDENING

from ..arithmetic import registered, saturate, shape
from ..gating import gated
from ..ports import settings


class Shifts(wiring.Component):
    """Five products, each made anew on every fifth cycle, and rounded down.

    Members
    -------
    active : In, it rests while this is low
    x, v : In, OPERAND, as predicted; force : In, SAMPLE
    slope, surprise : In, as `Interpolator` has them
    react_x, react_v : Out, what x and v will gain until a reaction lands
    meter_x, meter_v : Out, OPERAND, `meter_lead` × `slope` and `meter_widening` × `surprise`
    """

    active: Signal
    x: Signal
    v: Signal
    force: Signal
    slope: Signal
    surprise: Signal
    react_x: Signal
    react_v: Signal
    meter_x: Signal
    meter_v: Signal
    react_lead: Signal
    react_pull: Signal
    react_push: Signal
    meter_lead: Signal
    meter_widening: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("react_lead", "react_pull", "react_push", "meter_lead", "meter_widening")
            | {"active": In(1), "force": In(shape(SAMPLE))}
            | dict.fromkeys(("x", "v", "slope", "surprise"), In(shape(OPERAND)))
            | dict.fromkeys(("react_x", "react_v", "meter_x", "meter_v"), Out(shape(OPERAND)))
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        pull, push = (Signal(shape(OPERAND), name=name) for name in ("pull", "push"))
        terms = (
            (self.react_x, self.v, self.react_lead, FORESIGHT),
            (pull, self.x, self.react_pull, FORESIGHT),
            (push, self.force, self.react_push, FORESIGHT),
            (self.meter_x, self.slope, self.meter_lead, FORESIGHT),
            (self.meter_v, self.surprise, self.meter_widening, WIDENING),
        )
        turn = Signal(range(len(terms)))
        m.d.sync += turn.eq(Mux(turn == len(terms) - 1, 0, turn + 1))
        operand = registered(m, Array(term[1] for term in terms)[turn], "operand")
        weight = registered(m, Array(term[2] for term in terms)[turn], "weight")
        product = registered(m, operand * weight, "product")
        for number, (result, _, _, number_format) in enumerate(terms):
            scaled = product.shift_right(number_format.fraction)
            with m.If(turn == (number + 2) % len(terms)):
                m.d.sync += result.eq(saturate(scaled, OPERAND.width))
        m.d.sync += self.react_v.eq(saturate(pull + push, OPERAND.width))
        return top
