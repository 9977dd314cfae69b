"""Fits a plant to the harmonics, with only the traits that the data call for."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Literal

import numpy as np

from ...analysis.spectral.whittle import SpectrumFit
from ...support.arrays import Array
from ...support.least_squares import Fit, Prior, fit
from ...theory.temperature import mean_variance
from ..lockin import LockIn
from ..sampling import Sampling
from .parameters import CURVATURES, DETECTOR_TERMS, Parameter, Trait, TrialPlant, Values
from .points import Points

SIGNIFICANT = 12.0
"""The fall in χ² that one more parameter must bring. Chance does so once in 2000."""
HINT = 4.0
"""A trait that brings this much is left out, but what it would shift goes into the errors."""
_POLE_STARTS = (0.02, 0.4)
"""Of the highest tone. From these, a fit finds an input stage below f0 or far above it."""
_LOW_CORNER = 3.0
"""In f0. A stage below it gives a swing another gain than a steady force, which θ feels most."""
_USUAL_AMPLIFIER = 4.0
"""Times the highest tone: a pole that the tones only just show."""
_MOST_BEND = 0.2
"""Of the swing. With wider priors the detector's terms, being made from x, explain its noise."""
_WEAK_DRIVE = 4.0
"""Times the thermal energy. Below it, the thermal peak says as much as the tones."""
_FEW_RING_DOWNS = 0.3
"""The scatter of the mean energy beyond which the thermal peak's width is too skewed to use."""
_LINE_BINS = 3
"""Of a record, from a line of interference, within which it leaks through the taper."""
_FIRST_DELAYS = np.linspace(-0.2, 0.6, 321)
"""In periods: from an input stage's lead, to past where the gain's sign is lost."""
_CLEAR_TONE = 10
"""Errors. In a first guess, no tone counts for more, since the model is then the larger error."""
_NOT_THERMAL = 25.0
"""The fall in χ² for which the tones' friction is not the spectrum's: five errors, since a slight
flaw in the response's shape bears on this test too."""
_MOST_CREEP = 0.02
"""Twice a piezo's."""
_MEMORY: tuple[Literal["air", "structural"], ...] = ("air", "structural")
_DRIFTS: tuple[Trait, ...] = ("gain_drift", "f0_drift")
_SHAPES: tuple[Trait, ...] = ("feedthrough", "amplifier_pole", "boost", "input_pole")
_DROPPED_FIRST: tuple[Trait, ...] = ("detector_fifth", "detector_fourth", "square_drift")
"""Or they would stand in for the detector's lower terms."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantFit:
    lockins: Sequence[LockIn]
    noise: SpectrumFit
    density: Callable[[Array, Sampling], Array]
    lines: Sequence[float]
    """Frequencies of interference."""
    thermal: bool
    """Whether the friction's memory is taken from the spectrum, and not from the tones alone."""
    end: float
    output_range: float

    def select(self, start: Values, *, drifting: bool) -> tuple[Fit[Parameter], Array]:
        """The best model, and the covariance that the choice among models adds.

        If the rest is `drifting`, the gain and f0 are taken to drift as well.
        """
        best = self._fit(self.points(start), start, self._linear() + _present(start, _SHAPES))
        points = self.points(best.values)
        rivals = [self._fit(points, *each) for each in self._shapes(best.values)]
        rivals += self._creeping(points, min(rivals, key=partial(_score, SIGNIFICANT)), rivals[0])
        best, likeliest = (min(rivals, key=partial(_score, first)) for first in (SIGNIFICANT, 0))
        rivalry = (best, likeliest)

        full = best = self._fit(self.points(best.values), best.values, best.keys)
        drifting |= any(best.worth(name) > SIGNIFICANT for name in _DRIFTS)
        optional = [
            k for k in self._linear() if not (self._is_far(k) or (drifting and k in _DRIFTS))
        ]
        dropped: list[Parameter] = []
        while weak := [k for k in optional if k not in dropped and best.worth(k) < SIGNIFICANT]:
            first = _present(weak, _DROPPED_FIRST)
            dropped.append(first[0] if first else min(weak, key=best.worth))
            best = best.without(dropped[-1])
        shifts = [_shift(*(reduce(Fit.without, dropped, each) for each in rivalry))]
        for key in dropped:
            fuller = reduce(Fit.without, [other for other in dropped if other != key], full)
            if fuller.worth(key) > HINT:
                shifts.append(_shift(best, fuller))
        # A detector with a cubic term has a fifth-order one of about this size, seen or not.
        likely: dict[Parameter, Prior] = {}
        if "detector_cube" in best.keys and "detector_fifth" not in best.keys:
            likely["detector_fifth"] = Prior(0.0, best.values["detector_cube"] ** 2 / 2)
        start = _poles_sorted(best.values)
        best = self._fit(self.points(start), start, list(start), likely)
        rows = np.array([[each.get(key, 0.0) for key in best.keys] for each in shifts])
        return best, rows.T @ rows

    def thermal_doubt(self, found: Fit[Parameter]) -> Array | None:
        """The covariance that taking the force as thermal adds. None if the data rule that out."""
        shares = self._from_the_colour().values()
        if any(share.centre < -math.sqrt(SIGNIFICANT) * share.width for share in shares):
            return None  # No part of a friction is negative.
        free: dict[Parameter, Prior] = {name: Prior(0.0, 1.0) for name in _MEMORY}
        points = self.points(found.values)
        # A trait that was left out must not pass for memory.
        traits = [*found.keys, *self._linear()]
        tied = self._fit(points, found.values, traits)
        # Nor must an input stage stand in for the friction's own memory.
        shapes = dict.fromkeys([tuple(traits), tuple(k for k in traits if k not in _SHAPES)])
        rivals = (self._fit(points, found.values, each, free) for each in shapes)
        untied = min(rivals, key=partial(_score, SIGNIFICANT))
        freedom = max(2 * points.telling.sum() - len(untied.keys), 1)
        fall = _score(SIGNIFICANT, tied) - _score(SIGNIFICANT, untied)
        fall /= max(untied.chi2 / freedom, 1)
        if fall > _NOT_THERMAL:
            return None
        shift = _shift(tied, untied) if fall > SIGNIFICANT else {}
        row = [shift.get(key, 0.0) for key in found.keys]
        return np.outer(row, row)

    def first_guess(self) -> Values:
        """The thermal peak's f0 and Q, with the signed gain and the delay that suit the tones."""
        f0, damping, *_ = self.noise.model.modes[0]
        unit: Values = {"f0": f0, "damping": damping, "gain": 1.0, "delay": 0.0}
        points = self.points(unit)
        tones, error = points.harmonics[points.tone], points.error[points.tone]
        ratio = tones.x / tones.predicted(TrialPlant.of(unit))
        # Far above the resonance the phase says more of filters and other modes than of the delay.
        weight = np.minimum(np.abs(tones.x) / error, _CLEAR_TONE) ** 2
        weight /= 1 + (tones.frequency / f0) ** 4
        delays = _FIRST_DELAYS / f0
        match = np.cos(np.angle(ratio) + 2 * np.pi * np.outer(delays, tones.frequency)) @ weight
        best = int(np.argmax(np.abs(match)))
        gain = math.copysign(np.average(np.abs(ratio), weights=weight), match[best])
        return {**unit, "gain": gain, "delay": float(delays[best])}

    def points(self, values: Values) -> Points:
        plant, parts = TrialPlant.of(values), []
        for lockin in self.lockins:
            # A harmonic next to a sharp peak may never have settled.
            spacing = lockin.drive.comb.spacing
            avoided = [(m.f0, spacing) for m in self.noise.model.modes if m.width < spacing]
            avoided += [(f, _LINE_BINS / lockin.means[0].seconds) for f in self.lines]
            parts.append(
                Points.of(
                    lockin,
                    plant,
                    density=self.density,
                    avoided=avoided,
                    end=self.end,
                    output_range=self.output_range,
                )
            )
        return Points.joined(parts)

    @property
    def _highest_tone(self) -> float:
        return max(lockin.drive.frequency.max() for lockin in self.lockins)

    def _linear(self) -> list[Parameter]:
        """The traits that the model is linear in, or nearly."""
        keys: list[Parameter] = [*CURVATURES, *_DRIFTS]
        if not self.thermal:
            keys += _MEMORY
        return keys + [("gain", number) for number in range(1, len(self.noise.model.modes))]

    def _is_far(self, key: Parameter) -> bool:
        """Of a mode above the tones. They hardly tell its gain from a filter, so it is kept."""
        return isinstance(key, tuple) and self.noise.model.modes[key[1]].f0 > self._highest_tone

    def _shapes(self, values: Values) -> list[tuple[Values, list[Parameter]]]:
        """A start and the traits for each shape of the response that may be the plant's."""
        top = self._highest_tone
        plain = {key: value for key, value in values.items() if key not in (*_SHAPES, "creep")}
        # An amplifier and a stage each hide part of the other, so honest errors need both.
        stages: list[Values] = [
            {"amplifier_pole": _USUAL_AMPLIFIER * top, "boost": 0.0, "input_pole": share * top}
            for share in _POLE_STARTS
        ]
        if "boost" in values:
            stages[1:] = [{key: values[key] for key in stages[0]}]
        none: Values = {}
        feedthrough: Values = {"feedthrough": 0.0}
        shapes = [{**a, **b} for a, b in product([none, *stages], [none, feedthrough])]
        return [(plain | shape, [*self._linear(), *shape]) for shape in shapes]

    def _creeping(self, points: Points, *shapes: Fit[Parameter]) -> list[Fit[Parameter]]:
        """Those shapes with a creep. A gain that rises with frequency is an input stage's."""
        tried = [
            self._fit(points, each.values, [*each.keys, "creep"]) for each in dict.fromkeys(shapes)
        ]
        return [each for each in tried if each.values["creep"] > 0]

    def _fit(
        self,
        points: Points,
        start: Values,
        traits: Sequence[Parameter],
        more: Mapping[Parameter, Prior] = {},
    ) -> Fit[Parameter]:
        f0, gain, telling = start["f0"], start["gain"], points[points.telling]
        priors: dict[Parameter, Prior] = {
            "f0": Prior(f0, 0.03 * f0),
            "damping": Prior(0.0, 1.0),
            "gain": Prior(gain, abs(gain)),
            "delay": Prior(0.0, 1 / f0),
        }
        priors |= self._from_the_peak(start)
        optional = self._optional_priors(abs(gain))
        if self.thermal:
            priors |= self._from_the_colour()
        else:
            optional |= {name: Prior(0.0, 1.0) for name in _MEMORY}
        for key in traits:
            if isinstance(key, tuple) and key[0] == "gain":
                priors |= self._mode_priors(key[1], abs(gain))
            elif key in optional:
                priors[key] = optional[key]

        def pulls(values: Values) -> Array:
            return np.append(telling.pulls(TrialPlant.of(values)).view(float), _low_corner(values))

        return fit(pulls, {**priors, **more}, start)

    def _optional_priors(self, gain: float) -> dict[Parameter, Prior]:
        """Each is several times as wide as a harsh bench's trait."""
        top = self._highest_tone
        swing = max(math.sqrt(np.sum(np.abs(each.x[1:]) ** 2)) for each in self.lockins)
        swing = math.hypot(swing, 4 * math.sqrt(max(self.lockins[0].variance, 0)))
        priors: dict[Parameter, Prior] = {
            "creep": Prior(0.0, _MOST_CREEP),
            "feedthrough": Prior(0.0, 3 * gain),
            "amplifier_pole": Prior(_USUAL_AMPLIFIER * top, 1.5, log=True),
            "boost": Prior(0.0, 0.4),
            "input_pole": Prior(top / 4, 2.0, log=True),
            "actuator_curvature": Prior(0.0, 3 / self.output_range),
            "spring_cube": Prior(0.0, _MOST_BEND / swing**2),
            "square_drift": Prior(0.0, 1 / (swing * self.end)),
            "gain_drift": Prior(0.0, 0.1 / self.end),
            "f0_drift": Prior(0.0, 0.1 / self.end),
        }
        for power, term in enumerate(DETECTOR_TERMS, 1):
            priors[term] = Prior(0.0, _MOST_BEND / swing**power)
        return priors

    def _mode_priors(self, number: int, gain: float) -> dict[Parameter, Prior]:
        """A driven mode's place and width are known from its thermal peak."""
        mode, error = self.noise.model.modes[number], self.noise.parameters.error
        # The force moves a mode no more than it does the first, for their thermal amplitudes.
        first = self.noise.model.modes[0]
        most = math.sqrt(mode.variance / first.variance) * first.f0 / mode.f0
        return {
            ("f0", number): Prior(mode.f0, error(("f0", number))),
            ("damping", number): Prior(mode.damping, error(("damping", number)), log=True),
            ("gain", number): Prior(0.0, gain * (most if self._is_far(("gain", number)) else 3)),
        }

    def _from_the_colour(self) -> dict[Parameter, Prior]:
        """The tones alone would confuse the friction's memory with a delay."""
        known = self.noise.parameters
        shown = (name for name in _MEMORY if (name, 0) in known.keys)
        return {name: Prior(known.values[name, 0], known.error((name, 0))) for name in shown}

    def _from_the_peak(self, values: Values) -> dict[Parameter, Prior]:
        """Where the drive adds little to the thermal motion, its peak says as much as the tones."""
        mode, drive = self.noise.model.modes[0], self.lockins[-1].drive
        stiffness = np.abs(TrialPlant.of(values).stiffness(drive.frequency))
        motion = values["gain"] * drive.volts / stiffness
        least = math.sqrt(mean_variance(2 * math.pi * mode.width * self.end))
        if motion @ motion / 2 > _WEAK_DRIVE * mode.variance or least > _FEW_RING_DOWNS:
            return {}
        error = self.noise.parameters.error
        return {
            "f0": Prior(mode.f0, max(error(("f0", 0)), least * mode.width / 2)),
            "damping": Prior(mode.damping, mode.damping * max(error(("damping", 0)), least)),
        }


