"""Each script in examples/ runs on the emulator, and finds what it says that it does."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from doublewell import Controller, Estimate
from tests.reference.environments import delayed, ghost
from tests.reference.reacting import harmonic_work
from tests.sim.protocols import steady
from tests.sim.protocols.cases import FIRST_PASSAGE_WORK, MODEL
from tests.sim.protocols.rig import W0, agrees

EXAMPLES = Path(__file__).parent.parent / "examples"
X = np.linspace(-10, 10, 2001)


def dimple_mean(found):
    weight = np.exp(-found["dimple"](X))
    x = found["recording"].x / found["recording"].calibration.sigma0
    means = x[: len(x) // 40 * 40].reshape(40, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / math.sqrt(40), X @ weight / weight.sum()


def slow_limit(found):
    """With the points' own errors. One degree of freedom widens the fit's at random."""
    limit, widening = found["fit"].w_infinity, max(found["fit"].chi_squared, 1)
    return limit, limit.error / math.sqrt(widening), math.log(2)


def rocking_works(found):
    """The sum over all wells, and the twin's."""
    works, ideal = [result.work for result in found["rocked"].values()], found["ideal"].values()
    return sum(works), math.hypot(*(each.error for each in (*works, *ideal))), sum(ideal)


def finished_push(found):
    """The device adds something, and stays near the push that leaves no swing in theory."""
    best = found["best"]
    assert best.unfinished_loss - best.twin_loss > 3.5 * best.unfinished_loss.error
    assert best.loss < best.unfinished_loss
    turn = expm(np.array([[0, 1], [-1, -1 / 10]]) * math.tau / 6)
    kick = (np.eye(2) - turn)[:, 0]
    push, _ = np.linalg.solve(np.column_stack([turn @ kick, kick]), [5, 0])
    return best.parameters[0], best.unfinished_loss / 2, push


def with_error(estimate, expected):
    return estimate, estimate.error, expected


# Each gives a measured value, its error and what theory says.
CHECKS = {
    "first_double_well": lambda found: with_error(found["result"].barrier, 2),
    "own_potential": dimple_mean,
    "erasure": slow_limit,
    "own_protocol": lambda found: with_error(found["result"].jarzynski_free_energy, math.log(2)),
    "first_passage_engine": lambda found: with_error(found["result"].work, FIRST_PASSAGE_WORK),
    "demon_erasure": lambda found: with_error(found["result"].work, MODEL["demon's ramps"]),
    "bit_flip": lambda found: with_error(found["result"].work, MODEL["bit flip"]),
    "crooks_crossing": lambda found: with_error(found["crossing"].free_energy, math.log(2)),
    "kramers_turnover": lambda found: with_error(found["measured"][-1], found["ideal"][-1].mean()),
    "stochastic_resonance": rocking_works,
    "erasure_chain": lambda found: with_error(
        steady.failures(found["result"]), steady.CHAIN_FAILURES
    ),
    "ghost_heat_flow": lambda found: with_error(
        found["flows"][-1], (ghost(0.3, 3)[1] - 1) * W0 / 10
    ),
    "cooling_by_delay": lambda found: with_error(found["thetas"][1], delayed(0.05, 0.25)[1]),
    "finished_on_the_device": finished_push,
    "stirling_engine": lambda found: with_error(found["result"].work, harmonic_work(10, STIRLING)),
}
STIRLING = [(5e-3 * W0, 1, 3, 1), (3e-3 * W0, 3, 3, 3), (5e-3 * W0, 3, 1, 3)]
QUICK = {"first_double_well": 0.15, "own_potential": 0.15, "own_protocol": 0.25, "erasure": 0.35}
"""The share by which each may be off as it stands. Those above PRECISE are run at length too."""
PRECISE = 0.2
LONGER = {
    "erasure": 4,
    "own_protocol": 3,
    "demon_erasure": 3,
    "bit_flip": 6,
    "stirling_engine": 3,
    "stochastic_resonance": 9,
    "ghost_heat_flow": 2,
}
"""How many times their cycles and their calibration it takes to reach PRECISE."""


def runs():
    for name in sorted(path.stem for path in EXAMPLES.glob("*.py")):
        if name in QUICK:
            yield pytest.param(name, 1, QUICK[name], id=name)
        if QUICK.get(name, 1) > PRECISE:
            longer = LONGER.get(name, 1)
            yield pytest.param(
                name, longer, PRECISE, id=f"{name}-precise", marks=pytest.mark.verify
            )


def lengthened(method, argument, factor):
    def call(*args, **options):
        return method(*args, **options | {argument: factor * options[argument]})

    return call


@pytest.mark.parametrize(("name", "longer", "share"), list(runs()))
def test_it_runs_and_agrees_with_theory(name, longer, share, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DOUBLEWELL_PORT", raising=False)
    monkeypatch.setattr(Controller, "run", lengthened(Controller.run, "cycles", longer))
    monkeypatch.setattr(
        Controller, "calibrate", lengthened(Controller.calibrate, "seconds", longer)
    )
    value, error, expected = CHECKS[name](runpy.run_path(str(EXAMPLES / f"{name}.py")))
    found = Estimate(value, error)
    print(f"{name}: {found}, expected {expected:.4f}")
    assert agrees(found, expected, most=share * abs(expected) / 3.5)
    assert list(tmp_path.glob("*.png"))
