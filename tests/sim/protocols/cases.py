"""Protocols whose work is known."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm

import doublewell as dw
from doublewell.potentials import harmonic
from tests.reference.reacting import TURN, harmonic_work, stored
from tests.sim.protocols.rig import PERIOD, W0

MODEL = {name: dw.Estimate(*pair) for name, pair in stored().items()}
L = 0.6

KICKS = dw.Protocol.from_arrays(
    np.array([0, 0, 40, 40, 210.6, 210.6, 250.6, 250.6]) * 1e-6,
    force=[0, 4.41, 4.85, 0.57, 2.43, -1.85, -1.41, 3],
)
"""A move by 3 σ0 in a third of a period, with a kick at each end. It costs 0.479 kT at Q = 10."""


def dragged_work(protocol, q):
    """⟨W⟩ of a protocol that moves only `force`, from 0, by the motion with no noise."""
    rows = protocol.arrays()
    state, work = np.array([0.0, 0.0, 0.0]), 0.0
    for time, change in zip(W0 * np.diff(rows["t"]), np.diff(rows["force"]), strict=True):
        # x, v and the force; then its rate, and ∫(force − x) dt.
        rates = np.zeros((5, 5))
        rates[0, 1] = rates[1, 2] = rates[2, 3] = rates[4, 2] = 1
        rates[1, :2], rates[4, 0] = (-1, -1 / q), -1
        if time:
            *state, rate, lag = expm(rates * time) @ [*state, change / time, 0]
            work += rate * lag
        else:
            work += change * (state[2] + change / 2 - state[0])
            state[2] += change
    return work


ONE_LOOK = dw.Protocol(force=-L).branch(x_above=0.0, then=lambda p: p.step(force=L))
ONE_LOOK_WORK = -2 * L * (norm.pdf(L) - L * norm.sf(L))


def first_passage(timeout):
    return dw.Protocol(force=-L).wait_until(x_above=L, timeout=timeout).step(force=L)


FIRST_PASSAGE_WORK = -2 * L * (norm.pdf(2 * L) - L * norm.sf(2 * L) + L * norm.cdf(2 * L))

BIT_FLIP = dw.Protocol(x1=5).step(x1=0).hold(PERIOD / 2).step(x1=5)


def demon(side):
    merged = dw.Protocol(x1=5, hysteresis=0.15).ramp(12 * PERIOD, x1=0)
    return merged.ramp(12 * PERIOD, force=5 * side).step(x1=5, force=0)


DEMON = demon(-1)

SQUEEZE = dw.Protocol(potential=harmonic(1), second=harmonic(4)).ramp(PERIOD / 2, blend=1)

STIRLING = (
    dw.Protocol(potential=harmonic(1), second=harmonic(3))
    .ramp(6 * PERIOD, blend=1)
    .step(temperature=3)
    .hold(3 * PERIOD)
    .ramp(6 * PERIOD, blend=0)
)
STIRLING_WORK = harmonic_work(10, [(6 * TURN, 1, 3, 1), (3 * TURN, 3, 3, 3), (6 * TURN, 3, 1, 3)])
