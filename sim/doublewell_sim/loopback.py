"""A cable from the output to the input: its response, as a plant with no modes, and its samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import doublewell as dw
from doublewell.calibration.fit.parameters import Parameter, TrialPlant, Values
from doublewell.calibration.measure.acquisition import Acquisition
from doublewell.calibration.multisine import fastest_playable
from doublewell.calibration.response import unit_tones
from doublewell.control.device import Device
from doublewell.control.streaming.capture import capture
from doublewell.settings.identity import Identity
from doublewell.support.arrays import Array
from doublewell.support.least_squares import Prior, fit
from doublewell.support.progress import silent

SECONDS = 0.001
"""Less than the shortest record, which is all that a cable needs."""
TONES = 7
"""Three in a decade, for a gain, a delay and two corners."""
_LOWEST = 2e3
_HIGHEST = 200e3
"""Hz. These lie well to each side of an original Red Pitaya's corners, at 10 to 20 kHz."""
_LEAST_SPAN = 30
"""Of the highest tone over the lowest, on a board too slow for that band."""
_SAMPLES_PER_PERIOD = 8
"""Of the fastest drive, at the highest tone. Its period is then 128 cycles or more."""
_SIGNIFICANT = 25
"""The fall in χ² for which an input stage is believed: five errors, as in every check."""
_RAW_SAMPLES = 4096
"""Some thirty periods, so that every upper bit of the ADC flips many times."""
_SETTLING_SECONDS = 1e-3
"""Sixty time constants of an input stage at 10 kHz."""
_NOISE_PEAK = 7
"""Times its rms, that Gaussian noise passes in one such burst of a hundred million."""
_RMS_PER_MEDIAN = 1.48
"""Of a Gaussian's size."""


@dataclass(frozen=True)
class Cable:
    """The fields of a `Plant` that a cable has."""

    gain: dw.Estimate
    delay: dw.Estimate
    pure_delay: dw.Estimate
    input_zero: dw.Estimate | None
    input_pole: dw.Estimate | None


@dataclass(frozen=True)
class RawSamples:
    """What the ADC's own samples show, in V."""

    offset: dw.Estimate
    clipped: bool
    glitch: float
    """How far the worst sample is from the mean of its two neighbours."""
    usual: float
    """How far noise and the tone's own corners may take one."""


def band(identity: Identity) -> tuple[float, float]:
    """The lowest and the highest tone, in Hz."""
    highest = min(_HIGHEST, fastest_playable(identity) / _SAMPLES_PER_PERIOD)
    return min(_LOWEST, highest / _LEAST_SPAN), highest


def raw_samples(device: Device, volts: float) -> RawSamples:
    """With no output and under the highest tone, on a device that the caller owns.

    A glitch is one sample long, so nothing is averaged.
    """
    identity = device.identity
    tone = unit_tones(identity, np.array(band(identity)[1:])).scaled(volts)
    settings = device.settings()
    device.turn_off()
    device.wait(_SETTLING_SECONDS)
    rest = capture(device, samples=_RAW_SAMPLES).x
    Acquisition(device, settings, silent).start(tone)
    burst = capture(device, samples=_RAW_SAMPLES)
    device.turn_off()
    x, step = burst.x, settings.input_range * 2.0 ** (1 - identity.adc_bits)
    bend = np.abs(x[1:-1] - (x[2:] + x[:-2]) / 2)
    noise = _RMS_PER_MEDIAN * float(np.median(bend))
    # The tone's largest step. A ramp's end holds for a cycle, which bends it by half of that.
    corners = np.ptp(x) * math.pi * tone.frequency[0] / identity.sample_rate
    # With no noise to dither it, the ADC's rounding does not average away.
    error = math.hypot(rest.std() / math.sqrt(len(rest)), step / math.sqrt(12))
    offset = dw.Estimate(rest.mean(), error, "V")
    usual = _NOISE_PEAK * noise + corners + 2 * step
    return RawSamples(offset, "input_clipped" in burst.flags, float(bend.max()), usual)


def fit_cable(response: dw.Response, sample_rate: float) -> Cable:
    """With an input stage only if the tones show one. Each must stand well above its error."""
    f, h = response.f, response.h
    # The converters' own filters bend the response by about this much, and are not modelled.
    error = np.hypot(response.error, np.abs(h) * (2 * math.pi * f / sample_rate) ** 2 / 8)

    def plant(values: Values) -> TrialPlant:
        return TrialPlant.of({"f0": math.inf, "damping": 0.0, **values})

    def misses(values: Values) -> Array:
        return ((h - plant(values).response(f)) / error).view(float)

    gain, delay = math.copysign(abs(h[0]), h[0].real), 0.0
    for each, ratio in zip(f, h / gain, strict=True):  # Each tone gives the next one's turn.
        delay -= np.angle(ratio * np.exp(2j * np.pi * each * delay)) / (2 * math.pi * each)
    priors: dict[Parameter, Prior] = {
        "gain": Prior(gain, abs(gain)),
        "delay": Prior(delay, 1 / f[0]),
    }
    best = fit(misses, priors)
    priors |= {"boost": Prior(0.0, 1.0), "input_pole": Prior(float(np.median(f)), 3.0, log=True)}
    staged = min(
        (fit(misses, priors, best.values | {"boost": 0.05, "input_pole": pole}) for pole in f),
        key=lambda each: each.chi2,
    )
    if best.chi2 - staged.chi2 > _SIGNIFICANT:
        best = staged
    widening = math.sqrt(max(best.chi2 / (2 * len(f) - len(best.keys)), 1.0))

    def estimate(field: Callable[[TrialPlant], float | None], unit: str) -> dw.Estimate:
        def value(values: Values) -> float:
            return field(plant(values)) or 0.0

        return dw.Estimate(value(best.values), widening * best.error_of(value), unit)

    return Cable(
        gain=estimate(lambda cable: cable.gain, "V/V"),
        delay=estimate(lambda cable: cable.delay, "s"),
        pure_delay=estimate(lambda cable: cable.pure_delay, "s"),
        input_zero=estimate(lambda cable: cable.input_zero, "Hz") or None,
        input_pole=estimate(lambda cable: cable.input_pole, "Hz") or None,
    )
