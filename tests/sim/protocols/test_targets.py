"""Known works, after a real `calibrate()`, on the lab's bench. Quick ones also use the built-in."""

import contextlib
import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols import crooks
from tests.sim.protocols import cases
from tests.sim.protocols.cases import MODEL
from tests.sim.protocols.rig import PERIOD, agrees, mean

pytestmark = pytest.mark.verify

LAB = "bench=lab&seed=12"
PLANTS = {"built-in": "seed=11", "lab": LAB}
BRIEF = {"equilibration": 8 * PERIOD}
"""Five damping times, for protocols that leave less than 1 kT behind."""
CLOCKS = {1.25e6: 20, 5e6: 8, 1e7: 4}
"""The seconds of calibration at each."""


@pytest.fixture(scope="module")
def calibrated():
    """Gives a controller for a query, and calibrates each once."""
    made = {}
    with contextlib.ExitStack() as stack:

        def controller(query, clock=1.25e6):
            query += f"&clock={clock}"
            if query not in made:
                made[query] = stack.enter_context(dw.connect(f"sim://?{query}"))
                made[query].calibrate(seconds=CLOCKS[clock])
            return made[query]

        yield controller


@pytest.fixture(params=PLANTS)
def plant(request):
    return PLANTS[request.param]


def check(name, found, expected):
    """The target is 0.02 or 3 %. The error must be smaller, and 3.5 of it are allowed."""
    print(
        f"{name}: {found}, expected {dw.Estimate(expected, error := getattr(expected, 'error', 0))}"
    )
    assert agrees(found, expected, error, most=max(0.02, 0.03 * abs(expected)))


def test_one_look(calibrated, plant):
    result = calibrated(plant).run(cases.ONE_LOOK, cycles=2500, **BRIEF)
    check("one look", result.work, cases.ONE_LOOK_WORK)


def test_first_passage(calibrated):
    """A prediction scatters, and so gets there sooner than x does."""
    controller = calibrated(LAB, 1e7)
    result = controller.run(cases.first_passage(0.1), cycles=2500, **BRIEF)
    check("first passage", result.work, cases.FIRST_PASSAGE_WORK)
    check(
        "its wait",
        mean(result.durations / PERIOD),
        MODEL["first passage's wait, seen through noise"],
    )


def test_crooks_crossing(calibrated):
    both = cases.SQUEEZE, cases.SQUEEZE.reversed()
    found = crooks(*(calibrated(LAB, 1e7).run(each, cycles=1200, **BRIEF) for each in both))
    check("ΔF", found.free_energy, math.log(2))


def test_a_demons_erasure(calibrated):
    """To both sides, between which the cost of the rest's error cancels."""
    controller = calibrated(LAB, 5e6)
    runs = [controller.run(cases.demon(side), cycles=1000, lockup=PERIOD / 4) for side in (-1, 1)]
    sigma0 = controller.calibration.sigma0
    for name, array, expected in (
        ("ramps", "works", MODEL["demon's ramps"]),
        ("switches", "feedback_works", MODEL["demon's switches"]),
    ):
        left, right = (mean(getattr(run, array)) for run in runs)
        both = (left + right) / 2
        error = math.hypot(left.error / 2, right.error / 2, 2 * both * sigma0.error / sigma0)
        check(name, dw.Estimate(both, error), expected)


def test_a_stirling_cycle(calibrated):
    result = calibrated(LAB, 5e6).run(cases.STIRLING, cycles=1800)
    print(f"Stirling: {result.work}, expected {cases.STIRLING_WORK:.4f}")
    assert agrees(result.work, cases.STIRLING_WORK, most=0.03)


def test_a_bit_flip(calibrated, plant):
    result = calibrated(f"{plant}&q=100").run(cases.BIT_FLIP, cycles=4000)
    check("bit flip", result.work, MODEL["bit flip"])
    check("its starting ⟨v²⟩", mean(result.start_v**2), 1)
    print("a cycle takes", cycle := np.diff(result.times).mean())
    assert cycle < 25e-3 and (result.started_left != result.ended_left).all()
