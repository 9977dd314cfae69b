"""Finds the modes in a calibration's spectra, which are at several rates, and fits them all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...analysis.spectral.lineshape import Instrument, Parameter, SpectralMode, SpectrumModel
from ...analysis.spectral.residuals import find_lines
from ...analysis.spectral.spectra import HANN_BINS, Welch, group_means
from ...analysis.spectral.whittle import SHARES, Groups, SpectrumFit, fit_spectra, shown_shares
from ...support.arrays import Array, ComplexArray
from ...support.least_squares import Prior
from ..sampling import Sampling
from .spectra import NoiseSpectrum

_CORE_BINS = 5
"""So near a sharp peak, bins rise and fall together with the mode's slowly changing energy."""
_GROUPS_PER_E_FOLD = 16
"""Of the distance from a peak. A wing's mean over such a group is its middle's to 0.1 %."""
_MOST_TRIES = 8
"""At a further mode. Each costs a fit, and a cantilever shows three or four."""
_LEAST_LIKELIHOOD = 16.0
"""The log-likelihood that a further mode must gain. Chance gives up to 10 in 20,000 places."""
_LEAST_EXCESS = 1.3
"""Over the model. A smaller one is a fault of the floor's shape, however significant."""
_ALIAS_ODDS = 3.0
"""The log-likelihood that each further fold must gain."""
_MOST_FORCE_ERROR = 0.35
"""A mode's thermal force must stand about three errors above nothing."""
_FADED_FORCE_ERROR = 1.0
"""A mode that was found is given up again when its force is within one error of nothing."""
_MOST_DAMPING = 0.8
"""Of a mode. A broader bump has no peak, and only bends the floor."""
_WILD_SHARE = 3.0
"""A friction's shares are from 0 to 1. A fit that goes so far beyond has lost the peak."""
_FIRST_DAMPING = 0.3
"""The most that a first guess is given, so that the fit starts from a peak."""
_NEARBY = 0.15
"""The share of its frequency by which the first look may have missed the peak."""
_FALSE_TONES = 1e-5
"""By chance, in a driven spectrum. It is small, since a tone on the peak has potentials refused."""
_PEAK_E_FOLDS = 1.0
"""To each side of f0. Beyond, the thermal motion is weak, and the undriven records show a tone."""
_FAINTEST_TONE = 0.01
"""Q × its share of the variance. A fainter one heats a double well by under 0.3 %."""

Stage = Callable[[Array], ComplexArray]


class Tone(NamedTuple):
    """A line of interference."""

    f: float
    variance: float
    """V², before the averaging."""
    error: float


