"""Each cycle's work and heat, against the model's truth and against closed forms.

The controller is handed the model's true parameters.
"""

import dataclasses
import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.potentials import harmonic, quartic
from tests.sim.protocols.rig import PERIOD, READING_CYCLES, W0, run_watched, with_true_parameters

CLOCK = 2e6


def opening(**start):
    return dw.Protocol(**start).hold(READING_CYCLES / CLOCK)


def ripple():
    """800 rows, each shorter than a sample of the stream."""
    t = np.arange(801) * 5e-6
    swell = np.clip(t - READING_CYCLES / CLOCK, 0, None) / t[-1]
    return dw.Protocol.from_arrays(t, force=3 * swell * np.sin(0.5 * W0 * t))


# In each fast drag, pairing x with the controls one clock cycle out would be off by 0.125 kT.
WATCHED = {
    "force": opening(force=-7).ramp(PERIOD, force=7),
    "signed x1": opening(x0=18, x1=-7).ramp(PERIOD, x1=7),
    "blend": opening(potential=harmonic(center=-7), second=harmonic(center=7)).ramp(
        PERIOD, blend=1
    ),
    "force on a table": opening(potential=harmonic(), force=-7).ramp(PERIOD, force=7),
    "jumps": opening().step(force=2).hold(PERIOD / 4).step(force=-1).ramp(PERIOD / 3, force=0),
    "threshold": opening(x1=1.5).ramp(PERIOD, x0=1).ramp(PERIOD, x0=-1, x1=-1).ramp(PERIOD, x1=2),
    "ripple": ripple(),
}


@pytest.mark.parametrize(
    ("name", "wiring"),
    [(name, "") for name in WATCHED]
    + [(name, "&gain=-1.3&offset=0.03&sample_rate=5e5") for name in ("force", "blend")],
)
def test_work_and_heat_are_the_models_own(name, wiring):
    cycles = 16
    with with_true_parameters(f"clock={CLOCK}&seed=1{wiring}") as controller:
        protocol = WATCHED[name].hold(1e-4)
        result, works, heats = run_watched(controller, protocol, cycles, equilibration=3e-3)
    # What is left is the observer's error: 0.015 σ0 in x and 0.15 in v.
    # `run_watched` takes the last force from the true x, and so cannot know it at a kink in U.
    x = np.add.outer(result.end_x, [-0.06, 0, 0.06])
    energy = protocol.energy(x.ravel(), protocol.duration).reshape(x.shape)
    clear = abs(np.diff(energy, 2)[:, 0]) < 0.02
    assert clear.sum() >= cycles - 2
    for found, true, scatter in ((result.works, works, 0.2), (result.heats, heats, 0.9)):
        error = (found - true)[clear]
        assert error.std() < scatter
        assert abs(error.mean()) < 4 * error.std(ddof=1) / math.sqrt(cycles)


def test_the_scatter_of_the_work_is_low_by_no_more_than_the_docs_say():
    with with_true_parameters("seed=8") as controller:
        protocol = opening().ramp(1.5 * PERIOD, force=5).hold(1e-4)
        result, works, _ = run_watched(controller, protocol, 60, equilibration=6e-3)
    (slope, _), covariance = np.polyfit(works, result.works, 1, cov=True)
    assert abs(slope - 1) < 0.015 + 3.5 * math.sqrt(covariance[0, 0]) < 0.04


def test_a_jump_costs_its_energy_and_the_bath_gets_it():
    protocol = dw.Protocol().step(force=4).hold(15 * PERIOD)
    with with_true_parameters("seed=2&clock=5e5") as controller:
        result = controller.run(protocol, cycles=60)
    # U jumps from x²/2 to (x − 4)²/2.
    assert np.std(result.works - (8 - 4 * result.start_x)) < 0.5
    assert abs(result.work - 8) < 3.5 * result.work.error
    assert np.mean(result.heats - result.works) == pytest.approx(0, abs=3.5 * math.sqrt(2 / 60))


@pytest.mark.parametrize("side", [1, -1])
def test_either_parabola_is_dragged_for_the_same_work(side):
    """With the threshold far off, x1 moves one well, whose bottom stays at U = 0."""
    protocol = dw.Protocol(x0=-12 * side).ramp(20 * PERIOD, x1=3)
    with with_true_parameters("seed=3&clock=5e5") as controller:
        result = controller.run(protocol, cycles=30)
    assert abs(result.work - 9 / (20 * 2 * math.pi) / 10) < 3.5 * result.work.error < 0.1
    # One cycle in 740 ends more than 3 σ0 from the bottom, and so across x = 0.
    assert (result.ended_left != (side < 0)).sum() <= 1


def test_stiffening_a_well_costs_its_free_energy():
    protocol = dw.Protocol(potential=harmonic(1), second=lambda x: 2 * x**2 + 3)
    with with_true_parameters("seed=4&clock=2e6") as controller:
        result = controller.run(protocol.ramp(6 * PERIOD, blend=1), cycles=200)
    expected = math.log(4) / 2 + 3
    assert result.free_energy_change == pytest.approx(expected, abs=1e-4)
    found = result.jarzynski_free_energy
    assert abs(found - expected) < 3.5 * found.error < 0.15


def test_cycles_start_with_boltzmanns_shares():
    """The right well is 2·x0·x1 = 1 kT higher."""
    with with_true_parameters("seed=5&clock=5e5") as controller:
        result = controller.run(dw.Protocol(x0=0.1, x1=5).hold(PERIOD), cycles=200)
    assert result.started_left.sum() == round(200 / (1 + math.exp(-1)))
    energy = ((abs(result.start_x) - 5) ** 2 + result.start_v**2) / 2
    assert energy.mean() == pytest.approx(1, abs=3.5 / math.sqrt(200))
    assert not result.works.any()


def test_a_tables_deep_wells_are_prepared_too():
    protocol = dw.Protocol(potential=quartic(9, x1=5), second=harmonic(center=-5))
    with with_true_parameters("seed=6&clock=1e6") as controller:
        result = controller.run(protocol.ramp(4 * PERIOD, blend=1), cycles=20)
    # Over 9 kT, Kramers' rate lets about one cycle in 300 hop back while it waits.
    assert (result.started_left != [True] * 10 + [False] * 10).sum() <= 1
    assert result.left_fraction == 1


def test_the_calibrations_error_is_what_a_wrong_calibration_does():
    """σ0 taken 2 % too large shrinks every energy by 4 %, here of a jump of 18 kT."""
    works = []
    for factor in (1, 1.02):
        with with_true_parameters("seed=7&clock=1e6") as controller:
            sigma0 = dw.Estimate(0.05 * factor, 0.05 * (factor - 1), "V")
            controller.calibration = dataclasses.replace(controller.calibration, sigma0=sigma0)
            result = controller.run(dw.Protocol().step(force=6 / factor), cycles=10)
            works.append(result.work)
    assert result.calibration_error == pytest.approx(works[0] - works[1], rel=0.1)
    assert result.work.error == math.hypot(result.calibration_error, result.statistical_error)
