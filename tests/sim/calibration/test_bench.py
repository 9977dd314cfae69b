"""`calibrate` on benches that differ from the ideal oscillator, and what it says of its own fit."""

import dataclasses

import numpy as np
import pytest

import doublewell as dw
from doublewell.calibration.fit.noise import NoiseFit
from doublewell.calibration.measure.acquisition import Acquisition
from doublewell.calibration.measure.listening import listen
from doublewell.controller import device_of
from doublewell.support.progress import silent
from doublewell_sim.truth import change, true_calibration, use_true_parameters
from tests.sim.bench.test_random_benches import bench as random_bench
from tests.sim.calibration.test_accuracy import assert_covered, calibrated

CORE = ("rest", "f0", "q", "sigma0", "gain", "delay")
CURVATURES = ("actuator_curvature", "detector_cube")
QUICK = "f0=2500&clock=5e5"
PARTICLE = "mode2_ratio=1.2&mode2_seen=0.6&mode2_driven=0.3&mode3_ratio=0.35&mode3_seen=0.2"


@pytest.fixture(scope="module")
def lab():
    return calibrated("bench=lab&q=1000&seed=11", seconds=3.5)


def test_it_measures_every_trait_of_the_lab_bench(lab):
    found, true = lab
    assert_covered(found, true, (*CORE, *CURVATURES))
    assert found.sigma0.error < 0.07 * found.sigma0
    for name in CURVATURES:
        assert getattr(found, name).error < 0.05 * abs(getattr(true, name)), name
    for seen, mode in zip(found.modes, true.modes, strict=True):
        assert_covered(seen, mode, ("f", "q", "sigma"))
    assert found.lines[0].f == pytest.approx(50, abs=3)
    assert abs(found.misfit - 1) < 4.5 * found.misfit.error < 0.3
    assert found.warnings == () and found.spring_cube is None and found.rest_drift is None


@pytest.mark.parametrize("ratio", [0.5, 2, 4, 7, 12])
def test_the_response_is_right_within_the_error_that_the_covariance_gives(lab, ratio):
    found, true = lab
    f = ratio * true.f0
    for part in (np.real, np.imag):
        miss = part(found.response(f) / true.response(f) - 1)
        error = found.error_of(lambda c, part=part: part(c.response(f) / true.response(f)))
        assert abs(miss) < 4.5 * error < 0.005 * max(ratio, 1)


def test_its_plot_comes_back_from_a_file(lab, tmp_path):
    found, _ = lab
    found.save(tmp_path / "cal.json")
    loaded = dw.Calibration.load(tmp_path / "cal.json")
    assert loaded == found
    tones = loaded.plot().axes[0].lines[0]
    np.testing.assert_array_equal(tones.get_ydata(), np.abs(found.fit_data.response))
    with pytest.raises(dw.DataError, match="no data to plot"):
        dw.Calibration.from_dict(found.to_dict()).plot()


def test_a_burst_of_few_periods_is_not_taken_for_a_lossy_link():
    found, true = calibrated("bench=lab&q=300&f0=2500&clock=1e6&seed=100", seconds=1.2)
    assert_covered(found, true, ("f0", "q", "sigma0", "gain"))


def test_a_net_lead_is_not_clamped():
    query = "input_boost=0.43&input_pole=14.33kHz&latency=1&q=100&seed=12"
    found, true = calibrated(query, seconds=1.5)
    assert found.delay < -10 * found.delay.error
    assert_covered(found, true, CORE)


def test_an_input_stage_far_below_the_resonance_leaves_theta_well_known():
    """As a Red Pitaya's is to a levitated particle."""
    with dw.connect("sim://?q=100&input_boost=0.075&input_pole=200&seed=17") as ctl:
        found = ctl.calibrate(seconds=5)
        assert_covered(found, true_calibration(ctl), (*CORE, "input_pole"))
        assert found.gain.error < 0.002 * found.gain
        assert ctl.double_well(x1=1).theta.error < 0.05


