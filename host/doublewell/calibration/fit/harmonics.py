"""What a periodic drive makes of x, harmonic by harmonic. See docs/method/calibration.md."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import fft

from ...model.detector import slope_at
from ...support.arrays import Array, ComplexArray
from ..lockin import LockIn
from .parameters import TrialPlant

_INVERSIONS = 3
"""Each leaves a share of the error that is the detector's loss of slope: a tenth, usually.
More of them, or Newton's steps, run away while a strong curve's terms are still rough."""
_FINE_SAMPLES = 2400
"""In a period of the drive, if that is 2 to 4 times the samples: room for the tones' products."""


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Amplitudes of x, and of all that goes into its model, at harmonics of one drive or more.

    The products hardly depend on the two filters, so they are worked out before a fit, not in it.
    """

    frequency: Array
    time: Array
    """In s from the calibration's end."""
    x: ComplexArray
    output: ComplexArray
    output_squared: ComplexArray
    """The square of the amplifier's output, referred to its input."""
    powers: ComplexArray
    """Of the linear signal, from the second to the fifth, in rows, after the input stage."""

    @classmethod
    def of(cls, lockin: LockIn, plant: TrialPlant, end: float) -> Self:
        """Up to beyond half the rate, where x is unknown and products come back as aliases."""
        comb = lockin.drive.comb
        count = comb.samples * max(2, min(_FINE_SAMPLES // comb.samples, 4))
        frequency = fft.rfftfreq(count, 1 / (count * comb.spacing))

        def padded(lines: ComplexArray) -> ComplexArray:
            return np.pad(lines, (0, len(frequency) - len(lines)))

        def wave(lines: ComplexArray) -> Array:
            return fft.irfft(lines, count) * (count / 2) + lines[0].real / 2

        def lines_of(waves: Array) -> ComplexArray:
            return fft.rfft(waves) * np.where(frequency, 2 / count, 1 / count)

        x, output = padded(lockin.x), padded(lockin.output)
        before, after = plant.amplifier(frequency), plant.input_stage(frequency)
        squared = lines_of(wave(output * before) ** 2) / before
        force = output[0] - (plant.actuator_curvature or 0.0) * squared[0]
        mean = force.real * (plant.static_gain - (plant.feedthrough or 0.0))
        seen = linear = wave(x / after - plant.crosstalk(frequency) * output)
        for _ in range(_INVERSIONS):
            s = linear - linear.mean() + mean
            # The thermal motion too was seen through the detector's slope.
            variance = lockin.variance / np.mean(slope_at(s, plant.detector_terms) ** 2)
            powers = _mean_powers(s, variance)
            linear = seen - np.array(plant.detector_terms) @ powers
        time = np.full_like(frequency, lockin.time - end)
        return cls(frequency, time, x, output, squared, lines_of(powers) * after)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))

    def __getitem__(self, which: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[..., which] for field in fields(self)))

    def predicted(self, plant: TrialPlant) -> ComplexArray:
        """x by the model. Its mean lacks the resting position."""
        f, time = self.frequency, self.time
        force = self.output - (plant.actuator_curvature or 0.0) * self.output_squared
        force *= plant.actuator(f) * (1 + plant.gain_drift * time)
        first_mode = 1 / plant.stiffness(f / (1 + plant.f0_drift * time))
        linear = force * (plant.gain * first_mode + plant.other_modes(f))
        if plant.feedthrough:  # It is of the output, which neither bends nor drifts.
            linear += plant.crosstalk(f) * (self.output - force / plant.actuator(f))
        linear *= plant.input_stage(f)
        spring = (plant.spring_cube or 0.0) * self.powers[1] * first_mode
        detector = np.array(plant.detector_terms) @ self.powers
        return linear - spring + detector + plant.square_drift * time * self.powers[0]


def _mean_powers(s: Array, variance: float) -> Array:
    """⟨(s + n)ᵏ⟩ for k from 2 to 5, where n is the thermal motion."""
    square = s * s
    return np.array(
        [
            square + variance,
            s * (square + 3 * variance),
            square * (square + 6 * variance) + 3 * variance**2,
            s * (square * (square + 10 * variance) + 15 * variance**2),
        ]
    )
