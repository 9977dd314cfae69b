"""Which harmonics are fitted, and the error of each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...support.arrays import Array, ComplexArray
from ..lockin import LockIn
from ..sampling import Sampling
from .harmonics import Harmonics
from .parameters import TrialPlant

_HIGHEST = 0.47
"""Of the rate. Above it a harmonic's own alias comes through the averaging nearly as strong."""
_STRONG_ACTUATOR = 0.2
"""Curvature per full scale: twice a harsh bench's, to tell where products could show."""
_STRONG_DETECTOR = 0.04
"""The same for the detector, per rms of the motion."""
_CHANCE = 1e-3
"""With which the noise beside a harmonic is wrongly taken to be above the model's."""


@dataclass(frozen=True, eq=False)
class Points:
    """Harmonics with the error of each of their two parts, and what each is good for."""

    harmonics: Harmonics
    error: Array
    tone: NDArray[np.bool_]
    telling: NDArray[np.bool_]
    """Tones and their products. The others test only that nothing is there."""

    @classmethod
    def of(
        cls,
        lockin: LockIn,
        plant: TrialPlant,
        *,
        density: Callable[[Array, Sampling], Array],
        avoided: Sequence[tuple[float, float]],
        end: float,
        output_range: float,
    ) -> Self:
        """`avoided` has frequencies in Hz, and how far from each only tones are kept."""
        comb, every = lockin.drive.comb, Harmonics.of(lockin, plant, end)
        sampling, numbers = comb.sampling, np.arange(1, int(_HIGHEST * comb.samples))
        frequency = every.frequency[numbers]
        expected, seen = density(frequency, sampling), lockin.noise[numbers]
        # Lines, peaks and mixing products beside a harmonic make it noisier than the model says.
        chance = special.gammainccinv(lockin.noise_averages, _CHANCE) / lockin.noise_averages
        noise = np.sqrt(np.where(seen > chance * expected, seen, expected) / lockin.seconds)
        droop = sampling.droop(every.frequency)
        error = noise / droop[numbers]

        spread = math.sqrt(every.powers[0, 0].real)
        products = _STRONG_DETECTOR * np.abs(every.powers[:2].T / [spread, spread**2]).sum(axis=1)
        force = _STRONG_ACTUATOR / output_range * every.output_squared
        products += np.abs(plant.response(every.frequency) * force)
        aliased = np.abs(products * droop)[comb.samples - numbers] / droop[numbers]
        images = comb.image_share(frequency) * np.abs(every.x[numbers])

        clear = aliased < error
        for f, reach in avoided:
            clear &= np.abs(frequency - sampling.alias(f)) >= reach
        tone = np.isin(numbers, lockin.drive.harmonics)
        kept, telling = tone | clear, tone | (products[numbers] > 2 * error)
        error = np.sqrt(error**2 + np.where(tone, aliased**2, 0) + images**2)
        return cls(every[numbers[kept]], error[kept], tone[kept], telling[kept])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            Harmonics.joined([part.harmonics for part in parts]),
            np.concatenate([part.error for part in parts]),
            np.concatenate([part.tone for part in parts]),
            np.concatenate([part.telling for part in parts]),
        )

    def __getitem__(self, which: NDArray[np.bool_]) -> Self:
        arrays = self.error[which], self.tone[which], self.telling[which]
        return type(self)(self.harmonics[which], *arrays)

    def pulls(self, plant: TrialPlant) -> ComplexArray:
        return (self.harmonics.x - self.harmonics.predicted(plant)) / self.error
