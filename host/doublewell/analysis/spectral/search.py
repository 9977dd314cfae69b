"""Which of a spectrum's peaks are thermal modes, and why the others are not."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...support.units import format_quantity
from .band_fit import BLURRED_BINS, BandFit, fit_band, is_blurred
from .lineshape import Instrument, SpectralMode, SpectrumModel
from .peaks import Bins, Peak, find_peaks
from .residuals import mean_over_median
from .tones import is_harmonic

RESOLVED_BINS = 2.0
POOR_MISFIT = 4.0
_MAX_PEAKS = 12
_MAX_MODES = 5
_MIN_Q = 1.0
_WING_CONTRAST = 30.0
"""A peak so far above its background shows its wings with few averages."""
_WING_ERRORS = 4.0
"""By so many standard errors, a low peak's wings must exceed any that a tone can have."""
_UNWINDOWED_TONE_BINS = 0.7
"""Without a window, a tone has the wings of a mode up to 2/π of a bin wide."""
_TAIL = 4, 16, 32
"""In half widths: where a peak's tail begins, where it ends, and where the background does."""
_LEAST_TAIL = 0.04
"""A mode has 12 % of its power in that tail."""


class PeakKind(Enum):
    """What a peak is, as the end of a sentence."""

    MODE = "is a thermal mode"
    SHAPELESS = "does not have the shape of a mode"
    NARROW = "is a pure tone, or a mode too narrow to resolve without a longer record"
    WINGLESS = "lacks a mode's wings: it is a line of interference, or its frequency wandered"


class Rejected(NamedTuple):
    frequency: float
    power: float
    kind: PeakKind

    def __str__(self) -> str:
        return f"the peak at {format_quantity(self.frequency, 'Hz', 6)} {self.kind.value}"


@dataclass(frozen=True)
class Search:
    modes: list[BandFit]
    """Each fitted on its own, the main one first."""
    rejected: list[Rejected]
    """Tones and lines, the strongest first."""


def search(bins: Bins) -> Search:
    found: list[tuple[Peak, BandFit]] = []
    rejected: list[Rejected] = []
    sharp: list[tuple[float, float]] = []  # The frequency and the power of each unresolved peak.
    for peak in find_peaks(bins)[:_MAX_PEAKS]:
        alone = _fit_peak(bins, peak, [known for known, _ in found])
        if alone is None:
            continue
        mode = alone.model.modes[0]
        known = (each.model.modes[0] for _, each in found)
        if any(abs(mode.f0 - other.f0) < max(mode.width, other.width) / 2 for other in known):
            continue
        kind = classify(bins, alone)
        if mode.width <= RESOLVED_BINS * bins.spacing(mode.f0):
            power = _power(bins, peak)
            if any(is_harmonic(mode.f0, f, bins) for f, stronger in sharp if stronger > power):
                continue
            sharp.append((peak.frequency, power))
        if kind is PeakKind.MODE:
            found.append((peak, alone))
        elif kind is not PeakKind.SHAPELESS:
            rejected.append(Rejected(peak.frequency, _power(bins, peak), kind))
        if len(found) == _MAX_MODES:
            break
    # A wandering mains line can hold more power than the mode, but it lifts far fewer bins.
    least = 0.15 * found[0][0].significance if found else 0.0
    found.sort(key=lambda pair: (pair[0].significance < least, -pair[1].model.modes[0].variance))
    return Search([alone for _, alone in found], sorted(rejected, key=lambda peak: -peak.power))


def classify(bins: Bins, found: BandFit) -> PeakKind:
    """Whether the first mode is a peak inside its band, with a width that the data can show."""
    mode = found.model.modes[0]
    f0, width, centre = mode.f0, mode.width, np.array([mode.f0])
    peak = found.instrument.psd(SpectrumModel((mode,), 0.0), centre)[0]
    background = found.psd(centre)[0] - peak
    placed = (
        f0 / width > _MIN_Q
        and found.band[0] < f0 - width / 4
        and f0 + width / 4 < found.band[1]
        and peak > background / 4
        and found.error(("f0", 0)) < max(width, bins.spacing(f0))
    )
    if is_blurred(bins, mode) or width <= RESOLVED_BINS * bins.spacing(f0):
        # Only its wings tell an unresolved mode from a tone, so they must show, and fit.
        fits = found.misfit.value < POOR_MISFIT or _near_wings_fit(bins, found)
        winged = (peak > _WING_CONTRAST * background and fits) or _wings_show(bins, found)
        if not (placed and winged and width > _narrowest(bins, f0)):
            return PeakKind.NARROW
    elif not placed:
        return PeakKind.SHAPELESS
    if not found.misfit.good and _lacks_wings(bins, mode):
        return PeakKind.NARROW if width <= RESOLVED_BINS * bins.spacing(f0) else PeakKind.WINGLESS
    return PeakKind.MODE


