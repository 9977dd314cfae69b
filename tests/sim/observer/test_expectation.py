"""An expected θ is right within its error, or says that it is beyond its formulas."""

import dataclasses
import math
import warnings

import pytest

import doublewell as dw
from doublewell_sim.truth import watch
from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import F0, widened
from tests.sim.protocols.rig import with_true_parameters

QUARTIC = dw.potentials.quartic(barrier=2)


@pytest.fixture(scope="module")
def ctl():
    with with_true_parameters("seed=7") as controller:
        yield controller


@pytest.mark.parametrize(
    ("x1", "options", "reason"),
    [
        (2, {"lead": 1e-4}, "lead is off by 0.6"),
        (2, {"lead": 5.4e-5}, "far from thermal"),
        (0.5, {"hysteresis": 0.5, "lockup": 0.01}, "12.7 periods.*misses crossings"),
        (0.5, {"lockup": 0.6 / F0}, "misses crossings"),
        (1, {"x0": 1.5, "lockup": 0.25 / F0}, "misses crossings"),
        (1, {"hysteresis": -0.6}, "too wide"),
        (1, {"hysteresis": 15, "source": "adc"}, "too wide"),
        (1, {"source": "filter", "lockup": 0}, "back and forth"),
    ],
)
def test_with_true_parameters_a_well_beyond_the_formulas_says_so(ctl, x1, options, reason):
    with pytest.warns(dw.DoublewellWarning, match=f"beyond the formulas.*{reason}"):
        theta = ctl.double_well(x1, **options).theta
    assert theta.error == math.inf


def test_with_true_parameters_a_table_beyond_the_formulas_says_so(ctl):
    with pytest.warns(dw.DoublewellWarning, match="beyond the formulas.*lead is off"):
        assert ctl.potential(QUARTIC, lead=1e-4).theta.error == math.inf


@pytest.mark.parametrize(
    "options",
    [{"hysteresis": -0.1}, {"hysteresis": 0.15, "x0": 0.7}, {"source": "adc", "x0": 0.7}],
    ids=str,
)
def test_with_true_parameters_a_biased_well_is_as_expected(ctl, options):
    with warnings.catch_warnings(action="ignore"):
        expected = ctl.double_well(1, **options).theta
    ctl.wait(0.03)
    assert abs(expected - 1) > 0.06
    assert_agrees(widened(watch(ctl, 1).theta(), expected.error), expected, error_below=0.08)


def test_with_true_parameters_an_early_table_is_as_expected():
    with with_true_parameters("seed=8&q=100") as ctl:
        lead = ctl.potential(QUARTIC).settings.lead
        expected = ctl.potential(QUARTIC, lead=lead + 0.5e-6).theta
        ctl.wait(0.05)
        found = watch(ctl, 3).theta()
    assert expected < 0.7
    assert_agrees(widened(found, expected.error), expected, error_below=0.06)


def with_errors(calibration, **errors):
    values = {name: dw.Estimate(getattr(calibration, name), e) for name, e in errors.items()}
    return dataclasses.replace(calibration, **values)


def test_with_true_parameters_the_error_follows_the_calibrations_and_its_misfit():
    with with_true_parameters("q=1000") as ctl:
        exact = ctl.double_well(1).theta.error
        ctl.calibration = with_errors(ctl.calibration, delay=10e-9)
        late = math.sqrt(ctl.double_well(1).theta.error ** 2 - exact**2)
        assert late == pytest.approx(1000 * 0.287 * 2 * math.pi * F0 * 10e-9, rel=0.1)

        ctl.calibration = dataclasses.replace(ctl.calibration, misfit=dw.Estimate(1.05, 0.03))
        assert ctl.double_well(1).theta.error == pytest.approx(math.hypot(exact, late))
        ctl.calibration = dataclasses.replace(ctl.calibration, misfit=dw.Estimate(1.5, 0.03))
        with pytest.warns(dw.DoublewellWarning, match="not assured.*misfit"):
            ctl.double_well(1)

        ctl.calibration = with_errors(ctl.calibration, delay=1e-6)
        with pytest.warns(dw.DoublewellWarning, match="± ∞: equilibrium is not assured"):
            ctl.double_well(1)
