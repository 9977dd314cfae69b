"""Landauer's bound on the lab bench, after `calibrate()` with no other knowledge."""

import math

import pytest

from doublewell.protocols import erasure, fit_work
from tests.sim.measuring import F0, emulator

CYCLES_BY_PERIODS = {12: 1000, 25: 600, 50: 1000}


@pytest.mark.verify
def test_a_slow_erasure_costs_ln_2():
    taus = [periods / F0 for periods in CYCLES_BY_PERIODS]
    with emulator(bench="lab", seed=12) as ctl:
        ctl.calibrate()
        results = [
            ctl.run(erasure(tau), cycles=cycles)
            for tau, cycles in zip(taus, CYCLES_BY_PERIODS.values(), strict=True)
        ]
    fit = fit_work(taus, results)
    print(fit)
    assert abs(fit.w_infinity - math.log(2)) < 0.03
    assert fit.w_infinity.error < 0.015
