"""The true θ on benches whose friction has memory or drifts, whose force creeps, or that shake."""

import math

import pytest

from doublewell.controller import device_of
from doublewell_sim.truth import TruthProbe, change, present, watch
from tests.sim.measuring import F0, GAIN, SIGMA0, emulator

LENGTHS = [1, pytest.param(10, marks=pytest.mark.verify)]
QUIET = {"floor": 0, "latency": 1, "delay": 0}
LOOP_CYCLES = 4
"""Of a plain comparator on the `QUIET` bench: the gateware's 3, and the bench's 1."""


def switch(ctl, hysteresis=0.0):
    ctl.set(v1=SIGMA0 / GAIN, hysteresis=hysteresis * SIGMA0, lockup=200e-6)
    ctl.enable()
    ctl.wait(0.02)


def assert_agree(found, expected, *errors, within):
    assert abs(found - expected) < 4 * math.hypot(*errors) < within


@pytest.mark.parametrize("trait", [{"air": 0.67}, {"structural": 0.5}], ids=str)
def test_a_true_double_well_is_at_one_but_for_its_delay(trait):
    clock = 10e6
    with emulator(clock=clock, seed=1, **QUIET, **trait) as ctl:
        switch(ctl)
        theta = watch(ctl, 0.1, intervals=50).theta()
    # A delay τ takes out 2·x1·p0·τ, with p0 the density at the barrier. Twice that is allowed.
    p0 = math.exp(-0.5) / (math.sqrt(2 * math.pi) * (1 + math.erf(math.sqrt(0.5))))
    cooling = 10 * 2 * p0 * 2 * math.pi * F0 * LOOP_CYCLES / clock
    assert abs(theta - (1 - cooling)) < cooling + 4 * theta.error < 0.1


@pytest.mark.parametrize("seconds", LENGTHS)
@pytest.mark.parametrize("trait", [{"air": 0.67}, {"creep": 0.1}, {"shake": 0.2}], ids=str)
def test_the_balance_agrees_with_the_variance_and_keeps_the_first_law(trait, seconds):
    with emulator(seed=2, **trait) as ctl:
        switch(ctl, hysteresis=0.15)
        probe = watch(ctl, seconds)
    balance, variance = probe.theta(), probe.theta_by_variance()
    assert abs(balance - 1) > 4 * balance.error
    assert_agree(balance, variance, balance.error, variance.error, within=0.3 / seconds**0.5)

    first, *rest = probe.intervals
    ends = [each.x * each.force - (each.x**2 + each.v**2) / 2 for each in (first, rest[-1])]
    left = sum(each.heat - each.work - each.shaken for each in rest)
    assert left == pytest.approx(ends[1] - ends[0], abs=1e-6)


def test_shaking_at_f0_heats_by_half_the_square_of_its_swing():
    with emulator(shake=0.3, shake_f=F0, air=0.67, seed=3) as ctl:
        ctl.wait(0.02)
        theta = watch(ctl, 0.5, intervals=50).theta()
    assert_agree(theta, 1 + (0.3 * 10) ** 2 / 2, theta.error, within=0.8)


def test_the_balance_takes_the_q_of_each_moment():
    with emulator(drift_q=-10, seed=4) as ctl:
        port = device_of(ctl).link.port
        probe, start = TruthProbe(ctl), port.now()
        ctl.wait(0.3)
        drifted, end, q = probe.sample(), port.now(), present(ctl).q
        change(ctl, drift_q=0, q=20)
        ctl.wait(0.01)
        doubled = probe.sample()
    rate = 10 / 60
    assert q == pytest.approx(10 * math.exp(-rate * end), rel=1e-3)
    expected = 2 * math.pi * F0 / 10 * (math.exp(rate * end) - math.exp(rate * start)) / rate
    assert drifted.exchange == pytest.approx(expected, rel=1e-3)
    assert doubled.exchange == pytest.approx(doubled.duration / (2 * q))