def lowest(bins: Bins, low: float, high: float) -> float:
    """A first guess at the floor."""
    level = bins.median[(bins.frequency >= low) & (bins.frequency <= high)]
    return float(np.quantile(level, 0.1)) if len(level) else 0.0


def _narrowest(bins: Bins, f0: float) -> float:
    if bins.welch:
        return 0.1 / bins.welch.seconds
    # A tapered window leaves a tone no wings to speak of.
    return (0.1 if bins.tapered else _UNWINDOWED_TONE_BINS) * bins.blur(f0)


def _wings_show(bins: Bins, found: BandFit) -> bool:
    """Whether so many averages were taken that even a low peak's wings give its width."""
    mode = found.model.modes[0]
    least = mode.width * (1 - _WING_ERRORS * found.error(("damping", 0)))
    return found.misfit.good and least > _UNWINDOWED_TONE_BINS * bins.blur(mode.f0)


def _near_wings_fit(bins: Bins, found: BandFit) -> bool:
    """Whether both wings begin as the model's do, though a lumpy background spoils the rest."""
    mode = found.model.modes[0]
    blur = bins.blur(mode.f0)
    if not is_blurred(bins, mode) or mode.width < _UNWINDOWED_TONE_BINS * blur:
        return False
    for sign in (-1, 1):
        distance = sign * (bins.frequency - mode.f0) / blur
        wing = (distance > BLURRED_BINS - 1.5) & (distance < BLURRED_BINS + 1.5)
        if not wing.any():
            return False
        seen, expected = bins.psd[wing].mean(), found.psd(bins.frequency[wing]).mean()
        if not (abs(math.log(seen / expected)) < 0.4 and seen > 1.5 * found.model.floor):
            return False
    return True


def _lacks_wings(bins: Bins, mode: SpectralMode) -> bool:
    """Whether the power far from the centre is much too little for the width of the rest."""
    offset, half = bins.frequency - mode.f0, max(mode.width / 2, bins.spacing(mode.f0))
    # A fit to another shape gets the width wrong. A mode's quartiles are at its half widths.
    for _ in range(3):
        start, end, far = np.multiply(_TAIL, half)
        sides = [bins.psd[(end < sign * offset) & (sign * offset < far)] for sign in (-1, 1)]
        if not (levels := [np.median(side) for side in sides if len(side) >= 4]) or end > mode.f0:
            return False
        near = np.abs(offset) < end
        background = float(np.mean(levels)) * mean_over_median(bins.averages)
        excess = bins.psd[near] - background
        if excess.sum() <= 0:
            return False
        shares = np.maximum.accumulate(np.cumsum(excess)) / excess.sum()
        half = float(np.ptp(np.interp([0.25, 0.75], shares, offset[near]))) / 2
        if half < bins.spacing(mode.f0):
            return False
    tail = np.abs(offset[near]) > start
    noise = background * math.sqrt(2 * tail.sum() * bins.correlation / bins.averages)
    return bool(excess[tail].sum() + 2 * noise < _LEAST_TAIL * excess.sum())


def _power(bins: Bins, peak: Peak) -> float:
    spacing = bins.spacing(peak.frequency)
    near = np.abs(bins.frequency - peak.frequency) < max(peak.width, 4 * spacing)
    return float(np.sum(bins.psd[near] - bins.median[near].min())) * spacing


def _fit_peak(bins: Bins, peak: Peak, stronger: list[Peak]) -> BandFit | None:
    blur = bins.blur(peak.frequency)
    wide = _fit_near(bins, peak, stronger, max(5 * peak.width, 40 * blur))
    if wide is None or wide.misfit.value < POOR_MISFIT or not is_blurred(bins, wide.model.modes[0]):
        return wide
    # Forty coarse bins may span much else, and the wings of a narrow mode need fewer.
    close = _fit_near(bins, peak, stronger, 10 * blur)
    return close if close and close.misfit.value < POOR_MISFIT else wide


def _fit_near(bins: Bins, peak: Peak, stronger: list[Peak], reach: float) -> BandFit | None:
    low, high = max(peak.frequency - reach, peak.frequency / 3), peak.frequency + reach
    for other in stronger:
        between = (peak.frequency + other.frequency) / 2
        low, high = (
            (max(low, between), high) if between < peak.frequency else (low, min(high, between))
        )
    instrument = Instrument(bins.welch)
    mode = SpectralMode(peak.frequency, peak.width / peak.frequency, 1.0)
    unit_height = instrument.psd(SpectrumModel((mode,), 0.0), np.array([peak.frequency]))[0]
    start = SpectrumModel(
        (mode._replace(force=peak.height / unit_height),), lowest(bins, low, high)
    )
    return fit_band(bins, instrument, start, low, high)
