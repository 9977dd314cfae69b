"""Steady states whose answers are known."""

import math

import doublewell as dw

ROCKING_WORK = dw.Estimate(0.200, 0.004)
CHAIN_FAILURES = dw.Estimate(0.186, 0.002)
"""Both are a separate Langevin model's, at Q = 10 and at Q = 7."""


def response(frequency, q):
    """x per unit of force, at so many times f0."""
    return 1 / (1 - frequency**2 + 1j * frequency / q)


def sine_work(amplitude, frequency, q):
    return -math.pi * amplitude**2 * response(frequency, q).imag


def rocking(period):
    return dw.Protocol(x1=2.5).sine(40 * period, force=0.2)


def chain(period):
    """Its `then` aims at the left."""
    merged = dw.Protocol(x1=5).ramp(period / 2, x1=0)
    aimed = merged.branch(
        chance=0.5, then=lambda p: p.step(x0=8), otherwise=lambda p: p.step(x0=-8)
    )
    return aimed.ramp(period / 2, x1=5).step(x0=0).hold(period)


def failures(result):
    means = (result.ended_left != result.took_then())[: result.cycles // 25 * 25].reshape(25, -1)
    return dw.Estimate(means.mean(), means.mean(axis=1).std(ddof=1) / 5)
