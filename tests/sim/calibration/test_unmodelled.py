"""What the loop cannot undo counts in θ's error, or the potential is refused."""

import dataclasses

import pytest

import doublewell as dw
from doublewell.protocols import erasure
from doublewell_sim.truth import true_calibration, use_true_parameters, watch
from tests.host.analysis.checks import assert_agrees
from tests.sim.calibration.test_accuracy import assert_covered, calibrated
from tests.sim.calibration.test_bench import CORE, QUICK
from tests.sim.measuring import ADC_STEP, F0, emulator, widened

SAWTOOTH = (2 * 0.7) ** 2 / 1024 * ADC_STEP
"""The roughness of `adc_error=0.7`: the square of a jump, over the distance between two."""


def test_an_adcs_uneven_steps_are_measured():
    found, _ = calibrated("q=1000&adc_error=0.7&seed=31", seconds=2.5)
    assert_agrees(found.adc_roughness, SAWTOOTH, error_below=SAWTOOTH)
    assert found.adc_roughness > SAWTOOTH / 3


def test_a_fourth_mode_above_the_tones_is_found_and_does_not_pass_for_the_floor():
    found, true = calibrated(f"{QUICK}&q=100&mode4_seen=1&mode4_driven=-0.23&seed=32", seconds=1.5)
    assert_covered(found, true, (*CORE, "floor"))
    assert_covered(found.modes[-1], true.modes[-1], ("f", "sigma"))


@pytest.mark.verify
@pytest.mark.parametrize(
    ("trait", "cause"),
    [("q=350&adc_error=0.7&dac_error=1.5", "uneven steps"), ("q=100&mode4_seen=1", "modes")],
)
def test_after_calibrate_alone_theta_is_within_its_stated_error(trait, cause):
    with dw.connect(f"sim://?bench=lab&{trait}&seed=33") as ctl:
        ctl.calibrate(seconds=10)
        with pytest.warns(dw.DoublewellWarning, match=cause):
            expected = ctl.double_well(1).theta
        ctl.settle()
        theta = watch(ctl, 10).theta()
    assert_agrees(widened(expected, theta.error), theta, error_below=0.35)


def test_with_true_parameters_what_a_rough_adc_would_cool_or_heat_is_refused():
    with emulator(q=1000) as ctl:
        rough = dw.Estimate(SAWTOOTH, 0, "V")
        ctl.track(False)
        ctl.calibration = dataclasses.replace(true_calibration(ctl), adc_roughness=rough)
        with pytest.raises(dw.SettingError, match="ADC's steps are too uneven"):
            ctl.potential(dw.potentials.quartic())
        with pytest.raises(dw.SettingError, match="ADC's steps are too uneven"):
            ctl.double_well(1)
        assert not ctl.settings.enabled


def test_with_true_parameters_a_bent_spring_allows_only_what_it_leaves_right():
    with emulator(bench="ideal", q=200, duffing=0.01, seed=34) as ctl:
        use_true_parameters(ctl)
        with pytest.raises(dw.SettingError, match=r"\+1 % off at 5 σ0.* 0.24 kT at 7 σ0"):
            ctl.double_well(3)
        with pytest.raises(dw.SettingError, match=r"spring is not linear.*θ would be off"):
            ctl.potential(dw.potentials.quartic())
        with pytest.raises(dw.SettingError, match="spring is not linear"):
            ctl.run(erasure(12 / F0), cycles=1)
        assert not ctl.settings.enabled
        expected = ctl.double_well(1).theta
        ctl.settle()
        assert_agrees(widened(watch(ctl, 1.5).theta(), expected.error), expected, error_below=0.04)
