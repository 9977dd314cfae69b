"""Find and fit a thermal resonance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import DataError, SettingError
from ...estimate import Estimate
from ...printing import Tabulated
from ...recording.recording import Recording
from ...theory.temperature import mean_variance
from ...units import checked, format_quantity
from ..series import Array, as_series
from .lineshape import Instrument
from .peaks import Bins, Peak, find_peaks
from .spectra import Spectrum, format_band, segment_length, welch
from .whittle import Line, Model, WhittleFit, advantage, fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PEAKS = 12
_MAX_MODES = 5
_MIN_Q = 1.0
_RESOLVED_BINS = 2.0
_POOR_MISFIT = 4.0
_WING_CONTRAST = 30.0
_DRIFT_ADVANTAGE = 14.0


@dataclass(frozen=True, repr=False, kw_only=True)
class Mode(Tabulated):
    """One thermally driven mode."""

    f0: Estimate
    """Resonance frequency in Hz."""
    q: Estimate
    """Quality factor."""
    sigma: Estimate
    """Rms amplitude in the signal's unit, before any decimator."""

    def _rows(self) -> Sequence[Sequence[object]]:
        return [("f0", self.f0), ("Q", self.q), ("rms amplitude", self.sigma)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Resonance(Mode):
    """The strongest mode of a spectrum, and what lies around it."""

    floor: Estimate
    """White noise in unit²/Hz, one-sided, before any decimator."""
    others: tuple[Mode, ...]
    """The other modes that were found, the strongest first."""
    band: tuple[float, float]
    """The frequencies in Hz that were fitted."""
    misfit: float
    """χ² per degree of freedom. Errors have been scaled up if chance does not explain it."""
    spectrum: Spectrum
    _model: Model = field(compare=False)

    def psd(self, frequency: ArrayLike) -> Array:
        """The fitted density at `frequency`, with the leakage and droop of `spectrum`."""
        frequency = np.asarray(frequency, float)
        return self._model.psd(frequency.ravel()).reshape(frequency.shape)

    def as_dict(self) -> dict[str, Any]:
        """The results under their JSON keys."""
        return {
            "f0": self.f0,
            "q": self.q,
            "sigma": self.sigma,
            "floor": self.floor,
            "unit": self.spectrum.unit,
            "band": self.band,
            "misfit": self.misfit,
            "others": [{"f0": mode.f0, "q": mode.q, "sigma": mode.sigma} for mode in self.others],
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the spectrum and the fit."""
        ax = self.spectrum.plot(ax)
        near = [f0 + width * np.linspace(-8, 8, 161) for f0, width, _ in self._model.lines]
        frequency = np.unique(
            np.clip(np.concatenate([np.geomspace(*self.band, 1000), *near]), *self.band)
        )
        ax.plot(frequency, self.psd(frequency), label=f"f0 = {self.f0}\nQ = {self.q}")
        ax.legend()
        return ax

    def _rows(self) -> Sequence[Sequence[object]]:
        poor = " (not the shape of a free thermal mode)" if self.misfit > _POOR_MISFIT else ""
        return [
            *super()._rows(),
            ("noise floor", self.floor),
            ("band", format_band(*self.band)),
            ("χ² per degree", f"{self.misfit:.2f}{poor}"),
            *(("other mode", f"{m.f0}, Q = {m.q}, rms {m.sigma}") for m in self.others),
        ]


def fit_resonance(
    data: Spectrum | Recording | ArrayLike,
    rate: float | None = None,
    *,
    band: tuple[float, float] | None = None,
    runs: Sequence[slice] | None = None,
    unit: str = "V",
    cic: bool = False,
) -> Resonance:
    """Fit the strongest resonance in `band` (Hz, by default anywhere) by maximum likelihood.

    `data` is a spectrum, a recording made with the feedback off, or samples, for which the
    other arguments are those of `spectrum`. Raises `DataError` if there is no resonance.
    """
    low, high = _checked_band(band)
    if isinstance(data, Spectrum):
        if rate is not None or runs is not None:
            raise SettingError("rate and runs describe samples: a spectrum takes neither")
        return _fit_spectrum(data, low, high)
    series = as_series(data, rate, runs, unit, cic)
    # Short segments waste the least data, and a narrow peak needs long ones.
    *shorter, longest = sorted({segment_length(series, parts) for parts in (8, 2, 1)})
    for length in shorter:
        try:
            found = _fit_spectrum(welch(series, length), low, high)
        except DataError:
            continue
        if found.f0 / found.q >= _RESOLVED_BINS * series.rate / length:
            return found
    return _fit_spectrum(welch(series, longest), low, high)


def find_modes(spectrum: Spectrum, band: tuple[float, float] | None = None) -> list[Mode]:
    """The peaks that are thermal modes, each fitted on its own, the strongest first.

    Lines of interference are left out. Raises `DataError`, with the cause, if nothing remains.
    """
    return [_mode(each, 0, spectrum) for each in _modes(Bins.of(spectrum, *_checked_band(band)))]


def _checked_band(band: tuple[float, float] | None) -> tuple[float, float]:
    if band is None:
        return 0.0, math.inf
    if np.shape(band) != (2,):
        raise SettingError(f"band must be two frequencies in Hz, not {band!r}")
    low, high = (checked("band", edge, 0, 1e15, "Hz") for edge in band)
    if low >= high:
        raise SettingError(f"band must run from low to high, not from {format_band(low, high)}")
    return low, high


def _fit_spectrum(spectrum: Spectrum, low: float, high: float) -> Resonance:
    bins = Bins.of(spectrum, low, high)
    alone = _modes(bins)
    main = alone[0].model.lines[0]
    best = alone[0]
    # The widest band that the model describes gives the most: narrow it until that is so.
    for edges in _bands(bins, main):
        trial = _fit_band(bins, [each.model.lines[0] for each in alone], *edges)
        if trial is None or not _is_resonance(bins, trial):
            continue
        if trial.good or trial.misfit < best.misfit:
            best = trial
        if trial.good:
            break
    modes = [_mode(best, i, spectrum) for i in range(len(best.model.lines))]
    for each in alone[1:]:
        if best is alone[0] or not best.band[0] < each.model.lines[0].f0 < best.band[1]:
            modes.append(_mode(each, 0, spectrum))
    others = [mode for mode in modes[1:] if mode.q > 2 * mode.q.error]
    return Resonance(
        f0=modes[0].f0,
        q=modes[0].q,
        sigma=modes[0].sigma,
        floor=Estimate(best.model.floor, best.floor_error, spectrum.psd_unit),
        others=tuple(sorted(others, key=lambda mode: -mode.sigma)),
        band=best.band,
        misfit=best.misfit,
        spectrum=spectrum,
        _model=best.model,
    )


def _modes(bins: Bins) -> list[WhittleFit]:
    """Each peak that is a resonance, fitted on its own, the main one first."""
    peaks = find_peaks(bins)[:_MAX_PEAKS]
    found: list[tuple[Peak, WhittleFit]] = []
    narrow = []
    for peak in peaks:
        alone = _fit_peak(bins, peak, [known for known, _ in found])
        if alone is None:
            continue
        line = alone.model.lines[0]
        known = (each.model.lines[0] for _, each in found)
        if any(abs(line.f0 - other.f0) < max(line.width, other.width) / 2 for other in known):
            continue
        if _is_resonance(bins, alone):
            found.append((peak, alone))
        elif line.width < 2 * _RESOLVED_BINS * bins.spacing(line.f0):
            narrow.append(line.f0)
        if len(found) == _MAX_MODES:
            break
    if not found:
        reason = "no peak with the shape of one stands out of the noise"
        if narrow:
            reason = (
                f"the peak at {format_quantity(narrow[0], 'Hz', 6)} is a pure tone, or too "
                "narrow to resolve without a longer record"
            )
        raise DataError(f"no resonance from {format_band(*bins.frequency[[0, -1]])}: {reason}")
    # A wandering mains line can hold more power than the mode, but it lifts far fewer bins.
    least = 0.15 * found[0][0].significance
    found.sort(key=lambda pair: (pair[0].significance < least, -pair[1].model.lines[0].variance))
    return [alone for _, alone in found]


def _fit_peak(bins: Bins, peak: Peak, stronger: list[Peak]) -> WhittleFit | None:
    reach = max(5 * peak.width, 40 * bins.spacing(peak.frequency))
    low, high = max(peak.frequency - reach, peak.frequency / 3), peak.frequency + reach
    for other in stronger:
        between = (peak.frequency + other.frequency) / 2
        low, high = (
            (max(low, between), high) if between < peak.frequency else (low, min(high, between))
        )
    instrument = Instrument(bins.welch)
    line = Line(peak.frequency, peak.width, 1.0)
    unit_height = Model(instrument, (line,), 0.0).psd(np.array([peak.frequency]))[0]
    line = line._replace(variance=peak.height / unit_height)
    return fit(bins, Model(instrument, (line,), _lowest(bins, low, high)), low, high)


def _lowest(bins: Bins, low: float, high: float) -> float:
    """A first guess at the floor."""
    level = bins.median[(bins.frequency >= low) & (bins.frequency <= high)]
    return float(np.quantile(level, 0.1)) if len(level) else 0.0


def _is_resonance(bins: Bins, found: WhittleFit) -> bool:
    """Whether the first mode is a peak inside its band, of a width that the data can show."""
    f0, width, _ = line = found.model.lines[0]
    narrowest = 0.1 / bins.welch.seconds if bins.welch else bins.spacing(f0)
    centre = np.array([f0])
    peak = replace(found.model, lines=(line,), floor=0.0, drift=None).psd(centre)[0]
    background = found.model.psd(centre)[0] - peak
    # An unknown window can spread a tone over several bins.
    resolved = width > _RESOLVED_BINS * (1 if bins.welch else 2) * bins.spacing(f0)
    # Only its wings tell an unresolved mode from a tone, so they must show, and fit.
    winged = peak > _WING_CONTRAST * background and found.misfit < _POOR_MISFIT
    return bool(
        width > narrowest
        and (resolved or winged)
        and f0 / width > _MIN_Q
        and found.band[0] < f0 - width / 4
        and f0 + width / 4 < found.band[1]
        and peak > background / 4
        and found.errors[0].f0 < max(width, bins.spacing(f0))
    )


def _bands(bins: Bins, main: Line) -> Iterator[tuple[float, float]]:
    """Ever narrower bands about `main`, starting with all the bins."""
    first, last = bins.frequency[[0, -1]]
    width = max(main.width, 4 * bins.spacing(main.f0))
    ratios = [math.inf, 10, 3, *(1 + n * width / main.f0 for n in (100, 30, 10, 4))]
    bands = {(max(first, main.f0 / ratio), min(last, main.f0 * ratio)) for ratio in ratios}
    yield from sorted(bands, key=lambda band: band[0] / band[1])


def _fit_band(bins: Bins, lines: list[Line], low: float, high: float) -> WhittleFit | None:
    """Fit the `lines` in a band together, with whatever else the data call for."""
    inside = tuple(line for line in lines if low < line.f0 < high)
    if inside[:1] != (lines[0],):
        return None
    start = Model(Instrument(bins.welch), inside, _lowest(bins, low, high))
    best = fit(bins, start, low, high)
    if best and high > 2 * low:
        first = np.searchsorted(bins.frequency, low)
        density = float(np.mean(bins.psd[first : first + 3])) * bins.frequency[first]
        trial = fit(bins, replace(start, drift=(density / 2, 1.0)), low, high)
        if trial and advantage(bins, trial, best) > _DRIFT_ADVANTAGE:
            best = trial
    if best and bins.welch and not bins.welch.cic and high > bins.welch.rate / 8:
        filtered = replace(best.model, instrument=Instrument(bins.welch, aliased=False))
        trial = fit(bins, filtered, low, high)
        if trial and advantage(bins, trial, best) > 0:
            best = trial
    return best


def _mode(found: WhittleFit, index: int, spectrum: Spectrum) -> Mode:
    (f0, width, variance), errors = found.model.lines[index], found.errors[index]
    # Segments shorter than the ring-down are not independent, whatever the likelihood assumes.
    least = 0.0
    if spectrum.welch:
        least = math.sqrt(mean_variance(math.tau * width * spectrum.welch.seconds))
    q, sigma = f0 / width, math.sqrt(variance)
    # A large error in a logarithm is lopsided: give its longer side.
    q_error, sigma_error = (
        math.expm1(min(max(error, least) * power, 10))
        for error, power in ((errors.width, 1), (errors.variance, 0.5))
    )
    return Mode(
        f0=Estimate(f0, max(errors.f0, least * width / 2), "Hz"),
        q=Estimate(q, q * q_error),
        sigma=Estimate(sigma, sigma * sigma_error, spectrum.unit),
    )
