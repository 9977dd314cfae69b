"""Environments on a bench, after a real calibration, against formulas and the bench's own sums."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

import doublewell as dw
from doublewell.potentials import harmonic
from doublewell_sim.truth import TruthProbe, present, watch
from tests.reference.environments import CASES, EVERYTHING, F0, W0, coloured, delayed, ghost
from tests.sim.protocols.rig import PERIOD, agrees, mean, with_true_parameters
from tests.sim.protocols.traced import TracedBench

TARGET = 0.03


@contextmanager
def calibrated(query, seconds=None):
    with dw.connect(f"sim://?{query}") as controller:
        controller.calibrate(seconds=seconds)
        yield controller


def metered(ctl, seconds):
    """What it measures, the true θ, and the θ that the metered power stands for."""
    ctl.settle()
    probe = TruthProbe(ctl)
    found = ctl.measure_exchange(seconds, progress=lambda *_: probe.sample())
    power = found.heat_flow + found.noise_power + found.delay_power
    by_meter = 1 + power * present(ctl).q / W0
    print(found, f"true θ {probe.theta()}, by the meter {by_meter:.4f}", sep="\n")
    return found, probe.theta(), by_meter


def heating_by_a_lossless_ghost(ctl, seconds):
    """θ − 1, by the bench's sums. The ghost can give only the energy that it holds, about 1 kT."""
    ctl.settle()
    intervals = watch(ctl, seconds).intervals
    work, exchange = (sum(getattr(each, n) for each in intervals) for n in ("work", "exchange"))
    own_bath = 2 * exchange * present(ctl).q / ctl.environment.ghost_q
    print(found := dw.Estimate(work / exchange, math.sqrt(2 + own_bath) / exchange))
    return found


def scale_error(ctl):
    """The share by which the calibration leaves a metered energy open."""
    known = ctl.calibration
    return math.hypot(2 * known.sigma0.error / known.sigma0, known.gain.error / known.gain)


