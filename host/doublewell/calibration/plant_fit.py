"""Fits `plant_model` to the harmonics, with only the traits that the data call for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..support.arrays import Array, ComplexArray
from ..support.least_squares import Fit, Prior, Values, fit
from ..theory.temperature import mean_variance
from .lockin import LockIn
from .noise_model import mode_numbers, mode_variance
from .plant_model import DETECTOR_TERMS, Harmonics, first_mode, response
from .sampling import Sampling

SIGNIFICANT = 12.0
"""The fall in χ² that one more parameter must bring."""
HINT = 4.0
"""A trait that brings this much is left out, but what it would shift goes into the errors."""
_HIGHEST = 0.47
_STRONG_ACTUATOR, _STRONG_DETECTOR = 0.2, 0.04
"""Generous curvatures, per full scale and per rms of the motion, to tell where products show."""
_POLE_STARTS, _USUAL_AMPLIFIER = (0.02, 0.4), 4.0
"""In units of the highest tone."""
_MOST_BEND = 0.2
_WEAK_DRIVE = 4.0
"""Times the thermal energy."""
_FEW_RING_DOWNS = 0.3
_DRIFTS = ("gain_drift", "f0_drift")
_SHAPES = ("feedthrough", "log_amplifier", "boost", "log_pole")


@dataclass(frozen=True, eq=False)
class Points:
    """Harmonics with the error of each of their two parts, and what each is good for."""

    harmonics: Harmonics
    error: Array
    tone: NDArray[np.bool_]
    telling: NDArray[np.bool_]
    """Tones and their products. The others test only that nothing is there."""

    def pulls(self, values: Values) -> ComplexArray:
        return (self.harmonics.x - self.harmonics.predicted(values)) / self.error


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantFit:
    lockins: Sequence[LockIn]
    noise: Fit
    density: Callable[[Array, Sampling], Array]
    lines: Sequence[float]
    """Frequencies of interference."""
    end: float
    full_output: float

    def select(self, start: Values, *, drifting: bool) -> tuple[Fit, Array]:
        """The best model, and the covariance that doubt of that choice adds.

        If the rest is `drifting`, the gain and f0 are taken to drift as well.
        """
        best = self._fit(self.points(start), start, self._linear() + _present(start, _SHAPES))
        points = self.points(best.values)
        rivals = [self._fit(points, *each) for each in self._shapes(best.values)]
        best, likeliest = (min(rivals, key=partial(_score, first)) for first in (SIGNIFICANT, 0))
        rivalry = (best, likeliest)

        full = best = self._fit(self.points(best.values), best.values, list(best.values))
        drifting |= any(_worth(best, name) > SIGNIFICANT for name in _DRIFTS)
        optional = [name for name in self._linear() if not (drifting and name in _DRIFTS)]
        dropped: list[str] = []
        while weak := [n for n in optional if n not in dropped and _worth(best, n) < SIGNIFICANT]:
            # The detector's higher terms go first, or they would stand in for the lower ones.
            first = _present(weak, ("fifth", "fourth", "square_drift"))
            dropped.append(first[0] if first else min(weak, key=partial(_worth, best)))
            best = best.without(dropped[-1])
        doubts = [_shift(*(reduce(Fit.without, dropped, each) for each in rivalry))]
        for name in dropped:
            fuller = reduce(Fit.without, [other for other in dropped if other != name], full)
            if _worth(fuller, name) > HINT:
                doubts.append(_shift(best, fuller))
        # A detector with a cubic term has a fifth-order one of about this size, seen or not.
        likely = {}
        if "cube" in best.values and "fifth" not in best.values:
            likely["fifth"] = Prior(0.0, best.values["cube"] ** 2 / 2)
        start = _poles_sorted(best.values)
        best = self._fit(self.points(start), start, list(start), likely)
        shifts = np.array([[each.get(name, 0.0) for name in best.values] for each in doubts])
        return best, shifts.T @ shifts

    def first_guess(self, start: Values) -> dict[str, float]:
        """`start` with the gain, its sign, and the delay that suit the tones best."""
        points = self.points({**start, "gain": 1.0, "delay": 0.0})
        tones = points.harmonics[points.tone]
        ratio = tones.x / tones.predicted({**start, "gain": 1.0, "delay": 0.0})
        w = tones.frequency / start["f0"]
        # Far above the resonance the phase says more of filters and other modes than of the delay.
        weight = np.minimum(np.abs(tones.x) / points.error[points.tone], 10) ** 2 / (1 + w**4)
        delays = np.linspace(-0.2, 0.6, 321)[:, None] / start["f0"]
        match = np.cos(np.angle(ratio) + 2 * np.pi * tones.frequency * delays) @ weight
        best = int(np.argmax(np.abs(match)))
        gain = math.copysign(np.average(np.abs(ratio), weights=weight), match[best])
        return {**start, "gain": gain, "delay": float(delays[best, 0])}

    def points(self, values: Values) -> Points:
        parts = [self._points(lockin, values) for lockin in self.lockins]
        arrays = (np.concatenate([getattr(p, name) for p in parts]) for name in _POINT_ARRAYS)
        return Points(Harmonics.joined([part.harmonics for part in parts]), *arrays)

    def _points(self, lockin: LockIn, values: Values) -> Points:
        comb, every = lockin.drive.comb, Harmonics.of(lockin, values, self.end)
        sampling, numbers = comb.sampling, np.arange(1, int(_HIGHEST * comb.samples))
        frequency = every.frequency[numbers]
        expected, seen = self.density(frequency, sampling), lockin.noise[numbers]
        # Lines, peaks and mixing products beside a harmonic make it noisier than the model says.
        chance = special.gammainccinv(lockin.noise_averages, 1e-3) / lockin.noise_averages
        noise = np.sqrt(np.where(seen > chance * expected, seen, expected) / lockin.seconds)
        droop = sampling.droop(every.frequency)
        error = noise / droop[numbers]

        spread = math.sqrt(every.powers[0, 0].real)
        products = _STRONG_DETECTOR * np.abs(every.powers[:2].T / [spread, spread**2]).sum(axis=1)
        force = _STRONG_ACTUATOR / self.full_output * every.output_squared
        products += np.abs(response(values, every.frequency) * force)
        aliased = np.abs(products * droop)[comb.samples - numbers] / droop[numbers]
        images = comb.image_share(frequency) * np.abs(every.x[numbers])

        tone = np.isin(numbers, lockin.drive.harmonics)
        kept = tone | ((aliased < error) & ~self._disturbed(lockin, frequency))
        telling = tone | (products[numbers] > 2 * error)
        error = np.sqrt(error**2 + aliased**2 * tone + images**2)
        return Points(every[numbers[kept]], error[kept], tone[kept], telling[kept])

    def _disturbed(self, lockin: LockIn, frequency: Array) -> NDArray[np.bool_]:
        """Harmonics next to a line or to a sharp peak, which may never have settled."""
        comb, noise = lockin.drive.comb, self.noise.values
        places = [(f, 3 / lockin.means[0][2]) for f in self.lines]
        for number in mode_numbers(noise):
            if noise[f"f_{number}"] * math.exp(noise[f"log_damping_{number}"]) < comb.spacing:
                places.append((noise[f"f_{number}"], comb.spacing))
        near = [np.abs(frequency - comb.sampling.alias(f)) < reach for f, reach in places]
        return np.any([np.zeros(len(frequency), bool), *near], axis=0)

    @property
    def _highest_tone(self) -> float:
        return max(lockin.drive.frequency.max() for lockin in self.lockins)

    def _linear(self) -> list[str]:
        """The traits that the model is linear in, or nearly."""
        noise = self.noise.values
        driven = [n for n in mode_numbers(noise)[1:] if noise[f"f_{n}"] < 2 * self._highest_tone]
        gains = [f"gain_{number}" for number in driven]
        return ["curvature", *DETECTOR_TERMS, "spring_cube", "square_drift", *_DRIFTS, *gains]

    def _shapes(self, values: Values) -> list[tuple[dict[str, float], list[str]]]:
        """A start and the traits for each shape of the response that may be the plant's."""
        top = self._highest_tone
        plain = {name: value for name, value in values.items() if name not in _SHAPES}
        amplifier = {"log_amplifier": math.log(_USUAL_AMPLIFIER * top)}
        # An amplifier and a stage each hide part of the other, so honest errors need both.
        stages = [amplifier | {"boost": 0.0, "log_pole": math.log(s * top)} for s in _POLE_STARTS]
        if "boost" in values:
            stages[1:] = [{name: values[name] for name in stages[0]}]
        shapes = [a | b for a, b in product([{}, *stages], [{}, {"feedthrough": 0.0}])]
        return [(plain | shape, [*self._linear(), *shape]) for shape in shapes]

    def _from_the_peak(self, values: Values) -> dict[str, Prior]:
        """Where the drive adds little to the thermal motion, its peak says as much as the tones."""
        noise, drive = self.noise.values, self.lockins[-1].drive
        motion = values["gain"] * drive.volts * np.abs(first_mode(values, drive.frequency))
        if motion @ motion / 2 > _WEAK_DRIVE * mode_variance(noise, 0):
            return {}
        f0, damping = noise["f_0"], math.exp(noise["log_damping_0"])
        least = math.sqrt(mean_variance(2 * math.pi * f0 * damping * self.end))
        if least > _FEW_RING_DOWNS:
            return {}
        return {
            "f0": Prior(f0, max(self.noise.error("f_0"), least * damping * f0 / 2)),
            "damping": Prior(damping, damping * max(self.noise.error("log_damping_0"), least)),
        }

    def _fit(
        self, points: Points, start: Values, traits: Sequence[str], more: Mapping[str, Prior] = {}
    ) -> Fit:
        harmonics, error = points.harmonics[points.telling], points.error[points.telling]

        def residuals(values: Values) -> Array:
            return ((harmonics.x - harmonics.predicted(values)) / error).view(float)

        f0, gain, top = start["f0"], abs(start["gain"]), self._highest_tone
        swing = max(math.sqrt(np.sum(np.abs(each.x[1:]) ** 2)) for each in self.lockins)
        swing = math.hypot(swing, 4 * math.sqrt(max(self.lockins[0].variance, 0)))
        priors = {
            "f0": Prior(f0, 0.03 * f0),
            "damping": Prior(0.0, 1.0),
            "gain": Prior(start["gain"], gain),
            "delay": Prior(0.0, 1 / f0),
        }
        priors |= self._from_the_peak(start)
        # Wider ones would let the detector's terms, which are made from x, explain its own noise.
        widths = {name: _MOST_BEND / swing**power for power, name in enumerate(DETECTOR_TERMS, 1)}
        widths |= {
            "curvature": 3 / self.full_output,
            "spring_cube": _MOST_BEND / swing**2,
            "boost": 0.4,
        }
        widths |= dict.fromkeys(_DRIFTS, 0.1 / self.end) | {"square_drift": 1 / (swing * self.end)}
        corners = {
            "log_amplifier": Prior(math.log(_USUAL_AMPLIFIER * top), 1.5),
            "log_pole": Prior(math.log(top / 4), 2.0),
        }
        for name in traits:
            number = name.removeprefix("gain_")
            if number.isdigit():
                for known in (f"f_{number}", f"log_damping_{number}"):
                    priors[known] = Prior(self.noise.values[known], self.noise.error(known))
            if name not in priors and not name.startswith(("f_", "log_damping_")):
                priors[name] = corners.get(name, Prior(0.0, widths.get(name, 3 * gain)))
        return fit(residuals, {**priors, **more}, start)


_POINT_ARRAYS = ("error", "tone", "telling")


def _present(values: Values | Sequence[str], names: Sequence[str]) -> list[str]:
    return [name for name in names if name in values]


def _poles_sorted(values: Values) -> Values:
    """The response is the same with its two poles swapped. The stage's is that nearer the zero."""
    if "boost" not in values or values["boost"] <= -1:
        return values
    zero = values["log_pole"] - math.log1p(values["boost"])
    near, far = sorted((values["log_pole"], values["log_amplifier"]), key=lambda p: abs(p - zero))
    return {**values, "log_pole": near, "log_amplifier": far, "boost": math.expm1(near - zero)}


def _score(threshold: float, found: Fit) -> float:
    """Leaving the ideal shape costs `threshold`. After that, a hint is enough for more."""
    shapes = len(_present(found.values, _SHAPES))
    return found.chi2 + HINT * shapes + threshold * bool(shapes)


def _worth(found: Fit, name: str) -> float:
    """The rise in χ² without it."""
    return (found.values[name] / found.error(name)) ** 2


def _shift(one: Fit, other: Fit) -> dict[str, float]:
    return {
        name: other.values[name] - one.values[name] for name in one.values if name in other.values
    }
