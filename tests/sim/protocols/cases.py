"""Protocols whose work is known."""

from scipy.stats import norm

import doublewell as dw
from doublewell.potentials import harmonic
from tests.reference.reacting import TURN, harmonic_work, stored
from tests.sim.protocols.rig import PERIOD

MODEL = {name: dw.Estimate(*pair) for name, pair in stored().items()}
L = 0.6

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
