"""The observer against its equations, block by block, with no schedule and no pipeline."""

from itertools import accumulate, pairwise
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from doublewell.contract.corrections import MODES
from doublewell.contract.formats import CENTERED, OBSERVER_GAIN, OPERAND, SAMPLE
from doublewell.contract.registers import OBSERVER
from doublewell.contract.timing import OBSERVER_BLOCK, OBSERVER_HISTORY
from doublewell_gateware.signal.observer import Observer
from tests.gateware.bench import bench, pulses
from tests.gateware.integers import at, clamp, scaled
from tests.gateware.stimuli import examples, randoms, wave
from tests.gateware.weights import Weighted

WEIGHTS = [name for name, register in OBSERVER.items() if register.format == OBSERVER_GAIN]
OUTPUTS = ["prediction", "velocity", "predicted_velocity", "damping", "saturated"]
HALF = 2**21
LATENCY = 8
UNSATURATING = 0.04
"""With weights up to this, 14 blocks of full-scale input stay clear of the rails."""
TIMINGS = [(1, 3), (2, 2), (3, 2), (5, 1), (8, 0), (9, 0), (21, 0), (2, 3)]
"""Cycles per sample, and log₂ of the samples in a block."""


def means(values, count, *, carry=False):
    sums = [sum(values[first : first + count]) for first in range(0, len(values), count)]
    if carry:
        rounded = [(2 * total + count) // (2 * count) for total in accumulate(sums, initial=0)]
        return [after - before for before, after in pairwise(rounded)]
    return [(2 * total + count) // (2 * count) for total in sums]


def observer(samples, applied, weights, count, delay, corrected):
    """For each block: its line of predictions, v, w and the damping."""

    def row(name, **operands):
        headroom, fraction = (3, 29) if name in ("m2", "n2") else (6, 37)
        return sum(
            scaled(
                value, weights[f"observer_{name}_{operand}"], headroom=headroom, fraction=fraction
            )
            << 37 - fraction
            for operand, value in operands.items()
        )

    def rounded(state):
        return (state + HALF) >> 22

    fine = dict.fromkeys([*"xvmn", "m2", "n2"], 0)
    x = v = m = m2 = w = 0
    p = HALF
    inputs = means(samples, count, carry=corrected)
    outputs = means(applied, count, carry=corrected)
    for block, (y, a) in enumerate(zip(inputs, outputs, strict=True)):
        u, before = at(outputs, block - delay), at(outputs, block - delay - 1)
        e = y - x - m - m2 * corrected
        slope, damping = row("slope", w=w), row("damping", w=w) >> 22
        w = rounded(row("w", x=x, v=v, a1=a))
        p += row("p", e=e, a0=a)
        fine["v"] += row("v", u0=u)
        fine = {name: state + row(name, e=e) for name, state in fine.items()}
        x, v, m, n, m2, n2 = map(rounded, fine.values())
        yield [(p + k * slope) >> 14 for k in range(count)], v, w, damping

        p = fine["x"] + row("p", x=x, v=v, a1=a, u1=u, u2=before)
        fine["x"] += row("x", v=v)
        fine["v"] += row("v", x=x, v=v, u1=u, u2=before)
        fine["m"] += row("m", n=n)
        fine["n"] += row("n", m=m, n=n) + row("n", u1=u, u2=before) * corrected
        fine["m2"] += row("m2", n2=n2)
        fine["n2"] += row("n2", m2=m2, n2=n2, u1=u, u2=before)


def run(samples, applied, period, settings):
    strobes = range(0, period * len(samples), period)
    inputs = {"observer_enable": 1, "strobe": pulses(*strobes)} | settings
    inputs["sample"] = dict(zip(strobes, samples, strict=True))
    inputs["applied"] = dict(zip(strobes, applied, strict=True))
    return bench(Weighted, kind=Observer).trace(period * len(samples), inputs, OUTPUTS)


def compare(rng, period, block, delay, blocks, largest, corrected=False):
    count = 2**block
    weights = {name: OBSERVER_GAIN.encode(rng.uniform(-largest, largest)) for name in WEIGHTS}
    weights |= {n: each.format.encode(rng.uniform(-largest, largest)) for n, each in MODES.items()}
    weights |= {"exact_means": int(corrected), "driven_modes": int(corrected)}
    samples, applied = (wave(rng, n, count * blocks, hold=count) for n in (CENTERED, SAMPLE))
    samples[:count], applied[:count] = [CENTERED.lowest] * count, [SAMPLE.lowest] * count
    seen = run(
        samples, applied, period, weights | {"observer_block": block, "observer_delay": delay}
    )

    assert not any(seen["saturated"])
    expected = list(observer(samples, applied, weights, count, delay, corrected))[:-3]
    for number, (line, v, w, damping) in enumerate(expected, 1):
        ready = (number * count - 1) * period + LATENCY
        held = [value for value in line for _ in range(period)]
        assert seen["prediction"][ready : ready + len(held)] == held
        assert (seen["velocity"][ready], seen["damping"][ready]) == (v, damping)
        assert seen["predicted_velocity"][ready + 3] == w


@pytest.mark.parametrize(("period", "block"), TIMINGS)
@examples(4)
@given(rng=randoms, delay=st.integers(0, 5))
def test_bit_for_bit(period, block, rng, delay):
    compare(rng, period, block, delay, blocks=14, largest=UNSATURATING)


@pytest.mark.parametrize(("period", "block"), TIMINGS)
@examples(2)
@given(rng=randoms, delay=st.integers(0, 5))
def test_bit_for_bit_with_two_driven_modes_and_exact_means(period, block, rng, delay):
    compare(rng, period, block, delay, blocks=14, largest=UNSATURATING, corrected=True)


def test_the_longest_delay():
    compare(Random(1), 1, 3, OBSERVER_HISTORY - 1, blocks=OBSERVER_HISTORY + 10, largest=2e-4)


def test_a_shorter_block_than_the_contract_allows_is_not_exact():
    with pytest.raises(AssertionError):
        compare(Random(1), OBSERVER_BLOCK - 1, 0, 0, blocks=14, largest=UNSATURATING)


@pytest.mark.parametrize("sample", [CENTERED.lowest, CENTERED.highest])
def test_the_largest_weights_saturate_and_say_so_and_never_change_sign(sample):
    largest = OBSERVER_GAIN.encode(63.9)
    names = ["v_e", "w_v", "p_e", "p_v", "slope_w", "damping_w"]
    weights = {f"observer_{name}": largest for name in names}
    seen = run([sample] * 80, [0] * 80, 1, weights | {"observer_block": 3})
    assert any(seen.pop("saturated"))
    for name, values in seen.items():
        width = 26 if name == "prediction" else OPERAND.width
        assert 15 / 16 <= values[-1] / clamp(sample << 20, width) <= 1, name
        assert all(value * sample > 0 for value in set(values) - {values[0]}), name


@pytest.mark.parametrize("off", range(40, 48))
def test_off_clears_every_state(off):
    weights = dict.fromkeys(WEIGHTS, OBSERVER_GAIN.encode(0.1))
    settings = weights | {"observer_block": 3, "observer_enable": {0: 1, off: 0, 60: 1}}
    seen = run([9000] * off + [0] * (100 - off), [5000] * off + [0] * (100 - off), 1, settings)
    assert seen["velocity"][off]
    for name, values in seen.items():
        assert set(values[off + 1 :]) <= {0, values[0]}, name
