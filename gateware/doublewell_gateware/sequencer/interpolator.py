"""The oscillator's state on each sample, from the observer's estimates for each block."""

from amaranth import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import OPERAND
from doublewell.contract.reactions import FORESIGHT, WIDENING
from doublewell.contract.timing import OBSERVER_BLOCK

from ..arithmetic import delayed, saturate, shape
from ..gating import gated
from ..ports import settings
from .shifts import Shift, in_turn

_FRACTION = (OBSERVER_BLOCK - 1).bit_length()
_UPDATE_LAG = 2
"""Cycles from a block's last strobe to the observer's `updated`."""


class Interpolator(wiring.Component):
    """A straight line from the last estimate but one to the last, with a step on each sample.

    It predicts nothing, so no force that is still in flight is missing from it.

    Members
    -------
    active : In, it rests while this is low
    strobe, updated, estimate, velocity, innovation : In, as the observer has them
    x, v : Out, OPERAND. x is the line, which starts anew two cycles after `updated`, plus
        `meter_lead` × the observer's velocity between those two estimates. v is that velocity, plus
        `meter_widening` × the last innovation, which it knows nothing of.
    """

    active: Signal
    strobe: Signal
    updated: Signal
    estimate: Signal
    velocity: Signal
    innovation: Signal
    x: Signal
    v: Signal
    observer_block: Signal
    meter_lead: Signal
    meter_widening: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("observer_block", "meter_lead", "meter_widening")
            | dict.fromkeys(("active", "strobe", "updated"), In(1))
            | dict.fromkeys(("estimate", "velocity", "innovation"), In(shape(OPERAND)))
            | dict.fromkeys(("x", "v"), Out(shape(OPERAND)))
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        last_x, last_v = Signal.like(self.estimate), Signal.like(self.velocity)
        slope, surprise = Signal.like(self.velocity), Signal.like(self.innovation)
        line = Signal(signed(OPERAND.width + _FRACTION))
        rise = Signal(signed(len(line) + 1))
        stepping = delayed(m, self.strobe, _UPDATE_LAG, "stepping")
        with m.If(self.updated):
            m.d.sync += [
                last_x.eq(self.estimate),
                last_v.eq(self.velocity),
                slope.eq(last_v),
                surprise.eq(self.innovation),
                # With a half, so that dropping the fraction rounds.
                line.eq(last_x.shift_left(_FRACTION) | 1 << _FRACTION - 1),
                rise.eq((self.estimate - last_x) << ~self.observer_block),
            ]
        with m.Elif(stepping):
            m.d.sync += line.eq(line + rise)
        lead = Shift(slope, self.meter_lead, FORESIGHT)
        x_shift, v_shift = in_turn(m, [lead, Shift(surprise, self.meter_widening, WIDENING)])
        m.d.sync += [
            self.x.eq(saturate(line.shift_right(_FRACTION) + x_shift, OPERAND.width)),
            self.v.eq(saturate(slope + v_shift, OPERAND.width)),
        ]
        return top
