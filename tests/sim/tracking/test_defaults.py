"""A script that asks for nothing gets a calibration that is checked, followed and watched."""

import warnings

import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols import erasure
from doublewell_sim.truth import change, present, use_true_parameters
from tests.sim.measuring import GAIN, SIGMA0, emulator
from tests.sim.tracking.rig import agrees, collected

USES = {
    "double_well": lambda ctl: ctl.double_well(1),
    "potential": lambda ctl: ctl.potential(dw.potentials.quartic()),
    "run": lambda ctl: ctl.run(erasure(0.005)),
    "set_damping": lambda ctl: ctl.set_damping(0.1),
}


@pytest.mark.parametrize("use", USES)
def test_an_assigned_calibration_of_the_wrong_sign_is_refused_before_its_first_use(saved, use):
    with emulator(gain=-GAIN) as ctl:
        ctl.calibration = saved
        with pytest.raises(dw.CalibrationError, match="sign is the opposite"):
            USES[use](ctl)
        assert not ctl.settings.enabled


def test_a_short_run_on_a_slow_link_has_its_drift_corrected_first_and_says_so(saved):
    with emulator(offset=0.14 * SIGMA0, link=11520, seed=2) as ctl, collected():
        ctl.calibration = saved
        result = ctl.run(erasure(0.005), cycles=2)
        assert ctl.tracking.active and not ctl.tracking.waiting
    assert agrees(result.calibration.rest, 0.14 * SIGMA0, error_below=0.01 * SIGMA0)
    assert [each.kind for each in result.warnings] == ["drift_corrected"]


def test_a_gain_that_is_a_tenth_off_does_not_fit_and_the_wells_are_put_right(saved):
    with emulator(gain=0.91 * GAIN, seed=3) as ctl:
        ctl.calibration = saved
        found = ctl.check(1.0)
        with pytest.warns(match="had drifted.*gain"):
            made = ctl.double_well(2)
        known = ctl.calibration
    assert found.drifted and "moves a barrier by -1" in found.problems[0]
    assert agrees(known.gain, 0.91 * GAIN, error_below=0.006)
    assert made.settings.v1 * known.gain / known.sigma0 == pytest.approx(2, rel=0.002)
    assert made.warnings[0].kind == "drift_corrected" and "drift_corrected" in str(made)


def test_a_calibration_that_nothing_has_watched_for_long_is_checked_again():
    with emulator(bench="ideal", clock=4e5, f0=400, seed=4) as ctl:
        ctl.calibrate(seconds=1)
        change(ctl, offset=0.3 * SIGMA0)
        ctl.wait(11)
        ctl.double_well(1)
        assert agrees(ctl.calibration.rest, present(ctl).rest, error_below=0.01 * SIGMA0)


def test_a_well_that_hides_the_gain_pauses_for_the_tone_and_outlasts_a_refusal(saved):
    with emulator(gain=1.05 * GAIN, seed=7) as ctl, collected():
        ctl.calibration = saved
        ctl.set(v1=0.4, lockup=2e-4)
        before = ctl.enable()
        ctl.wait(0.02)
        with pytest.raises(dw.SettingError, match="x1"):
            ctl.double_well(1000)
        assert ctl.settings == before
        assert agrees(ctl.calibration.gain, 1.05 * GAIN, error_below=0.006)


def test_a_beam_that_is_blocked_at_the_very_end_is_in_the_result(saved):
    def block(stage, done):
        if stage == "Recording" and done > 0.85:
            change(ctl, sensitivity=0)

    with emulator(bench="ideal", seed=5) as ctl, collected():
        ctl.calibration = saved
        ctl.double_well(1)
        found = ctl.measure(0.7, progress=block)
    assert "tracking_stopped" in found.flags
    assert "tracking_stopped" in {each.kind for each in found.warnings}
    assert "tracking_stopped" in str(found.recording)


def test_a_protocol_that_fills_the_sequencer_is_not_flagged(saved):
    t = np.linspace(0, 0.6, 3900)
    with emulator(seed=6) as ctl:
        ctl.calibration = saved
        result = ctl.run(dw.Protocol.from_arrays(t, x1=2.5, force=0.2 * np.sin(500 * t)))
    assert not result.flags and not result.warnings


def test_a_line_beside_f0_is_found_and_the_potential_that_it_would_heat_is_refused():
    """It would give θ = 1.12."""
    with emulator(mains=0.5, mains_f=1260, mains_third=0, seed=3) as ctl:
        [line] = ctl.calibrate().lines
        with pytest.raises(dw.SettingError, match=r"a line of 0\.\d+ σ0 at 1\.2[56]\d* kHz"):
            ctl.double_well(1)
    assert agrees(line.amplitude, 0.5 / 2**0.5, error_below=0.05)


def test_with_true_parameters_a_slow_thermal_force_is_not_taken_for_a_drift_of_the_gain():
    """Structural loss moves the rest by some 0.05 σ0, which can pass for 0.3 % of the gain."""
    with emulator(structural=1, q=1000, seed=1) as ctl:
        use_true_parameters(ctl)
        ctl.double_well(1)
        ctl.track()
        ctl.wait(8)
        assert ctl.tracking.active and agrees(ctl.calibration.gain, GAIN, error_below=5e-4)


def test_pythons_default_filter_shows_a_second_trip():
    with emulator() as ctl, warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        ctl.set(guard=0.01)
        for _ in range(2):
            ctl.enable()
            ctl.record(0.02, progress=None)
    assert [each.message.kind for each in shown] == ["tripped"] * 2
    assert shown[0].filename == __file__