def test_values_are_those_at_the_end_of_a_drift():
    found, true = calibrated(
        f"{QUICK}&q=1000&drift_gain=0.1&drift_f0=-0.005&drift_rest=2&seed=13", seconds=2
    )
    assert_covered(found, true, (*CORE, "gain_drift", "f0_drift", "rest_drift"))
    assert true.gain - 0.8 > 5 * found.gain.error
    assert true.rest > 10 * found.rest.error


def test_a_tone_stronger_than_the_oscillator_is_not_taken_for_it():
    found, true = calibrated(f"{QUICK}&q=30&mains=2&mains_f=900&seed=14", seconds=1)
    assert_covered(found, true, CORE)
    assert found.modes == ()
    assert found.lines[0].f == pytest.approx(900, abs=10)


def test_a_drive_weaker_than_the_thermal_motion_finds_no_false_curvature():
    found, true = calibrated(f"{QUICK}&q=100&sigma0=0.15", seconds=1)
    assert found.detector_cube is None
    assert_covered(found, true, CORE)


def test_an_overdamped_oscillator_is_called_that():
    with pytest.raises(dw.CalibrationError, match=r"too damped.*Q of 2"):
        calibrated("f0=300&q=1&clock=1e5")


def test_a_spring_that_is_not_linear_is_measured():
    found, true = calibrated(f"{QUICK}&q=300&duffing=0.01&seed=15", seconds=1)
    assert_covered(found, true, ("f0", "gain", "spring_cube"))


def test_a_vibration_at_f0_is_refused_since_the_variance_is_not_sigma0s():
    with pytest.raises(dw.CalibrationError, match=r"variance is .* times.*vibration at f0"):
        calibrated(f"{QUICK}&q=100&shake=0.03&shake_f=2500&seed=17", seconds=3)


@pytest.mark.filterwarnings("ignore:the drive makes harmonics")  # About one seed in four does.
def test_a_drive_to_the_top_of_a_fringe_does_not_pass_for_air():
    found, true = calibrated(f"{QUICK}&q=300&fringe=10&seed=1", seconds=1)
    assert found.air is None
    assert_covered(found, true, ("f0", "q", "sigma0", "gain"))


@pytest.mark.verify
def test_a_detector_that_no_polynomial_describes_is_warned_of_unless_the_drive_is_gentle():
    """At this Q the drive follows the amplitude that happens to be seen."""
    with pytest.warns(dw.DoublewellWarning, match="lower max_drive"):
        runs = [calibrated(f"{QUICK}&q=300&fringe=8&seed={n}", seconds=1) for n in range(16, 24)]
    for found, true in runs:
        if not found.warnings:
            assert_covered(found, true, ("f0", "q", "sigma0", "gain"))


@pytest.mark.parametrize(
    ("step", "outcome"), [(1.02, "warns"), pytest.param(0.4, "refuses", marks=pytest.mark.verify)]
)
def test_a_jump_in_the_middle_is_named(step, outcome):
    with dw.connect(f"sim://?{QUICK}&q=300&bench=ideal&seed=17") as ctl:

        def jump(stage, part):
            if stage.startswith("Measuring Q") and part > 0.5:
                change(ctl, gain=0.8 * step)

        expected = {
            "warns": pytest.warns(dw.DoublewellWarning, match="changed during the calibration"),
            "refuses": pytest.raises(dw.CalibrationError, match="does not fit at all"),
        }
        with expected[outcome]:
            ctl.calibrate(seconds=2, progress=jump)
        assert not ctl.settings.enabled


