"""Wells under any friction and with noise, from the positions alone: right, or refused."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate

from doublewell.analysis import analyze, switching
from doublewell.support.errors import DoublewellWarning
from tests.host.analysis.checks import assert_agrees, assert_covers
from tests.host.analysis.langevin import in_potential

RATE = 5.0
"""Samples in a radian of the swing in a well, which is taken to be a second."""


@cache
def quartic(q, barrier, copies=30, steps=8000):
    """In `barrier`·(x² − 1)² kT."""
    rng, kt = np.random.default_rng(31), 1 / (8 * barrier)
    return in_potential(rng, lambda x: x * (x * x - 1) / 2, q=q, kt=kt, copies=copies, steps=steps)


def analyzed(rows, noise=0.0, rate=RATE, **known):
    x = rows.ravel() + noise * np.random.default_rng(32).standard_normal(rows.size)
    runs = [slice(start, start + rows.shape[1]) for start in range(0, x.size, rows.shape[1])]
    return analyze(x, rate, runs=runs, **known)


@pytest.mark.parametrize("noise", [0, 0.15])
@pytest.mark.parametrize(("q", "barrier"), [(0.1, 3), (0.3, 1), (1, 3)])
def test_the_barrier_is_right_under_strong_friction(q, barrier, noise):
    found = analyzed(quartic(q, barrier), noise)
    assert_agrees(found.barrier, barrier, error_below=0.07 * barrier)
    assert_agrees(found.x1, 1, error_below=0.015)


@pytest.mark.verify
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("barrier", [1, 3, 5])
@pytest.mark.parametrize("q", [0.1, 0.3, 1, 3])
def test_errors_cover_the_truth_under_any_friction(q, barrier, noise):
    rows = quartic.__wrapped__(q, barrier, copies=30 * 16, steps=30_000)
    results = [analyzed(some, noise) for some in np.split(rows, 30)]
    assert_covers([found.barrier for found in results], barrier)
    assert_covers([found.x1 for found in results], 1)


def test_diffusion_has_kramers_passages_and_no_switch_rate():
    found, x = analyzed(quartic(0.1, 3)), np.linspace(-2.5, 1, 3501)
    energy, diffusion = 3 * (x**2 - 1) ** 2, 0.1 / 24
    behind = integrate.cumulative_trapezoid(np.exp(-energy), x, initial=0)
    passage_time = np.trapezoid((np.exp(energy) * behind)[x >= -1], x[x >= -1]) / diffusion
    assert_agrees(found.passage_rate, 1 / passage_time, error_below=0.25 / passage_time)
    assert found.switch_rate is None and "there is no switch rate" in str(found)


def test_theta_is_not_invented_where_the_velocity_is_beyond_the_band():
    known = {"f0": 1 / (2 * np.pi), "sigma0": 24**-0.5}
    with pytest.warns(DoublewellWarning, match="θ needs a higher rate"):
        assert analyzed(quartic(0.1, 3), **known).theta is None
    assert_agrees(analyzed(quartic(1, 3), 0.005, **known).theta, 1, error_below=0.05)


def test_motion_that_is_faster_than_the_samples_is_not_filtered_away():
    with pytest.warns(DoublewellWarning, match="faster than the samples, so no barrier"):
        found = analyzed(quartic(1, 3)[:, ::15], rate=RATE / 15)
    assert found.barrier is found.landscape is None


def test_a_fit_that_misses_its_points_is_no_result():
    """A detector that sticks at the top of the barrier puts a spike there, between the knots."""
    x = quartic(1, 1).copy()
    x[np.abs(x) < 0.2] *= 0.05
    with pytest.warns(DoublewellWarning, match="misses its own points"):
        found = analyzed(x)
    assert found.barrier is found.landscape is found.potential.fitted is None


def test_a_rate_without_events_reads_as_an_upper_bound():
    """Of Poisson counts with a mean of 3, one in twenty is zero."""
    found = switching(2 + np.sin(np.arange(3001)), 1e3)
    assert found.rate == 0 and f"{found.rate}" == "< 1 Hz"
    assert "< 1 Hz (0 switches)" in str(found)
