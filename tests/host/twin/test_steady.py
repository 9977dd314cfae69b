"""Sines, chance and cycles played back to back, on the twin."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols import ProtocolResult, crooks
from doublewell.protocols.results.averages import CYCLE, Averages
from tests.sim.protocols import steady
from tests.sim.protocols.rig import agrees


def played(protocol, cycles, *, q=10, seed=1, **options):
    return dw.simulate(protocol, f0=1, q=q, cycles=cycles, continuous=True, seed=seed, **options)


@pytest.mark.parametrize(("frequency", "amplitude"), [(0.8, 1), (1, 0.2), (3, 8)])
def test_a_sine_does_the_work_of_linear_response_and_the_bath_takes_it(frequency, amplitude):
    result = played(dw.Protocol().sine(1 / frequency, force=amplitude), 20_000)
    expected = steady.sine_work(amplitude, frequency, 10)
    assert agrees(result.work, expected, most=0.02 * expected)
    assert agrees(result.heat, expected, most=0.02 * expected)


def test_rocked_wells_and_a_chain_of_erasures():
    work = steady.ROCKING_WORK
    assert agrees(played(steady.rocking(1), 6000).work, work, work.error, most=0.012)
    chain, failures = played(steady.chain(1), 30_000, q=7), steady.CHAIN_FAILURES
    assert agrees(steady.failures(chain), failures, failures.error, most=0.006)
    assert np.array_equal(chain.start_x[1:100], chain.end_x[:99])


def test_the_errors_allow_for_the_likeness_of_cycles():
    drive, expected = dw.Protocol().sine(1, force=0.1), steady.sine_work(0.1, 1, 30)
    results = [played(drive, 1600, q=30, seed=seed) for seed in range(60)]
    pulls = [(result.work - expected) / result.work.error for result in results]
    assert 0.6 < np.std(pulls) < 1.25 and abs(np.mean(pulls)) < 0.45
    independent = np.mean([result.works.std() / 40 for result in results])
    assert np.std([result.work for result in results]) > 2.5 * independent


def test_the_error_is_the_same_however_the_cycles_come():
    rows = np.zeros(5000, CYCLE)
    rows["work"] = np.random.default_rng(1).normal(size=5000).cumsum()
    piecemeal = Averages()
    for part in np.array_split(rows, [1, 8, 8, 700, 3333]):
        piecemeal = piecemeal.then(part)
    expected = Averages.of(rows).error("work", correlated=True)
    assert piecemeal.error("work", correlated=True) == pytest.approx(expected)
    assert expected == pytest.approx(rows["work"].reshape(20, -1).mean(1).std() / 3.8, rel=0.05)


def test_a_branch_by_chance_is_taken_that_often_and_is_stored(tmp_path):
    tossed = dw.Protocol().branch(chance=0.2, then=lambda p: p.step(force=1)).hold(0.1)
    dw.simulate(tossed, f0=1, q=10, cycles=10_000, seed=1).save(tmp_path / "tossed.h5")
    result = ProtocolResult.load(tmp_path / "tossed.h5")
    assert abs(result.took_then().mean() - 0.2) < 4 * 0.004
    assert np.array_equal(result.works != 0, result.took_then())
    assert "a chance of 0.2" in str(result.protocol)
    with pytest.raises(dw.DataError, match="in 0 of the 10,000"):
        result.took_then(1)


def test_what_holds_only_from_equilibrium_is_not_given():
    result = played(dw.Protocol().sine(1, force=0.2), 1000)
    assert np.isnan([result.jarzynski, result.least_work]).all() and "e^−W" not in str(result)
    assert dw.simulate(result, cycles=1000).continuous and "back to back" in str(result)
    with pytest.raises(dw.DataError, match="not back to back"):
        crooks(result, result)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: played(dw.Protocol().ramp(1, force=1), 1000), "force goes from 0 to 1"),
        (lambda: played(dw.Protocol().sine(1, force=1), 100), "fewer than 520"),
        (lambda: played(dw.Protocol().wait_until(x_above=-9, timeout=99), 100), "fewer than"),
        (lambda: dw.Protocol().sine(1), "needs the amplitude"),
        (lambda: dw.Protocol().sine(1, damping=0.1), "damping at the sine's peak"),
        (lambda: dw.Protocol().sine(1, speed=0.1), "speed is not a control"),
        (lambda: dw.Protocol().sine(1, periods=1.5, x0=1), "whole number"),
        (lambda: dw.Protocol().branch(chance=1, then=lambda p: p), "from 0.001 to 0.999"),
        (lambda: dw.Protocol().wait_until(chance=0.5, timeout=1), "one condition of"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(dw.SettingError, match=message):
        make()