class NoiseFit:
    def __init__(self, spectra: Sequence[NoiseSpectrum], stage: Stage | None) -> None:
        self.spectra, self._stage = spectra, stage
        self._quiet = [each for each in spectra if not each.periods]
        self._expected = {each: self._instrument(each).at(each.frequency) for each in spectra}

    def search(self, near: float) -> SpectrumFit:
        """Every mode that the undriven records show, starting with the peak `near` that."""
        first = self._quiet[0]
        upper = first.frequency > first.frequency[-1] / 2
        floor = np.median((first.psd / self._instrument(first).white(first.frequency))[upper])
        # An input stage that the tones have not shown yet must not pass for a mode.
        bare = SpectrumModel((), floor + 1e-30, falling=0.0, tilt=0.0)
        seen = min(self._quiet, key=lambda each: (near > each.frequency[-1], each.resolution))
        found = self._refined_in_search(
            _adding(bare, self._guess(bare, seen, near, _NEARBY * near, near))
        )
        tried: list[tuple[float, float]] = []
        for _ in range(_MOST_TRIES):
            if not (start := self._next_mode(found.model, tried)):
                break
            # While a mode was missing, 1/f noise may have crowded out the floor.
            trial = self._refined_in_search(replace(bare, modes=(*found.model.modes, start)))
            if _is_thermal(trial, len(found.model.modes)):
                found = trial
        thermal = [m for number, m in enumerate(found.model.modes) if _is_thermal(found, number)]
        if len(thermal) < len(found.model.modes):
            found = self.refine(
                replace(found.model, modes=tuple(thermal)), SHARES if thermal else ()
            )
        return found

    def with_close_mode(self, model: SpectrumModel) -> SpectrumFit | None:
        """With one more mode where the first one's wings most exceed the model, if it fits."""
        first = model.modes[0]._replace(air=0.0, structural=0.0, friction=None)
        plain = self.refine(replace(model, modes=(first, *model.modes[1:])), (), rounds=1).model
        source = max(self.spectra, key=lambda each: each.welch.seconds)
        away = np.abs(np.log(source.frequency / first.f0))
        bins = max(round(first.width / source.resolution), _CORE_BINS)
        expected = self._expected[source](plain)
        excess = ndimage.uniform_filter1d(source.psd / expected - 1, bins)
        best = np.argmax(excess * ((away > _NEARBY) & (away < _PEAK_E_FOLDS)))
        if excess[best] <= 0:
            return None
        force = excess[best] * expected[best] * first.damping**2
        start = first._replace(f0=source.frequency[best], force=force)
        trial = self.refine(_adding(plain, start), SHARES)
        # One that has slid onto the peak stands for a peak that the drive has smeared.
        apart = abs(math.log(abs(trial.model.modes[-1].f0) / first.f0)) > _NEARBY
        return trial if apart and _is_thermal(trial, len(model.modes)) else None

    def refine(
        self, start: SpectrumModel, shares: Sequence[Parameter], rounds: int = 2
    ) -> SpectrumFit:
        """With those `shares` free. Each round leaves out the lines above the model so far."""
        groups = [self.grouped(start, source)[0] for source in self.spectra]
        found = fit_spectra(groups, start, _priors(start, shares))
        return self.refine(found.model, shares, rounds - 1) if rounds > 1 else found

    def with_memory(self, start: SpectrumModel) -> SpectrumFit:
        """With only the shares of the first mode's memory that the spectra show."""
        # An input stage that the tones have not shown yet must not pass for air.
        free = self.refine(replace(start, tilt=start.tilt or 0.0), SHARES, rounds=1)
        if (free.model.falling or 0.0) < 0:
            # No noise is negative. It would stand in for a force that falls with frequency.
            free = self.refine(replace(free.model, falling=None), SHARES, rounds=1)
        shown = shown_shares(free.parameters)
        model = free.model.with_values({key: 0.0 for key in SHARES if key not in shown})
        if start.falling is not None:
            model = replace(model, falling=model.falling or 0.0)
        return self.refine(
            replace(model, tilt=model.tilt if shown else start.tilt), shown, rounds=1
        )

    def density(self, model: SpectrumModel, frequency: Array, sampling: Sampling) -> Array:
        """In V²/Hz, as sampled, and with no window."""
        return Instrument(Welch(sampling.rate, sampling.averaging), stage=self._stage).psd(
            model, frequency
        )

    def grouped(
        self, model: SpectrumModel, source: NoiseSpectrum
    ) -> tuple[Groups, NDArray[np.bool_]]:
        """In groups that widen away from each peak, and which of those are at a sharp peak."""
        kept = ~self._lines(model, source)
        frequency, psd = source.frequency[kept], source.psd[kept]
        away = np.minimum(_from_peaks(model, source)[kept], frequency / source.resolution)
        place = np.floor(np.cumsum(np.minimum(_GROUPS_PER_E_FOLD / np.maximum(away, 1e-9), 1)))
        starts = np.flatnonzero(np.diff(place, prepend=-1))
        weight = np.diff(starts, append=len(place)) * source.welch.averages
        frequency, psd, away = (group_means(each, starts) for each in (frequency, psd, away))
        groups = Groups(self._instrument(source), frequency, psd, weight / source.welch.correlation)
        return groups, away < _CORE_BINS

    def tones(self, model: SpectrumModel) -> list[Tone]:
        """The lines that two undriven records show."""
        *_, other, finest = sorted(self._quiet, key=lambda each: -each.resolution)
        again = other.frequency[self._lines(model, other)]
        # An alias moves with the rate, and a chance excess does not come twice.
        return [
            tone
            for tone in self._tones_at(self._lines(model, finest), model, finest)
            if (np.abs(again - tone.f) < other.resolution).any()
        ]

    def with_driven_tones(self, model: SpectrumModel, known: list[Tone]) -> list[Tone]:
        """And those on the thermal peak, which only the many driven records can tell from it."""
        found, first = list(known), model.modes[0]
        driven = (each for each in self.spectra if each.periods)
        for source in sorted(driven, key=lambda each: -each.welch.averages):
            ratio = source.psd / self._expected[source](model)
            lines = find_lines(ratio, 1.0, source.welch.averages, chance=_FALSE_TONES)
            lines &= _from_peaks(model, source) > _CORE_BINS
            lines &= np.abs(np.log(source.frequency / first.f0)) < _PEAK_E_FOLDS
            for tone in self._tones_at(lines, model, source):
                new = all(abs(tone.f - each.f) > _CORE_BINS * source.resolution for each in found)
                if new and tone.variance > _FAINTEST_TONE * first.damping * first.variance:
                    found.append(tone)
        return sorted(found)

    def _refined_in_search(self, start: SpectrumModel) -> SpectrumFit:
        """If the first mode's memory tries to stand in for missing modes, it keeps its start."""
        found = self.refine(start, SHARES)
        first = found.model.modes[0]
        if max(abs(first.air), abs(first.structural)) < _WILD_SHARE:
            return found
        modes = (start.modes[0], *found.model.modes[1:])
        return found._replace(model=replace(found.model, modes=modes))

    def _tones_at(
        self, lines: NDArray[np.bool_], model: SpectrumModel, source: NoiseSpectrum
    ) -> list[Tone]:
        expected = self._expected[source](model)
        excess, found = source.psd - expected, []
        for (part,) in ndimage.find_objects(ndimage.label(lines)[0]):
            variance = excess[part].sum() * source.resolution
            f = float(np.average(source.frequency[part], weights=np.maximum(excess[part], 1e-300)))
            if variance > 0:
                noise = expected[part].mean() * source.resolution / source.welch.averages
                error = math.sqrt(2 * HANN_BINS * variance * noise)
                passed = float(source.sampling.droop(np.array(f))) ** 2
                found.append(Tone(f, variance / passed, error / passed))
        return found

    def _instrument(self, source: NoiseSpectrum) -> Instrument:
        return Instrument(source.welch, stage=self._stage)

    def _lines(self, model: SpectrumModel, source: NoiseSpectrum) -> NDArray[np.bool_]:
        lines = find_lines(source.psd / self._expected[source](model), 1.0, source.count)
        return lines & (_from_peaks(model, source) > _CORE_BINS)

    def _next_mode(
        self, model: SpectrumModel, tried: list[tuple[float, float]]
    ) -> SpectralMode | None:
        """A start for the mode that would explain the clearest excess. A line has no wings."""
        ratios = {}
        for source in self._quiet:
            ignored = self._lines(model, source) | (_from_peaks(model, source) < _CORE_BINS)
            for f, reach in tried:
                ignored |= np.abs(source.frequency - source.sampling.alias(f)) < reach
            ratios[source] = np.where(ignored, 1.0, source.psd / self._expected[source](model))

        best, seen, place, reach = 0.0, self._quiet[0], 0.0, 0.0
        for source, ratio in ratios.items():
            for width in (8 << n for n in range(max(int(math.log2(len(ratio) / 64)), 1))):
                scores = _likelihood_gain(ndimage.uniform_filter1d(ratio, width), width)
                if scores.max() > best:
                    best, seen, reach = scores.max(), source, width * source.resolution
                    place = source.frequency[np.argmax(scores)]
        if best < _LEAST_LIKELIHOOD / 2:
            return None

        def support(mode: SpectralMode) -> float:
            """The log-likelihood gained at the other rates, where a wrong alias is missed."""
            total = 0.0
            for source, ratio in ratios.items():
                near = np.abs(source.frequency - source.sampling.alias(mode.f0)) < 2 * reach
                if source is not seen and near.any():
                    psd = self._instrument(source).at(source.frequency[near])
                    rise = psd(_adding(model, mode)) / psd(model)
                    gains = ratio[near] * (1 - 1 / rise) - np.log(rise)
                    total += gains[ratio[near] != 1].sum() / HANN_BINS
            return total

        rate = seen.sampling.rate
        folds = [place, *(n * rate + side * place for n in (1, 2) for side in (-1, 1))]
        starts = [self._guess(model, seen, place, reach, fold) for fold in folds]
        scores = np.array([support(start) - _ALIAS_ODDS * n for n, start in enumerate(starts)])
        if best + max(scores.max(), 0) < _LEAST_LIKELIHOOD:
            return None
        tried.append((folds[np.argmax(scores)], reach))
        return starts[np.argmax(scores)]

    def _guess(
        self, model: SpectrumModel, seen: NoiseSpectrum, place: float, reach: float, true: float
    ) -> SpectralMode:
        """For a peak within `reach` of `place` that is an alias of `true`."""
        near = np.abs(seen.frequency - place) < max(reach, 4 * seen.resolution)
        frequency, psd = seen.frequency[near], seen.psd[near]
        excess = np.maximum(psd - self._expected[seen](model)[near], 1e-300)
        # The mean of a logarithm finds the middle of a peak, whatever lines stand on it.
        wings = ndimage.uniform_filter1d(np.log(psd), max(len(excess) // 8, 1))
        beside = np.abs(np.arange(len(excess)) - np.argmax(wings)) <= max(len(excess) // 8, 3)
        smooth = np.maximum(ndimage.uniform_filter1d(excess, 3), 1e-300) * beside
        shift = frequency[np.argmax(smooth)] - place
        f = true + (shift if math.isclose(true % seen.sampling.rate, place) else -shift)
        variance = excess.sum() * seen.resolution
        damping = min(2 * variance / (math.pi * smooth.max() * f), _FIRST_DAMPING)
        return SpectralMode.of(f, 1 / damping, variance / seen.sampling.droop(np.array(f)) ** 2)


def without_faded_modes(found: SpectrumFit) -> SpectrumModel | None:
    """None if every further mode still shows. In a few records, slow noise can pass for one."""
    first, *others = found.model.modes
    kept = [m for n, m in enumerate(others, 1) if _is_thermal(found, n, _FADED_FORCE_ERROR)]
    return replace(found.model, modes=(first, *kept)) if len(kept) < len(others) else None


def _adding(model: SpectrumModel, mode: SpectralMode) -> SpectrumModel:
    return replace(model, modes=(*model.modes, mode))


def _priors(start: SpectrumModel, shares: Sequence[Parameter]) -> dict[Parameter, Prior]:
    """Only the damping of a peak narrower than its record could run off without one."""
    priors: dict[Parameter, Prior] = {"floor": Prior(start.floor, 3.0, log=True)}
    if start.falling is not None:
        priors["falling"] = Prior(start.falling, 1e6 * start.floor)
    if start.tilt is not None:
        priors["tilt"] = Prior(0.0, 0.1)
    for number, mode in enumerate(start.modes):
        priors["f0", number] = Prior(mode.f0, 0.05 * abs(mode.f0))
        priors["damping", number] = Prior(mode.damping, 3.0, log=True)
        priors["force", number] = Prior(mode.force, 5.0, log=True)
    first = {SHARES[0]: start.modes[0].air, SHARES[1]: start.modes[0].structural} if shares else {}
    return priors | {key: Prior(first[key], 1.0) for key in shares}


def _from_peaks(model: SpectrumModel, source: NoiseSpectrum) -> Array:
    """In bins, and no less than the nearest peak's own half width."""
    away = np.full(len(source.frequency), np.inf)
    for mode in model.modes:
        offset = source.frequency - source.sampling.alias(mode.f0)
        away = np.minimum(away, np.hypot(offset, mode.width / 2))
    return away / source.resolution


def _is_thermal(found: SpectrumFit, number: int, most_error: float = _MOST_FORCE_ERROR) -> bool:
    """A spur from electronics has no thermal force behind it."""
    mode = found.model.modes[number]
    determined = found.parameters.error(("force", number)) < most_error
    return determined and mode.damping < _MOST_DAMPING and mode.f0 > 0


def _likelihood_gain(ratio: Array, bins: int) -> Array:
    """The log-likelihood gained by raising so many bins by `ratio`."""
    ratio = np.where(ratio > _LEAST_EXCESS, ratio, 1.0)
    return bins / HANN_BINS * (ratio - 1 - np.log(ratio))
