"""The response from DAC word to ADC word, by tones through a cable."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

import doublewell as dw
from doublewell.contract.memories import MIN_SEGMENT_CYCLES
from doublewell.contract.registers import Action
from doublewell.contract.timing import output_age
from doublewell.control.device import OFF, Device
from doublewell.control.memories import Segment, load_sequence, sequence_words
from doublewell.control.streaming import capture, recorder
from doublewell.control.streaming.decimation import nearest_factor, smallest_factor
from doublewell.support.arrays import Array
from doublewell.support.progress import Progress, silent

_TONES, _TONE_POINTS = 7, 16
_LOWEST, _HIGHEST = 2e3, 200e3
"""Hz. They lie well to each side of an original Red Pitaya's corners, at 10 to 20 kHz."""
_LEAST_SPAN = 30
_SAMPLES, _SAMPLES_PER_PERIOD = 1024, 23.3
_SETTLING_SECONDS = 1e-3
_SIGNIFICANT = 25
"""The fall in χ² for which an input stage is believed."""
_MICROSECOND = 1e-6


@dataclass(frozen=True)
class Tone:
    f: float
    ratio: complex
    """x over the output."""
    error: float
    """Of each part of the ratio."""
    offset: dw.Estimate
    clipped: bool
    glitch: float
    """V. How far the worst sample is from the sine."""
    usual: float
    """V. How far noise and the tone's own corners may take one."""


@dataclass(frozen=True)
class Cable:
    """H = gain · (1 + if/zero) / (1 + if/pole) · exp(−2πif · pure_delay)."""

    gain: dw.Estimate
    delay: dw.Estimate
    """At low frequency, where an input stage may make it negative."""
    pure_delay: dw.Estimate
    zero: dw.Estimate | None = None
    pole: dw.Estimate | None = None


def play_tones(device: Device, volts: float, progress: Progress) -> list[Tone]:
    """Rising in frequency. It leaves the last one playing."""
    identity = device.identity
    fast = True
    carried = identity.sample_rate / (20 if fast else 5 * smallest_factor(identity))
    highest = min(_HIGHEST, carried, identity.clock / (MIN_SEGMENT_CYCLES * _TONE_POINTS))
    levels = volts * np.sin(2 * np.pi * np.arange(_TONE_POINTS) / _TONE_POINTS)
    tones = []
    for number, f in enumerate(np.geomspace(min(_LOWEST, highest / _LEAST_SPAN), highest, _TONES)):
        progress("Playing tones", number / _TONES)
        cycles = round(identity.clock / (f * _TONE_POINTS))
        segments = [Segment(cycles=cycles, output_offset=level) for level in levels.tolist()]
        device.link.write(dict(OFF))
        start = load_sequence(device, sequence_words(segments, device.settings()), repeats=0)
        device.link.write(start | {"enable": 1, "action": Action.START_SEQUENCE | Action.REARM})
        device.wait(_SETTLING_SECONDS)

        played = identity.clock / (cycles * _TONE_POINTS)
        rate = _SAMPLES_PER_PERIOD * played
        if fast:
            # A glitch is one sample long, so the last tone is not averaged.
            factor = 1 if number == _TONES - 1 else max(round(identity.sample_rate / rate), 1)
            samples = _SAMPLES * (4 if factor == 1 else 1)
            recording = capture.capture(device, samples=samples, factor=factor)
        else:
            factor = nearest_factor(identity, rate)
            seconds = _SAMPLES * factor / identity.sample_rate
            recording = recorder.record(device, seconds, factor, silent)
        tones.append(_tone(device, recording, played))
    return tones


