"""θ from the real stream, against the truth of the cantilever inside the emulator."""

import math
import warnings

import pytest

import doublewell as dw
from doublewell.support.errors import DoublewellWarning
from doublewell.support.estimate import Estimate
from doublewell_sim.truth import TruthProbe, use_true_parameters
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


HARSH = "fringe=20&input_boost=0.43&input_pole=14.33kHz&mode2_seen=1&mains=0.1"


def in_a_double_well(query, seconds, *, calibrate=False, source="observer", **recording):
    """An analysis, and the true ⟨v²⟩ of the same stretch of motion."""
    with dw.connect(f"sim://?{query}") as ctl:
        if calibrate:
            ctl.calibrate()
        else:
            use_true_parameters(ctl)
        with warnings.catch_warnings(action="ignore", category=DoublewellWarning):
            ctl.double_well(x1=1, source=source)  # The loop need not be good, only seen as it is.
        ctl.wait(seconds / 50)
        probe = TruthProbe(ctl)
        record = ctl.record(seconds, **recording)
        truth = probe.sample().mean_square_velocity
    with warnings.catch_warnings(action="ignore", category=DoublewellWarning):
        result = dw.analyze(record)
    assert source == "filter" or not result.warnings
    assert {warning.kind for warning in result.warnings} <= {"not_in_equilibrium"}
    print(f"\n{query}, {source}: θ = {result.theta:.4f} ({result.theta}), truly {truth:.4f}")
    print(f"x1 = {result.x1}, barrier = {result.barrier}, corrected by {result.x_corrected}")
    return result, truth


@pytest.mark.verify
@pytest.mark.parametrize("traits", ["", f"&{HARSH}"], ids=["lab", "harsh"])
@pytest.mark.parametrize(("source", "corrector"), [("observer", "device"), ("filter", "analysis")])
def test_a_bench_with_its_true_parameters(traits, source, corrector):
    result, truth = in_a_double_well(f"bench=lab&seed=4{traits}", 10, source=source)
    assert result.x_corrected == corrector
    assert result.theta == pytest.approx(truth, rel=0.003)
    if source == "observer":
        assert_agrees(result.x1, 1, error_below=0.015)
        assert_agrees(result.barrier, 0.5 / truth, error_below=0.02)
    else:
        assert abs(result.x1 - 1) < 4 * result.x1.error or "the force puts" in str(result)


@pytest.mark.verify
def test_the_lab_bench_after_a_calibration():
    result, truth = in_a_double_well("bench=lab&seed=6", 10, calibrate=True)
    # The record's own error is common to both, which leaves the calibration's.
    error = math.sqrt(result.theta.error**2 - result.theta_record_error**2)
    assert_agrees(Estimate(result.theta, error), truth, error_below=0.02)
    assert_agrees(result.x1, 1, error_below=0.015)
    assert_agrees(result.barrier, 0.5 / truth, error_below=0.02)


@pytest.mark.verify
def test_instants_of_a_fast_oscillator_with_its_true_parameters():
    query = "bench=ideal&clock=125e6&f0=75e3&q=30&seed=5"
    result, truth = in_a_double_well(query, 0.1, rate=1e6, instants=True)
    assert result.theta == pytest.approx(truth, abs=0.01)
    assert_agrees(result.x1, 1, error_below=0.03)
    assert_agrees(result.barrier, 0.5 / truth, error_below=0.05)
