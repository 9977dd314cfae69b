"""The spectrum of the undriven signal: thermal modes, and the detector's noise.

Mode k has the parameters `f_k` in Hz, `log_damping_k`, the logarithm of 1/Q, and `log_force_k`,
that of its thermal force's density as V²/Hz of position.
"""

import math
from collections.abc import Callable
from itertools import count, takewhile

import numpy as np

from ..support.arrays import Array, ComplexArray
from ..support.least_squares import Values
from .sampling import Sampling

Stage = Callable[[Array], ComplexArray]
"""The input stage's response."""

_TILT_KNEE = 16
_WINDOW_REACH = 40
"""Bins from a peak beyond which the window leaks nothing."""


def flat_stage(frequency: Array) -> ComplexArray:
    return np.ones_like(frequency, complex)


def mode_numbers(values: Values) -> list[int]:
    return list(takewhile(lambda number: f"f_{number}" in values, count()))


def mode_variance(values: Values, number: int) -> float:
    """V²."""
    ratio = math.exp(values[f"log_force_{number}"] - values[f"log_damping_{number}"])
    return math.pi / 2 * values[f"f_{number}"] * ratio


def density(
    values: Values, frequency: Array, sampling: Sampling, stage: Stage, resolution: float = 0.0
) -> Array:
    """In V²/Hz, as sampled, and as a Hann periodogram of that `resolution` would have it."""
    flicker = values.get("corner", 0.0) / frequency * sampling.droop(frequency) ** 2
    white = np.exp(values["log_floor"]) * (sampling.folded_white(frequency) + flicker)
    total = white * np.abs(stage(frequency)) ** 2
    for number in mode_numbers(values):
        mode = np.hstack([values[f"{name}_{number}"] for name in ("f", "log_damping", "log_force")])
        # Most of a fit's trial parameters leave this mode as it is.
        distinct, rows = np.unique(np.atleast_2d(mode), axis=0, return_inverse=True)
        f, damping, force = distinct[:, [0]], np.exp(distinct[:, [1]]), np.exp(distinct[:, [2]])
        shape = _thermal(f, damping, frequency, sampling, stage, resolution) * force
        total = total + (shape[rows.ravel()] if mode.ndim > 1 else shape[0])
    if "tilt" in values:
        # The stage is known from the tones, which cannot quite tell it from the amplifier.
        knee = (_TILT_KNEE * values["f_0"]) ** 2
        total = total * np.exp(values["tilt"] * frequency**2 / (frequency**2 + knee))
    return total


def _thermal(
    f: Array, damping: Array, frequency: Array, sampling: Sampling, stage: Stage, resolution: float
) -> Array:
    """1/|D|², summed over the aliases."""
    half, total = np.minimum(damping, 1.9) / 2, np.zeros((len(f), len(frequency)))
    ringing = np.sqrt(1 - half**2)
    reach = min(round(abs(f[0, 0]) / sampling.rate), 3) + 1
    for image in range(-reach, reach + 1):
        true = np.abs(frequency + image * sampling.rate)
        offset = true / f - ringing
        peak = 1 / (offset**2 + half**2)
        near = np.abs(true - f[0, 0]) < _WINDOW_REACH * resolution
        if near.any() and half[0, 0] * f[0, 0] < _WINDOW_REACH * resolution:
            radians = 2 * np.pi * f / resolution
            decay = radians * np.add(half, 1j * offset[:, near])
            peak[:, near] = radians / half * _hann_integral(decay)
        passed = (sampling.droop(true) * np.abs(stage(true))) ** 2
        total += passed * peak / ((offset + 2 * ringing) ** 2 + half**2)
    return total


def _hann_integral(z: np.ndarray) -> Array:
    """Re ∫₀¹ ρ(u)·exp(−zu) du, where ρ is the Hann window's autocorrelation."""
    total = np.zeros(z.shape, complex)
    for turns, triangle, sine in ((0, 2 / 3, 0), (1, 1 / 6, 1), (-1, 1 / 6, -1)):
        shifted = z - 2j * np.pi * turns
        plain = -np.expm1(-shifted) / shifted
        total += triangle * (1 - plain) / shifted + sine * plain / (4j * np.pi)
    return np.maximum(total.real, 0.0)
