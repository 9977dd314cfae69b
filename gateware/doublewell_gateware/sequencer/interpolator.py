"""The oscillator's state on each sample, from the observer's estimates for each block."""

from amaranth import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import OPERAND
from doublewell.contract.timing import OBSERVER_BLOCK

from ..arithmetic import delayed, saturate, shape
from ..gating import gated
from ..ports import settings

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
    slope : Out, OPERAND, the observer's velocity between those two estimates
    surprise : Out, OPERAND, the last innovation, which `slope` knows nothing of
    x_shift, v_shift : In, OPERAND
    x, v : Out, OPERAND, the line and `slope`, each with its shift. The line starts anew two cycles
        after `updated`.
    """

    active: Signal
    strobe: Signal
    updated: Signal
    estimate: Signal
    velocity: Signal
    innovation: Signal
    slope: Signal
    surprise: Signal
    x_shift: Signal
    v_shift: Signal
    x: Signal
    v: Signal
    observer_block: Signal

    def __init__(self) -> None:
        given = ("estimate", "velocity", "innovation", "x_shift", "v_shift")
        super().__init__(
            settings("observer_block")
            | dict.fromkeys(("active", "strobe", "updated"), In(1))
            | dict.fromkeys(given, In(shape(OPERAND)))
            | dict.fromkeys(("slope", "surprise", "x", "v"), Out(shape(OPERAND)))
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        last_x, last_v = Signal.like(self.estimate), Signal.like(self.velocity)
        line = Signal(signed(OPERAND.width + _FRACTION))
        rise = Signal(signed(len(line) + 1))
        stepping = delayed(m, self.strobe, _UPDATE_LAG, "stepping")
        with m.If(self.updated):
            m.d.sync += [
                last_x.eq(self.estimate),
                last_v.eq(self.velocity),
                self.slope.eq(last_v),
                self.surprise.eq(self.innovation),
                # With a half, so that dropping the fraction rounds.
                line.eq(last_x.shift_left(_FRACTION) | 1 << _FRACTION - 1),
                rise.eq((self.estimate - last_x) << ~self.observer_block),
            ]
        with m.Elif(stepping):
            m.d.sync += line.eq(line + rise)
        m.d.sync += [
            self.x.eq(saturate(line.shift_right(_FRACTION) + self.x_shift, OPERAND.width)),
            self.v.eq(saturate(self.slope + self.v_shift, OPERAND.width)),
        ]
        return top
