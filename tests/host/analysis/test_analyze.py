"""Potential, θ and switching, against the truth of the Langevin model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from doublewell.analysis import analyze, switching
from doublewell.support.errors import DataError, DoublewellWarning, SettingError
from doublewell.support.estimate import Estimate
from tests.host.analysis.checks import assert_agrees, assert_covers
from tests.host.analysis.langevin import F0, free, simulate
from tests.host.analysis.records import (
    DECIMATION,
    DT,
    MODE_F,
    MODE_Q,
    RATE,
    SIGMA0,
    calibration,
    detected,
    double_well,
    recording,
    streamed,
)
from tests.reference.values import REFERENCE

OMEGA0 = 2 * np.pi * F0


@pytest.fixture
def rng():
    return np.random.default_rng(21)


def feedback_off(rng, seconds, q=10.0, **noise):
    fast = RATE * DECIMATION
    return detected(rng, free(rng, round(seconds * fast), fast, q=q), **noise)


def table(rng, slope):
    """The ensemble in a smooth potential, with the half step of the model's hold made up for."""
    previous = []

    def force(x):
        ahead = x + (x - previous.pop()) / 2 if previous else x
        previous.append(x.copy())
        return ahead - slope(ahead)

    return simulate(rng, copies=60, radians=500, dt=DT, force=force)


@pytest.mark.parametrize("noise", [{}, {"mode": 0.05}, {"floor": 3e-7}], ids=str)
def test_theta_is_that_of_the_very_same_motion(rng, well, noise):
    # Both see one trajectory, so they agree far more closely than either knows the long-run θ.
    # The filters' ends leave out 1.3 % of it, which is worth √0.013 of the record's error.
    result = analyze(streamed(rng, well, **noise))
    assert result.theta_record_error == pytest.approx(np.sqrt(2 * 10 / 120_000), rel=0.4)
    assert result.theta == pytest.approx(well.theta.mean(), abs=0.4 * result.theta_record_error)


def test_a_known_mode_inside_the_band_is_taken_out(rng):
    fast = RATE * DECIMATION
    x = free(rng, 400_000, fast)
    alone = analyze(recording(detected(rng, x), calibration=calibration())).theta
    both = recording(detected(rng, x + 0.05 * free(rng, len(x), fast, 6.3 * F0, 30)))
    assert analyze(both, calibration=calibration()).theta - alone > 0.08
    known = calibration(mode=(6.3 * F0, 30, 0.05))
    assert analyze(both, calibration=known).theta == pytest.approx(alone, abs=0.005)


def test_errors_cover_the_truth(rng, well):
    results = [analyze(streamed(rng, well, slice(i, i + 3))) for i in range(0, 120, 3)]
    rice = OMEGA0 * np.exp(-0.5) / (np.pi * (1 + special.erf(0.5**0.5)))
    truths = {"theta": 1, "x1": 1, "x0": 0, "barrier": 0.5, "energy_step": 0, "switch_rate": rice}
    for name, truth in truths.items():
        assert_covers([getattr(result, name) for result in results], truth)
    assert_covers([result.velocity.skewness for result in results], 0)
    assert_covers([result.switching.left_dwell for result in results], 1 / rice)


@pytest.mark.parametrize(("q", "seconds"), [(1000, 1.0), (10_000, 3.0)])
def test_errors_cover_the_truth_over_a_few_correlation_times(rng, q, seconds):
    records = (free(rng, round(seconds * 25e3), 25e3, q=q) for _ in range(50))
    results = [analyze(x, 25e3, sigma0=1, f0=F0, q=q) for x in records]
    assert_covers([result.theta for result in results], 1)
    assert "errors are themselves rough" in str(results[0])


