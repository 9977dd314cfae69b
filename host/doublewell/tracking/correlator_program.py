"""What the correlator is told to sum. docs/method/tracking.md has the reasons.

In each window, the force and the position pass through the observer's own error poles, which makes
the *regressors*: a misfit adds a mix of their last three values to the innovation. A high-pass
makes *instruments* of them, free of mains and 1/f noise. Those are always a window or two older
than the innovation that they multiply, so that a true model leaves every such sum at zero.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import signal

from ..contract.formats import OPERAND
from ..contract.innovation import (
    PROGRAM_STEPS,
    STEP,
    STORE_LATENCY,
    WINDOW_WEIGHT,
    Input,
    Operation,
)
from ..support.arrays import Array, ComplexArray
from ..support.errors import SettingError
from .model import ObserverWeights

CHANNELS = ("force", "position")
REGRESSOR_AGES = (0, 1, 2)
INSTRUMENT_AGES = (1, 2)
HEADROOM = 2.0
"""The regressors are the input's full scale times this."""
LONGEST_WINDOW = 2.0
"""Radians. With any longer, the resonance would be close to the windows' Nyquist frequency."""

_WINDOW = 0.35
"""Radians, where the clock is fast enough: short beside the third harmonic's period."""
_HIGH_PASS = 0.3
"""In f0. Higher would keep out more of the mains, and take more of the motion with it."""
_BAND = (0.625, 1.6)
"""About the resonance, where the innovation is all thermal force."""
BAND_SAMPLES = 0.4 * (_BAND[1] - _BAND[0])
"""Independent samples in a radian, after two passes through two poles."""
_BAND_GAIN = 4.0
"""Lifts the band above its filters' rounding. More would saturate on a smaller misfit."""
_LARGEST_MISFIT = 60.0
"""σ0 of force. No more than needed, since the innovation must not drown in rounding."""

_LINES: tuple[str, ...] = ("innovation", "sample", "wide band", "band")
_LINES += tuple(f"{kind} {name}" for kind in ("regressor", "instrument") for name in CHANNELS)

Word = tuple[str, int]
"""A line of the ring, and an age in windows."""


def pair(first: Word, second: Word) -> tuple[str, str, int]:
    """Names a sum of products. In a steady state only the difference of the ages matters."""
    return min(
        (first[0], second[0], first[1] - second[1]), (second[0], first[0], second[1] - first[1])
    )


INSTRUMENTS = [(f"instrument {name}", age) for name in CHANNELS for age in INSTRUMENT_AGES]
REGRESSORS = [(f"regressor {name}", age) for name in CHANNELS for age in REGRESSOR_AGES]
INNOVATION, SAMPLE, BAND = ("innovation", 0), ("sample", 0), ("band", 0)

_PAIRS = {
    pair(*words): words
    for words in (
        *product(INSTRUMENTS, [*INSTRUMENTS, *REGRESSORS, INNOVATION]),
        (SAMPLE, SAMPLE),
        (BAND, BAND),
    )
}
_PLAIN = (Input.ONE, Input.MEAN_INNOVATION, Input.MEAN_FORCE)
SUMS: tuple[object, ...] = (*_PAIRS, *_PLAIN)
"""What each of the device's sums holds: a `pair`, or an `Input` alone."""


@dataclass(frozen=True)
class QuantisedFilter:
    """Its weights are those that the device can hold."""

    numerator: Array
    denominator: Array

    @classmethod
    def nearest(cls, numerator: Array, denominator: Array) -> "QuantisedFilter":
        return cls(*(np.round(w / OPERAND.step) * OPERAND.step for w in (numerator, denominator)))

    def response(self, angle: Array) -> ComplexArray:
        return np.asarray(signal.freqz(self.numerator, self.denominator, angle)[1])


