import dataclasses

import numpy as np
import pytest

from doublewell import Estimate
from doublewell.tracking.drift_filter import DriftFilter
from doublewell.tracking.model import F0, GAIN, NAMES, Reference
from tests.sim.tracking.rig import with_true_parameters


def test_true_parameters_with_a_vague_slope_are_not_moved_and_with_a_clear_one_are():
    slopes = {"f0_drift": Estimate(1e-4, 1e-4), "gain_drift": Estimate(1e-4, 1e-5)}
    with with_true_parameters() as ctl:
        reference = Reference(dataclasses.replace(ctl.calibration, **slopes), ctl.identity)
    drift = DriftFilter(reference, np.zeros(len(NAMES)), sensitivity=0)
    drift.advance(10)
    assert drift.offset()[GAIN] == pytest.approx(1e-3)
    assert abs(drift.offset()[F0]) < 1e-6 and drift.covariance[F0, F0] < 2e-5**2
