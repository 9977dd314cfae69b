"""A mode too fast to be driven still folds into the records, and must not pass for the floor."""

import pytest

from tests.host.analysis.checks import assert_agrees
from tests.sim.measuring import F0, SIGMA0, emulator


@pytest.mark.parametrize(("seconds", "precision"), [(3, 0.015), (1.5, 0.03)])
def test_it_is_found_and_leaves_sigma0_right(seconds, precision):
    with emulator(bench="lab", clock=6e5, seed=5) as ctl:
        found = ctl.calibrate(seconds=seconds)
    assert found.floor < 6e-9
    assert found.modes[-1].f == pytest.approx(17.55 * F0, rel=0.02)
    assert_agrees(found.sigma0, SIGMA0, error_below=precision * SIGMA0)
