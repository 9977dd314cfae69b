"""Telling an overdamped oscillator, which has no peak to find, from mere noise."""

import numpy as np
from scipy import optimize

from ...support.arrays import Array
from ...support.units import format_quantity
from .lineshape import thermal_psd
from .peaks import Bins
from .residuals import find_lines
from .spectra import group_means

_GROUPS = 40
_LEAST_FALL = 10.0
_MOST_SCATTER = 0.15
"""Rms of the logarithm about the fit, beyond what chance gives."""
_HIGHEST_Q = 1.3
_LOWEST_KNOWN_Q = 0.2


def overdamping(bins: Bins) -> str | None:
    """What to tell the user, if the spectrum is flat, and then falls as a damped mode's does."""
    keep = ~find_lines(bins.psd, 0.0, bins.averages, bins.median)
    if keep.sum() < _GROUPS:
        return None
    starts = np.unique(np.geomspace(4, keep.sum(), _GROUPS, endpoint=False).astype(int)) - 4
    frequency, psd = (group_means(values[keep], starts) for values in (bins.frequency, bins.psd))
    counts = np.diff(starts, append=keep.sum())
    errors = np.sqrt(bins.correlation / (bins.averages * counts) + _MOST_SCATTER**2)
    plateau = float(np.median(psd[:5]))
    if psd[-3:].mean() > plateau / _LEAST_FALL:
        return None

    def shape(at: Array, point: Array) -> Array:
        f0, q, level, floor = np.exp(point)
        return level * thermal_psd(at, f0, q, 1.0) / thermal_psd(0 * at, f0, q, 1.0) + floor

    corner = frequency[np.argmax(psd < plateau / 2)]
    start = np.log([corner, 0.5, 1.0, psd.min() / plateau / 2])
    solution = optimize.least_squares(
        lambda point: np.log(psd / plateau / shape(frequency, point)) / errors,
        start,
        bounds=(start - 12, start + 12),
    )
    q, curve = np.exp(solution.x[1]), shape(frequency, solution.x)
    flat = curve[min(3, len(curve) - 1)] > 0.8 * np.exp(solution.x[2])
    if not flat or q > _HIGHEST_Q or np.mean(solution.fun**2) > 1.5:
        return None
    corner = format_quantity(frequency[np.argmax(curve < curve[0] / 2)], "Hz", 2)
    quality = f"of about {q:.2g}" if q > _LOWEST_KNOWN_Q else f"below {_LOWEST_KNOWN_Q}"
    return (
        f"the spectrum is flat up to about {corner} and then falls, as that of an overdamped or "
        f"nearly overdamped oscillator does (Q {quality}), or of filtered noise. A fit needs a "
        "Q above 1"
    )
