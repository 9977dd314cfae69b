"""A free-running trigger gets a cycle for each edge."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.controller import device_of
from doublewell.protocols.run import runner
from doublewell_sim.truth import change
from tests.sim.protocols.rig import with_true_parameters
from tests.sim.tracking.rig import collected

PERIOD = 0.02
DRAG = dw.Protocol().ramp(2e-3, force=1)


@pytest.fixture
def ctl(monkeypatch):
    def read(seconds=np.inf):
        port.machine.trigger(port.now() % PERIOD < PERIOD / 2)
        return own(min(seconds, PERIOD / 20))

    monkeypatch.setattr(runner, "_ROUND_SECONDS", 0.1)
    with with_true_parameters("bench=ideal&q=1000&seed=1") as controller:
        port = device_of(controller).link.port
        own, port.read = port.read, read
        yield controller


def test_no_edge_is_missed(ctl):
    result = ctl.run(DRAG, cycles=40, trigger="each")
    assert np.diff(result.times) == pytest.approx(PERIOD, rel=0.1) and not result.warnings


def test_a_drift_of_the_gain_is_still_followed_and_its_pause_is_told(ctl):
    ctl.track()
    change(ctl, drift_gain=0.2)
    with collected():
        result = ctl.run(dw.Protocol(x1=0.7).hold(5e-3), cycles=150, trigger="each")
    known = result.calibration
    assert result.cycles == 150 and any("follow the gain" in each for each in result.warnings)
    assert known.gain > 0.804 and ctl.settings.v1 * known.gain / known.sigma0 < 0.7 * 1.005
