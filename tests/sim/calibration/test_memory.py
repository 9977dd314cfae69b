"""`calibrate` on friction with memory, on a force that is not thermal, and on a creep."""

import dataclasses
import math

import pytest

import doublewell as dw
from doublewell_sim.truth import use_true_parameters, watch
from tests.sim.calibration.test_accuracy import assert_covered, calibrated
from tests.sim.calibration.test_bench import CORE, QUICK
from tests.sim.measuring import emulator


@pytest.fixture(scope="module")
def in_air():
    return calibrated(f"{QUICK}&air=0.67&seed=21", seconds=1.5)


def test_in_air_sigma0_and_the_delay_are_right(in_air):
    """Constant friction would make σ0 12 % too large."""
    found, true = in_air
    assert_covered(found, true, (*CORE, "air"))
    assert found.sigma0.error < 0.015 * found.sigma0 and found.air.error < 0.04
    assert found.structural is found.creep is found.force_air is None


def test_the_memory_comes_back_from_a_file(in_air, tmp_path):
    found, _ = in_air
    found.save(tmp_path / "cal.json")
    assert dw.Calibration.load(tmp_path / "cal.json").air == found.air


def test_structural_loss_is_found():
    found, true = calibrated(f"{QUICK}&q=100&structural=1&seed=22", seconds=1.5)
    assert_covered(found, true, (*CORE, "structural"))
    assert found.structural.error < 0.05 and found.air is None


def test_a_creep_is_told_from_a_delay():
    found, true = calibrated(f"{QUICK}&q=100&creep=0.01&seed=23", seconds=1.5)
    assert_covered(found, true, (*CORE, "creep"))
    assert found.creep.error < 0.0033  # A third of it. Seeds 23 to 30 give 0.0013 to 0.0026.


@pytest.mark.verify
def test_a_creep_that_theta_would_feel_is_found():
    """Taken for a delay, it would cool a double well by about 8 %."""
    found, true = calibrated("bench=lab&clock=realtime&q=600&creep=0.0005&seed=28")
    assert_covered(found, true, (*CORE, "creep"))
    assert found.creep.error < true.creep / 5


def test_friction_with_more_memory_than_the_force_shows_does_not_pass_for_an_input_stage():
    """The bath makes a quarter of the force at f0, and all of its colour."""
    found, true = calibrated(f"{QUICK}&air=0.8&force_noise=3&sigma0=0.005&seed=24", seconds=1.5)
    assert_covered(found, true, ("f0", "q", "gain", "delay"))
    assert abs(found.sigma0 - 2 * true.sigma0) < 4.5 * found.sigma0.error < 0.1 * found.sigma0


# Of seeds 26 to 65, the first alone has tones that scatter enough for that warning.
@pytest.mark.filterwarnings("ignore:the response misses the model")
@pytest.mark.parametrize("seed", [26, 29])
def test_a_coil_with_a_noise_source_that_rolls_off_has_constant_friction(seed):
    """With seed 29, a negative 1/f noise would explain the force's colour."""
    source = "force_noise=2500&force_noise_pole=15e3&sigma0=0.001&floor=1e-5"
    found, true = calibrated(f"{QUICK}&q=6&gain=0.5&{source}&seed={seed}", seconds=1.5)
    assert_covered(found, true, ("f0", "q", "gain", "delay"))
    assert found.air is found.structural is None and found.force_air < 0
    sigma0 = 50 * true.sigma0 / math.hypot(1, 2.5 / 15)
    assert abs(found.sigma0 - sigma0) < 4.5 * found.sigma0.error < 0.1 * found.sigma0


@pytest.mark.verify
@pytest.mark.parametrize(("query", "most_error"), [("q=10", 0.012), ("air=0.9&q=100", 0.02)])
def test_after_calibrate_alone_a_well_in_air_holds_the_stated_theta(query, most_error):
    """Constant friction would give θ = 0.91 and 0.85."""
    with dw.connect(f"sim://?bench=air&{query}&seed=25") as ctl:
        ctl.calibrate()
        expected = ctl.double_well(x1=1).theta
        ctl.settle()
        theta = watch(ctl, 8, intervals=200).theta()
    error = math.hypot(theta.error, expected.error)
    assert abs(expected - 1) < 0.001 and error < most_error
    assert abs(theta - expected) < 3.5 * error


def test_with_true_parameters_a_force_that_rolls_off_can_be_checked():
    """Its share of air is so far below zero that, unclipped, it would give a negative density."""
    with emulator(seed=27) as ctl:
        true = use_true_parameters(ctl)
        ctl.calibration = dataclasses.replace(true, force_air=dw.Estimate(-0.3, 0.03))
        assert abs(ctl.check(0.25).gain) < 0.1


@pytest.mark.verify
@pytest.mark.parametrize("seed", [0, 6, 7])
def test_a_faint_input_stage_does_not_leave_the_gain_open(seed):
    """From the tones above f0 alone, a friction with memory fits these as well, to 1.5 %."""
    found, true = calibrated(f"bench=lab&seed={seed}")
    assert_covered(found, true, CORE)
    assert found.gain.error < 0.007 * found.gain and found.force_air is found.air is None


@pytest.mark.verify
def test_a_faint_close_mode_is_found_and_does_not_pass_for_memory():
    with pytest.warns(dw.DoublewellWarning, match="another mode"):
        found, true = calibrated("bench=lab&clock=realtime&mode2_ratio=1.4&seed=1")
    assert_covered(found, true, CORE)
    assert_covered(found.modes[0], true.modes[0], ("f", "sigma", "gain"))
    assert found.air is found.structural is found.creep is None


@pytest.mark.verify
def test_a_close_mode_that_is_too_faint_to_find_is_refused():
    with pytest.raises(dw.CalibrationError, match="not that of one oscillator"):
        calibrated("bench=lab&clock=realtime&mode2_ratio=1.6&mode2_seen=0.05&seed=3")
