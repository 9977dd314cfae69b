"""The Q and the switching rate that a tuning states, and how near the default emulator's are."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.potentials import box, harmonic, quartic, triple_well
from tests.sim.protocols.rig import F0, W0, agrees, mean, with_true_parameters


@pytest.mark.parametrize(
    ("query", "stiffness"),
    [("bench=lab", 4), *(pytest.param(q, 3, marks=pytest.mark.verify) for q in ("bench=air", ""))],
)
def test_a_stiff_well_rings_down_with_the_q_that_is_stated(query, stiffness):
    with dw.connect(f"sim://?seed=1&{query}") as controller, pytest.warns(dw.DoublewellWarning):
        controller.calibrate(seconds=2)
        stated = controller.potential(harmonic(stiffness)).q
        pluck = dw.Protocol(potential=harmonic(stiffness), force=2 * stiffness).step(force=0)
        ensemble = controller.run(pluck.hold(2 / F0), cycles=200, rate=20e3).ensemble
    # The mean of many cycles swings without the noise. Each eighth of them gives a Q.
    found = []
    for x, v in zip(*(np.array_split(each, 8) for each in (ensemble.x, ensemble.v)), strict=True):
        energy = stiffness * x.mean(axis=0) ** 2 + v.mean(axis=0) ** 2
        found.append(-np.polyfit(W0 * ensemble.t, np.log(energy), 1, w=np.sqrt(energy))[0])
    decay = mean(found)
    q = dw.Estimate(np.sqrt(stiffness) / decay, np.sqrt(stiffness) * decay.error / decay**2)
    print(f"Q = {q}, stated {stated}")
    assert agrees(q, stated, stated.error, most=0.06 * stated)
    assert stated < 0.9 * 10 * np.sqrt(stiffness)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("query", "wells"),
    [
        ("bench=lab", {"x1": 1}),
        ("bench=air", {"x1": 1.5, "x0": 0.2}),
        ("bench=lab", {"potential": quartic(1)}),
    ],
)
def test_it_switches_at_the_rate_that_is_stated(query, wells):
    with dw.connect(f"sim://?seed=2&{query}") as controller:
        controller.calibrate(seconds=8)
        made = (
            controller.double_well(**wells)
            if "x1" in wells
            else controller.potential(*wells.values())
        )
        controller.settle()
        found = controller.measure(15)
    print(f"{found.switch_rate}, stated {made.switch_rate}")
    assert found.expected_switch_rate == made.switch_rate and found.expected_q == made.q
    error = made.switch_rate.error
    assert agrees(found.switch_rate, made.switch_rate, error, most=0.04 * made.switch_rate)


def test_with_true_parameters_what_has_no_rate_or_no_q_says_so():
    with with_true_parameters("") as controller:
        assert "expected switch rate" in str(controller.double_well(1))
        assert controller.double_well(1, hysteresis=0.1).switch_rate is None
        assert controller.double_well(1, x0=2).switch_rate is None
        assert controller.potential(triple_well(1)).switch_rate is None
        assert controller.potential(box(wall=2)).q is None


@pytest.mark.verify
def test_the_default_emulator_stands_in_for_a_board(usual_clock):
    with dw.connect("sim://?seed=3") as controller:
        controller.calibrate(seconds=4)
        assert controller.potential(harmonic(4)).q > 20 / 1.2
        made = controller.double_well(2)
        controller.set_damping(0.2, thermal=True)
        controller.settle()
        found = controller.measure(20)
    # A Langevin model has 176.4 ± 1.4 passages a second at 1/Q = 0.1, and 174.7 ± 0.9 at 0.3.
    print(found.passage_rate, found.switch_rate, made.switch_rate)
    scale = 4 * controller.calibration.sigma0.error / controller.calibration.sigma0
    assert abs(found.passage_rate / 174.7 - 1) < 0.05 + 2 * np.hypot(
        scale, found.passage_rate.error / 174.7
    )
