"""θ from the real stream, against the truth of the cantilever inside the emulator."""

import math

import pytest

import doublewell as dw
from doublewell_sim.truth import TruthProbe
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
