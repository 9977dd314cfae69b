from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from doublewell.contract.formats import CENTERED, OPERAND, SAMPLE
from doublewell.contract.frames import MAX_DECIMATION, MIN_DECIMATION, STREAM_SAMPLE
from doublewell_gateware.link.decimator import Decimator
from tests.gateware.bench import bench, high, pulses
from tests.gateware.link.boxcars import UNSETTLED, decimated, differences
from tests.gateware.stimuli import examples, randoms, wave

LATENCY = 10
NUMBERS = {"x": CENTERED, "observer_v": OPERAND, "applied": SAMPLE}


def check(waves, factor, shift, v_shift, *, period=1, observer_v=1, restart=0):
    """The waves' first `restart` samples come before the restart."""
    strobes = range(1, 1 + period * len(waves["x"]), period)
    inputs = {name: dict(zip(strobes, values, strict=True)) for name, values in waves.items()}
    inputs |= {"active": 1, "strobe": pulses(*strobes), "restart": pulses(strobes[restart] - 1)}
    inputs |= {"stream_last_phase": factor - 1, "stream_shift": shift, "stream_v_shift": v_shift}
    inputs["stream_observer_v"] = observer_v
    watch = ["due", "valid", "sample", "saturated"]
    seen = bench(Decimator).trace(strobes[-1] + LATENCY + 2, inputs, watch)

    v = waves["observer_v"] if observer_v else differences(waves["x"])
    channels = {"x": waves["x"][restart:], "v": v[restart:], "output": waves["applied"][restart:]}
    expected = decimated(channels, factor, {"x": shift, "v": v_shift, "output": shift})
    valid = [cycle for cycle in high(seen["valid"]) if cycle >= strobes[restart]]
    assert expected
    assert [
        (STREAM_SAMPLE.unpack(seen["sample"][t]), seen["saturated"][t]) for t in valid
    ] == expected
    due = [strobe + 1 for strobe in strobes[restart + (UNSETTLED + 1) * factor - 1 :: factor]]
    assert high(seen["due"])[-len(due) :] == due == [cycle - LATENCY for cycle in valid]


def any_waves(rng, length, hold, quiet=0):
    return {n: [c >> quiet for c in wave(rng, f, length, hold=hold)] for n, f in NUMBERS.items()}


def unit_shift(factor):
    return (factor**3 - 1).bit_length()


@examples(15)
@given(rng=randoms, factor=st.integers(MIN_DECIMATION, 40), period=st.integers(1, 3))
def test_bit_for_bit(rng, factor, period):
    shift, waves = unit_shift(factor), any_waves(rng, 8 * factor, 2 * factor)
    check(waves, factor, shift, shift - 1, period=period, observer_v=rng.getrandbits(1))


@pytest.mark.parametrize("shift", range(4, 64))
def test_every_shift(shift):
    # The bits that the larger shifts keep are reached only by the largest factors, below.
    waves = any_waves(Random(shift), 7 * 16, 20, quiet=max(0, 11 - shift))
    check(waves, 16, shift, 67 - shift)


@pytest.mark.parametrize("restart", range(5 * 16 - 2, 6 * 16 - 2))
def test_nothing_from_before_a_restart_is_given_out(restart):
    check(any_waves(Random(restart), restart + 6 * 16, 5), 16, 12, 8, observer_v=0, restart=restart)


@pytest.mark.parametrize(
    "factor",
    [127, 512, *(pytest.param(r, marks=pytest.mark.verify) for r in (2500, 9001, MAX_DECIMATION))],
)
def test_large_factors_reach_the_ends_of_the_range_exactly(factor):
    waves = any_waves(Random(factor), 3 * factor, factor // 4)
    waves = {name: waves[name] + [NUMBERS[name].lowest] * (3 * factor + 3) for name in waves}
    check(waves, factor, unit_shift(factor), unit_shift(factor) + 1)
