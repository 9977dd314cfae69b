"""The maximum-likelihood fit of one mode to records of its position and of the force on it.

With w = f/f0 and D = 1 − w² + iw/Q, the Fourier coefficients of a record obey

    D·X − gain·exp(−2πif·delay)·U = thermal force + D × background noise + end effects.

The end effects are smooth in f, and are fitted as a polynomial. That makes the equation exact for
a record far shorter than the ring-down time, which is what lets it reach Q = 100,000.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..contract.frames import DECIMATOR_ORDER
from ..errors import CalibrationError
from ..recording.recording import Recording

Array = NDArray[np.float64]
Spectral = NDArray[np.complex128]

_END_TERMS = 8
_FEWEST_BINS = 6 * _END_TERMS
_BACKGROUND_SPREAD = 2.0
"""A weak prior on the log of the background, which a band full of thermal motion hardly shows."""
_MOST_STEPS = 80


class Parameters(NamedTuple):
    f0: float
    """Hz."""
    damping: float
    """1/Q."""
    log_force: float
    """Of the thermal force's spectrum, as V²/Hz of position."""
    log_background: float
    """Of the white noise on the position, in V²/Hz."""
    gain: float = 0.0
    delay: float = 0.0


_UNDRIVEN = 4


def droop(frequency: Array, rate: float) -> Array:
    """The decimator's response, in amplitude."""
    return np.sinc(frequency / rate) ** DECIMATOR_ORDER


def folded_white(frequency: Array, rate: float) -> Array:
    """The power of unit white noise after the decimator, with all its aliases."""
    angle = 2 * np.pi * frequency / rate
    return (33 + 26 * np.cos(angle) + np.cos(2 * angle)) / 60


@dataclass(frozen=True)
class Band:
    """A gap-free record's Fourier coefficients in a band, scaled so that |X|² is in V²/Hz."""

    frequency: Array
    x: Spectral
    output: Spectral
    folding: Array
    seconds: float
    ends: Array

    @classmethod
    def from_recording(cls, recording: Recording, low: float, high: float) -> list[Self]:
        bands = []
        for run in recording.runs():
            count = fft.prev_fast_len(run.stop - run.start, real=True)
            frequency = fft.rfftfreq(count, 1 / recording.rate)
            kept = (low <= frequency) & (frequency <= high)
            if kept.sum() < _FEWEST_BINS:
                continue
            frequency = frequency[kept]
            response = droop(frequency, recording.rate)
            x, output = (
                fft.rfft(values[run][:count])[kept]
                * math.sqrt(2 / (count * recording.rate))
                / response
                for values in (recording.x, recording.output)
            )
            ends = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(x)), _END_TERMS - 1)
            folding = folded_white(frequency, recording.rate) / response**2
            seconds = count / recording.rate
            bands.append(cls(frequency, x, output, folding, seconds, np.asarray(ends, np.float64)))
        return bands


@dataclass(frozen=True)
class ModeFit:
    values: Parameters
    covariance: Array

    def error(self, **slopes: float) -> float:
        """Of a function of the parameters, given its slope along each."""
        names = Parameters._fields[: len(self.covariance)]
        gradient = np.array([slopes.get(name, 0.0) for name in names])
        return math.sqrt(gradient @ self.covariance @ gradient)


def fit_mode(bands: Sequence[Band], start: Parameters, *, driven: bool) -> ModeFit:
    """Gauss-Newton steps from `start`, and the errors from the likelihood's true curvature."""
    if not bands:
        raise CalibrationError("the link loses too many samples to calibrate: no stretch is whole")
    count = len(start) if driven else _UNDRIVEN

    def evaluate(values: Array) -> tuple[float, Array, Array]:
        parameters = Parameters(*values.tolist())
        terms = [_terms(band, parameters, count) for band in bands]
        cost, gradient, curvature = (np.sum(parts, axis=0) for parts in zip(*terms, strict=True))
        index = Parameters._fields.index("log_background")
        pull = (parameters.log_background - start.log_background) / _BACKGROUND_SPREAD
        gradient[index] += pull / _BACKGROUND_SPREAD
        curvature[index, index] += _BACKGROUND_SPREAD**-2
        return cost + pull**2 / 2, gradient, curvature

    values = np.array(start[:count], float)
    cost, gradient, curvature = evaluate(values)
    for _ in range(_MOST_STEPS):
        step = -_inverse(curvature) @ gradient
        if -step @ gradient < 1e-3:
            break
        # A step may not move f0 by more than a tenth, nor a logarithm by more than 2.
        step /= max(1, 10 * abs(step[0] / values[0]), abs(step[1]) / 0.3, *np.abs(step[2:4]) / 2)
        for _ in range(20):
            trial = evaluate(values + step)
            if trial[0] < cost:
                values = values + step
                cost, gradient, curvature = trial
                break
            step /= 2
        else:
            break

    nudges = 0.1 / np.sqrt(np.diag(curvature))
    exact = np.array([(evaluate(values + d)[1] - gradient) / d.sum() for d in np.diag(nudges)])
    exact = (exact + exact.T) / 2
    if np.linalg.eigvalsh(exact * np.outer(nudges, nudges)).min() > 0:
        curvature = exact
    return ModeFit(Parameters(*values.tolist()), _inverse(curvature))


