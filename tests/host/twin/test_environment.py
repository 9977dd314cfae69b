"""The ideal twin's ghost, coloured noise and delayed feedback."""

import math

import numpy as np
import pytest

import doublewell as dw
from tests.host.protocols.results import assert_same
from tests.reference.environments import CASES, EVERYTHING, F0
from tests.sim.protocols.rig import agrees, mean


@pytest.mark.parametrize("name", ["ghost at 0.1", "coloured noise", "delay of 10.25"])
def test_the_heat_and_the_velocities_are_those_of_the_formulas(name):
    environment, theta = CASES[name]()
    held = dw.Protocol().hold(10 / F0).within(environment)
    result = dw.simulate(held, f0=F0, q=10, cycles=6000, continuous=True, seed=1)
    given = max(result.ghost_work, result.noise_work, result.delay_work, key=abs)
    for flow in (result.heat, given):
        assert agrees(flow, (theta - 1) * math.tau, most=0.15)
    assert agrees(mean(result.end_v**2), theta, most=0.06)


def test_cycles_that_rest_start_from_the_steady_state():
    environment, theta = CASES["ghost at 0.3"]()
    result = dw.simulate(dw.Protocol().hold(1e-4).within(environment), f0=F0, q=10, cycles=3000)
    assert math.isnan(result.jarzynski) and math.isnan(result.least_work)
    seeded = dw.simulate(result, cycles=3000, seed=2)
    assert agrees(mean(seeded.start_v**2), theta, most=0.06)


def test_moving_the_coupling_costs_the_free_energy_of_both():
    tying = dw.Protocol(force=1).step(coupling=0.3).ramp(1 / F0, coupling=1)
    tying = tying.within(dw.Environment(ghost_f0=F0 / 2))
    result = dw.simulate(tying, f0=F0, q=10, cycles=40_000, seed=3)
    stiffness = np.array([[2, -1], [-1, 1.25]])
    expected = (math.log(np.linalg.det(stiffness) / 0.25) + 1 - np.linalg.inv(stiffness)[0, 0]) / 2
    assert result.free_energy_change == pytest.approx(expected, abs=1e-4)
    assert agrees(result.jarzynski_free_energy, expected, most=0.01)
    assert np.allclose(result.works, result.coupling_works)


def test_a_runaway_is_refused_with_the_limit():
    heating = dw.Protocol().hold(1e-3).within(dw.Environment(delay_gain=0.11, delay=0.75 / F0))
    with pytest.raises(dw.SettingError, match=r"between -0\.\d+ and 0\.1$"):
        dw.simulate(heating, f0=F0, q=10)


def test_a_file_keeps_the_environment_and_its_works(tmp_path):
    protocol = dw.Protocol(potential=([-9, 0, 9], [50, 0, 50])).ramp(0.2, coupling=0.3)
    result = dw.simulate(protocol.within(EVERYTHING), f0=F0, q=10, cycles=5, rate=5e3, seed=1)
    result.save(tmp_path / "r.h5")
    assert_same(loaded := dw.ProtocolResult.load(tmp_path / "r.h5"), result)
    assert loaded.protocol.environment == result.protocol.environment
    result.save(tmp_path / "r.csv")
    assert ",ghost_work (kT),noise_work (kT)," in (tmp_path / "r.csv").read_text("utf-8")
