"""What starts and ends an environment, and what is refused. All have the true parameters."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.controller import device_of
from doublewell.potentials import harmonic
from tests.reference.environments import EVERYTHING, F0
from tests.sim.protocols.rig import with_true_parameters


@pytest.fixture
def true_ctl():
    with with_true_parameters("seed=1") as controller:
        yield controller


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda c: c.set_delayed_feedback(0.11, 0.75 / F0), r"between -0\.\d+ and 0\.1$"),
        (lambda c: c.set_delayed_feedback(0.099, 0.75 / F0), "the input's range ends"),
        (lambda c: c.set_delayed_feedback(0.01, 60 / F0), "at most 50 periods"),
        (lambda c: c.set_delayed_feedback(0.01), "needs a `delay`"),
        (lambda c: c.set_ghost(0.1, f0=20e3), "the loop follows"),
        (lambda c: c.set_ghost(1e-3, f0=50, temperature=10), "the ghost would go to"),
        (lambda c: c.set_coloured_noise(0.5, 1e-6), "correlation time must be"),
        (lambda c: c.set_coloured_noise(3, 1e-4), "the input's range ends"),
        (lambda c: c.measure_exchange(), "there is no environment"),
    ],
)
def test_with_true_parameters_a_refusal_leaves_the_output_off(true_ctl, make, message):
    with pytest.raises(dw.SettingError, match=message):
        make(true_ctl)
    assert not true_ctl.settings.enabled and not true_ctl.environment


def test_with_true_parameters_but_an_unsure_delay_a_strong_coupling_is_refused(true_ctl):
    known = true_ctl.calibration
    true_ctl.track(False)
    true_ctl.calibration = known.with_values({"delay": dw.Estimate(known.delay, 2e-6, "s")})
    with pytest.raises(dw.SettingError, match=r"keep it under 0\."):
        true_ctl.set_ghost(0.5)


def test_with_true_parameters_the_limits_hold_and_off_ends_it(true_ctl):
    true_ctl.set(output_max=0.05)
    with pytest.raises(dw.SettingError, match="the output's limits"):
        true_ctl.set_coloured_noise(0.3, 2e-4)
    true_ctl.set(output_max=1)
    assert true_ctl.set_coloured_noise(0.3, 2e-4) == true_ctl.environment
    assert true_ctl.settings.enabled and true_ctl.settings.guard
    true_ctl.set(output_max=0.005)
    recording = true_ctl.record(0.05)
    assert recording.output.max() <= 0.0051 and recording.output.min() < -0.02
    assert recording.settings["environment"]["noise_rms"] == 0.3
    with pytest.raises(dw.DataError, match="output clipped"):
        true_ctl.measure_exchange(1)
    true_ctl.off()
    true_ctl.enable()
    assert not true_ctl.environment and not true_ctl.record(0.01).output.any()


def test_with_true_parameters_a_trip_ends_it_for_good(true_ctl):
    true_ctl.set_ghost(0.1, temperature=3)
    true_ctl.set(guard=0.05)
    true_ctl.wait(0.05)
    assert true_ctl.status().tripped and not true_ctl.environment
    true_ctl.set(guard=0)
    with pytest.raises(dw.SettingError, match="has tripped"):
        true_ctl.set_ghost(0.1)


def test_with_true_parameters_it_outlasts_a_potential_only_if_it_is_kept(true_ctl):
    true_ctl.environment = EVERYTHING
    true_ctl.set_damping(0.1, thermal=True)
    true_ctl.double_well(1, keep_bath=True)
    true_ctl.use_observer()
    with pytest.raises(dw.SettingError, match="made for this source"):
        true_ctl.set(source="adc")
    assert true_ctl.environment == EVERYTHING
    true_ctl.environment = dw.Environment()
    assert true_ctl.temperature == pytest.approx(1, abs=0.01) and not true_ctl.environment
    true_ctl.set_delayed_feedback(0.12, 0.75 / F0)
    with pytest.raises(dw.SettingError, match="run away"):
        true_ctl.set_damping(0)
    with pytest.warns(dw.DoublewellWarning) as said:
        true_ctl.double_well(1)
    assert "ended the environment" in str(said[-1].message) and not true_ctl.environment


def test_with_true_parameters_a_table_decides_whether_a_delay_heats(true_ctl):
    true_ctl.set_delayed_feedback(0.15, 0.375 / F0)
    with pytest.warns(dw.DoublewellWarning, match="since a delayed feedback of 0.25 would"):
        true_ctl.set_delayed_feedback(0.25, 0.375 / F0)
        true_ctl.potential(harmonic(3), keep_bath=True)


def test_with_true_parameters_another_program_reads_it_and_must_set_it_anew(true_ctl):
    true_ctl.set_ghost(0.1, q=5, temperature=0)
    device_of(true_ctl).program = None
    assert true_ctl.environment == dw.Environment(coupling=0.1, ghost_q=5, ghost_temperature=0)
    with pytest.raises(dw.SettingError, match="another program"):
        true_ctl.measure_exchange()


@pytest.mark.parametrize("name", ["cycles.h5", "cycles.csv"])
def test_with_true_parameters_a_run_takes_it_and_resumes_only_in_it(true_ctl, tmp_path, name):
    tying, options = dw.Protocol().ramp(1e-3, coupling=0.1), {"output": tmp_path / name}
    true_ctl.environment = EVERYTHING
    first = true_ctl.run(tying, cycles=3, **options)
    result = true_ctl.run(tying, cycles=5, resume=True, **options)
    assert result.cycles == 5 and result.delay_works[:3] == pytest.approx(first.delay_works)
    assert np.all(result.coupling_works > 0) and true_ctl.environment == EVERYTHING
    true_ctl.set_delayed_feedback(0)
    with pytest.raises(dw.DataError, match="another protocol"):
        true_ctl.run(tying, cycles=6, resume=True, **options)
