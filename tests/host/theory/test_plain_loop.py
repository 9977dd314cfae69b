"""Early triggering and the advisor, against the Langevin model."""

import numpy as np
import pytest
from scipy import signal

from doublewell import theory
from doublewell.support.errors import DoublewellWarning, SettingError
from tests.host.analysis.langevin import F0, Comparator, simulate, white
from tests.reference.values import REFERENCE

FLOOR = 3e-9
MODEL_ACCURACY = 0.015
"""How far `plain_theta` is documented to be from a Langevin model, at Q = 10."""


def langevin_theta(sample_rate, **settings):
    rng, dt = np.random.default_rng(5), 2 * np.pi * F0 / sample_rate
    loop = Comparator(rng, dt, floor=FLOOR, **settings)
    run = simulate(
        rng, copies=400, radians=70, settle=30, dt=dt, force=loop, start=loop.x1, keep=False
    )
    return run.balance.mean(), run.balance.std() / 20


@pytest.mark.parametrize(
    ("settings", "expected", "tolerance"),
    [
        ({}, 1, 1e-4),
        ({"hysteresis": 0.02}, REFERENCE["h=0.02"], 0.004),
        *(
            ({"hysteresis": 0.15, "x1": x1}, REFERENCE[f"h=0.15 x1={x1}"], MODEL_ACCURACY)
            for x1 in (0.25, 0.5, 1, 2, 3)
        ),
        ({"delay": 2.5e-6}, REFERENCE["delay=2.5us"], 0.004),
        ({"delay": 12.5e-6}, REFERENCE["delay=12.5us"], MODEL_ACCURACY),
        # So far from equilibrium, it is documented to be 6 to 7 % low.
        ({"floor": FLOOR, "sample_rate": 20e6}, REFERENCE["noise at 20 MS/s"], 0.22),
        (
            {"floor": FLOOR, "cutoff": 1e6, "hysteresis": 0.0074, "delay": 100e-9},
            REFERENCE["noise, 1 MHz filter"],
            0.1,
        ),
        (
            {"floor": FLOOR, "cutoff": 100e3, "delay": 250e-9},
            REFERENCE["noise, 100 kHz filter"],
            0.006,
        ),
    ],
)
def test_tabulated_langevin_runs_are_predicted(settings, expected, tolerance):
    assert theory.plain_theta(f0=F0, q=10, **settings) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(("order", "cutoff"), [(1, 50e3), (2, 50e3), (1, 1e6)])
def test_early_trigger_is_the_mean_first_passage_of_a_ramp(order, cutoff):
    rng, rate, speed, copies = np.random.default_rng(1), 30e6, 1.0, 600
    dt = 2 * np.pi * F0 / rate
    gain = Comparator(rng, dt, x1=1, cutoff=cutoff, order=order).gain
    ramp = np.arange(-0.5, 0.2, speed * dt)
    noise = white(rng, (copies, len(ramp)), FLOOR, rate)
    for _ in range(order):
        noise = signal.lfilter([gain], [1, gain - 1], noise)
    early = speed * dt / 2 - ramp[np.argmax(ramp + noise > 0, axis=1)]
    predicted = theory.early_trigger(
        speed, f0=F0, floor=FLOOR, sample_rate=rate, cutoff=cutoff, filter_order=order
    )
    assert predicted == pytest.approx(early.mean(), abs=4 * early.std() / copies**0.5)


def test_a_third_mode_triggers_early_as_predicted():
    loop = {"f0": F0, "q": 10, "floor": FLOOR, "cutoff": 80e3, "sample_rate": 1e6, "delay": 0.5e-6}
    predicted = theory.plain_theta(**loop, mode_f=17.55 * F0, mode_sigma=0.1)
    theta, error = langevin_theta(1e6, x1=1, cutoff=80e3, mode=0.1)
    assert predicted == pytest.approx(theta, abs=MODEL_ACCURACY + 4 * error)
    assert theta - theory.plain_theta(**loop) > 0.08


@pytest.mark.parametrize(("x1", "late"), [(1, 20), (2, 6)])
def test_advice_brings_the_langevin_model_to_equilibrium(x1, late):
    loop = {"f0": F0, "q": 10, "floor": FLOOR, "delay": (late + 0.5) / 2e6, "sample_rate": 2e6}
    advice = theory.advise(**loop, x1=x1)
    assert advice.reachable and advice.cutoff <= 2e6 / 12 and advice.hysteresis < 0
    assert advice.lockup == pytest.approx(1 / (4 * F0))
    theta, error = langevin_theta(
        2e6,
        x1=x1,
        late=late,
        hysteresis=advice.hysteresis,
        cutoff=advice.cutoff,
        order=advice.filter_order,
    )
    assert theta == pytest.approx(1, abs=MODEL_ACCURACY + 4 * error)
    assert "kHz" in str(advice)


@pytest.mark.parametrize(("q", "delay"), [(1000, 200e-9), (100, 10e-6), (10, 200e-6), (1e6, 1e-3)])
def test_advisor_warns_when_equilibrium_is_out_of_reach(q, delay):
    with pytest.warns(DoublewellWarning, match="out of reach"):
        assert not theory.advise(f0=F0, q=q, floor=FLOOR, delay=delay).reachable


@pytest.mark.parametrize(("x1", "floor", "delay"), [(0, FLOOR, 1e-6), (10, FLOOR, 0), (1, 0, 0)])
def test_advisor_copes_with_extremes(x1, floor, delay):
    advice = theory.advise(f0=F0, q=10, floor=floor, delay=delay, x1=x1)
    assert advice.theta == pytest.approx(1, abs=1e-3)
    assert abs(advice.hysteresis) < 0.05


def test_impossible_loops_are_refused():
    with pytest.raises(SettingError, match="filter_order must be 1 or 2"):
        theory.plain_theta(f0=F0, q=10, filter_order=3)
    with pytest.raises(SettingError, match=r"cutoff must be from 1\.27 kHz to 1 MHz"):
        theory.plain_theta(f0=F0, q=10, cutoff=5e6, sample_rate=2e6)
    with pytest.raises(SettingError, match="delay must be"):
        theory.advise(f0=F0, q=10, floor=FLOOR, delay=-1)
