"""Find and fit a thermal resonance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...recording.recording import Recording
from ...support.arrays import Array
from ...support.errors import DataError, SettingError
from ...support.estimate import Estimate
from ...support.printing import Tabulated
from ...support.units import checked, format_quantity
from ...support.warning import WarningText, warn
from ...theory.temperature import mean_variance
from ..series import Series, as_series
from .band_fit import BandFit, advantage, fit_band, is_blurred
from .lineshape import Instrument, Parameter, SpectralMode, SpectrumModel
from .overdamped import overdamping, slower_motion
from .peaks import Bins
from .search import POOR_MISFIT, RESOLVED_BINS, PeakKind, Rejected, Search, classify, lowest, search
from .spectra import Spectrum, format_band, segment_length, welch
from .tones import driving, is_mains
from .whittle import SHARES, shown_shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ADVANTAGE = 14.0
"""The fall in χ² that two more parameters bring by chance once in a thousand."""
_OCTAVE = 2.0
"""A narrower band cannot tell how noise or friction change with frequency."""
_WINDOW_ERROR = 0.06
"""The most that a usual window, if it is unknown, moves a width."""
_ROUGH_Q = 0.4
"""An error of Q beyond this share is too lopsided to be read as a standard error."""

FEEDBACK_ON = WarningText(
    "feedback_on",
    "the output varied during this record, so this is the resonance with the feedback or the "
    "drive on, not that of the free oscillator",
)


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
    air: Estimate | None = None
    """The share of the friction at f0 that is a fluid's, and rises as √f. None if none shows."""
    structural: Estimate | None = None
    """The share that is the lever's own loss, and falls as 1/f. The rest is viscous."""
    others: tuple[Mode, ...]
    """The other modes that were found, the strongest first."""
    band: tuple[float, float]
    """The frequencies in Hz that were fitted."""
    misfit: float
    """χ² per degree of freedom. Errors have been scaled up if chance does not explain it."""
    spectrum: Spectrum
    notes: tuple[WarningText, ...] = ()
    """Why the numbers may be wrong. Each was also given as a warning."""
    _fit: BandFit = field(compare=False)

    def psd(self, frequency: ArrayLike) -> Array:
        """The fitted density at `frequency` Hz, with the leakage and droop of `spectrum`."""
        frequency = np.asarray(frequency, float)
        return self._fit.psd(frequency.ravel()).reshape(frequency.shape)

    def as_dict(self) -> dict[str, Any]:
        """The results under their JSON keys."""
        return {
            "f0": self.f0,
            "q": self.q,
            "sigma": self.sigma,
            "air": self.air,
            "structural": self.structural,
            "floor": self.floor,
            "unit": self.spectrum.unit,
            "band": self.band,
            "misfit": self.misfit,
            "others": [{"f0": mode.f0, "q": mode.q, "sigma": mode.sigma} for mode in self.others],
            "notes": self.notes,
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the spectrum and the fit."""
        ax = self.spectrum.plot(ax)
        near = [m.f0 + m.width * np.linspace(-8, 8, 161) for m in self._fit.model.modes]
        frequency = np.unique(
            np.clip(np.concatenate([np.geomspace(*self.band, 1000), *near]), *self.band)
        )
        ax.plot(frequency, self.psd(frequency), label=f"f0 = {self.f0}\nQ = {self.q}")
        ax.legend()
        return ax

    def _rows(self) -> Sequence[Sequence[object]]:
        return [
            *super()._rows(),
            *([("air's share of friction", self.air)] if self.air else []),
            *([("structural share", self.structural)] if self.structural else []),
            ("noise floor", self.floor),
            ("band", format_band(*self.band)),
            ("χ² per degree", f"{self.misfit:.2f}"),
            *(("other mode", f"{m.f0}, Q = {m.q}, rms {m.sigma}") for m in self.others),
            *(("note", note) for note in self.notes),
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
    """Fit the strongest resonance by maximum likelihood.

    Args:
        data: A spectrum, a recording made with the feedback off, or samples. For samples, `rate`,
            `runs`, `unit` and `cic` are as for `spectrum`.
        band: The lowest and highest frequency to fit, in Hz. By default anywhere.

    Raises:
        DataError: There is no resonance, or the data do not determine its Q.
    """
    low, high = _checked_band(band)
    notes = _feedback(data) if isinstance(data, Recording) else []
    if not isinstance(data, Spectrum):
        found = _fit_series(as_series(data, rate, runs, unit, cic), low, high)
    elif rate is None and runs is None:
        found = _fit_spectrum(data, low, high)
    else:
        raise SettingError("rate and runs describe samples: a spectrum takes neither")
    return with_notes(replace(found, notes=()), *notes, *found.notes)


def with_notes(found: Resonance, *notes: WarningText) -> Resonance:
    """Warn of each, and keep it with the result."""
    for note in notes:
        warn(note.kind, note)
    return replace(found, notes=found.notes + notes)


def _feedback(recording: Recording) -> list[WarningText]:
    output = recording.output[np.isfinite(recording.output)]
    if not len(output) or not np.ptp(output):
        return []
    if recording.settings.get("v1") and not recording.settings.get("table"):
        raise DataError(
            "this was recorded in a double well, whose spectrum is not that of a resonance: "
            "record with the feedback off, or use analyze"
        )
    return [FEEDBACK_ON]


def _fit_series(series: Series, low: float, high: float) -> Resonance:
    # Short segments waste the least data, and a narrow peak needs long ones.
    *shorter, longest = sorted({segment_length(series, parts) for parts in (8, 2, 1)})
    spectra = cache(partial(welch, series))
    _refuse_a_drive(series, spectra(min([*shorter, longest])), low, high)
    doubtful = []
    for length in shorter:
        try:
            found = _fit_spectrum(spectra(length), low, high)
        except DataError:
            continue
        if found.f0 / found.q >= RESOLVED_BINS * series.rate / length:
            if not any(PeakKind.NARROW.value in note for note in found.notes):
                return found
            doubtful.append(found)
    found = _fit_spectrum(spectra(longest), low, high)
    return next((each for each in doubtful if abs(each.f0 - found.f0) < each.f0 / each.q), found)


def _refuse_a_drive(series: Series, spectrum: Spectrum, low: float, high: float) -> None:
    try:
        bins = Bins.of(spectrum, low, high)
    except DataError:  # Longer segments may give the band enough bins.
        return
    if reason := driving(series, bins):
        raise _no_resonance(bins, reason)


def _no_resonance(bins: Bins, reason: str) -> DataError:
    return DataError(f"no resonance from {format_band(*bins.frequency[[0, -1]])}: {reason}")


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
    searched = _searched(bins)
    alone = searched.modes
    main = alone[0].model.modes[0]
    best = alone[0]
    # The widest band that the model describes gives the most: narrow it until that is so.
    for edges in _bands(bins, main):
        trial = _fit_together(bins, [each.model.modes[0] for each in alone], *edges)
        if trial is None or classify(bins, trial) is not PeakKind.MODE:
            continue
        if trial.misfit.good or trial.misfit.value < best.misfit.value:
            best = trial
        if trial.misfit.good:
            break
    modes = [_mode(bins, best, i, spectrum.unit) for i in range(len(best.model.modes))]
    for each in alone[1:]:
        if best is alone[0] or not best.band[0] < each.model.modes[0].f0 < best.band[1]:
            modes.append(_mode(bins, each, 0, spectrum.unit))
    if not modes[0].q.error < modes[0].q:
        raise DataError(
            f"the peak at {format_quantity(modes[0].f0, 'Hz', 6)} may be a resonance, but these "
            "data do not determine its Q within a factor of two: a longer record is needed"
        )
    others = [mode for mode in modes[1:] if mode.q > 2 * mode.q.error]
    air, structural = (
        Estimate(best.parameters.values[key], best.error(key))
        if key in best.parameters.keys
        else None
        for key in SHARES
    )
    return Resonance(
        f0=modes[0].f0,
        q=modes[0].q,
        sigma=modes[0].sigma,
        floor=Estimate(best.model.floor, best.error("floor"), spectrum.psd_unit),
        air=air,
        structural=structural,
        others=tuple(sorted(others, key=lambda mode: -mode.sigma)),
        band=best.band,
        misfit=best.misfit.value,
        spectrum=spectrum,
        notes=tuple(_warnings(bins, best, modes[0].q, searched.rejected)),
        _fit=best,
    )


def _searched(bins: Bins) -> Search:
    found = search(bins)
    if found.modes:
        main = found.modes[0].model.modes[0]
        if reason := slower_motion(bins, main.f0, main.variance):
            raise _no_resonance(bins, reason)
        return found
    reason = overdamping(bins)
    for peak in found.rejected[:1]:
        reason = reason or slower_motion(bins, peak.frequency, peak.power) or str(peak)
    raise _no_resonance(bins, reason or "no peak with the shape of one stands out of the noise")


def _warnings(
    bins: Bins, best: BandFit, q: Estimate, rejected: list[Rejected]
) -> Iterator[WarningText]:
    mode = best.model.modes[0]
    for peak in rejected:
        if peak.power > mode.variance and not is_mains(peak.frequency, bins):
            yield WarningText(
                "stronger_line",
                f"{peak}. It was left out, though it is stronger than the mode that was fitted",
            )
            break
    # Of the records too short for their mode, those that pass are those that found too low a Q.
    if q.error > _ROUGH_Q * q:
        yield WarningText(
            "q_unsure", "Q is barely determined, and may be several times higher than this"
        )
    width = mode.width / bins.blur(mode.f0)
    if is_blurred(bins, mode) and (width < RESOLVED_BINS or not bins.tapered):
        yield WarningText(
            "q_unsure",
            f"the peak is only {width:.2g} bins wide, so Q comes from its area and its wings. "
            "That is too low if the spectrum was made without a tapered window",
        )
    if best.misfit.value > POOR_MISFIT and not best.misfit.good:
        yield WarningText(
            "poor_fit",
            "the peak is not quite that of a free thermal mode (χ² per degree "
            f"{best.misfit.value:.3g}): a frequency that wanders, a second mode or feedback would "
            "make Q wrong",
        )


def _bands(bins: Bins, main: SpectralMode) -> Iterator[tuple[float, float]]:
    """Ever narrower bands about `main`, starting with all the bins."""
    first, last = bins.frequency[[0, -1]]
    width = max(main.width, 4 * bins.spacing(main.f0))
    ratios = [math.inf, 10, 3, *(1 + n * width / main.f0 for n in (100, 30, 10, 4))]
    bands = {(max(first, main.f0 / ratio), min(last, main.f0 * ratio)) for ratio in ratios}
    yield from sorted(bands, key=lambda band: band[0] / band[1])


def _fit_together(bins: Bins, modes: list[SpectralMode], low: float, high: float) -> BandFit | None:
    """Fit the `modes` in a band together, with whatever else the data call for."""
    inside = tuple(mode for mode in modes if low < mode.f0 < high)
    if inside[:1] != (modes[0],):
        return None
    start = SpectrumModel(inside, lowest(bins, low, high))
    viscous = _with_background(bins, start, low, high, ())
    if not viscous or high <= _OCTAVE * low:
        return viscous
    free = fit_band(bins, viscous.instrument, viscous.model, low, high, SHARES)
    if not free or not (shares := shown_shares(free.parameters)):
        return viscous
    trial = _with_background(bins, start, low, high, shares)
    if trial and advantage(bins, trial, viscous) > _ADVANTAGE * trial.misfit.widening:
        return trial
    return viscous


def _with_background(
    bins: Bins, start: SpectrumModel, low: float, high: float, shares: Sequence[Parameter]
) -> BandFit | None:
    """With falling noise, and without aliases, if that is likelier."""
    instrument = Instrument(bins.welch)
    best = fit_band(bins, instrument, start, low, high, shares)
    if best and high > _OCTAVE * low:
        first = np.searchsorted(bins.frequency, low)
        density = float(np.mean(bins.psd[first : first + 3]))
        falling = replace(start, falling=density / 2, pivot=float(bins.frequency[first]))
        trial = fit_band(bins, instrument, falling, low, high, shares)
        if trial and advantage(bins, trial, best) > _ADVANTAGE:
            best = trial
    if best and bins.welch and not bins.welch.averaging.boxcars and high > bins.welch.rate / 8:
        trial = fit_band(bins, Instrument(bins.welch, aliased=False), best.model, low, high, shares)
        if trial and advantage(bins, trial, best) > 0:
            best = trial
    return best


def _mode(bins: Bins, found: BandFit, index: int, unit: str) -> Mode:
    mode = found.model.modes[index]
    f0, width = mode.f0, mode.width
    f0_error, width_error = found.error(("f0", index)), found.error(("damping", index))
    # Segments shorter than the ring-down are not independent, whatever the likelihood assumes.
    seconds = bins.averages / (bins.correlation * bins.spacing(f0))
    least = math.sqrt(
        mean_variance(math.tau * width * (bins.welch.seconds if bins.welch else seconds))
    )
    if not bins.welch:
        coarseness = bins.blur(f0) / width
        window = min(coarseness**2 if bins.tapered else coarseness / math.pi, _WINDOW_ERROR)
        f0_error = math.hypot(f0_error, bins.blur(f0) ** 2 / f0 / 2)
        width_error = math.hypot(width_error, window)
    q, sigma = f0 / width, math.sqrt(mode.variance)
    # A large error in a logarithm is lopsided: give its longer side.
    q_error, sigma_error = (
        math.expm1(min(max(error, least) * power, 10))
        for error, power in ((width_error, 1), (found.variance_error(index), 0.5))
    )
    return Mode(
        f0=Estimate(f0, max(f0_error, least * width / 2), "Hz"),
        q=Estimate(q, q * q_error),
        sigma=Estimate(sigma, sigma * sigma_error, unit),
    )
