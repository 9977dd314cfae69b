"""Whether a spectrum with no unit holds powers or amplitudes, by the shape of its peak.

Away from a resonance, its power falls as 1/Δf² and its amplitude as 1/Δf. So a resonance on a
background is fitted around the strongest peak, once as the values and once as their squares. Both
fits are made to the logarithm of the values, where the scatter is the same for both.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, signal, stats

from ..analysis import Spectrum, fit_resonance
from ..analysis.spectral.lineshape import SpectralMode
from ..support.arrays import Array
from ..support.errors import DataError
from ..support.warning import muted

_DECISIVE = 9.0
"""A lead in χ². The wrong reading gains it in at most 0.14 % of cases, as it would 3 σ."""
_WIDTHS = 10
"""To each side of the peak, where its power has fallen to 1/400."""
_FEWEST_BINS = 40
"""To each side of a narrow peak, so that most lie beyond the blur of a window."""
_FURTHEST = 3.0
"""In ratio to f0. A cantilever's second mode lies at 6.3, and must stay outside."""
_OUTLIER = 4.0
"""In standard deviations. A line, or a peak that a window has blurred, counts for no more."""
_MOST_TILT = 2.0
"""The power of f that may colour a peak: friction with memory gives up to 1, and a velocity 2."""
_LEAST_SCATTER = 1e-4
"""A computed spectrum has none."""
_FAR = 30.0
"""A fit may move a logarithm so far from its start, which keeps every value finite."""


class _Reading(NamedTuple):
    q: float
    residuals: Array


def told_by_shape(
    frequency: Array, values: Array, band: tuple[float, float] | None
) -> Literal["power", "amplitude"]:
    """What `values` are. With no resonance there is nothing to tell by, and they are powers.

    Raises:
        DataError: There is a resonance, and its shape does not tell.
    """
    try:
        with muted():
            peak = fit_resonance(Spectrum(frequency, values), band=band)
    except DataError:
        return "power"
    f0, q = float(peak.f0), float(peak.q)
    low, high = band or (0, math.inf)
    bins_away = np.abs(np.arange(len(frequency)) - np.searchsorted(frequency, f0))
    near = (np.abs(frequency - f0) < _WIDTHS * f0 / q) | (bins_away < _FEWEST_BINS)
    near &= (frequency >= max(low, f0 / _FURTHEST)) & (frequency <= min(high, f0 * _FURTHEST))
    near &= values > 0
    logs = np.log(values[near] / values[near].max())
    power, amplitude = (_read_as(exponent, frequency[near], logs, f0, q) for exponent in (1, 2))
    if abs(lead := _lead(power.residuals, amplitude.residuals)) > _DECISIVE:
        return "power" if lead > 0 else "amplitude"
    raise DataError(
        f"its shape does not tell: Q is about {power.q:,.1f} if it is a power, and "
        f"{amplitude.q:,.1f} if it is an amplitude"
    )


def _read_as(exponent: int, frequency: Array, logs: Array, f0: float, q: float) -> _Reading:
    """Fit values whose power of `exponent` is a power spectrum, from a peak at `f0` with `q`."""
    lowest = exponent * float(np.quantile(logs, 0.1))

    def residuals(moves: Array) -> Array:
        shift, narrowing, height, tilt, floor, slope = moves
        damping = math.exp(-narrowing) / q
        mode = SpectralMode(f0 * math.exp(shift / q / _FAR), damping, math.exp(height) * damping**2)
        background = math.exp(lowest + floor) * (frequency / f0) ** slope
        peak = mode.psd(frequency) * (frequency / f0) ** (_MOST_TILT * tilt / _FAR)
        return logs - np.log(peak + background) / exponent

    scatter = max(_scatter(np.diff(logs, 2)) / math.sqrt(6), _LEAST_SCATTER)
    start = np.array([0.0, 0.0, 0.0, 0.0, -1.0, 0.0])
    found = optimize.least_squares(
        residuals, start, bounds=(-_FAR, _FAR), x_scale="jac", loss="soft_l1", f_scale=2 * scatter
    )
    return _Reading(q * math.exp(found.x[1]), found.fun)


def _scatter(values: Array) -> float:
    return float(stats.median_abs_deviation(values, scale="normal"))


def _lead(first: Array, second: Array) -> float:
    """By how much χ² is lower for the `first` residuals than for the `second`."""
    scatter = max(min(_scatter(first), _scatter(second)), _LEAST_SCATTER)
    residuals = np.clip(np.array([first, second]) / scatter, -_OUTLIER, _OUTLIER)
    squares = np.sum(residuals**2, axis=1)
    best = residuals[squares.argmin()]
    # Neighbours that err together, by a window or by a flaw of the model, count as one.
    lagged = signal.correlate(best, best)[len(best) :]
    tied = np.logical_and.accumulate(lagged > 0)
    variance = (squares.min() + 2 * lagged[tied].sum()) / len(best)
    return float((squares[1] - squares[0]) / max(variance, 1))
