"""A stiff table rings down as theory says, which shows nanoseconds of error with no statistics."""

import numpy as np
import pytest

import doublewell as dw
from doublewell_sim.truth import true_calibration
from tests.sim.measuring import F0, GAIN, SIGMA0

Q, W0 = 1000, 2 * np.pi * F0


def decay_rate(recording):
    """Of the energy, in units of ω0, from the recording's first half to its second."""
    half = len(recording.x) // 2
    window = np.hanning(half)
    first, second = (np.cov(x, aweights=window) for x in recording.x[: 2 * half].reshape(2, -1))
    return np.log(first / second) / (W0 * half / recording.rate)


@pytest.mark.parametrize("stiffness", [4, 9])
@pytest.mark.parametrize("loop", ["", "&delay=4.9e-6", "&clock=4e6&sample_rate=1e6&delay=3e-6"])
def test_no_delay_is_left_far_above_the_resonance(loop, stiffness):
    with dw.connect(f"sim://?q={Q}{loop}") as noisy:
        calibration = true_calibration(noisy)
    with dw.connect(f"sim://?q={Q}&sigma0=0{loop}") as ctl:
        ctl.calibration = calibration
        tuning = ctl.potential(dw.potentials.harmonic(stiffness))
        ctl.set(output_offset=2.6 * np.sqrt(stiffness) * SIGMA0 / GAIN)
        ctl.wait(0.01)
        measured = decay_rate(ctl.record(0.1))
    # A spring that acts early by t damps by its stiffness × ω0·t.
    early = (measured - 1 / Q) / ((stiffness - 1) * W0)
    assert early == pytest.approx(tuning.settings.lead - tuning.delay, abs=3e-9)
