"""Steady tones: the mains, a drive that swamps the thermal motion, and their harmonics."""

from dataclasses import replace

import numpy as np

from ...support.units import format_quantity
from ..series import Series
from .peaks import Bins
from .spectra import MIN_SEGMENT, welch

_MAINS = (50.0, 60.0)
_LOBE_BINS = 3
"""To each side of a tone. A Hann window keeps over 99.9 % of its power there."""
_DRIVEN_SHARE = 0.95
"""Of the power. Beside a weaker tone, a mode is fitted and the tone is named."""
_PARTS = 8
_STEADY = 0.03
"""Scatter of the amplitude. A thermal mode's is as small for about 1 % of its ring-down."""
_MOST_CHANCE = 0.05
"""That a frequency is as near to some harmonic by accident."""


def is_mains(frequency: float, bins: Bins) -> bool:
    slack = max(bins.spacing(frequency), 0.002 * frequency)
    return any(abs(frequency - n * mains) < slack for mains in _MAINS for n in range(1, 8))


def is_harmonic(frequency: float, fundamental: float, bins: Bins) -> bool:
    """Both are known to half a bin. False if that is too coarse to tell."""
    order = round(frequency / fundamental)
    slack = (order * bins.spacing(fundamental) + bins.spacing(frequency)) / 2
    return (
        order > 1 and abs(frequency - order * fundamental) < slack < _MOST_CHANCE * fundamental / 2
    )


def driving(series: Series, bins: Bins) -> str | None:
    """What to tell the user, if one steady tone holds nearly all the power in these `bins`."""
    top = bins.frequency[np.argmax(bins.psd)]
    reach = (_LOBE_BINS + 0.5) * bins.spacing(top)
    lobe = np.abs(bins.frequency - top) < reach
    share = bins.psd[lobe].sum() / bins.psd.sum()
    tone = float(np.average(bins.frequency[lobe], weights=bins.psd[lobe]))
    if share < _DRIVEN_SHARE or is_mains(tone, bins) or not _is_steady(series, tone):
        return None
    return (
        f"a steady tone at {format_quantity(tone, 'Hz', 4)} holds {share:.1%} of the power, as a "
        "drive's does. Record with the drive off, or give a band that leaves the tone out"
    )


def _is_steady(series: Series, tone: float) -> bool:
    """Whether its amplitude is the same in each part of the longest run."""
    longest = max(series.pieces, key=len)
    length = len(longest) // _PARTS
    if length < max(MIN_SEGMENT, _LOBE_BINS * series.rate / tone):
        return False
    amplitudes = []
    for part in longest[: length * _PARTS].reshape(_PARTS, -1):
        own = welch(replace(series, pieces=[part]), length)
        lobe = np.abs(own.frequency - tone) < _LOBE_BINS * series.rate / length
        amplitudes.append(np.sqrt(own.psd[lobe].sum()))
    return bool(np.std(amplitudes) < _STEADY * np.mean(amplitudes))
