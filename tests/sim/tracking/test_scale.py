"""σ0 and Q are followed, and what was asked for in σ0 and kT stays as it was."""

import dataclasses

import numpy as np
import pytest

import doublewell as dw
from doublewell.recording.events import Event
from doublewell.tracking.model import DAMPING, GAIN, NAMES, Reference
from doublewell.tracking.regression import Statistics
from doublewell.tracking.scale import Scale
from doublewell_sim.truth import change, present, watch
from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import F0, SIGMA0, Q, emulator
from tests.sim.tracking.rig import collected, with_true_parameters

verify = pytest.mark.verify


@pytest.mark.parametrize(
    ("gain", "force", "damping", "sigma0", "followed"),
    [
        pytest.param(0.06, 1.06**2, 1, 1.06, 1, id="the detector"),
        pytest.param(0.06, 1, 1, 1, 1, id="the actuator"),
        pytest.param(0, 1.2, 1.2, 1, 1.2, id="Q"),
        pytest.param(0.06, 1.2, 1.2, 1, 1.2, id="the actuator and Q"),
        pytest.param(0, 1.02, 1, 1, 1, id="nothing but the force's own error"),
        pytest.param(0, 1.3, 1, None, None, id="a vibration"),
    ],
)
def test_a_drift_is_put_down_to_its_cause(gain, force, damping, sigma0, followed):
    with with_true_parameters() as ctl:
        reference = Reference(ctl.calibration, ctl.identity)
    offset, duration = np.zeros(len(NAMES)), 10 * reference.w0
    offset[[GAIN, DAMPING]] = gain, (damping - 1) / Q
    information = np.eye(len(NAMES)) * (Q / 0.015) ** 2  # As in 10 s of a double well.
    statistics = Statistics(
        information, information @ offset, 0 * offset, 0, duration, force * duration, 0, duration
    )
    scale = Scale(reference, memory=10)
    for _ in range(6):
        scale.watch(statistics, offset)
        stopped = scale.follow(statistics, offset, 10)
    if sigma0 is None:
        assert "Q has not changed with it" in stopped
    else:
        assert not stopped and scale.sigma0 == pytest.approx(sigma0, abs=0.002)
        assert scale.damping == pytest.approx(followed, abs=0.005)


def test_an_analysis_takes_x_in_the_sigma0_that_was_followed(saved):
    with emulator(seed=2) as ctl:
        ctl.calibration = saved
        still = ctl.record(0.5)
    growth = np.interp(still.t, [0, 0.5], [1.1, 1.2])
    events = [
        Event(t, "retuning", {"sigma0": saved.sigma0 * factor})
        for t, factor in ((0, 1.1), (0.5, 1.2))
    ]
    grown = dataclasses.replace(still, x=still.x * growth, events=tuple(events))
    assert dw.analyze(grown).theta == pytest.approx(dw.analyze(still).theta, rel=0.003)


@verify
def test_a_barrier_holds_while_the_detector_gains_5_percent():
    with emulator(bench="lab", seed=3) as ctl:
        ctl.calibrate()
        ctl.track()
        ctl.potential(dw.potentials.quartic(barrier=2))
        change(ctl, drift_sensitivity=0.08)
        ctl.wait(30)
        found, true = ctl.measure(10), present(ctl)
        known = ctl.calibration
    print(known.sigma0, true.sigma0, found.theta, found.wells.barrier)
    assert true.sigma0 > 1.05 * SIGMA0 and not found.flags
    assert_agrees(known.sigma0, true.sigma0, error_below=0.015 * SIGMA0)
    assert_agrees(found.theta, 1, error_below=0.035)
    assert_agrees(found.wells.barrier, 2, error_below=0.1)


@verify
def test_true_parameters_keep_a_hot_bath_in_air_while_q_falls():
    """Unfollowed, θ would fall from 3 to 2.7."""
    with with_true_parameters(bench="air", drift_q=-0.25, seed=4) as ctl:
        ctl.double_well(1)
        ctl.set_damping(0, temperature=3)
        ctl.track()
        ctl.wait(40)
        change(ctl, drift_q=0)
        ctl.wait(25)
        theta, known, true = watch(ctl, 10).theta(), ctl.calibration, present(ctl)
    print(known.q, true.q, theta)
    assert true.q < 8.5
    assert_agrees(known.q, true.q, error_below=0.25)
    error = np.hypot(theta.error, 2 * known.q.error / known.q)
    assert_agrees(dw.Estimate(theta, error), 3, error_below=0.07)


@verify
def test_true_parameters_do_not_take_a_growing_vibration_for_a_change_of_q():
    with with_true_parameters(bench="ideal", seed=5) as ctl, collected() as texts:
        ctl.double_well(1)
        ctl.track()
        for second in range(1, 60):
            change(ctl, force_noise=0.005 * second)
            ctl.wait(1)
            if not ctl.tracking.active:
                break
        stopped = ctl.tracking.stopped
    assert "force has changed" in stopped and len(texts) == 1


@verify
def test_true_parameters_keep_a_protocols_threshold_in_scale():
    protocol = dw.Protocol(x1=1, x0=0.5).hold(30 / F0)
    with with_true_parameters(bench="ideal", drift_sensitivity=0.12, seed=6) as ctl:
        ctl.track()
        result = ctl.run(protocol, cycles=800)
        true, settings = present(ctl), ctl.settings
    assert true.sigma0 > 1.05 * SIGMA0 and not result.flags
    assert settings.x0 == pytest.approx(0.5 * true.sigma0, rel=0.02)
    assert settings.v1 * true.gain == pytest.approx(true.sigma0, rel=0.02)
