import pytest
from hypothesis import given

from doublewell.contract.formats import CENTERED, MAGNITUDE
from doublewell.contract.timing import TICK
from doublewell_gateware.signal.guard import Guard
from tests.gateware.bench import bench, edges, pulses
from tests.gateware.integers import at
from tests.gateware.stimuli import codes, coin, examples, randoms


@examples(25)
@given(rng=randoms, guard=codes(MAGNITUDE))
def test_the_guard_bit_for_bit(rng, guard):
    places = [0, guard, -guard] * 4 + [min(guard + 1, CENTERED.highest), -guard - 1]
    samples = [rng.choice([*places, CENTERED.lowest]) for _ in range(80)]
    enable, rearm, hold = (coin(rng, 80, chance) for chance in (0.8, 0.3, 0.2))
    inputs = {"sample": samples, "guard": guard, "enable": enable, "rearm": rearm, "hold": hold}

    tripped = False
    for cycle, seen in enumerate(bench(Guard).trace(80, inputs, ["ran_away"])["ran_away"]):
        assert seen == tripped
        too_far = 0 < guard < abs(at(samples, cycle - 2))
        tripped = not rearm[cycle] and (tripped or bool(too_far and enable[cycle] > hold[cycle]))


def trips(cycles, **inputs):
    return edges(bench(Guard).trace(cycles, inputs, ["timed_out"])["timed_out"])


@pytest.mark.parametrize(("watchdog", "heard"), [(1, 5), (1, TICK), (2, TICK - 1)])
def test_the_watchdog_trips_within_a_tick_after_its_time(watchdog, heard):
    [trip] = trips(3 * TICK + 10, enable=1, watchdog=watchdog, heard=pulses(heard))
    assert watchdog * TICK < trip - heard <= (watchdog + 1) * TICK + 2


@pytest.mark.parametrize(
    "inputs",
    [
        {"enable": 0, "watchdog": 1},
        {"enable": 1, "watchdog": 0},
        {"enable": 1, "watchdog": 1, "heard": pulses(TICK + 1, 2 * TICK + 1)},
    ],
)
def test_it_does_not_trip_while_off_or_fed(inputs):
    assert trips(3 * TICK + 10, **inputs) == []


def test_a_trip_outlasts_a_command_and_ends_with_rearm():
    late = 2 * TICK + 100
    seen = trips(late + 50, enable=1, watchdog=1, heard=pulses(late), rearm=pulses(late + 20))
    assert seen[1:] == [late + 21]


def test_the_longest_watchdog_still_trips():
    assert len(trips(2 * TICK + 10, enable=1, watchdog=2**32 - 1, silence=2**32 - 2)) == 1


def test_uptime_counts_ticks_and_wraps():
    uptime = bench(Guard).trace(2 * TICK + 5, {"uptime": 2**32 - 1}, ["uptime"])["uptime"]
    first, second = edges(uptime)
    assert (second - first, uptime[first], uptime[second]) == (TICK, 0, 1)
