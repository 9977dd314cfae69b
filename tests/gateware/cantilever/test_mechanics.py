from collections import defaultdict

import pytest
from hypothesis import given

from doublewell.contract.formats import GAUSSIAN, MODEL_FORCE, MODEL_GAIN, MODEL_STATE, OPERAND
from doublewell.contract.timing import MODEL_STRIDE
from doublewell_gateware.cantilever.mechanics import FirstMode, HigherMode
from tests.gateware.bench import bench, pulses
from tests.gateware.integers import Sum, clamp, scaled
from tests.gateware.stimuli import codes, examples, randoms, wave
from tests.gateware.weights import Weighted

CYCLES = 160
PHASES = [cycle % MODEL_STRIDE for cycle in range(CYCLES)]
FLIGHT = 3
FIRST = ["force", "spring", "catch_up", "fall_back", "drag", "thermal"]
HIGHER = ["mode_advance", "mode_spring", "mode_drag", "mode_thermal"]


def term(operand, gain):
    return scaled(operand, gain, headroom=1, fraction=42)


def first_mode(start, shift, gains, forces, thermals):
    x, v = (Sum(MODEL_STATE, value) for value in start)
    for_x, for_v = defaultdict(int), defaultdict(int)
    step, saturated = v.half >> shift, False
    for cycle, phase in enumerate(PHASES):
        yield clamp(x.stored >> 19, 26), v.operand, saturated
        lands = cycle + FLIGHT
        for_v[lands] += term(forces[cycle], gains["force"])
        if phase == 0:
            for_v[lands] += term(x.operand, gains["spring"])
            for_x[lands + 1] = term(x.operand, gains["catch_up"])
            for_x[lands + 2] = term(x.operand, gains["fall_back"])
        elif phase == 4:
            for_v[lands] += term(v.operand, gains["drag"])
        elif phase == 5:
            for_v[lands] += term(thermals[cycle], gains["thermal"])
        saturated = x.saturated or v.saturated
        x.add(step + for_x[cycle])
        step = v.stored >> shift
        v.add(for_v[cycle])


def higher_mode(gains, thermals):
    x, v, shown = Sum(MODEL_STATE), Sum(MODEL_STATE), 0
    for_x, for_v = defaultdict(int), defaultdict(int)
    for cycle, phase in enumerate(PHASES):
        yield shown
        kicks = {0: (x.operand, "spring"), 5: (v.operand, "drag"), 6: (thermals[cycle], "thermal")}
        if phase in kicks:
            for_v[cycle + FLIGHT] = term(kicks[phase][0], gains[f"mode_{kicks[phase][1]}"])
        elif phase == 4:
            for_x[cycle + FLIGHT] = term(v.operand, gains["mode_advance"])
        shown = x.operand
        x.add(for_x[cycle])
        v.add(for_v[cycle])


def any_gains(rng, names, largest):
    return {name: MODEL_GAIN.encode(rng.uniform(-largest, largest)) for name in names}


@pytest.mark.parametrize("largest", [1e-4, 0.02, 1.99])
@examples(6)
@given(rng=randoms, x=codes(OPERAND), v=codes(OPERAND))
def test_the_first_mode_bit_for_bit(largest, rng, x, v):
    gains, shift = any_gains(rng, FIRST, largest), rng.choice([0, 3, 9, 17, 31])
    forces, thermals = (wave(rng, number, CYCLES) for number in (MODEL_FORCE, GAUSSIAN))
    inputs = {f"model_{name}": gain for name, gain in gains.items()}
    inputs |= {"model_start_x": x, "model_start_v": v, "model_shift": shift, "restart": pulses(0)}
    inputs |= {"phase": [7, *PHASES], "force": [0, *forces], "thermal": [0, *thermals]}
    seen = bench(Weighted, kind=FirstMode).trace(CYCLES + 1, inputs, ["x", "v", "saturated"])
    rows = list(zip(*seen.values(), strict=True))[1:]
    assert rows == list(first_mode((x, v), shift, gains, forces, thermals))


@pytest.mark.parametrize("largest", [0.05, 1.99])
@examples(6)
@given(rng=randoms)
def test_the_higher_mode_bit_for_bit_and_gone_with_its_spring(largest, rng):
    gains, thermals = any_gains(rng, HIGHER, largest), wave(rng, GAUSSIAN, CYCLES)
    inputs = {f"model_{name}": gain for name, gain in gains.items()}
    inputs["model_mode_spring"] = {0: gains["mode_spring"], CYCLES - 1: 0}
    inputs |= {"phase": PHASES, "thermal": thermals}
    seen = bench(Weighted, kind=HigherMode).trace(CYCLES + 9, inputs, ["x"])["x"]
    assert seen == [*higher_mode(gains, thermals), *[0] * 9]
    assert any(seen)
