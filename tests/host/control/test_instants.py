import numpy as np
import pytest

import doublewell as dw
from doublewell_sim.truth import use_true_parameters

# The stream's 2500 S/s are then exactly f0, where evenly spaced instants would stand still.
URL = "sim://?f0=2500&q=20&link=19216&seed=3"
W0 = 2 * np.pi * 2500


@pytest.fixture
def ctl():
    with dw.connect(URL) as controller:
        use_true_parameters(controller)
        yield controller


def test_given_the_true_parameters_a_record_takes_instants_that_see_every_phase(ctl):
    before = ctl.settings
    recording = ctl.record(2.0)
    assert (recording.sampling, recording.boxcars, recording.rate) == ("instants", 0, 2500)
    assert recording.lost == 0 and recording.settings["velocity_source"] == "observer"
    assert (ctl.settings.source, ctl.settings.enabled) == (before.source, before.enabled)

    sigma0, error = ctl.calibration.sigma0, (2 * 20 / (W0 * 2.0)) ** 0.5
    assert error < 0.04
    assert recording.x.var() / sigma0**2 == pytest.approx(1, abs=3.5 * error)
    assert recording.v.var() / (W0 * sigma0) ** 2 == pytest.approx(1, abs=3.5 * error)
    # At even spacing, neighbours would be correlated by exp(−π/Q) = 0.85.
    assert abs(np.corrcoef(recording.x[1:], recording.x[:-1])[0, 1]) < 0.06
    # The filter has a null at its own rate. The slow motion that is left comes to 0.1 σ0.
    assert ctl.record(0.2, instants=False).x.std() < 0.15 * sigma0


def test_a_rate_or_a_link_that_is_fast_enough_keeps_the_filter(ctl):
    assert ctl.record(0.02, rate=2500).sampling == "stream"
    with dw.connect("sim://?f0=2500") as quick:
        use_true_parameters(quick)
        assert quick.record(0.002).sampling == "stream"
        assert quick.record(0.002, instants=True).sampling == "instants"


def test_a_file_keeps_the_mode(ctl, tmp_path):
    assert "instants" in str(ctl.record_to(tmp_path / "run.h5", 0.05))
    assert dw.load(tmp_path / "run.h5").sampling == "instants"


def test_instants_need_a_calibration(ctl):
    ctl.calibration = None
    with pytest.raises(dw.CalibrationError, match="needs a calibration"):
        ctl.record(0.02, instants=True)
