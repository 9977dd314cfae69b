"""Saturation, the integrator and the scaler, against unbounded integers."""

import pytest
from amaranth import Module, Signal, signed
from amaranth.hdl import Elaboratable
from hypothesis import given

from doublewell.contract.formats import (
    MODEL_GAIN,
    MODEL_STATE,
    OBSERVER_GAIN,
    OBSERVER_STATE,
    OPERAND,
    Fixed,
)
from doublewell_gateware.arithmetic import Integrator, overflows, saturate
from doublewell_gateware.boards import find_board
from doublewell_gateware.scaler import Scaler, prepared
from tests.gateware.bench import bench
from tests.gateware.integers import Sum, clamp, late, scaled
from tests.gateware.stimuli import coin, examples, randoms, wave


class Saturator(Elaboratable):
    def __init__(self, width):
        self.i = Signal(signed(7))
        self.o, self.overflows = saturate(self.i, width), overflows(self.i, width)

    def elaborate(self, platform):
        return Module()


class Summer(Elaboratable):
    def __init__(self, number, step_width):
        self.step, self.when = Signal(signed(step_width)), Signal()
        self.sum = Integrator(number, step_width, "sum")

    def elaborate(self, platform):
        m = Module()
        self.sum.add(m, self.step, self.when)
        return m


class OneWeight(Elaboratable):
    def __init__(self, board, **formats):
        self.scaler, self.coefficient = Scaler([], **formats), Signal(23)
        self._platform = find_board(board).platform()

    def elaborate(self, platform):
        m, weight = Module(), self.scaler.weight
        m.submodules += self.scaler.elaborate(self._platform)
        factor, shift = prepared(self.coefficient, self._platform)
        m.d.comb += [weight.factor.eq(factor), weight.shift.eq(shift), weight.used.eq(1)]
        return m


@pytest.mark.parametrize("width", range(2, 9))
def test_saturate_gives_the_nearest_value_for_every_input(width):
    values = list(range(-64, 64))
    seen = bench(Saturator, width=width).trace(len(values), {"i": values}, ["o", "overflows"])
    assert seen["o"] == [clamp(value, width) for value in values]
    assert seen["overflows"] == [value != clamp(value, width) for value in values]


@pytest.mark.parametrize(
    ("number", "step_width"), [(OBSERVER_STATE, 47), (MODEL_STATE, 48), (MODEL_STATE, 44)]
)
@examples(10)
@given(rng=randoms)
def test_integrator_rails_and_never_wraps(number, step_width, rng):
    steps = wave(rng, Fixed(step_width, signed=True), 60, hold=6)
    steps += [-(2 ** (step_width - 1))] * 12 + [2 ** (step_width - 1) - 1] * 12
    when = coin(rng, 60, 0.8) + [1] * 24
    watch = ["sum.stored", "sum.operand", "sum.saturated"]
    summer = bench(Summer, number=number, step_width=step_width)
    seen = summer.trace(len(steps), {"step": steps, "when": when}, watch)

    model = Sum(number)
    for step, enabled, *row in zip(steps, when, *seen.values(), strict=True):
        assert row == [model.stored, model.operand, model.saturated]
        model.add(step * enabled)
    assert {OPERAND.lowest, OPERAND.highest} <= set(seen["sum.operand"])


@pytest.mark.parametrize(
    ("gain", "state"), [(OBSERVER_GAIN, OBSERVER_STATE), (MODEL_GAIN, MODEL_STATE)]
)
@pytest.mark.parametrize("board", ["redpitaya", "ecpix5-45"])
@examples(10)
@given(rng=randoms)
def test_scaler_is_the_product_rounded_down(board, gain, state, rng):
    operands = [OPERAND.lowest] * 32 + wave(rng, OPERAND, 60, hold=1)
    coefficients = [shift << 18 | 1 << 17 for shift in range(32)]
    coefficients += [rng.getrandbits(gain.width) for _ in range(60)]
    scaler = bench(OneWeight, board=board, gain=gain, fraction=state.fraction)
    seen = scaler.trace(
        92, {"scaler.operand": operands, "coefficient": coefficients}, ["scaler.term"]
    )

    pairs = list(zip(operands, coefficients, strict=True))
    terms = [scaled(*pair, headroom=gain.headroom, fraction=state.fraction) for pair in pairs]
    assert seen["scaler.term"] == late(terms, Scaler.LATENCY)
    for term, (operand, coefficient) in zip(terms, pairs, strict=True):
        assert (
            0 <= OPERAND.decode(operand) * gain.decode(coefficient) - term * state.step < state.step
        )
