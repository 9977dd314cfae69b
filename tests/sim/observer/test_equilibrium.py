"""The observer holds θ at 1, by the model's energy balance. `make verify` goes to high Q."""

import dataclasses
import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.controller import device_of
from doublewell_sim.truth import watch
from tests.sim.protocols.rig import with_true_parameters

W0 = 2 * math.pi * 1270
UNIT_WELL_SLOPE = 2 * math.exp(-0.5) / (math.sqrt(2 * math.pi) * (1 + math.erf(0.5**0.5)))


def assert_near(theta, expected, most_error):
    assert theta.error < most_error
    assert abs(theta - expected) < 4.5 * theta.error


def test_after_calibrate_alone_a_well_at_q_1000_is_in_equilibrium():
    with dw.connect("sim://?q=1000&delay=2.3e-6&gain=-0.6&offset=0.1&clock=1e6") as ctl:
        ctl.calibrate(seconds=5)
        expected = ctl.double_well(x1=1).theta
        ctl.thermalize()
        theta = watch(ctl, 8).theta()
    # Left uncancelled, this loop's delay would give θ = 0.02.
    assert expected == pytest.approx(1, abs=1e-3)
    assert_near(dw.Estimate(theta, math.hypot(theta.error, expected.error)), 1, 0.05)


@pytest.mark.parametrize(
    ("query", "seconds"),
    [
        ("mode3=0.05", 1),
        ("floor=3e-8", 2.5),
        ("clock=2e6&sample_rate=1e6&delay=3e-6", 1),
        ("clock=3e6&sample_rate=1e6&delay=12e-6", 0.7),
        ("clock=4.5e6&sample_rate=5e5&delay=3e-6", 0.5),
    ],
)
def test_with_true_parameters_a_well_is_in_equilibrium_whatever_the_converters(query, seconds):
    with with_true_parameters(f"q=100&{query}") as ctl:
        ctl.double_well(x1=1)
        ctl.thermalize()
        assert_near(watch(ctl, seconds).theta(), 1, 0.025)


def test_with_true_parameters_a_well_is_in_equilibrium_at_125_mhz():
    with with_true_parameters("q=10&clock=125e6&mode3=0.05&delay=6e-6") as ctl:
        ctl.double_well(x1=1)
        # Left uncancelled, that delay would give θ = 0.88.
        assert_near(watch(ctl, 0.08, intervals=80).theta(), 1, 0.012)


@pytest.mark.parametrize("short_by", [-1e-6, 1.5e-6])
def test_with_true_parameters_a_wrong_lead_costs_what_theory_and_the_tuning_say(short_by):
    with with_true_parameters("q=100") as ctl:
        ideal = ctl.double_well(x1=1).settings.lead
        tuning = ctl.double_well(x1=1, lead=ideal - short_by)
        ctl.wait(0.1)
        theta = watch(ctl, 1).theta()
    # The force's own travel over the missing time adds a hysteresis, of half its square.
    late = W0 * short_by
    expected = 1 / (1 + 100 * UNIT_WELL_SLOPE * (late + math.sqrt(2 / math.pi) * late**2 / 2))
    assert tuning.theta == pytest.approx(expected, rel=1e-3)
    # The power follows the record's own temperature, so its scatter is θ's times the bias.
    scatter = abs(expected - 1) * math.sqrt(2 * 100 / W0)
    assert_near(dw.Estimate(theta, math.hypot(theta.error, scatter)), expected, 0.07)


def test_with_true_parameters_the_lead_has_steps_under_a_nanosecond():
    with with_true_parameters("q=100") as ctl:
        ideal, weights = ctl.use_observer().lead, []
        for step in range(4):
            assert ctl.use_observer(lead=ideal + step * 0.5e-9).lead == pytest.approx(
                ideal + step * 0.5e-9, abs=1e-11
            )
            weights.append(device_of(ctl).codes()["observer_p_v"])
    assert (np.diff(weights) > 0).all()


