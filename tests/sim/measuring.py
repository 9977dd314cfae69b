"""Measurements on the emulator that use nothing of doublewell's analysis."""

import math

import numpy as np

import doublewell as dw
from doublewell.controller import device_of
from doublewell.support.estimate import Estimate

F0, Q, SIGMA0, GAIN, FLOOR = 1270.0, 10.0, 0.05, 0.8, 3e-9
ADC_STEP = 2.0**-13
BLOCKS = 50


def emulator(**query):
    return dw.connect("sim://?" + "&".join(f"{name}={value}" for name, value in query.items()))


def mean_of(samples):
    """The mean, with its error from the scatter between stretches of the record."""
    means = np.array([block.mean() for block in np.array_split(samples, BLOCKS)])
    return Estimate(means.mean(), means.std(ddof=1) / math.sqrt(BLOCKS))


def widened(estimate, *errors):
    """With the errors of what it is to be compared with."""
    return Estimate(estimate, math.hypot(estimate.error, *errors))


def switches_per_second(ctl, seconds):
    """By the comparator's own counter, over the emulator's own time."""
    port = device_of(ctl).link.port
    start, before = port.now(), ctl.status().switches
    ctl.wait(seconds)
    elapsed = port.now() - start
    return (ctl.status().switches - before) / elapsed
