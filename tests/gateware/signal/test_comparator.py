import pytest
from hypothesis import given
from hypothesis import strategies as st

from doublewell.contract.formats import POSITION
from doublewell_gateware.signal.comparator import Comparator
from tests.gateware.bench import bench, edges
from tests.gateware.integers import clamp, late
from tests.gateware.stimuli import codes, coin, examples, randoms, wave


def comparator(xs, thresholds, hystereses, lockup, holds):
    well, from_above, free_at, wells = 0, False, 0, []
    bands = zip(late(thresholds, 1), late(hystereses, 1), strict=True)
    for cycle, (x, (x0, hysteresis), hold) in enumerate(zip(xs, bands, holds, strict=True)):
        wells.append(well)
        if hold:
            continue
        if x > x0 + abs(hysteresis) or x <= x0 - abs(hysteresis):
            wanted = from_above = x > x0
        else:
            wanted = not from_above if hysteresis < 0 else well
        if wanted != well and cycle >= free_at:
            well, free_at = int(wanted), cycle + 1 + lockup
    return wells


def run(xs, watch=("well", "switches"), **inputs):
    return bench(Comparator).trace(len(xs), {"x": xs} | inputs, watch)


@examples(60)
@given(
    rng=randoms,
    x0=codes(POSITION),
    hysteresis=codes(POSITION) | st.integers(-3, 3),
    lockup=st.integers(0, 7),
)
def test_bit_for_bit_at_the_edges_of_the_band(rng, x0, hysteresis, lockup):
    places = [x0 + side * hysteresis + step for side in (-1, 0, 1) for step in (-1, 0, 1)]
    places += [POSITION.lowest, POSITION.highest]
    xs = [clamp(rng.choice(places), POSITION.width) for _ in range(80)]
    holds = coin(rng, 80, 0.1)
    seen = run(xs, threshold=x0, hysteresis=hysteresis, lockup=lockup, hold=holds)
    assert seen["well"] == comparator(xs, [x0] * 80, [hysteresis] * 80, lockup, holds)
    assert seen["switches"][-1] == len(edges(seen["well"][:-1]))


@examples(15)
@given(rng=randoms, lockup=st.integers(0, 3))
def test_bit_for_bit_while_the_band_moves(rng, lockup):
    xs, x0, hysteresis = (wave(rng, POSITION, 100, hold=hold) for hold in (2, 5, 9))
    seen = run(xs, threshold=x0, hysteresis=hysteresis, lockup=lockup)
    assert seen["well"] == comparator(xs, x0, hysteresis, lockup, [0] * 100)


@pytest.mark.parametrize(("hysteresis", "switches_at"), [(0, [1, 0]), (5, [6, -5]), (-5, [-4, 5])])
def test_a_sweep_switches_once_each_way(hysteresis, switches_at):
    xs = [-10] * 3 + [*range(-10, 10), *range(10, -10, -1)]
    wells = run(xs, hysteresis=hysteresis)["well"]
    assert [xs[cycle - 1] for cycle in edges(wells)] == switches_at


def test_the_longest_lockup_ends_on_time():
    longest = 2**28 - 1
    seen = run([1] + [-1] * 30, lockup=longest, frozen_for={5: longest - 10})
    assert edges(seen["well"]) == [1, 17]


def test_the_switch_counter_wraps():
    seen = run([1, 1, -1, -1, -1], switches=2**32 - 1)
    assert seen["switches"] == [2**32 - 1, 2**32 - 1, 0, 0, 1]


def test_a_release_ends_the_lock_up_at_once():
    xs = [-1] * 3 + [1] * 2 + [-1] * 15
    assert edges(run(xs, lockup=99)["well"]) == [4]
    assert edges(run(xs, lockup=99, release={10: 1, 11: 0})["well"]) == [4, 12]
