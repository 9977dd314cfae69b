"""The first look at the undriven input: is anything there, and at about what frequency?"""

import math
from collections.abc import Iterator

import numpy as np

from ...analysis.spectral.peaks import Bins, Peak, find_peaks
from ...analysis.spectral.spectra import Spectrum, spectrum
from ...settings.identity import Identity
from ...support.errors import CalibrationError, DataError
from ...support.units import format_quantity
from ..sampling import Sampling, fastest_stream
from .acquisition import Acquisition, lossy_link

LEAST_Q = 2
"""With less, the peak hardly stands above the spectrum at low frequency."""
NEARBY = 0.3
"""How far, as a share, a resonance may be from `f0_near`. A lever's data sheet is no better."""

_FASTEST_LOOK = 2e6
"""Samples a second: five for each period of the fastest oscillator, at 400 kHz."""
_BURST_SAMPLES = 4096
"""They take a twentieth of a second over a link of 4 Mbaud."""
_BURST_STEP = 8
"""From one burst's rate to the next, so that any peak has 100 periods in one of them."""
_STREAM_SECONDS = (0.02, 0.1, 0.5, 2.5)
"""The last holds 250 periods of the slowest oscillator, at 100 Hz."""
_FEWEST_SAMPLES = 1024
"""Eight segments of 64 bins, in which a peak can just be found."""
_FEWEST_PERIODS = 100
"""In a look that is trusted: the peak is then a dozen bins from zero."""
_LINE_BINS = 3
"""To each side, a Hann window spreads a line so far."""
_WING_BINS = 12
"""A sharp mode has three quarters of its wings' power within so many."""
_DAMPED_CONTRAST = 100
"""Of the lowest bins over the floor. 1/f noise gives less, so something moves."""


def find_resonance(identity: Identity, acquire: Acquisition, near: float | None) -> float:
    """Roughly, from ever slower and longer records. The fast ones come first, and show no alias."""
    looks = list(_looks(identity, near))
    for number, (sampling, seconds) in enumerate(looks, 1):
        x = acquire.listen(sampling, seconds, "Looking for the resonance").x
        if len(x) < _FEWEST_SAMPLES // 2:
            raise lossy_link()
        if np.ptp(x) == 0:
            raise CalibrationError(
                f"the input is dead: it stays at {format_quantity(x[0], 'V')}. "
                "Is the detector on, and wired to the ADC?"
            )
        seen, last = spectrum(x, sampling.rate), number == len(looks)
        f0 = _strongest_peak(seen, near, last=last)
        if f0 and (f0 * len(x) / sampling.rate >= _FEWEST_PERIODS or last):
            return f0
    low, high = (np.median(part) for part in (seen.psd[3:30], np.array_split(seen.psd, 4)[1]))
    if not near and low > _DAMPED_CONTRAST * high:
        raise too_damped()
    where = "near" if near else "below"
    where += " " + format_quantity(near or looks[0][0].rate / 2, "Hz")
    if low > _DAMPED_CONTRAST * high:
        raise CalibrationError(f"there is no resonance {where}: try without `f0_near`")
    raise CalibrationError(
        f"the input looks dead: it has {format_quantity(x.std(), 'V', 2)} rms of "
        f"noise, and no resonance {where}. Is the detector aligned, and wired to the ADC?"
    )


def too_damped() -> CalibrationError:
    return CalibrationError(
        "the oscillator is too damped: the input moves, but its spectrum has no clear peak. "
        f"Calibration needs a Q of {LEAST_Q} or more"
    )


def _looks(identity: Identity, near: float | None) -> Iterator[tuple[Sampling, float]]:
    streamed = min(fastest_stream(identity), _FASTEST_LOOK)
    rate = min(identity.sample_rate, _FASTEST_LOOK, 16 * (near or math.inf))
    while rate > 1.5 * streamed:
        burst = Sampling.near(identity, rate, least=rate)
        yield burst, _BURST_SAMPLES / burst.rate
        rate /= _BURST_STEP
    stream = Sampling.near(identity, streamed)
    for seconds in _STREAM_SECONDS:
        yield stream, max(seconds, _FEWEST_SAMPLES / stream.rate)


def _strongest_peak(seen: Spectrum, near: float | None, *, last: bool) -> float | None:
    """More power lower down may be a first mode that the record is too short to show.

    Unless this is the `last` look, when it must be drift, that counts as no peak.
    """
    try:
        bins = Bins.of(seen, 0, math.inf)
    except DataError:
        return None
    peaks = find_peaks(bins)
    if near:
        peaks = [peak for peak in peaks if abs(peak.frequency / near - 1) < NEARBY]
    if not peaks:
        return None
    step = bins.spacing(peaks[0].frequency)

    def power(peak: Peak, core: float) -> float:
        away = np.abs(bins.frequency - peak.frequency)
        return float(bins.psd[(core <= away) & (away < max(peak.width, _WING_BINS * step))].sum())

    # A line can hold more power than the mode, but has no wings.
    best = max(peaks, key=lambda peak: power(peak, _LINE_BINS * step))
    lower = (
        seen.psd[: 2 * _LINE_BINS].sum() + bins.median[bins.frequency < best.frequency / 2].sum()
    )
    return best.frequency if near or last or power(best, 0) > lower else None
