"""Noise-free ring-downs, which show nanoseconds of error with no statistics."""

import numpy as np
import pytest

import doublewell as dw
from doublewell_sim.truth import true_calibration
from tests.sim.measuring import F0, GAIN, SIGMA0, emulator

Q, W0 = 1000, 2 * np.pi * F0
QUIETER = 1e4
SILENCED = pytest.mark.filterwarnings("ignore:the calibration no longer fits")
"""A record rightly notices that the plant has lost its noise."""


def quiet_with_true_parameters(**query):
    """A controller that is tuned for a noisy plant, on that plant without its noise."""
    with emulator(q=Q, **query) as noisy:
        calibration = true_calibration(noisy)
    silence = {"sigma0": 0}
    if "bench" in query:  # It needs some σ0, since its fringe is counted in those.
        silence = {"sigma0": SIGMA0 / QUIETER}
    if "fringe" in query:
        silence["fringe"] = query["fringe"] * QUIETER
    ctl = emulator(q=Q, **query | silence)
    ctl.track(False)
    ctl.calibration = calibration
    return ctl


def ring_down(ctl, stiffness, seconds):
    """The tuning of a harmonic well, and a record of it after a step of some 3 kT."""
    tuning = ctl.potential(dw.potentials.harmonic(stiffness))
    ctl.set(output_offset=2.6 * np.sqrt(stiffness) * SIGMA0 / GAIN)
    ctl.wait(seconds / 10)
    return tuning, ctl.record(seconds)


def left_over(ctl, stiffness):
    """The delay in s that a harmonic well's ring-down shows, beyond what the tuning means it to."""
    tuning, recording = ring_down(ctl, stiffness, 0.1)
    half = len(recording.x) // 2
    window = np.hanning(half)
    first, second = (np.cov(x, aweights=window) for x in recording.x[: 2 * half].reshape(2, -1))
    decay_rate = np.log(first / second) / (W0 * half / recording.rate)
    # A spring that acts early by t damps by its stiffness × ω0·t.
    early = (decay_rate - 1 / Q) / ((stiffness - 1) * W0)
    return tuning.settings.lead - tuning.delay - early
