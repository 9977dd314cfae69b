"""Landauer's bound on the lab bench, after `calibrate()` with no other knowledge."""

import dataclasses
import math

import pytest

import doublewell as dw
from doublewell.protocols import fit_work
from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import F0, emulator

CYCLES_BY_PERIODS = {12: 700, 25: 300, 50: 700}
X1 = 5
IN_AIR = {
    12: dw.Estimate(0.855, 0.006),
    25: dw.Estimate(0.776, 0.004),
    50: dw.Estimate(0.733, 0.003),
}
"""By the periods in a ramp, at Q = 10 and a = 0.67, from a Langevin model with Sader's friction."""


def erasure_to(side, tau):
    return dw.Protocol(x1=X1).ramp(tau, x1=0).ramp(tau, force=side * X1).step(x1=X1, force=0)


@pytest.mark.verify
def test_a_slow_erasure_costs_ln_2():
    """1/f noise leaves the rest in doubt. Its cost cancels between the sides, if it is held."""
    runs = {}
    with emulator(bench="lab", seed=12) as ctl:
        ctl.track(False)
        sigma0 = ctl.calibrate().sigma0
        for periods, cycles in CYCLES_BY_PERIODS.items():
            for side in (-1, 1):
                runs[periods, side] = ctl.run(erasure_to(side, periods / F0), cycles=cycles)
    # Without each run's calibration error, which is nearly all the rest's.
    results = [dataclasses.replace(run, calibration_error=0.0) for run in runs.values()]
    taus = [periods / F0 for periods in CYCLES_BY_PERIODS]
    # With the points' own errors. One degree of freedom widens a fit's at random.
    sides = [
        dw.Estimate(fit.w_infinity, fit.w_infinity.error / math.sqrt(max(fit.chi_squared, 1)))
        for fit in (fit_work(taus, results[first::2]) for first in (0, 1))
    ]
    mean = sum(sides) / 2
    scale = 2 * mean * sigma0.error / sigma0
    found = dw.Estimate(mean, math.hypot(*(side.error / 2 for side in sides), scale))
    print(f"W∞ = {found}; to the left {sides[0]}, to the right {sides[1]}")
    assert_agrees(found, math.log(2), error_below=0.018)


@pytest.mark.verify
@pytest.mark.parametrize(("periods", "cycles"), [(12, 900), (25, 500), (50, 300)])
def test_an_erasure_in_air_costs_what_a_model_with_that_friction_gives(periods, cycles):
    with emulator(bench="air", seed=13) as ctl:
        sigma0 = ctl.calibrate().sigma0
        runs = [ctl.run(erasure_to(side, periods / F0), cycles=cycles) for side in (-1, 1)]
    mean, expected = sum(run.work for run in runs) / 2, IN_AIR[periods]
    scatter = math.hypot(*(run.works.std() / math.sqrt(run.cycles) / 2 for run in runs))
    found = dw.Estimate(mean, math.hypot(scatter, 2 * mean * sigma0.error / sigma0, expected.error))
    print(f"W = {found}")
    assert_agrees(found, expected, error_below=0.025)
