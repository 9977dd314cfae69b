"""A mode too fast to be driven still folds into the records, and must not pass for the floor."""

import pytest

from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import F0, SIGMA0, emulator


def test_it_is_found_and_leaves_sigma0_right():
    with emulator(bench="lab", clock=6e5, seed=5) as ctl:
        found = ctl.calibrate(seconds=3)
    assert found.modes[-1].f == pytest.approx(17.55 * F0, rel=0.02)
    assert_agrees(found.sigma0, SIGMA0, error_below=0.015 * SIGMA0)
