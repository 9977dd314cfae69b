"""The Q and the switching rate that a tuning states, and how near the default emulator's are."""

import numpy as np
import pytest
from scipy.signal import hilbert

import doublewell as dw
from doublewell.potentials import box, harmonic, quartic, triple_well
from doublewell_sim.truth import watch
from tests.sim.protocols.rig import W0, agrees, mean, with_true_parameters


@pytest.mark.parametrize(
    ("query", "stiffness", "physical"),
    [
        ("bench=lab", 4, None),
        pytest.param("bench=lab&clock=5e6", 4, 20, marks=pytest.mark.verify),
        # In air the drag at 2·f0 is 1 + 0.67 × (√2 − 1) times that at f0.
        pytest.param("bench=air&clock=5e6", 4, 15.66, marks=pytest.mark.verify),
        pytest.param("bench=lab", 0.25, 5, marks=pytest.mark.verify),
    ],
)
def test_a_harmonic_well_has_the_q_and_the_theta_that_are_stated(query, stiffness, physical):
    with dw.connect(f"sim://?seed=1&{query}") as controller:
        controller.calibrate(seconds=None if "q=" in query else 4)
        made = controller.potential(harmonic(stiffness))
        controller.settle()
        theta = watch(controller, 2).theta()
        record = controller.record(4)
        assert any(event.kind == "retuning" for event in record.events) and not record.flags
    # The energy forgets itself at the rate of the friction.
    swing = record.x - record.x.mean()
    delays = np.arange(1, 40) * round(made.q * record.rate / (20 * W0 * np.sqrt(stiffness)) + 0.5)
    found = []
    for part in np.array_split(hilbert(swing), 12):
        kept = [abs(np.vdot(part[:-delay], part[delay:])) for delay in delays]
        found.append(-2 * np.polyfit(W0 * delays / record.rate, np.log(kept), 1)[0])
    decay = mean(found)
    q = dw.Estimate(np.sqrt(stiffness) / decay, np.sqrt(stiffness) * decay.error / decay**2)
    print(f"Q = {q}, stated {made.q}; θ = {theta}, stated {made.theta}")
    assert agrees(q, made.q, made.q.error, most=0.07 * made.q)
    # A calibration that just glimpses the input stage counts it in its errors: 0.03, and not 0.02.
    assert agrees(theta, made.theta, made.theta.error, most=0.04)
    assert not physical or abs(made.q / physical - 1) < 0.05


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
def test_with_true_parameters_the_default_emulator_stands_in_for_a_board(usual_clock):
    """A calibration's error in σ0 would hide these: each percent of it is four of the passages."""
    with with_true_parameters("seed=3") as controller:
        assert controller.potential(harmonic(4)).q > 20 / 1.2
        controller.double_well(1)
        controller.settle()
        switches = controller.measure(40).switch_rate
        controller.double_well(2)
        controller.set_damping(0.2, thermal=True)
        controller.settle()
        passages = controller.measure(30).passage_rate
    # The passages are a Langevin model's, at 1/Q = 0.3.
    for found, physical, share in ((switches, 915.6, 0.015), (passages, 174.7, 0.05)):
        print(ratio := dw.Estimate(found / physical, found.error / physical))
        assert abs(ratio - 1) < share + 3 * ratio.error < 2.5 * share
