"""Each script in examples/ runs on the emulator, and finds what it says that it does."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.reference.reacting import harmonic_work
from tests.sim.protocols.cases import FIRST_PASSAGE_WORK, MODEL
from tests.sim.protocols.rig import W0

EXAMPLES = Path(__file__).parent.parent / "examples"
X = np.linspace(-10, 10, 2001)


def dimple_mean(found):
    weight = np.exp(-found["dimple"](X))
    x = found["recording"].x / found["recording"].calibration.sigma0
    means = x[: len(x) // 40 * 40].reshape(40, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / math.sqrt(40), X @ weight / weight.sum()


def with_error(estimate, expected):
    return estimate, estimate.error, expected


# Each gives a measured value, its error and what theory says.
CHECKS = {
    "first_double_well": lambda found: with_error(found["result"].barrier, 2),
    "own_potential": dimple_mean,
    "erasure": lambda found: with_error(found["fit"].w_infinity, math.log(2)),
    "own_protocol": lambda found: with_error(found["result"].jarzynski_free_energy, math.log(2)),
}
LONG_CHECKS = {
    "first_passage_engine": lambda found: with_error(found["result"].work, FIRST_PASSAGE_WORK),
    "demon_erasure": lambda found: with_error(found["result"].work, MODEL["demon's ramps"]),
    "bit_flip": lambda found: with_error(found["result"].work, MODEL["bit flip"]),
    "crooks_crossing": lambda found: with_error(found["crossing"].free_energy, math.log(2)),
    "stirling_engine": lambda found: with_error(found["result"].work, harmonic_work(10, STIRLING)),
}
STIRLING = [(5e-3 * W0, 1, 3, 1), (3e-3 * W0, 3, 3, 3), (5e-3 * W0, 3, 1, 3)]
SCRIPTS = [
    pytest.param(path, id=path.stem, marks=[pytest.mark.verify] * (path.stem in LONG_CHECKS))
    for path in sorted(EXAMPLES.glob("*.py"))
]


@pytest.mark.parametrize("script", SCRIPTS)
def test_it_runs_and_agrees_with_theory(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DOUBLEWELL_PORT", raising=False)
    value, error, expected = (CHECKS | LONG_CHECKS)[script.stem](runpy.run_path(str(script)))
    assert abs(value - expected) < 4 * error < abs(expected)
    assert list(tmp_path.glob("*.png"))