class CorrelatorProgram:
    """For one observer. It stays good while that is retuned for drift."""

    def __init__(self, observer: ObserverWeights, sigma0: float) -> None:
        """`sigma0` is a share of the input's full scale."""
        self.observer = observer
        step = abs(observer.pole)
        self.blocks = max(round(_WINDOW / step), math.ceil(PROGRAM_STEPS / observer.block))
        self.window = self.blocks * step
        """Radians."""
        if self.window > LONGEST_WINDOW or self.blocks > WINDOW_WEIGHT.highest // 2:
            raise SettingError(
                f"a period of this oscillator is {2 * math.pi * observer.block / step:.0f} clock "
                f"cycles, and to check the loop it must be at least "
                f"{2 * math.pi * PROGRAM_STEPS / LONGEST_WINDOW:.0f}, and at most "
                f"{2 * math.pi * observer.block * (WINDOW_WEIGHT.highest // 2) / _WINDOW:.3g}"
            )

        per_force = float(np.abs(observer.innovations(np.array([0.0, 1.0]))[0]).max())
        magnified = OPERAND.decode(OPERAND.highest) / (_LARGEST_MISFIT * per_force * sigma0)
        weights = [
            min(max(round(scale / self.blocks / WINDOW_WEIGHT.step), 1), WINDOW_WEIGHT.highest)
            for scale in (magnified, abs(observer.gain))
        ]
        self.registers = {
            "correlator_last_block": self.blocks - 1,
            "correlator_innovation_weight": weights[0],
            "correlator_force_weight": weights[1],
        }
        self.innovation_scale, force_scale = (
            self.blocks * WINDOW_WEIGHT.decode(weight) for weight in weights
        )
        self.force_scale = force_scale / observer.gain
        """The window's force, per the displacement that it would cause."""

        stiffness = observer.advance * (observer.v_gain - observer.spring)
        changes = np.roots(
            [1, observer.x_gain - observer.drag, stiffness - observer.x_gain * observer.drag]
        )
        poles = np.poly((1 + changes.astype(complex)) ** self.blocks).real.astype(float)
        self.shaping = QuantisedFilter.nearest(np.array([HEADROOM * min(poles.sum(), 1.5)]), poles)
        nyquist = math.pi / self.window
        corner = signal.butter(2, _HIGH_PASS / nyquist, "high")[1]
        self.high_pass = QuantisedFilter.nearest(np.array([1.0, -2.0, 1.0]), corner)
        numerator, denominator = signal.butter(1, np.divide(_BAND, nyquist), "band")
        self.band_passes = [
            QuantisedFilter.nearest(g * numerator, denominator) for g in (_BAND_GAIN, 1)
        ]

    def boxcar(self, frequency: Array) -> Array:
        """The response of a window's mean, about its middle. Frequencies are in f0."""
        return np.sinc(frequency * self.window / (2 * math.pi))

    def inputs(self, frequency: Array) -> ComplexArray:
        """Each channel's, per unit of the force that acts and of x, in the window's middle."""
        step = abs(self.observer.pole)
        ahead = np.exp(1j * frequency * step * (self.observer.lag + 1))
        position = np.exp(1j * frequency * (self.window - step) / 2)
        return np.array([self.force_scale * self.boxcar(frequency) * ahead, position])

    def band(self, frequency: Array) -> Array:
        """The share of the innovation's power at each frequency, in f0, that is in the band."""
        first, second = (each.response(frequency * self.window) for each in self.band_passes)
        return np.asarray(np.abs(first * second) ** 2, float)

    def words(self) -> list[int]:
        steps = [*_filter([Input.MEAN_INNOVATION], "innovation")]
        steps += _filter([Input.LAST_INNOVATION], "sample")
        for name, source in zip(CHANNELS, (Input.MEAN_FORCE, Input.LAST_POSITION), strict=True):
            steps += _filter([source], f"regressor {name}", self.shaping)
        steps += _filter(_recent("innovation"), "wide band", self.band_passes[0])
        for name in CHANNELS:
            steps += _filter(_recent(f"regressor {name}"), f"instrument {name}", self.high_pass)
        steps += _filter(_recent("wide band"), "band", self.band_passes[1])
        steps += [0] * STORE_LATENCY
        for target, (first, second) in enumerate(_PAIRS.values()):
            fields = {"first": _place(first), "second": _place(second), "target": target}
            steps.append(STEP.pack(operation=Operation.SUM, paired=1, **fields))
        for target, source in enumerate(_PLAIN, len(_PAIRS)):
            steps.append(STEP.pack(operation=Operation.SUM, first=source, second=1, target=target))
        assert len(steps) <= PROGRAM_STEPS
        return steps + [0] * (PROGRAM_STEPS - len(steps))


_COPY = QuantisedFilter(np.ones(1), np.ones(1))


def _recent(line: str) -> list[Word | Input]:
    return [(line, age) for age in range(3)]


def _place(word: Word | Input) -> int:
    return word if isinstance(word, Input) else 3 * _LINES.index(word[0]) + word[1]


def _filter(inputs: list[Word | Input], line: str, weights: QuantisedFilter = _COPY) -> list[int]:
    terms = list(zip(inputs, weights.numerator, strict=True))
    terms += [((line, age), -weight) for age, weight in enumerate(weights.denominator[1:], 1)]
    return [
        STEP.pack(
            operation=Operation.ADD if number < len(terms) else Operation.STORE,
            first=_place(word),
            second=OPERAND.encode(weight),
            target=_place((line, 0)),
        )
        for number, (word, weight) in enumerate(terms, 1)
    ]
