"""Environments on the bare spring whose θ is known, at 1270 Hz."""

import math

import numpy as np

import doublewell as dw

F0 = 1270.0
W0 = math.tau * F0


def ghost(coupling, temperature, q=10):
    """By Lyapunov's equation, for a ghost with the oscillator's own f0 and Q."""
    theta = 1 + (temperature - 1) / 2 * coupling**2 / (coupling**2 + (1 + coupling) / q**2)
    return dw.Environment(coupling=coupling, ghost_temperature=temperature), theta


def coloured(rms, time, q=10):
    """Likewise. `time` is in 1/ω0."""
    theta = 1 + rms**2 * q * time / (1 + time / q + time**2)
    return dw.Environment(noise_rms=rms, correlation_time=time / W0), theta


def delayed(gain, periods, q=10):
    """By the integral of the velocity's spectrum. Its tail goes as 1/ω²."""
    w = np.linspace(0, 200, 2_000_001)
    stiffness = 1 - w**2 + 1j * w / q - gain * np.exp(-1j * w * math.tau * periods)
    theta = 2 / (math.pi * q) * (np.trapezoid(abs(w / stiffness) ** 2, w) + 1 / w[-1])
    return dw.Environment(delay_gain=gain, delay=periods / F0), float(theta)


CASES = {
    "ghost at 0.05": lambda: ghost(0.05, 3),
    "ghost at 0.1": lambda: ghost(0.1, 3),
    "ghost at 0.3": lambda: ghost(0.3, 3),
    "coloured noise": lambda: coloured(0.5, 1),
    "delay of 0.25": lambda: delayed(0.05, 0.25),
    "delay of 0.75": lambda: delayed(0.05, 0.75),
    "delay of 10.25": lambda: delayed(0.05, 10.25),
}
EVERYTHING = dw.Environment(
    coupling=0.2,
    ghost_f0=1000,
    ghost_temperature=2,
    noise_rms=0.2,
    correlation_time=2 / W0,
    delay_gain=0.03,
    delay=1.25 / F0,
)
