"""A periodic drive: tones on the harmonics of a period that lasts a whole number of samples."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..contract.memories import MIN_SEGMENT_CYCLES
from ..control.memories import Segment
from ..settings.identity import Identity
from ..support.arrays import Array
from .sampling import Sampling

LEAST_RAMPS = 2
"""For each sample. A whole number of them folds a tone's images onto that tone alone."""
FEWEST_PERIODS = 5
"""In a record. With fewer, no bin between two harmonics would be left to show the noise."""
_SIGN_TRIALS = 48
"""Of the tones' signs. Each costs a transform, and the lowest peak falls ever more slowly."""


def fastest_playable(identity: Identity) -> float:
    """Samples a second."""
    return min(identity.clock / (LEAST_RAMPS * MIN_SEGMENT_CYCLES), identity.sample_rate)


def playable(sampling: Sampling, sample_period: int, ramps: int) -> tuple[Sampling, int]:
    """The nearest sampling, no faster, whose samples each hold up to `ramps` equal ramps."""
    factor = max(sampling.factor, math.ceil(LEAST_RAMPS * MIN_SEGMENT_CYCLES / sample_period))
    ramps = max(min(ramps, factor * sample_period // MIN_SEGMENT_CYCLES), LEAST_RAMPS)
    step = ramps // math.gcd(ramps, sample_period)
    factor = min(math.ceil(factor / step), sampling.largest_factor // step) * step
    return replace(sampling, factor=factor), ramps


@dataclass(frozen=True)
class Comb:
    """The frequencies that repeat every `samples` samples."""

    sampling: Sampling
    samples: int
    ramps: int

    @property
    def spacing(self) -> float:
        """Hz."""
        return self.sampling.rate / self.samples

    @property
    def frequency(self) -> Array:
        """Of every harmonic up to half the rate, from 0."""
        return fft.rfftfreq(self.samples, 1 / self.sampling.rate)

    @property
    def highest_tone(self) -> float:
        """Hz. Above it a tone's first image is too near, and too little of that is averaged out."""
        return (0.36 if self.sampling.captured else 0.43) * self.sampling.rate

    def image_share(self, frequency: Array) -> Array:
        """The ramps' corners put an image of each tone into the measured output, but not into x."""
        ratio = frequency / (self.ramps * self.sampling.rate - frequency)
        return ratio ** (2 + self.sampling.averaging.boxcars)


@dataclass(frozen=True, eq=False)
class Multisine:
    """The sum of `volts` × sin(2π·harmonic·t/period), which starts and ends at 0 V."""

    comb: Comb
    harmonics: np.ndarray
    volts: Array

    @property
    def frequency(self) -> Array:
        return self.harmonics * self.comb.spacing

    @property
    def peak(self) -> float:
        return float(np.abs(self.corners()).max())

    def scaled(self, factor: float | Array) -> "Multisine":
        return replace(self, volts=self.volts * factor)

    def flattened(self, groups: np.ndarray | None = None) -> "Multisine":
        """With the signs that give the lowest peak. Tones of one group keep their own pattern."""
        count = len(self.volts)
        groups = np.arange(count) if groups is None else groups
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SIGN_TRIALS, count))
        return min((self.scaled(each[groups]) for each in signs), key=lambda drive: drive.peak)

    def corners(self) -> Array:
        """The volts at the start of each ramp."""
        count = self.comb.samples * self.comb.ramps
        lines = np.zeros(count // 2 + 1, complex)
        lines[self.harmonics] = -0.5j * count * self.volts
        return fft.irfft(lines, count)

    def segments(self, sample_period: int) -> list[Segment]:
        cycles = self.comb.sampling.factor * sample_period // self.comb.ramps
        ends = np.roll(self.corners(), -1).tolist()
        return [Segment(cycles=cycles, output_offset=level) for level in ends]