@pytest.mark.parametrize(
    ("near", "ratio"), [(3e3, 1.2), pytest.param(None, 1, marks=pytest.mark.verify)]
)
def test_f0_near_picks_one_of_three_close_modes(near, ratio):
    with pytest.warns(dw.DoublewellWarning, match="another mode"):
        found, _ = calibrated(f"{QUICK}&q=200&{PARTICLE}&seed=18", seconds=2, f0_near=near)
    assert abs(found.f0 - 2500 * ratio) < 4.5 * found.f0.error < 10
    others = sorted({0.35, 1, 1.2} - {ratio})
    assert [mode.f / 2500 for mode in found.modes] == pytest.approx(others, rel=0.003)
    sigma0 = 0.05 * (0.6 / 1.2 if near else 1)
    assert abs(found.sigma0 - sigma0) < 4.5 * found.sigma0.error < 0.45 * sigma0


def test_it_takes_bursts_where_the_stream_is_too_slow():
    found, true = calibrated(
        "f0=5000&q=100&clock=1e6&link=2.4e5&bench=ideal&v0=10&seed=19", seconds=2
    )
    assert_covered(found, true, (*CORE, "actuator_curvature"))
    assert found.sigma0.error < 0.04 * found.sigma0


def test_an_oscillator_too_fast_for_the_converters_is_refused():
    with pytest.raises(dw.CalibrationError, match=r"too fast for this board.* can follow \d"):
        calibrated("f0=20000&q=100&clock=4e6&sample_rate=1e5")


@pytest.mark.verify
@pytest.mark.parametrize(
    ("query", "precision"), [("q=1000&drift=10", 0.02), ("q=10000&drift=1", 0.05)]
)
def test_sigma0_on_the_lab_bench(query, precision):
    found, true = calibrated(f"bench=lab&{query}&seed=21")
    print(f"{query}: σ0 = {found.sigma0}, delay = {found.delay}, in {found.seconds:.0f} s")
    assert abs(found.sigma0 / true.sigma0 - 1) < precision
    assert found.sigma0.error / true.sigma0 < precision / 2
    assert_covered(found, true, (*CORE, *CURVATURES))


@pytest.mark.verify
def test_a_fast_oscillator_over_a_real_link_takes_under_30_seconds():
    with dw.connect("sim://?bench=ideal&link=4e5&f0=75kHz&q=200&seed=22") as ctl:
        found, true = ctl.calibrate(), true_calibration(ctl)
        assert device_of(ctl).link.inbox.now() < 30
    assert_covered(found, true, CORE)
    assert found.sigma0.error < 0.01 * found.sigma0


def test_a_strong_second_mode_is_not_taken_for_flicker_noise():
    query = "&".join(f"{name}={value:.5g}" for name, value in random_bench(31).items())
    with dw.connect(f"sim://?{query}") as ctl:
        device, true = device_of(ctl), true_calibration(ctl)
        measured, _ = listen(device, Acquisition(device, ctl.settings, silent), None, None, silent)
    # The input stage is not known yet, and moves it by some 15 %.
    assert 0.5 < measured.noise.model.floor / (true.floor * true.sigma0**2) < 2


def test_with_true_parameters_a_potential_that_a_close_mode_would_spoil_is_refused():
    """At this clock it would give θ = 0.74."""
    with dw.connect(f"sim://?{QUICK}&q=200&{PARTICLE}") as ctl:
        use_true_parameters(ctl)
        with pytest.raises(dw.SettingError, match="the mode at 3 kHz is too close and too strong"):
            ctl.double_well(1)
        assert ctl.double_well(5).settings.enabled


def test_a_mode_that_only_the_first_records_seemed_to_show_is_given_up(monkeypatch):
    search = NoiseFit.search

    def misled(self, near):
        found = search(self, near)
        first = found.model.modes[0]
        false = first._replace(f0=0.6 * first.f0, damping=0.5, force=0.01 * first.force)
        modes = (*found.model.modes, false)
        return found._replace(model=dataclasses.replace(found.model, modes=modes))

    monkeypatch.setattr(NoiseFit, "search", misled)
    found, true = calibrated(f"{QUICK}&q=100&structural=0.6&seed=33", seconds=1.5)
    assert found.modes == ()
    assert_covered(found, true, CORE)
