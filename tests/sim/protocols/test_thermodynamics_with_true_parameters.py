"""Four results of stochastic thermodynamics, on the compiled gateware: briefly, and at length.

The controller is handed the model's true parameters.
"""

import cmath
import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols import erasure, fit_work
from tests.reference.values import REFERENCE
from tests.sim.protocols.rig import PERIOD, W0, agrees, with_true_parameters

LN2 = math.log(2)
SHORT, LONG = "clock=5e5", "clock=1e6"


def lengths(short, long, clocks=(SHORT, LONG)):
    runs = [(clocks[0], short), pytest.param(clocks[1], long, marks=pytest.mark.verify)]
    return pytest.mark.parametrize(("clock", "cycles"), runs)


def most(clock, short, long):
    """The largest error that still tells something, for a brief run and for a long one."""
    return long if clock == LONG else short


def sweep(query, make, cycles):
    with with_true_parameters(query) as controller:
        return {n: controller.run(make(n * PERIOD), cycles=count) for n, count in cycles.items()}


def fitted(results):
    fit = fit_work([n * PERIOD for n in results], list(results.values()))
    print(fit)
    return fit


@lengths(
    {3: 400, 12: 200, 50: 100},
    {3: 2000, 6: 2000, 12: 2000, 25: 2000, 50: 2000, 100: 1800},
)
def test_erasure_tends_to_landauers_bound(clock, cycles):
    results = sweep(f"{clock}&seed=1", erasure, cycles)
    for periods, result in results.items():
        print(periods, result.work)
        expected = REFERENCE[f"erasure in {periods} periods"]
        assert agrees(
            result.work, expected, expected.error, most=most(clock, 0.06, 0.025) * expected
        )
        assert result.started_left.mean() == pytest.approx(0.5, abs=0.002)
        assert result.left_fraction > 0.997
        assert result.cycles == cycles[periods]
    slowest = results[max(results)]
    # Half of the phase space is never reached by the reversed process.
    assert agrees(slowest.jarzynski, 0.5, most=most(clock, 0.02, 0.005))
    # Below some 10 periods the work falls short of the line in 1/τ.
    limit = fitted({n: result for n, result in results.items() if n >= 12}).w_infinity
    assert agrees(limit, LN2, most=most(clock, 0.05, 0.01))
    if clock == LONG:
        assert abs(limit - LN2) < 0.02
        # The heat scatters by 2 kT, so a brief run says nothing of it.
        assert agrees(results[12].heat, results[12].work, most=0.06)


@lengths({12: 200, 50: 100}, {12: 1500, 25: 1000, 50: 1500})
def test_a_cycle_that_erases_nothing_tends_to_an_ideal_oscillators_work(clock, cycles):
    def merge_and_split(tau):
        return dw.Protocol(x1=5).ramp(tau, x1=0).ramp(tau, x1=5)

    results = sweep(f"{clock}&seed=2", merge_and_split, cycles)
    limit = fitted(results).w_infinity
    # At these τ the work has yet to fall as 1/τ, so even an ideal oscillator's line misses 0.
    ideal = [
        dw.simulate(
            merge_and_split(n * PERIOD), f0=1 / PERIOD, q=10, cycles=10 * count, seed=n
        ).work
        for n, count in cycles.items()
    ]
    weights = [1 / result.work.error for result in results.values()]
    expected = np.polyfit([1 / n for n in cycles], ideal, 1, w=weights)[1]
    assert agrees(limit, expected, limit.error / math.sqrt(10), most=most(clock, 0.07, 0.015))
    assert results[12].work > 2 * results[12].work.error
    assert agrees(results[12].left_fraction, 0.5, most=most(clock, 0.04, 0.015))


def dragging_work(distance, seconds, q):
    """speed² × ∫ (τ − t)·C(t) dt over the ramp, with C the free oscillator's correlation."""
    tau, pole = W0 * seconds, complex(-1 / (2 * q), math.sqrt(1 - 1 / (4 * q * q)))
    integral = (cmath.exp(pole * tau) - 1 - pole * tau) / pole**2
    return (distance / tau) ** 2 * (complex(1, pole.real / pole.imag) * integral).real


# A slow clock gives the right mean work, but too little scatter: see docs/method/work.md.
@lengths(600, 8000, clocks=("clock=2e6", "clock=4e6"))
def test_a_dragged_well_obeys_jarzynski(clock, cycles):
    seconds = 1.5 * PERIOD
    with with_true_parameters(f"{clock}&seed=3") as controller:
        result = controller.run(dw.Protocol().ramp(seconds, force=5), cycles=cycles)
    expected = dragging_work(5, seconds, q=10)
    print(result, f"\n  closed form: {expected:.4f} kT")
    assert agrees(result.work, expected, most=1.1 * math.sqrt(2 * expected / cycles))
    # W is Gaussian, with a variance of twice its mean.
    assert result.works.var() == pytest.approx(2 * expected, rel=3.5 * math.sqrt(2 / cycles))
    assert result.jarzynski == pytest.approx(
        1, abs=3.5 * math.sqrt(math.expm1(2 * expected) / cycles)
    )
    assert result.free_energy_change == pytest.approx(0, abs=1e-6)


@lengths(300, 1500)
def test_fast_erasure_at_high_q_costs_one_kt(clock, cycles):
    with with_true_parameters(f"{clock}&q=100&seed=4") as controller:
        result = controller.run(erasure(5e-3), cycles=cycles)
    theta = np.mean(result.end_v**2)
    print(result, f"\n  θ at the end: {theta:.2f}")
    expected = REFERENCE["erasure at Q=100 in 5 ms"]
    # That tells it from ln 2, which is 0.34 kT less. One cycle of the long run costs 41 kT.
    assert agrees(result.work, expected, expected.error, most=most(clock, 0.07, 0.05))
    # The bath has had no time to take that energy.
    assert result.heat < result.work / 2 + 2 * result.heat.error
    if clock == LONG:
        assert result.work > LN2 + 5 * result.work.error and theta > 1.4