def _present(keys: Collection[Parameter], among: Sequence[Parameter]) -> list[Parameter]:
    return [key for key in among if key in keys]


def _low_corner(values: Values) -> float:
    """A pull, by which an input stage at f0 or below must be `SIGNIFICANT` by itself.

    Beside an amplifier that explains the high tones, the stage would else go and fit the noise.
    """
    ratio = values.get("input_pole", math.inf) / (_LOW_CORNER * values["f0"])
    return math.sqrt(SIGNIFICANT) / (1 + ratio * ratio)


def _poles_sorted(values: Values) -> Values:
    """The response is the same with its two poles swapped. The stage's is that nearer the zero."""
    if "boost" not in values or values["boost"] <= -1:
        return values
    zero = values["input_pole"] / (1 + values["boost"])
    poles = values["input_pole"], values["amplifier_pole"]
    near, far = sorted(poles, key=lambda pole: abs(math.log(pole / zero)))
    return {**values, "input_pole": near, "amplifier_pole": far, "boost": near / zero - 1}


def _score(threshold: float, found: Fit[Parameter]) -> float:
    """Leaving the ideal shape costs `threshold`. After that, a hint is enough for more."""
    shapes = len(_present(found.keys, _SHAPES))
    creep = max(threshold, HINT) if "creep" in found.keys else 0.0
    return found.chi2 + creep + (threshold + HINT * shapes if shapes else 0.0)


def _shift(one: Fit[Parameter], other: Fit[Parameter]) -> dict[Parameter, float]:
    first, second = (dict(zip(each.keys, each.point, strict=True)) for each in (one, other))
    return {key: second[key] - first[key] for key in first if key in second}
