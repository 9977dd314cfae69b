"""The observer's design, against published gains and against theory."""

import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from doublewell.tuning.observer.kalman import ThermalMode, kalman_filter
from doublewell.tuning.observer.overshoot import overshoot_time
from doublewell.tuning.orbits import Orbits

NOISE_INTENSITY = 3e-9 * 2 * math.pi * 1270 / 2


@pytest.mark.parametrize("q", [10, 100, 1000, 100_000])
@pytest.mark.parametrize("step", [4e-5, 5e-4])
def test_at_a_fast_clock_the_gains_solve_the_continuous_riccati_equation(q, step):
    (found,), *_ = kalman_filter([ThermalMode(1.0, q, 1.0)], step, NOISE_INTENSITY / step)
    # The closed filter's polynomial is the stable factor of |D|² + force / noise.
    stiffness = math.sqrt(1 + 2 / q / NOISE_INTENSITY)
    x_gain = math.sqrt(2 * stiffness - 2 + q**-2) - 1 / q
    assert found.x_gain / step == pytest.approx(x_gain, rel=0.01)
    assert found.v_gain * found.advance / step**2 == pytest.approx(x_gain**2 / 2, rel=0.015)


def test_the_poles_are_far_finer_than_the_coefficients():
    (found,), *_ = kalman_filter([ThermalMode(1.0, 1e5, 1.0)], 0.032, 1e-4)
    exact = 4 * math.sin(0.016) ** 2 * math.exp(-0.016 / 1e5)
    assert -found.advance * found.spring == pytest.approx(exact, rel=2e-7)


def test_small_jumps_cost_itos_term():
    # Then the overshoot is jump²/(2·speed·step), and 1/speed has the same mean as speed.
    jump, step = 1e-4, 1e-2
    assert overshoot_time(jump, step, 1) == pytest.approx(jump**2 / (2 * step), rel=0.02)


def test_large_jumps_cost_the_overshoot_of_a_random_walk():
    jump, step = 1e-2, 1e-3
    siegmund = 0.5826 * jump - math.sqrt(math.pi / 2) * step / 4
    assert overshoot_time(jump, step, 1) == pytest.approx(
        siegmund / math.sqrt(math.pi / 2), rel=0.04
    )


def orbits_of(force):
    x = np.linspace(-10, 10, 20_001)
    energy = cumulative_trapezoid(x - force(x), x, initial=0)
    energy -= energy.min()
    return Orbits.of(x, force(x), energy), x, np.exp(-energy) / np.exp(-energy).sum()


def test_the_orbits_of_a_double_well_have_boltzmanns_moments():
    orbits, x, weights = orbits_of(lambda x: 3 * x - x**3 / 2)
    slope = 3 - 1.5 * x**2
    late = orbits.taken(-1j * orbits.frequencies)
    stirred = orbits.stirred(np.full_like(orbits.force, 2.0))
    found = [orbits.thermal_weights @ each for each in (orbits.kinetic, late, stirred)]
    assert found == pytest.approx([1, weights @ slope, weights @ slope**2], rel=0.015)


@pytest.mark.parametrize(("damping", "theta"), [(1, 0.5), (-0.4, 1 / 0.6), (-1.1, math.inf)])
def test_a_late_spring_changes_the_damping_and_so_theta(damping, theta):
    orbits, *_ = orbits_of(lambda x: -3 * x)
    error = 1j * orbits.frequencies * damping / 3 / 100
    assert orbits.theta(100, error, 0 * orbits.force) == pytest.approx(theta, rel=0.01)
