import pytest
from hypothesis import example, given

from doublewell.contract.formats import FILTER_GAIN, SAMPLE
from doublewell.contract.timing import FILTER_LATENCY, FILTER_STRIDE
from doublewell_gateware.signal.lowpass import LowPass
from tests.gateware.bench import bench
from tests.gateware.integers import at, late
from tests.gateware.stimuli import codes, examples, randoms, wave


def section(targets, gain):
    """Targets have 17 fraction bits, the error 16, and the states 33."""
    states = []
    for n, target in enumerate(targets):
        before = at(states, n - FILTER_STRIDE)
        states.append(before + gain * ((target - (before >> 16)) >> 1))
    return states


def lowpass(samples, gain, order):
    states = section([sum(at(samples, n - k) for k in range(4)) for n in range(len(samples))], gain)
    if order == 2:
        states = section([state >> 16 for state in states], gain)
    return late([state >> 10 for state in states], FILTER_LATENCY[order])


def run(samples, gain, order, active=1):
    inputs = {"i": samples, "active": active, "filter_gain": gain, "filter_second_order": order - 1}
    return bench(LowPass).trace(len(samples), inputs, ["o"])["o"]


@pytest.mark.parametrize("order", [1, 2])
@examples(15)
@given(rng=randoms, gain=codes(FILTER_GAIN))
def test_bit_for_bit(order, rng, gain):
    samples = wave(rng, SAMPLE, 100, hold=6) + ([SAMPLE.highest] * 12 + [SAMPLE.lowest] * 12) * 2
    assert run(samples, gain, order) == lowpass(samples, gain, order)


@pytest.mark.parametrize("order", [1, 2])
@examples(8)
@given(level=codes(SAMPLE), gain=codes(FILTER_GAIN))
@example(level=SAMPLE.lowest, gain=16)
def test_it_starts_without_a_transient(order, level, gain):
    seen = run([level] * 40, gain, order, active={0: 0, 15: 1})
    assert set(seen[2:]) == {level << 8}
