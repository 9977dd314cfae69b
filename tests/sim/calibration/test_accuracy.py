"""`calibrate` on cantilevers that it is told nothing about."""

import numpy as np
import pytest
from scipy import stats

import doublewell as dw
from doublewell_sim.truth import true_calibration
from tests.sim.tracking.rig import collected

NAMES = ("rest", "f0", "q", "sigma0", "floor", "gain", "delay")
PROMISED = {"f0": 0.002, "sigma0": 0.02, "gain": 0.02, "q": 0.05}


def calibrated(query, **options):
    with dw.connect(f"sim://?{query}") as ctl:
        return ctl.calibrate(**options), true_calibration(ctl)


def scores(found, true, names=NAMES):
    return {n: (getattr(found, n) - getattr(true, n)) / getattr(found, n).error for n in names}


def assert_covered(found, true, names=NAMES):
    assert {name: z for name, z in scores(found, true, names).items() if abs(z) > 4.5} == {}


@pytest.mark.parametrize(
    "query",
    [
        "f0=20000&q=3&gain=-0.5&offset=0.25",
        # The built-in cantilever would stride a quarter of a radian, and be 0.1 % off in its gain.
        "f0=5000&q=100&gain=2&offset=-0.1&sigma0=0.02&clock=1e6&bench=ideal",
        *(
            pytest.param(query, marks=pytest.mark.verify)
            for query in (
                "f0=300&q=3&gain=0.3&offset=0.2",
                "f0=300&q=300&gain=-0.8&offset=-0.2&clock=5e5",
                "f0=20000&q=300&offset=0.3",
                "f0=1270&q=30&mode3=0.05&floor=3e-8&v0=100",
            )
        ),
    ],
)
def test_it_finds_an_unknown_oscillator_as_well_as_promised(query):
    found, true = calibrated(query)
    for name, tolerance in PROMISED.items():
        assert getattr(found, name) == pytest.approx(getattr(true, name), rel=tolerance), name
    assert_covered(found, true)
    assert len(found.modes) == len(true.modes)


def test_a_record_far_shorter_than_the_ring_down_still_gives_the_delay_to_nanoseconds():
    found, true = calibrated("q=100000&seed=3", seconds=2)
    assert found.seconds < 2.3
    # The floor allows 2 ns at the full drive, which follows the amplitude that happens to be seen.
    assert found.delay.error < 10e-9
    assert_covered(found, true, ("f0", "gain", "delay"))


def test_it_finds_the_first_mode_and_then_the_third():
    found, true = calibrated("q=100&mode3=0.05", seconds=1.5)
    assert_covered(found, true)
    assert_covered(found.modes[0], true.modes[0], ("f", "q", "sigma"))


def test_the_delay_is_right_when_the_dac_is_strobed_between_two_samples():
    # At three cycles a sample, the streamed output is a cycle older than the sample beside it.
    found, true = calibrated("q=1000&clock=1.5e6&sample_rate=5e5&delay=2.3e-6", seconds=1)
    assert found.delay.error < 0.1 / 1.5e6
    assert_covered(found, true, ["delay"])


@pytest.mark.verify
@pytest.mark.parametrize(
    ("plant", "names"),
    [
        # The built-in cantilever's strides would add 20 ns to the delay at this damping.
        ("q=5&bench=ideal", NAMES),
        ("q=300", NAMES),
        # So short a calibration resolves no filters, and floor and delay are then effective ones.
        ("q=300&bench=lab&drift=30", ("f0", "q", "sigma0", "gain")),
    ],
)
def test_error_bars_cover_the_truth_as_often_as_they_claim(plant, names):
    seeds = range(100, 130)
    query = f"{plant}&f0=2500&clock=1e6"
    with collected() as warned:
        runs = [scores(*calibrated(f"{query}&seed={seed}", seconds=1.2)) for seed in seeds]
    assert len(warned) <= 1, "chance gives a poor fit only a few times in a thousand"
    for name in names:
        z = np.array([run[name] for run in runs])
        print(f"{plant}, {name}: mean {z.mean():+.2f}, rms {np.sqrt(np.mean(z**2)):.2f} errors")
        low, high = stats.chi2.interval(0.9998, len(z))
        # The rest's error allows for 1/f noise too faint to see, and this plant has none.
        assert (0 if name == "rest" else low) < z @ z < high, name
        assert abs(z.mean()) < 3.8 / np.sqrt(len(z)), name