def test_an_asymmetric_well_with_a_reversed_actuator_and_an_offset(rng):
    ensemble = double_well(rng, x1=2, x0=0.5)
    record = streamed(rng, ensemble, gain=-0.8, mode=0.05)
    record = replace(record, x=record.x + 0.1, settings={**record.settings, "input_offset": 0.2})
    result = analyze(record, calibration=calibration(rest=0.3))
    assert_agrees(result.x1, 2, error_below=0.03)
    assert_agrees(result.x0, 0.5, error_below=0.06)
    assert_agrees(result.wells.centre, 0, error_below=0.03)
    assert_agrees(result.energy_step, 2, error_below=0.2)
    assert_agrees(result.barrier, 2.125, error_below=0.15)
    left, right = special.ndtr(2.5), special.ndtr(1.5) * np.exp(-2)
    assert_agrees(result.switching.left_fraction, left / (left + right), error_below=0.02)
    assert_agrees(result.velocity.kurtosis, 3, error_below=0.15)
    assert result.switch_rate == pytest.approx(ensemble.switches_per_radian.mean() * OMEGA0, 0.02)
    assert len(result.plot().axes) == 4 and len(result.switching.plot().lines) == 2


def test_hysteresis_shows_as_cooling(rng):
    result = analyze(streamed(rng, double_well(rng, x1=1, hysteresis=0.15)))
    assert_agrees(result.theta, REFERENCE["h=0.15 x1=1"], error_below=0.025)
    assert "not in equilibrium" in str(result)


def test_a_quartic_table(rng):
    ensemble = table(rng, lambda x: 2 * x * ((x / 2) ** 2 - 1))
    result = analyze(streamed(rng, ensemble, table=True, mode=0.05))
    assert result.wells.shape == "smooth"
    assert_agrees(result.x1, 2, error_below=0.01)
    assert_agrees(result.barrier, 2, error_below=0.12)
    assert result.theta == pytest.approx(ensemble.theta.mean(), abs=0.7 * result.theta.error)
    crossings = np.mean(np.diff(ensemble.x > 0, axis=1)) * RATE * DECIMATION
    assert result.switch_rate == pytest.approx(crossings, rel=0.03)
    inner = np.abs(result.potential.x) < 2.8
    misses = (result.potential.energy - 2 * ((result.potential.x / 2) ** 2 - 1) ** 2)[inner]
    assert np.all(np.abs(misses - misses.mean()) < 5 * result.potential.energy_error[inner])


def test_a_stiff_single_well(rng):
    ensemble = table(rng, lambda x: 9 * x)
    result = analyze(streamed(rng, ensemble, table=True, mode=0.05))
    assert result.wells is result.switching is result.as_dict()["barrier"] is None
    assert result.theta == pytest.approx(ensemble.theta.mean(), abs=0.7 * result.theta.error)
    assert "two wells" in str(result) and len(result.plot().axes) == 4


def test_a_well_that_is_never_left_has_no_barrier(rng):
    x = feedback_off(rng, 0.5) + 8 * SIGMA0
    result = analyze(recording(x, np.full(len(x), 0.5), v1=0.5, calibration=calibration()))
    assert (result.barrier, result.switch_rate, result.switching.left_fraction) == (None, 0, 0)
    assert result.switch_rate.error == pytest.approx(2, rel=0.01)


def test_positions_alone_give_all_but_theta(rng, well):
    record = streamed(rng, well, slice(40), mode=0.05)
    result = analyze(record.x, RATE, runs=record.runs())
    assert result.theta is None and "θ needs σ0 and f0" in str(result)
    assert (result.wells.shape, result.x1.unit) == ("parabolic", "V")
    assert_agrees(result.x1, SIGMA0, error_below=0.015 * SIGMA0)
    assert_agrees(result.barrier, 0.5, error_below=0.04)
    assert result.switch_rate == pytest.approx(well.switches_per_radian[:40].mean() * OMEGA0, 0.02)
    assert result.as_dict().keys() == analyze(record).as_dict().keys()
    given = analyze(record.x, RATE, runs=record.runs(), sigma0=SIGMA0, f0=F0, cic=True)
    assert given.theta == pytest.approx(well.theta[:40].mean(), abs=0.4 * given.theta.error)


@pytest.mark.parametrize("q", [10, 300, 30_000])
def test_a_free_oscillator_is_not_taken_for_two_wells(rng, q):
    assert all(analyze(free(rng, 50_000, RATE, q=q), RATE).wells is None for _ in range(6))