def test_with_true_parameters_the_observer_can_be_the_source_of_the_streamed_velocity():
    with with_true_parameters("floor=3e-8") as ctl:
        ctl.use_observer()
        ctl.set(velocity_source="observer")
        recording = ctl.record(0.3)
    slope = np.gradient(recording.x, recording.t)
    assert np.corrcoef(slope, recording.v)[0, 1] > 0.95
    assert recording.v.std() == pytest.approx(W0 * recording.x.std(), rel=0.04)


@pytest.mark.parametrize(("thermal", "expected"), [(False, 1 / 21), (True, 1.0)])
def test_with_true_parameters_damping_cools_unless_it_is_thermal(thermal, expected):
    """The detector is quiet and the loop fast, because the error in v cannot be cooled."""
    with with_true_parameters("q=100&gain=-0.8&floor=3e-10&clock=4e6") as ctl:
        ctl.enable()
        assert ctl.set_damping(0.2, thermal=thermal).damping == pytest.approx(0.2)
        ctl.wait(0.02)
        theta = watch(ctl, 0.8).theta_by_variance()
        assert ctl.set_damping(0).damping == 0
        assert not ctl.status().running
    error = expected * math.sqrt(2 / 0.21 / (W0 * 0.8))
    assert abs(theta - expected) < 4.5 * error


def test_with_true_parameters_thermalize_takes_out_a_kick_that_would_ring_for_seconds():
    energies = []
    with with_true_parameters("q=100000&clock=1e6") as ctl:
        ctl.double_well(x1=0)
        for _ in range(12):
            ctl.set(output_offset=0.2)
            ctl.wait(0.5 / 1270)
            ctl.set(output_offset=0)
            ctl.thermalize()
            energies.append((ctl.record(0.004).x.std() / 0.05) ** 2)
    # The kick is about 20 kT. Twelve exponential energies have a mean from 0.25 to 2.6.
    assert 0.25 < np.mean(energies) < 2.6


def test_with_true_parameters_the_guard_stops_a_runaway_and_tells_the_host():
    with with_true_parameters("q=1000") as ctl:
        ctl.calibration = dataclasses.replace(ctl.calibration, delay=dw.Estimate(0.0))
        ctl.potential(dw.potentials.harmonic(3.0))
        with pytest.warns(dw.DoublewellWarning, match="guard"):
            recording = ctl.record(0.2)
        assert "guard_tripped" in recording.flags
        assert (recording.output[-100:] == 0).all()
        assert not ctl.settings.enabled


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x1": -1}, "x1"),
        ({"x1": 30}, "x1"),
        ({"x1": math.nan}, "x1"),
        ({"x1": 1, "x0": 50}, "x0"),
        ({"x1": 1, "lockup": -1}, "lockup"),
        ({"x1": 1, "lead": 1}, "lead"),
        ({"x1": 1, "source": "magic"}, "source"),
        ({"x1": 1, "source": "adc", "lead": 1e-6}, "lead"),
        ({"x1": 12}, "limits"),
    ],
)
def test_with_true_parameters_a_well_out_of_reach_is_refused_and_the_last_one_stays(
    arguments, cause
):
    with with_true_parameters("") as ctl:
        ctl.set(output_max=0.5)
        before = ctl.double_well(x1=2).settings
        with pytest.raises(dw.SettingError, match=cause):
            ctl.double_well(**arguments)
        assert ctl.settings == before


def test_a_well_needs_a_calibration():
    with dw.connect("sim://") as ctl, pytest.raises(dw.CalibrationError, match="calibrate"):
        ctl.double_well(x1=1)


def test_with_true_parameters_but_q_an_oscillator_that_does_not_swing_is_refused():
    with with_true_parameters("") as ctl:
        ctl.calibration = ctl.calibration.with_values({"q": 0.5})
        with pytest.raises(dw.SettingError, match="Q, for the observer"):
            ctl.double_well(x1=1)