def test_heat_flows_from_a_hot_ghost(tmp_path):
    environment, theta = CASES["ghost at 0.1"]()
    with calibrated("bench=lab&seed=2", 3) as ctl:
        ctl.environment = environment
        found, true, by_meter = metered(ctl, 3)
        assert abs(by_meter - true) < 0.01 + 3.5 * scale_error(ctl) * (theta - 1)
    assert agrees(true, theta, most=0.05) and agrees(found.theta, theta, most=0.1)
    assert agrees(found.heat_flow, (theta - 1) * W0 / 10, most=50)
    assert agrees(found.ghost_theta, 4 - theta, most=0.15)
    # The spring's force on x, times v, is that flow too.
    flows = (0.1 * (found.ghost_x - found.x) * found.v).mean() * W0
    assert flows == pytest.approx(found.heat_flow, rel=0.05)
    found.to_csv(tmp_path / "exchange.csv")
    table = np.loadtxt(tmp_path / "exchange.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 3], found.ghost_x) and found.plot().axes
    assert found.to_xarray()["ghost_work"].attrs["units"] == "kT"


@pytest.fixture(scope="module")
def calibrated_lab():
    with calibrated("bench=lab&seed=3&clock=5e6", 20) as controller:
        yield controller


@pytest.fixture
def lab(calibrated_lab):
    yield calibrated_lab
    calibrated_lab.off()


@pytest.mark.verify
@pytest.mark.parametrize("name", CASES)
def test_each_value_is_met_and_the_meter_has_the_benchs_own_sum(lab, name):
    environment, theta = CASES[name]()
    lab.environment = environment
    found, true, by_meter = metered(lab, 20)
    unsure = scale_error(lab) * abs(theta - 1)
    assert abs(true / theta - 1) < TARGET + true.error / theta
    assert agrees(true, theta, unsure, most=0.02 * theta)
    assert agrees(found.theta, theta, most=0.025 * theta)
    assert abs(by_meter - true) < 0.003 + 3.5 * unsure
    if "noise" in name:
        assert found.x.var() / found.v.var() == pytest.approx(2.3095 / 2.1905, rel=0.01)


@pytest.mark.verify
def test_an_equal_ghost_keeps_equilibrium_at_a_q_of_1000():
    """An equal ghost's own bath makes the flow noisy. One with no loss shows the spring alone."""
    with calibrated("bench=lab&seed=4&q=1000&clock=5e6") as ctl:
        for coupling in (0.003, 0.2):
            ctl.set_ghost(coupling, q=1e5)
            assert agrees(heating_by_a_lossless_ghost(ctl, 15), 0, most=0.02)
        ctl.set_ghost(0.1)
        found, true, by_meter = metered(ctl, 60)
        # Half of the exchange with two baths, in which the energy is renewed so often.
        chance = math.sqrt(1000 / (W0 * 60))
        assert agrees(true, 1, scale_error(ctl) / 2, most=2 * chance)
    assert agrees(found.heat_flow, 0, most=2 * chance * W0 / 1000) and abs(by_meter - true) < 0.02


@pytest.mark.verify
@pytest.mark.parametrize(
    "query",
    [
        "bench=air&clock=5e6",
        "bench=lab&clock=5e6&gain=-0.5&amplifier=20e3&delay=10e-6",
        "bench=lab&clock=5e6&drift=10",
        "clock=5e6",
    ],
)
def test_all_three_together_on_other_benches(query):
    with calibrated(f"{query}&seed=5", 6) as ctl:
        ctl.environment = EVERYTHING
        found, true, by_meter = metered(ctl, 6)
        held = dw.Protocol().hold(10 * PERIOD).within(EVERYTHING)
        ideal = dw.simulate(held, calibration=ctl.calibration, continuous=True, seed=1)
        assert abs(by_meter - true) < 0.01 + 3.5 * scale_error(ctl) * (true - 1)
    for power, work in zip(
        (found.heat_flow, found.noise_power, found.delay_power),
        (ideal.ghost_work, ideal.noise_work, ideal.delay_work),
        strict=True,
    ):
        assert agrees(power, work / held.duration, work.error / held.duration, most=25)
    assert agrees(found.theta, true, true.error, most=0.07)


@pytest.mark.verify
@pytest.mark.parametrize("board", ["redpitaya", "arty-a7-35"])
def test_with_true_parameters_a_lossless_ghost_gives_nothing_on_a_boards_timing(board):
    """The longest delay makes the window long. Half a microsecond astray would heat by a third."""
    with with_true_parameters(f"board={board}&bench=ideal&f0=12700&q=100&seed=6") as ctl:
        for gain in (0, 1e-6):
            ctl.environment = dw.Environment(
                coupling=0.1, ghost_q=1e5, delay_gain=gain, delay=50 / 12700
            )
            assert agrees(heating_by_a_lossless_ghost(ctl, 0.25), 0, most=0.01)


@pytest.mark.verify
def test_it_keeps_equilibrium_in_wells_and_follows_a_stiffer_spring(lab):
    lab.environment = ghost(0.3, 1)[0]
    lab.double_well(1.5, keep_bath=True)
    assert agrees(metered(lab, 8)[1], 1, scale_error(lab) / 2, most=0.015)
    # In units of its own frequency, this well has half the drag, time and gain.
    lab.environment = dw.Environment()
    lab.potential(harmonic(4))
    lab.settle()
    alone = watch(lab, 3).theta()  # The calibration's error of the delay leaves it a little off 1.
    for environment, theta in (
        (delayed(0.05, 0.125)[0], delayed(0.05 / 4, 0.25, q=20)[1]),
        (coloured(0.5, 1)[0], coloured(0.5 / 2, 2, q=20)[1]),
    ):
        lab.environment = environment
        unsure = math.hypot(scale_error(lab) * (theta - 1), alone.error * theta)
        assert agrees(metered(lab, 6)[1], theta * alone, unsure, most=0.03)


PROTOCOLS = {
    "a quench": dw.Protocol().step(coupling=0.5).hold(PERIOD).ramp(PERIOD, coupling=0.2),
    "merging": dw.Protocol(x1=1.5).ramp(2 * PERIOD, x1=0.5).hold(PERIOD).within(EVERYTHING),
}


@pytest.mark.verify
@pytest.mark.parametrize("name", PROTOCOLS)
def test_each_cycles_heat_is_the_benchs_own(lab, name):
    result, _, heats = TracedBench(lab).run(PROTOCOLS[name], 1500)
    ideal = dw.simulate(result, cycles=30_000, seed=1)
    print(result, ideal, missed := mean(result.heats - heats), sep="\n")
    assert abs(missed) < 0.02 + 3.5 * math.hypot(missed.error, scale_error(lab) * result.heat)
    # Each has an error of 0.36 kT from v at its ends, and of 0.28 kT from the higher modes. Beside
    # a spread of 1.35 kT, that leaves a correlation of 0.947, which 1500 cycles give to 0.003.
    assert np.corrcoef(result.heats, heats)[0, 1] > 0.947 - 3.5 * 0.003 and not result.lost
    for part in ("work", "ghost_work", "noise_work", "delay_work"):
        if expected := getattr(ideal, part):
            assert agrees(getattr(result, part), expected, expected.error, most=0.08)
    if name == "a quench":
        assert agrees(result.jarzynski_free_energy, math.log(1.4) / 2, most=0.02)


@pytest.mark.verify
def test_a_ghost_whose_controls_swing_is_an_engine(lab):
    engine = dw.Protocol(coupling=0.3, ghost_temperature=2)
    engine = engine.sine(3 / F0, coupling=0.2, ghost_temperature=1)
    result = lab.run(engine, cycles=5000, continuous=True)
    print(result, ideal := dw.simulate(result, cycles=100_000, seed=1), sep="\n")
    assert agrees(result.work, ideal.work, ideal.work.error, most=0.006)
    assert agrees(result.ghost_work, ideal.ghost_work, ideal.ghost_work.error, most=0.04)