def test_a_reference_stands_in_for_a_calibration_and_brings_its_error(rng, well):
    reference = recording(feedback_off(rng, 4, mode=0.05))
    record = replace(streamed(rng, well, mode=0.05), calibration=None)
    result = analyze(record, reference=reference)
    assert_agrees(result.theta, 1, error_below=0.04)
    assert result.theta.error > 1.5 * result.theta_record_error
    assert_agrees(result.x1, 1, error_below=0.02)
    assert result.x1.error > 0.01
    with pytest.raises(DataError, match="feedback off"):
        analyze(record, reference=record)


def test_the_calibrations_error_reaches_theta(rng):
    known = replace(
        calibration(mode=(MODE_F, MODE_Q, 0.05)),
        sigma0=Estimate(SIGMA0, 0.1 * SIGMA0),
    )
    result = analyze(recording(feedback_off(rng, 1, mode=0.05), calibration=known))
    assert result.theta.error == pytest.approx(np.hypot(0.2 * result.theta, 0.05), rel=0.1)


def test_nothing_is_computed_across_a_gap(rng):
    x = feedback_off(rng, 1)[:49_000].reshape(14, -1)
    side = np.resize([1.0, -1.0], (14, 1))
    output = np.broadcast_to(side, x.shape)
    plain = analyze(recording(x, calibration=calibration()))
    with pytest.warns(DoublewellWarning, match="the force puts the wells"):  # It is made up.
        jumping = analyze(recording(x + side, output, v1=1.0, calibration=calibration()))
    assert jumping.theta == pytest.approx(plain.theta, rel=1e-9)
    assert jumping.switching.count == 0
    assert "13 samples were lost" in str(jumping)


def test_dwell_times_are_those_of_a_known_signal():
    x = np.tile([-1.0] * 30 + [1.0] * 10, 100)
    found = switching(x, 1e3, runs=[slice(0, 2015), slice(2035, 4000)])
    assert found.count == 198
    assert found.left_dwells == pytest.approx([0.03] * 98)
    assert found.right_dwells == pytest.approx([0.01] * 98)
    assert (found.left_dwell, found.right_dwell) == pytest.approx((0.03, 0.01), rel=0.02)


def test_theta_is_not_invented_when_the_rate_is_too_low(rng):
    with pytest.warns(DoublewellWarning, match="samples a period"):
        result = analyze(free(rng, 5000, 5e3), 5e3, sigma0=1, f0=F0)
    assert result.theta is None and result.as_dict()["warning_kinds"] == ["blurred"]


@pytest.mark.parametrize(
    ("flag", "kind"), [("input_clipped", "clipped"), ("guard_tripped", "tripped")]
)
def test_a_fault_is_a_warning_that_the_result_keeps(rng, flag, kind):
    record = recording(feedback_off(rng, 0.2), calibration=calibration())
    assert analyze(record).warnings == ()
    with pytest.warns(DoublewellWarning, match=flag) as given:
        result = analyze(replace(record, flags=frozenset({flag})))
    assert [w.kind for w in result.warnings] == [w.message.kind for w in given] == [kind]
    assert result.warnings[0] in result.notes and len(result.notes) > 1


def test_mistakes_are_named(rng):
    record = recording(feedback_off(rng, 0.2), calibration=calibration())
    with pytest.raises(SettingError, match="only one of"):
        analyze(record, calibration=calibration(), sigma0=1)
    with pytest.raises(SettingError, match="sigma0 must be"):
        analyze(record, sigma0=-1, f0=F0)
    with pytest.raises(DataError, match="too short"):
        analyze(record.x[:100], RATE, f0=F0)


def test_wells_that_are_not_those_of_the_force_are_named(rng, well):
    record = streamed(rng, well, slice(40))
    assert "the force puts" not in str(analyze(record))
    stale = replace(record, calibration=calibration(gain=0.7))
    with pytest.warns(DoublewellWarning, match="the force puts the wells at ±0.875 σ0"):
        assert [w.kind for w in analyze(stale).warnings] == ["not_in_equilibrium"]
