"""Each script in examples/ runs on the emulator, and finds what it says that it does."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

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


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_it_runs_and_agrees_with_theory(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DOUBLEWELL_PORT", raising=False)
    value, error, expected = CHECKS[script.stem](runpy.run_path(str(script)))
    assert abs(value - expected) < 4 * error < expected
    assert list(tmp_path.glob("*.png"))
