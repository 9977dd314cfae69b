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


def ring_down(loop, stiffness, seconds):
    """The tuning, and a record of the noiseless oscillator after a step of some 3 kT."""
    with dw.connect(f"sim://?q={Q}{loop}") as noisy:
        calibration = true_calibration(noisy)
    with dw.connect(f"sim://?q={Q}&sigma0=0{loop}") as ctl:
        ctl.calibration = calibration
        tuning = ctl.potential(dw.potentials.harmonic(stiffness))
        ctl.set(output_offset=2.6 * np.sqrt(stiffness) * SIGMA0 / GAIN)
        ctl.wait(seconds / 10)
        return tuning, ctl.record(seconds)


@pytest.mark.parametrize(
    ("loop", "stiffness", "tolerance"),
    [
        ("", 4, 3e-9),
        ("&delay=1.7e-6", 4, 3e-9),
        ("&delay=4.9e-6", 4, 3e-9),
        ("&clock=4e6&sample_rate=1e6&delay=3e-6", 4, 3e-9),
        ("&clock=4e6&sample_rate=1e6&delay=3e-6", 9, 3e-9),
        # These two really keep some 3 ns of delay: see docs/method/observer.md.
        ("", 9, 5e-9),
        ("&delay=1.7e-6", 9, 5e-9),
    ],
)
def test_little_delay_is_left_far_above_the_resonance(loop, stiffness, tolerance):
    tuning, recording = ring_down(loop, stiffness, 0.1)
    # A spring that acts early by t damps by its stiffness × ω0·t.
    early = (decay_rate(recording) - 1 / Q) / ((stiffness - 1) * W0)
    # With no noise to dither them, the converters' steps alone are worth a nanosecond or two.
    assert early == pytest.approx(tuning.settings.lead - tuning.delay, abs=tolerance)


@pytest.mark.parametrize(("loop", "stiffness"), [("", 11), ("&clock=125e6&delay=15e-6", 9)])
def test_a_stiff_table_does_not_howl(loop, stiffness):
    """An output that swings from limit to limit would average to less than the table asks for."""
    _, recording = ring_down(loop, stiffness, 0.01)
    made = GAIN * recording.output.std() / recording.x.std()
    assert made == pytest.approx(stiffness - 1, rel=0.03)
