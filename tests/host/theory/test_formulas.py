"""The closed forms, against their definitions and against tabulated Langevin runs."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad

from doublewell import theory
from doublewell.support.errors import SettingError
from tests.reference.values import REFERENCE

PER_RADIAN = 1 / math.tau
PAPER = {"f0": 1270, "q": 10}


def test_rates_have_their_tabulated_values():
    x1 = [0.5, 1, 2, 3]
    rice, paper = theory.rice_rate(x1, f0=PER_RADIAN), theory.paper_rate(x1, f0=PER_RADIAN)
    assert rice == pytest.approx([0.2031, 0.1147, 0.0220, 0.00177], rel=3e-3)
    assert paper == pytest.approx([0.2188, 0.1324, 0.0261, 0.00202], rel=3e-3)


def test_rates_have_the_right_limits():
    for rate in (theory.rice_rate, theory.paper_rate):
        assert rate(0, f0=100) == pytest.approx(200)
        assert rate(30, f0=100) / theory.kramers_rate(30, f0=100) == pytest.approx(1, rel=0.02)
        assert rate(2, f0=100, theta=4) == pytest.approx(rate(1, f0=100))


def test_paper_rate_is_the_published_integral():
    b = 1.5**2 / 2 / 0.8
    integral = quad(lambda e: math.exp(-e * b) / (math.pi + 2 * math.asin(e**-0.5)), 1, np.inf)
    assert theory.paper_rate(1.5, f0=PER_RADIAN, theta=0.8) == pytest.approx(b * integral[0])


def test_hysteresis_cools_as_tabulated_and_early_switching_heats():
    theta = theory.hysteresis_theta([0.25, 0.5, 1, 1.5, 2, 3], 0.15, q=10)
    assert theta == pytest.approx([0.828, 0.740, 0.745, 0.829, 0.910, 0.989], abs=1e-3)
    assert theory.hysteresis_theta(1, 0, q=10) == 1
    assert theory.hysteresis_theta(1, -1e-4, q=10) - 1 == pytest.approx(2e-3 * 0.1324, rel=0.01)


def test_delay_cools_as_tabulated_and_the_paper_by_less():
    theta = theory.delay_theta(1, [250e-9, 2.5e-6, 12.5e-6], **PAPER)
    assert theta == pytest.approx(
        [REFERENCE[f"delay={d}"] for d in ("250ns", "2.5us", "12.5us")], abs=4e-3
    )
    assert 0.7 < (1 - theory.paper_delay_theta(1, 250e-9, **PAPER)) / (1 - theta[0]) < 0.8


def test_delay_factor_peaks_where_published():
    z = np.arange(0.6, 0.67, 0.001)
    g = theory.paper_delay_factor(z)
    assert (z[g.argmax()], g.max()) == pytest.approx((0.636, 0.213), abs=1.5e-3)


def test_delay_heats_a_stiff_potential_until_it_runs_away():
    lag = 10 * math.tau * 1270 * 250e-9
    assert theory.smooth_delay_theta(3, 250e-9, **PAPER) - 1 == pytest.approx(2 * lag, rel=0.05)
    assert theory.smooth_delay_theta(0.5, 250e-9, **PAPER) < 1
    assert theory.smooth_delay_theta(3, 250e-9, f0=1270, q=1000) == math.inf


def test_design_rules_and_the_error_of_theta():
    assert theory.paper_cutoff_range(**PAPER) == pytest.approx((13335, 1.27e6))
    assert theory.paper_hysteresis_range() == (0.005, 0.02)
    assert theory.theta_error(10, f0=1270, q=[10, 1000]) == pytest.approx([0.016, 0.16], rel=0.02)
    assert theory.theta_error(1e-9, **PAPER) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("x1", "x0", "theta"), [(1, 0, 1), (2, 0.7, 0.6), (0.3, -1, 2)])
def test_potential_is_the_integral_of_the_force(x1, x0, theta):
    x = np.linspace(-14, 14, 280_001)
    integral = np.cumsum(x - np.where(x > x0, x1, -x1)) * (x[1] - x[0])
    potential = theory.double_well_potential(x, x1, x0)
    assert np.ptp(potential - integral) < 3e-3
    weights = np.exp(-potential / theta)
    pdf = theory.boltzmann_pdf(x, x1, x0, theta=theta)
    np.testing.assert_allclose(pdf, weights / np.trapezoid(weights, x), rtol=1e-6)


def test_barrier_and_step_are_read_off_the_potential():
    left, top, right = theory.double_well_potential([-2, 0.5, 2], 2, 0.5)
    assert theory.energy_step(2, 0.5) == right - left == 2
    assert theory.barrier(2, 0.5) == top - (left + right) / 2


@pytest.mark.parametrize("x1", [-1, math.nan, "1", [1, None]])
def test_bad_arguments_are_named(x1):
    with pytest.raises(SettingError, match=r"x1 must be .*from 0 to 100"):
        theory.rice_rate(x1, f0=1270)


def test_import_is_light():
    check = (
        "import sys, doublewell.theory; sys.exit(bool({'scipy', 'matplotlib'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
