"""The same motion through an imperfect detector, in bursts, and at single instants."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from doublewell.analysis import analyze, fit_resonance
from doublewell.model.parts import Line
from doublewell.model.plant import HigherMode
from doublewell.support.errors import DataError, DoublewellWarning
from doublewell.support.estimate import Estimate
from tests.host.analysis.checks import assert_agrees, assert_covers
from tests.host.analysis.langevin import F0, decimate, free, propagator, white
from tests.host.analysis.records import (
    DECIMATION,
    DT,
    GAIN,
    RATE,
    SIGMA0,
    calibration,
    recording,
    streamed,
)

FAST = RATE * DECIMATION
ROWS = slice(30)
SPEED = 2 * np.pi * F0 * SIGMA0


@pytest.fixture
def rng():
    return np.random.default_rng(51)


def staged(x, force, rng):
    zero, pole = 2 * np.pi * 1000, 2 * np.pi * 1430
    return signal.lfilter(*signal.bilinear([1 / zero, 1], [1 / pole, 1], FAST), x)


def humming(x, force, rng):
    return x + 0.04 * np.sin(2 * np.pi * 7000 * np.arange(x.shape[1]) / FAST)


def sharp_mode(x, force, rng):
    return x + 0.05 * free(rng, x.size, FAST, 6.267 * F0, 1000).reshape(x.shape)


TRAITS = {
    "curvature": (
        lambda x, force, rng: x + 0.02 * x**2 - 0.004 * x**3,
        {"detector_square": 0.02 / SIGMA0, "detector_cube": -0.004 / SIGMA0**2},
    ),
    "input stage": (staged, {"input_zero": 1000.0, "input_pole": 1430.0}),
    "crosstalk": (lambda x, force, rng: x - 0.04 * force, {"feedthrough": -0.04 * GAIN}),
    "tone": (humming, {"lines": (Line(f=Estimate(7000), amplitude=Estimate(0.04 / 2**0.5)),)}),
    "sharp mode": (
        sharp_mode,
        {"modes": (HigherMode(f=Estimate(6.267 * F0), q=Estimate(1000), sigma=Estimate(0.05)),)},
    ),
}


@pytest.mark.parametrize("name", TRAITS)
def test_what_the_calibration_knows_of_is_undone(rng, well, name):
    spoil, traits = TRAITS[name]
    clean = streamed(rng, well, ROWS, floor=1e-15)
    x = SIGMA0 * decimate(spoil(well.x[ROWS], well.force[ROWS], rng), DECIMATION)
    spoilt, truth = replace(clean, x=x.ravel()), analyze(clean)
    # Uncorrected crosstalk moves the wells too.
    with pytest.warns(match="the force puts") if name == "crosstalk" else nullcontext():
        assert abs(analyze(spoilt).theta - truth.theta) > 0.015
    found = analyze(spoilt, calibration=replace(clean.calibration, **traits))
    # It is one motion, but for the ends of each run that the filters leave out.
    assert found.theta == pytest.approx(truth.theta, abs=0.005)
    assert found.x1 == pytest.approx(truth.x1, abs=0.004)
    assert found.barrier == pytest.approx(truth.barrier, abs=0.008)
    assert found.x_corrected == ("analysis" if name in ("curvature", "input stage") else None)


def test_what_the_device_has_undone_is_not_undone_again(rng, well):
    clean = streamed(rng, well, slice(5), floor=1e-15)
    known = replace(clean.calibration, **TRAITS["curvature"][1], **TRAITS["input stage"][1])
    found = analyze(
        replace(clean, settings={**clean.settings, "x_corrected": True}, calibration=known)
    )
    assert found.theta == pytest.approx(analyze(clean).theta, abs=1e-4)
    assert found.as_dict()["x_corrected"] == "device" and "by the device" in str(found)
    with pytest.warns(DoublewellWarning, match="do not say whether they are corrected"):
        analyze(clean.x, RATE, runs=clean.runs(), calibration=known)
    with pytest.raises(DataError, match="lost most of its sensitivity"):
        analyze(clean, calibration=replace(known, detector_cube=-0.05 / SIGMA0**2))


def test_a_blurred_position_is_a_warning(rng, well):
    clean = streamed(rng, well, slice(5))
    mains = (Line(f=Estimate(50), amplitude=Estimate(0.2)),)
    with pytest.warns(DoublewellWarning, match="blur the position by 0.2 σ0"):
        analyze(clean, calibration=replace(clean.calibration, lines=mains))


def test_bursts_have_their_own_droop_and_their_gaps_are_no_loss(rng, well):
    factor = 20  # Under eight samples a period, where one boxcar takes 5 % and three take 15 %.
    x = well.x[:, : well.x.shape[1] // factor * factor].reshape(len(well.x), -1, factor)
    bursts = recording(SIGMA0 * x.mean(axis=2), calibration=calibration(floor=1e-15))
    bursts = replace(bursts, rate=FAST / factor, sampling="burst", boxcars=1)
    found = analyze(bursts)
    assert found.theta == pytest.approx(well.theta.mean(), abs=0.5 * found.theta.error)
    assert not any("lost" in note or "trigger" in note for note in found.notes)
    with pytest.warns(DoublewellWarning, match="not a fair sample"):
        analyze(replace(bursts, trigger_time=0.0))


def instants(rng, x, v, output, every, **more):
    """One at a random place in each stretch of `every` steps, along the last axis."""
    at = np.arange(0, x.shape[-1] - every, every)
    at += rng.integers(every, size=len(at))
    picked = recording(SIGMA0 * x[..., at], None if output is None else output[..., at], **more)
    v = SPEED * v[..., at].ravel()
    return replace(picked, v=v, rate=FAST / every, sampling="instants", boxcars=0)


@pytest.mark.parametrize("every", [30, 300])
def test_errors_of_instants_cover_the_truth(rng, well, every):
    known = {"calibration": calibration(floor=1e-18), "v1": SIGMA0 / GAIN}
    v = np.gradient(well.x, DT, axis=1)
    results = [
        analyze(instants(rng, well.x[rows], v[rows], well.force[rows], every, **known))
        for rows in (slice(i, i + 6) for i in range(0, 120, 6))
    ]
    for name, truth in {"theta": 1, "x1": 1, "x0": 0, "barrier": 0.5}.items():
        assert_covers([getattr(result, name) for result in results], truth)
    assert results[0].switching is None and "at instants" in str(results[0])
    assert len(results[0].plot().axes) == 4


def test_instants_get_back_what_the_observer_cannot_see(rng):
    floor, q = 1e-6, 10.0
    x = free(rng, 1_500_000, FAST)
    seen = x + white(rng, len(x), floor, FAST)
    step, kick = propagator(q, DT)
    noise, h = floor * FAST / 2, np.array([[1.0, 0.0]])
    error = linalg.solve_discrete_are(step.T, h.T, kick @ kick.T, noise)
    gain = step @ error @ h.T / (error[0, 0] + noise)
    tops, bottom = signal.ss2tf(step - gain @ h, gain, np.eye(2), np.zeros((2, 1)))
    estimates = [signal.lfilter(top, bottom, seen) for top in tops]
    record = instants(rng, *estimates, None, 50, calibration=calibration(floor=floor))
    assert np.var(record.v / SPEED) < 0.93 * x.var()
    found = analyze(record)
    # In a harmonic well, the same motion's ⟨x²⟩ is its ⟨v²⟩. Picking the instants adds 0.8 %.
    assert found.theta == pytest.approx(x.var(), abs=4 * np.sqrt(2 / len(record)))
    assert_agrees(found.theta, 1, error_below=0.04)
    with pytest.warns(DoublewellWarning, match="the observer cannot see"):
        analyze(record, sigma0=SIGMA0, f0=F0)
    with pytest.raises(DataError, match="no spectrum"):
        fit_resonance(record)