def _inverse(matrix: Array) -> Array:
    scale = np.outer(*[1 / np.sqrt(np.diag(matrix))] * 2)
    return np.linalg.pinv(matrix * scale, hermitian=True) * scale


def _terms(band: Band, p: Parameters, count: int) -> tuple[float, Array, Array]:
    """One band's negative log-likelihood, its gradient, and a positive stand-in for its Hessian."""
    w = band.frequency / p.f0
    stiffness = 1 - w * w + 1j * p.damping * w
    by_f0, by_damping = (2 * w * w - 1j * p.damping * w) / p.f0, 1j * w
    background = math.exp(p.log_background) * band.folding
    force = math.exp(p.log_force)
    noise = background * (stiffness.real**2 + stiffness.imag**2)
    weight = 1 / (force + noise)

    residual = stiffness * band.x
    slopes = {0: by_f0 * band.x, 1: by_damping * band.x}
    if count > _UNDRIVEN:
        drive = np.exp(-2j * np.pi * p.delay * band.frequency) * band.output
        residual -= p.gain * drive
        slopes |= {4: -drive, 5: 2j * np.pi * p.gain * band.frequency * drive}
    weighted = band.ends.T * weight
    parts = residual.view(float).reshape(-1, 2)
    parts -= band.ends @ np.linalg.solve(weighted @ band.ends, weighted @ parts)

    # The polynomial uses up some of the bins, and the terms that count bins must allow for it.
    free = 1 - _END_TERMS / len(w)
    power = weight * (residual.real**2 + residual.imag**2)
    spreads = weight * np.array(
        [
            2 * background * (stiffness.conj() * by_f0).real,
            2 * background * stiffness.imag * w,
            np.full_like(w, force),
            noise,
        ]
    )
    gradient, curvature = np.zeros(count), np.zeros((count, count))
    gradient[:_UNDRIVEN] = spreads @ (free - power)
    curvature[:_UNDRIVEN, :_UNDRIVEN] = spreads @ spreads.T
    moved, matrix = list(slopes), np.array(list(slopes.values())).view(float)
    scaled = 2 * matrix * np.repeat(weight, 2)
    gradient[moved] += scaled @ residual.view(float)
    curvature[np.ix_(moved, moved)] += scaled @ matrix.T

    def jacobian(f0: float, damping: float) -> float:
        return -free * _log_stiffness_sum(band, f0, damping)

    h = 1e-6
    gradient[0] += (jacobian(p.f0 * (1 + h), p.damping) - jacobian(p.f0 * (1 - h), p.damping)) / (
        2 * h * p.f0
    )
    gradient[1] += (jacobian(p.f0, p.damping + h) - jacobian(p.f0, p.damping - h)) / (2 * h)
    cost = power.sum() - free * np.log(weight).sum() + jacobian(p.f0, p.damping)
    return cost, gradient, curvature


def _log_stiffness_sum(band: Band, f0: float, damping: float) -> float:
    """Σ log|D|² over the bins, as the integral that it is once the record's start is given."""
    edges = (band.frequency[0] - 0.5 / band.seconds, band.frequency[-1] + 0.5 / band.seconds)
    ringing = cmath.sqrt(1 - damping**2 / 4)
    total = 0.0
    for sign, edge in zip((-1, 1), edges, strict=True):
        for root in (ringing, -ringing):
            z = damping / 2 + 1j * (edge / f0 - root)
            total += sign * 2 * (z * (cmath.log(z) - 1)).imag
    return total * f0 * band.seconds