def _tone(device: Device, recording: dw.Recording, f: float) -> Tone:
    if len(recording) < _SAMPLES / 4:
        raise dw.DeviceError("most of the samples were lost on the way: check the link")
    identity, phase = device.identity, 2 * np.pi * f * recording.t
    basis = np.column_stack([np.cos(phase), -np.sin(phase), np.ones_like(phase)])
    (x_cos, u_cos), (x_sin, u_sin), (x_mean, u_mean) = weights = np.linalg.lstsq(
        basis, np.column_stack([recording.x, recording.output]), rcond=None
    )[0]
    x, u = complex(x_cos, x_sin), complex(u_cos, u_sin)
    left = recording.x - basis @ weights[:, 0]
    # The ADC's rounding repeats with the tone, so it does not average away as noise does.
    step = recording.settings["input_range"] * 2.0 ** (1 - identity.adc_bits)
    error = math.hypot(left.std() * math.sqrt(2 / len(left)), step / math.sqrt(6 * _TONE_POINTS))
    # The converters' own filters bend the response by about this much, and are not modelled.
    bend = (2 * math.pi * f / identity.sample_rate) ** 2 / 8
    age = output_age(identity.sample_period) / identity.clock
    noise = 1.48 * float(np.median(np.abs(left)))
    return Tone(
        f=f,
        ratio=x / u * np.exp(-2j * np.pi * f * age),
        error=math.hypot(error, bend * abs(x)) / abs(u),
        offset=dw.Estimate(x_mean - (x / u).real * u_mean, error, "V"),
        clipped="input_clipped" in recording.flags,
        glitch=float(np.abs(left).max()),
        usual=7 * noise + 0.02 * abs(x) + 2 * step,
    )


def fit_cable(tones: Sequence[Tone]) -> Cable:
    """With an input stage only if the tones show one. Each must stand well above its error."""
    f, ratios = np.array([tone.f for tone in tones]), np.array([tone.ratio for tone in tones])
    errors = np.array([tone.error for tone in tones]) / np.abs(ratios)
    sign = math.copysign(1, ratios[0].real)
    logs = np.log(sign * ratios)
    for n in range(1, len(f)):
        turns = (logs[n - 1].imag * f[n] / f[n - 1] - logs[n].imag) / (2 * math.pi)
        logs[n] += 2j * math.pi * round(turns)

    def misses(p: Array) -> Array:
        """For ln gain, the pure delay in µs, and perhaps ln zero and ln pole."""
        model = p[0] - 2j * np.pi * f * p[1] * _MICROSECOND
        if len(p) > 2:
            model += np.log((1 + 1j * f / np.exp(p[2])) / (1 + 1j * f / np.exp(p[3])))
        scaled = (model - logs) / errors
        return np.concatenate([scaled.real, scaled.imag])

    best = optimize.least_squares(misses, [0.0, 0.0])
    low, high = math.log(f[0] / 10), math.log(f[-1] * 1000)
    bounds = ([-np.inf, -np.inf, low, low], [np.inf, np.inf, high, high])
    staged = min(
        (optimize.least_squares(misses, [*best.x, c, c + 0.05], bounds=bounds) for c in np.log(f)),
        key=lambda fit: fit.cost,
    )
    if 2 * (best.cost - staged.cost) > _SIGNIFICANT:
        best = staged
    misfit = max(2 * best.cost / (2 * len(f) - len(best.x)), 1.0)
    covariance = misfit * np.linalg.pinv(best.jac.T @ best.jac, rcond=0)

    def estimate(of: Callable[[Array], float], unit: str) -> dw.Estimate:
        slope = optimize.approx_fprime(best.x, of)
        return dw.Estimate(of(best.x), math.sqrt(abs(slope @ covariance @ slope)), unit)

    gain = estimate(lambda p: sign * math.exp(p[0]), "V/V")
    pure = estimate(lambda p: p[1] * _MICROSECOND, "s")
    if best is not staged:
        return Cable(gain, pure, pure)
    return Cable(
        gain,
        estimate(lambda p: p[1] * _MICROSECOND + np.diff(np.exp(-p[2:]))[0] / (2 * math.pi), "s"),
        pure,
        zero=estimate(lambda p: math.exp(p[2]), "Hz"),
        pole=estimate(lambda p: math.exp(p[3]), "Hz"),
    )
