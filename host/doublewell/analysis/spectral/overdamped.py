"""Telling motion that has no peak to find, as when it is overdamped, from mere noise."""

import math
from dataclasses import replace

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
_FALLEN = 0.25
"""Of the velocity's mean density so far. At Q = 1 that is at 2.5 f0, and no shoulder is so low."""
_BELOW_PEAK = 0.7
"""Of a peak's frequency. A small one adds little to the spectrum below that."""
_LEAST_WORTH = 30
"""Independent values in a group, whose median is then known to a quarter."""
_FEWEST_GROUPS = 8
_LEAST_HUMP = 3.0
"""Times the power per octave at the lowest frequencies. For drift and 1/f noise it is 1 or less."""


def shows_inertia(frequency: Array, level: Array, counts: np.ndarray) -> np.ndarray:
    """In which groups, of `counts` bins each, the velocity's spectrum has fallen off.

    Hops and diffusion make that spectrum flat, and a resonance gives it a peak. Only a mass, which
    cannot follow the bath's kicks, makes it fall.
    """
    density = level * frequency**2
    return density < _FALLEN * np.cumsum(density * counts) / np.cumsum(counts)


def slower_motion(bins: Bins, peak: float, power: float) -> str | None:
    """What to tell the user, if the `power` at `peak` Hz is small beside a broad hump below it.

    Power is weighted by frequency. A lever's higher modes are then small beside its first, and so
    is the hum of a building beside a cantilever.
    """
    below = bins.frequency < _BELOW_PEAK * peak
    fewest = math.ceil(_LEAST_WORTH * bins.correlation / bins.averages)
    if (count := below.sum() // fewest) < _FEWEST_GROUPS:
        return None
    slower = replace(bins, frequency=bins.frequency[below], psd=bins.psd[below])
    starts = fewest * (np.unique(np.geomspace(1, count, _GROUPS, endpoint=False).astype(int)) - 1)
    frequency = group_means(slower.frequency, starts)
    level = np.array([np.median(each) for each in np.split(slower.psd, starts[1:])])
    per_octave = (level - level.min()) * frequency
    if np.trapezoid(per_octave, frequency) < power * peak:
        return None
    # Drift and 1/f noise have no time of their own: they neither level off nor show inertia.
    levels_off = per_octave.max() > _LEAST_HUMP * per_octave[0]
    counts = np.diff(starts, append=below.sum())
    if not (levels_off or shows_inertia(frequency, level, counts).any()):
        return None
    hump = format_quantity(frequency[np.argmax(per_octave)], "Hz", 2)
    cause = overdamping(slower) or (
        f"most of the motion is near {hump}, and does not have the shape of a mode: it may be "
        "overdamped, or in a potential that is no parabola"
    )
    return f"{cause}. To fit the small peak at {format_quantity(peak, 'Hz', 3)}, give its band"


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
