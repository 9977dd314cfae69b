"""What a periodic drive makes of x, harmonic by harmonic. docs/method/calibration.md explains it.

A parameter that is absent from `values` is a trait that the plant does not have. Those that drift
have their values at the time 0, which is the calibration's end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import fft

from ..support.arrays import Array, ComplexArray
from ..support.least_squares import Values
from .lockin import LockIn

DETECTOR_TERMS = ("square", "cube", "fourth", "fifth")
_INVERSIONS = 3
_FINE_SAMPLES = 2400


def input_stage(values: Values, frequency: Array) -> ComplexArray:
    s = 1j * frequency
    if "boost" not in values:
        return np.ones_like(s)
    return 1 + values["boost"] * s / (s + np.exp(values["log_pole"]))


def amplifier(values: Values, frequency: Array) -> ComplexArray:
    return 1 / (1 + 1j * frequency * np.exp(-values.get("log_amplifier", np.inf)))


def first_mode(values: Values, frequency: Array, time: Array | float = 0.0) -> ComplexArray:
    """1/D, its response to a force."""
    w = frequency / (values["f0"] * (1 + values.get("f0_drift", 0.0) * time))
    return 1 / (1 - w * w + 1j * values["damping"] * w)


def mechanics(values: Values, frequency: Array, time: Array | float = 0.0) -> ComplexArray:
    """From the force in V to the linear signal: amplifier, delay and modes."""
    modes = values["gain"] * first_mode(values, frequency, time) + values.get("feedthrough", 0.0)
    for name in values:
        if (number := name.removeprefix("gain_")).isdigit():
            w = frequency / values[f"f_{number}"]
            damping = np.exp(values[f"log_damping_{number}"])
            modes = modes + values[f"gain_{number}"] / (1 - w * w + 1j * damping * w)
    # `delay` is the whole path's at low frequency, which the data fix whatever the corners are.
    s, delay = 2j * np.pi * frequency, values["delay"]
    if "boost" in values:
        delay = delay + values["boost"] / (2 * np.pi * np.exp(values["log_pole"]))
    if "log_amplifier" in values:
        modes = modes * amplifier(values, frequency)
        delay = delay - np.exp(-values["log_amplifier"]) / (2 * np.pi)
    return modes * np.exp(-s * delay) * (1 + values.get("gain_drift", 0.0) * time)


def response(values: Values, frequency: Array) -> ComplexArray:
    return mechanics(values, frequency) * input_stage(values, frequency)


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Amplitudes of x, and of all that goes into its model, at harmonics of one drive or more.

    The products hardly depend on the two filters, so they are worked out before a fit, not in it.
    """

    frequency: Array
    time: Array
    x: ComplexArray
    output: ComplexArray
    output_squared: ComplexArray
    """The square of the amplifier's output, referred to its input."""
    powers: ComplexArray
    """Of the linear signal, from the second to the fifth, in rows, after the input stage."""

    @classmethod
    def of(cls, lockin: LockIn, values: Values, end: float) -> Self:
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
        before, after = amplifier(values, frequency), input_stage(values, frequency)
        squared = lines_of(wave(output * before) ** 2) / before
        force = output[0] - values.get("curvature", 0.0) * squared[0]
        mean = float((force * mechanics(values, np.zeros(1))[0]).real)
        seen = wave(x / after)
        terms, linear = np.array([values.get(name, 0.0) for name in DETECTOR_TERMS]), seen
        for _ in range(_INVERSIONS):
            powers = _mean_powers(linear - linear.mean() + mean, lockin.variance)
            linear = seen - terms @ powers
        time = np.full_like(frequency, lockin.time - end)
        return cls(frequency, time, x, output, squared, lines_of(powers) * after)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))

    def __getitem__(self, which: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[..., which] for field in fields(self)))

    def predicted(self, values: Values) -> ComplexArray:
        """x by the model. Its mean lacks the resting position."""
        force = self.output - values.get("curvature", 0.0) * self.output_squared
        signal = mechanics(values, self.frequency, self.time) * force
        signal = signal * input_stage(values, self.frequency)
        if "spring_cube" in values:
            spring = values["spring_cube"] * self.powers[1]
            signal = signal - spring * first_mode(values, self.frequency, self.time)
        for name, power in zip(DETECTOR_TERMS, self.powers, strict=True):
            if name in values:
                signal = signal + values[name] * power
        if "square_drift" in values:
            signal = signal + values["square_drift"] * self.time * self.powers[0]
        return signal


def straightened(values: Values, x: Array, rest: float) -> Array:
    """`x` about `rest`, with the detector's curvature undone."""
    seen = linear = x - rest
    terms = [0.0, 0.0, *(values.get(name, 0.0) for name in DETECTOR_TERMS)]
    for _ in range(_INVERSIONS if any(terms) else 0):
        linear = seen - np.polynomial.polynomial.polyval(linear, terms)
    return linear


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
