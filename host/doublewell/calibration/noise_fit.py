"""Fits `noise_model` to periodograms by Whittle's likelihood, and finds the modes in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..analysis.spectral.residuals import find_lines
from ..support.arrays import Array
from ..support.least_squares import Fit, Prior, Values, fit
from .noise_model import Stage, density, mode_numbers, mode_variance
from .periodogram import HANN_BINS, Periodogram

_CORE_BINS = 5
"""So near a sharp peak, bins rise and fall together with the mode's slowly changing energy."""
_POOLS_PER_E_FOLD = 16
_MOST_TRIES = 8
_LEAST_EVIDENCE, _LEAST_EXCESS = 16.0, 1.3
_ALIAS_ODDS = 3.0
"""The log-likelihood that each further fold must gain."""
_MOST_FORCE_ERROR, _MOST_DAMPING = 0.35, 0.8
_MODE_NAMES = ("f", "log_damping", "log_force")


@dataclass(frozen=True, eq=False)
class Pooled:
    """A periodogram without its lines, in groups of bins that widen away from each peak."""

    source: Periodogram
    frequency: Array
    power: Array
    weight: Array
    """Independent averages."""
    core: NDArray[np.bool_]


class NoiseFit:
    def __init__(self, spectra: Sequence[Periodogram], stage: Stage) -> None:
        self.spectra, self.stage = spectra, stage
        self._quiet = [each for each in spectra if not each.periods]

    def search(self, near: float) -> Fit:
        """Every mode that the undriven records show, starting with the peak `near` that."""
        first = self._quiet[0]
        upper = first.frequency > first.frequency[-1] / 2
        floor = np.median((first.power / first.sampling.folded_white(first.frequency))[upper])
        values = {"log_floor": math.log(floor + 1e-30), "corner": 0.0}
        seen = min(
            self._quiet, key=lambda each: each.resolution + (near > each.frequency[-1]) * 1e9
        )
        found = self.refine(values | self._guess(values, seen, near, 0.15 * near, near))
        tried: list[tuple[float, float]] = []
        for _ in range(_MOST_TRIES):
            if not (start := self._next_mode(found.values, tried)):
                break
            trial = self.refine(found.values | start)
            if _is_thermal(trial, mode_numbers(trial.values)[-1]):
                found = trial
        thermal = [number for number in mode_numbers(found.values) if _is_thermal(found, number)]
        if len(thermal) < len(mode_numbers(found.values)):
            found = self.refine(reordered(found.values, thermal))
        return found

    def refine(self, start: Values, rounds: int = 2) -> Fit:
        """Each round leaves out the lines that stand above the model so far."""
        found = self._fit(start)
        return self.refine(found.values, rounds - 1) if rounds > 1 else found

    def expected(self, values: Values, source: Periodogram, frequency: Array) -> Array:
        return density(values, frequency, source.sampling, self.stage, source.resolution)

    def pooled(self, values: Values, source: Periodogram) -> Pooled:
        kept = ~self._lines(values, source)
        frequency, power = source.frequency[kept], source.power[kept]
        away = np.minimum(self._from_peaks(values, source)[kept], frequency / source.resolution)
        place = np.floor(np.cumsum(np.minimum(_POOLS_PER_E_FOLD / np.maximum(away, 1e-9), 1)))
        starts = np.flatnonzero(np.diff(place, prepend=-1))
        sizes = np.diff(starts, append=len(place))
        frequency, power, away = (
            np.add.reduceat(a, starts) / sizes for a in (frequency, power, away)
        )
        return Pooled(source, frequency, power, sizes * source.independent, away < _CORE_BINS)

    def lines(self, values: Values) -> list[tuple[float, float, float]]:
        """The frequency, variance and variance's error of tones that two undriven records show."""
        *_, other, finest = sorted(self._quiet, key=lambda each: -each.resolution)
        expected = self.expected(values, finest, finest.frequency)
        excess, again = finest.power - expected, other.frequency[self._lines(values, other)]
        found = []
        for (part,) in ndimage.find_objects(ndimage.label(self._lines(values, finest))[0]):
            variance = excess[part].sum() * finest.resolution
            f = float(np.average(finest.frequency[part], weights=np.maximum(excess[part], 1e-300)))
            # An alias moves with the rate, and a chance excess does not come twice.
            if variance > 0 and (np.abs(again - f) < other.resolution).any():
                error = math.sqrt(
                    2 * HANN_BINS * variance * expected[part].mean() * finest.resolution
                )
                passed = float(finest.sampling.droop(np.array(f))) ** 2
                found.append((f, variance / passed, error / passed))
        return found

    def _fit(self, start: Values) -> Fit:
        pools = [self.pooled(start, source) for source in self.spectra]

        def deviances(values: Values) -> Array:
            parts = []
            for pool in pools:
                ratio = pool.power / self.expected(values, pool.source, pool.frequency)
                size = np.maximum(2 * pool.weight * (ratio - 1 - np.log(ratio)), 0)
                parts.append(np.sign(ratio - 1) * np.sqrt(size))
            return np.hstack(parts)

        # Only the damping of a peak narrower than its record could run off without a prior.
        widths = {"log_floor": 3.0, "corner": 1e6, "log_damping": 3.0, "log_force": 5.0}
        priors = {
            name: Prior(value, widths.get(name.rstrip("_0123456789"), 0.05 * abs(value)))
            for name, value in start.items()
        }
        if "tilt" in priors:
            priors["tilt"] = Prior(0.0, 0.1)
        return fit(deviances, priors, start)

    def _from_peaks(self, values: Values, source: Periodogram) -> Array:
        """In bins, and no less than the nearest peak's own half width."""
        away = np.full(len(source.frequency), np.inf)
        for number in mode_numbers(values):
            f = values[f"f_{number}"]
            width = f * math.exp(values[f"log_damping_{number}"]) / 2
            away = np.minimum(away, np.hypot(source.frequency - source.sampling.alias(f), width))
        return away / source.resolution

    def _lines(self, values: Values, source: Periodogram) -> NDArray[np.bool_]:
        expected = self.expected(values, source, source.frequency)
        lines = find_lines(source.power / expected, 1.0, source.count)
        return lines & (self._from_peaks(values, source) > _CORE_BINS)

    def _next_mode(self, values: Values, tried: list[tuple[float, float]]) -> dict[str, float]:
        """A start for the mode that would explain the clearest excess. A line has no wings."""
        ratios = []
        for source in self._quiet:
            ratio = source.power / self.expected(values, source, source.frequency)
            ignored = self._lines(values, source) | (self._from_peaks(values, source) < _CORE_BINS)
            for f, reach in tried:
                ignored |= np.abs(source.frequency - source.sampling.alias(f)) < reach
            ratios.append(np.where(ignored, 1.0, ratio))

        best, seen, place, reach = 0.0, self._quiet[0], 0.0, 0.0
        for source, ratio in zip(self._quiet, ratios, strict=True):
            for width in (8 << n for n in range(max(int(math.log2(len(ratio) / 64)), 1))):
                scores = _evidence(ndimage.uniform_filter1d(ratio, width), width)
                if scores.max() > best:
                    best, seen, reach = scores.max(), source, width * source.resolution
                    place = source.frequency[np.argmax(scores)]

        if best < _LEAST_EVIDENCE / 2:
            return {}

        def support(start: dict[str, float]) -> float:
            """The log-likelihood gained at the other rates, where a wrong alias is missed."""
            total = 0.0
            for source, ratio in zip(self._quiet, ratios, strict=True):
                near = np.abs(source.frequency - source.sampling.alias(_f(start))) < 2 * reach
                if source is not seen and near.any():
                    before, after = (
                        self.expected(each, source, source.frequency[near])
                        for each in (values, {**values, **start})
                    )
                    gains = ratio[near] * (1 - before / after) - np.log(after / before)
                    total += gains[ratio[near] != 1].sum() / HANN_BINS
            return total

        rate = seen.sampling.rate
        folds = [place, *(n * rate + side * place for n in (1, 2) for side in (-1, 1))]
        starts = [self._guess(values, seen, place, reach, fold) for fold in folds]
        scores = np.array([support(start) for start in starts]) - _ALIAS_ODDS * np.arange(
            len(folds)
        )
        if best + max(scores.max(), 0) < _LEAST_EVIDENCE:
            return {}
        tried.append((folds[np.argmax(scores)], reach))
        return starts[np.argmax(scores)]

    def _guess(
        self, values: Values, seen: Periodogram, place: float, reach: float, true: float
    ) -> dict[str, float]:
        """The next mode, for a peak within `reach` of `place` that is an alias of `true`."""
        near = np.abs(seen.frequency - place) < max(reach, 4 * seen.resolution)
        frequency = seen.frequency[near]
        excess = np.maximum(seen.power[near] - self.expected(values, seen, frequency), 1e-300)
        # The mean of a logarithm finds the middle of a peak, whatever lines stand on it.
        wings = ndimage.uniform_filter1d(np.log(seen.power[near]), max(len(excess) // 8, 1))
        beside = np.abs(np.arange(len(excess)) - np.argmax(wings)) <= max(len(excess) // 8, 3)
        smooth = ndimage.uniform_filter1d(excess, 3) * beside
        shift = frequency[np.argmax(smooth)] - place
        f = true + (shift if math.isclose(true % seen.sampling.rate, place) else -shift)
        variance = excess.sum() * seen.resolution
        damping = min(2 * variance / (math.pi * smooth.max() * f), 0.3)
        force = (
            2 * variance * damping / (math.pi * f * float(seen.sampling.droop(np.array(f))) ** 2)
        )
        number, start = len(mode_numbers(values)), (f, math.log(damping), math.log(force))
        return {f"{name}_{number}": value for name, value in zip(_MODE_NAMES, start, strict=True)}


def reordered(values: Values, numbers: Sequence[int]) -> dict[str, float]:
    """With only the modes of those `numbers`, in that order."""
    noise = {name: values[name] for name in ("log_floor", "corner") if name in values}
    return noise | {
        f"{name}_{new}": values[f"{name}_{old}"]
        for new, old in enumerate(numbers)
        for name in _MODE_NAMES
    }


def strongest_first(values: Values) -> list[int]:
    return sorted(mode_numbers(values), key=lambda number: -mode_variance(values, number))


def _f(mode: Values) -> float:
    return next(iter(mode.values()))


def _is_thermal(found: Fit, number: int) -> bool:
    """A spur from electronics has no thermal force behind it."""
    damping = math.exp(found.values[f"log_damping_{number}"])
    determined = found.error(f"log_force_{number}") < _MOST_FORCE_ERROR
    return determined and damping < _MOST_DAMPING and found.values[f"f_{number}"] > 0


def _evidence(ratio: Array, bins: int) -> Array:
    """The log-likelihood gained by raising so many bins by `ratio`."""
    ratio = np.where(ratio > _LEAST_EXCESS, ratio, 1.0)
    return bins / HANN_BINS * (ratio - 1 - np.log(ratio))
