"""θ from the real stream, against the truth of the cantilever inside the emulator."""

import math

import pytest

import doublewell as dw
from doublewell_sim.truth import TruthProbe, true_calibration
from tests.host.analysis.checks import assert_agrees
from tests.host.analysis.records import GAIN, SIGMA0, calibration


@pytest.mark.parametrize("mode3", [0, 0.05])
@pytest.mark.parametrize("seconds", [1, pytest.param(10, marks=pytest.mark.verify)])
def test_theta_is_the_models(mode3, seconds):
    with dw.connect(f"sim://?mode3={mode3}&seed=3") as ctl:
        ctl.set(v1=SIGMA0 / GAIN, hysteresis=0.15 * SIGMA0, lockup=200e-6)
        ctl.enable()
        ctl.wait(0.02)
        probe = TruthProbe(ctl)
        record = ctl.record(seconds)
        truth = probe.sample().mean_square_velocity
    result = dw.analyze(record, calibration=calibration())
    assert_agrees(result.theta, truth, error_below=0.06 / math.sqrt(seconds))
    # They describe nearly the same stretch of motion, so chance explains little of a difference.
    assert result.theta == pytest.approx(truth, abs=0.5 * result.theta.error)
    assert_agrees(result.x0, 0, error_below=0.1)


def in_a_double_well(url, seconds, **options):
    """A recording, and the true ⟨v²⟩ of the same stretch of motion."""
    with dw.connect(url) as ctl:
        ctl.calibration = true_calibration(ctl)
        ctl.double_well(x1=1)
        ctl.wait(seconds / 50)
        probe = TruthProbe(ctl)
        record = ctl.record(seconds, **options)
        return record, probe.sample().mean_square_velocity


@pytest.mark.verify
@pytest.mark.parametrize(
    "traits", ["", "&fringe=20&input_boost=0.43&input_pole=14.33kHz&mode2_seen=1&mains=0.1"]
)
def test_the_lab_bench_with_its_true_parameters(traits):
    record, truth = in_a_double_well(f"sim://?bench=lab&seed=4{traits}", 10)
    result = dw.analyze(record)
    print(result, truth)
    assert result.theta == pytest.approx(truth, abs=0.003)
    assert_agrees(result.x1, 1, error_below=0.012)
    assert_agrees(result.barrier, 0.5 / truth, error_below=0.02)


@pytest.mark.verify
def test_instants_of_a_fast_oscillator_with_its_true_parameters():
    url = "sim://?bench=ideal&clock=125e6&f0=75e3&q=30&seed=5"
    record, truth = in_a_double_well(url, 0.1, rate=1e6, instants=True)
    result = dw.analyze(record)
    print(result, truth, record.v.var() / (6.2832 * 75e3 * 0.05) ** 2)
    assert result.theta == pytest.approx(truth, abs=0.01)
    assert_agrees(result.x1, 1, error_below=0.03)
    assert_agrees(result.barrier, 0.5 / truth, error_below=0.05)
