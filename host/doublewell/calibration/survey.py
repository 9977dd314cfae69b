"""What the undriven oscillator shows: its resonance and resting place, noise, a higher mode."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from ..errors import CalibrationError
from ..estimate import Estimate
from ..recording.recording import Recording
from .likelihood import Array, Band, ModeFit, Parameters, droop, fit_mode, folded_white

_AVERAGES = 16
_PEAK_CONTRAST = 4.0
_LOWEST_BIN = 4
_IMAGES = np.arange(-3, 4)
_MODE_CONTRAST = 3.0
_MODE_FROM = 2.5
"""A higher mode is looked for from so many times f0."""
_MODE_HALF_BAND = 0.2
_WINDOW = "blackmanharris"


def longest_run(recording: Recording) -> Array:
    runs = recording.runs()
    return recording.x[max(runs, key=lambda run: run.stop - run.start)] if runs else recording.x


def _welch(recording: Recording) -> tuple[Array, Array]:
    x = longest_run(recording)
    if len(x) < 16 * _AVERAGES:
        raise CalibrationError("the link loses too many samples to calibrate: no stretch is whole")
    length = len(x) // _AVERAGES
    frequency, power = signal.welch(x, recording.rate, _WINDOW, length, 2 * length // 3)
    return frequency[1:-1], power[1:-1]


def strongest_peak(recording: Recording, near: float | None, *, last: bool) -> float | None:
    """The frequency of the highest peak that stands clear on both sides, if there is one.

    More power lower down may be a first mode that the record is too short to show. Unless this is
    the `last` look, when it must be drift, that counts as no peak.
    """
    frequency, power = _welch(recording)
    peaks = signal.find_peaks(np.log(power + 1e-300), prominence=math.log(_PEAK_CONTRAST))[0]
    # A ripple on the noise stands out from its neighbours, but not from the spectrum as a whole.
    peaks = peaks[power[peaks] > 2 * _PEAK_CONTRAST * np.median(power)]
    peaks = peaks[peaks >= _LOWEST_BIN]
    if near is not None:
        peaks = peaks[np.abs(frequency[peaks] / near - 1) < 0.3]
    elif not last:
        peaks = peaks[power[peaks] == power.max()]
    return float(frequency[peaks[np.argmax(power[peaks])]]) if len(peaks) else None


def first_guess(recording: Recording, f0: float) -> Parameters:
    frequency, power = _welch(recording)
    below = np.abs(frequency / f0 - 0.6) < 0.2
    force = (
        np.median((power * (1 - (frequency / f0) ** 2) ** 2)[below]) if below.any() else power[0]
    )
    return Parameters(f0, 0.03, math.log(force), math.log(np.quantile(power, 0.1)))


def mean_position(recordings: Sequence[Recording], density: float) -> Estimate:
    """The mean of x, whose spectrum at zero is `density`. A taper keeps the ringing out of it."""
    total = weight = squares = 0.0
    for recording in recordings:
        for run in recording.runs():
            taper = signal.windows.tukey(run.stop - run.start, 0.3)
            total += taper @ recording.x[run] / recording.rate
            weight += taper.sum() / recording.rate
            squares += taper @ taper / recording.rate
    return Estimate(total / weight, math.sqrt(density * squares / 2) / weight, "V")


def _thermal(frequency: Array, rate: float, mode: Parameters) -> Array:
    """A mode's spectrum after the decimator, with its aliases."""
    images = frequency + rate * _IMAGES[:, None]
    w = images / mode.f0
    response = droop(images, rate) ** 2 / ((1 - w * w) ** 2 + (mode.damping * w) ** 2)
    return math.exp(mode.log_force) * response.sum(axis=0)


@dataclass(frozen=True)
class _Excess:
    """A spectrum, beside what the known modes make of it."""

    frequency: Array
    power: Array
    known: Array
    white: Array

    def floor(self) -> Estimate:
        """By maximum likelihood, leaving out lines that no model has."""
        level = float(np.quantile(self.power / self.white, 0.2))
        for _ in range(12):
            expected = self.known + level * self.white
            lines = ndimage.binary_dilation(self.power > 2.5 * expected, iterations=4)
            weight = np.where(lines & ~lines.all(), 0, (self.white / expected) ** 2)
            level = max(weight @ ((self.power - self.known) / self.white) / weight.sum(), level / 4)
        # The windows overlap enough to use each sample about once.
        return Estimate(level, math.sqrt(1.1 / (_AVERAGES * weight.sum())), "V²/Hz")


def _excess(recording: Recording, modes: Sequence[Parameters]) -> _Excess:
    frequency, power = _welch(recording)
    kept = frequency > min(_MODE_FROM * modes[0].f0, frequency[-1] / 2)
    # The window smears a sharp mode further than its formula goes.
    for mode in modes:
        kept &= np.abs(frequency - _alias(mode.f0, recording.rate)) > 8 * np.diff(frequency[:2])
    frequency = frequency[kept]
    known = sum(_thermal(frequency, recording.rate, mode) for mode in modes)
    return _Excess(
        frequency, power[kept], np.asarray(known), folded_white(frequency, recording.rate)
    )


def _alias(frequency: float, rate: float) -> float:
    return abs(frequency - rate * round(frequency / rate))


def noise_floor(recordings: Sequence[Recording], modes: Sequence[Parameters]) -> Estimate:
    """The detector's white noise in V²/Hz."""
    floors = [_excess(recording, modes).floor() for recording in recordings]
    weights = np.array([floor.error**-2 for floor in floors])
    return Estimate(weights @ floors / weights.sum(), weights.sum() ** -0.5, "V²/Hz")


def _line(recording: Recording, first: Parameters) -> float | None:
    """Where the spectrum stands highest above the first mode and the floor, if it does."""
    excess = _excess(recording, [first])
    expected = excess.known + np.quantile((excess.power / excess.white), 0.3) * excess.white
    # A sharp mode shows in single bins, and a broad one in their running mean.
    for width, contrast in ((1, 3 * _MODE_CONTRAST), (max(len(expected) // 50, 8), _MODE_CONTRAST)):
        ratio = ndimage.uniform_filter1d(excess.power / expected, width)
        if ratio.max() > contrast:
            return float(excess.frequency[np.argmax(ratio)])
    return None


def higher_mode(fast: Recording, slower: Recording, first: Parameters) -> ModeFit | None:
    """The strongest other mode, if it stays put when the rate changes, as an alias would not."""
    seen, again = _line(fast, first), _line(slower, first)
    if seen is None or again is None:
        return None
    if abs(_alias(seen, slower.rate) - again) > 0.06 * seen:
        return None
    low, high = (1 - _MODE_HALF_BAND) * seen, (1 + _MODE_HALF_BAND) * seen
    bands = [
        band
        for recording in (fast, slower)
        if seen < 0.45 * recording.rate
        for band in Band.from_recording(recording, low, min(high, 0.49 * recording.rate))
    ]
    if not bands:
        return None
    power = np.abs(bands[0].x) ** 2
    variance = power.sum() / bands[0].seconds
    damping = 0.03
    force = variance * damping * 2 / (math.pi * seen)
    start = Parameters(seen, damping, math.log(force), math.log(np.quantile(power, 0.3)))
    fit = fit_mode(bands, start, driven=False)
    # A spur from electronics has no thermal force behind it.
    genuine = low < fit.values.f0 < high and fit.error(log_force=1) < 0.3
    return fit if genuine and fit.values.damping < 0.5 else None
