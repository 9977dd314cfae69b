"""Checks of a board: with nothing wired, or with a cable from its output to its input."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal

import doublewell as dw
from doublewell import theory
from doublewell.contract.memories import MIN_SEGMENT_CYCLES
from doublewell.contract.registers import LOOP, MODEL, OBSERVER, Action
from doublewell.contract.timing import COMPARATOR_LATENCY, TABLE_LATENCY, output_age
from doublewell.control.device import OFF
from doublewell.control.memories import Segment, load_sequence, sequence_words
from doublewell.control.streaming.decimation import smallest_factor
from doublewell.controller import device_of
from doublewell.progress import Progress
from doublewell.units import format_quantity

from .model import Cantilever
from .truth import watch

_ERRORS_ALLOWED = 5
_FASTEST_STREAM = 100e3
_LINK_SECONDS, _CALIBRATION_SECONDS, _WELL_SECONDS, _LOOPBACK_SECONDS = 0.5, 3.0, 2.0, 0.5
_LOOPBACK_SHARE = 0.25
_TONE_POINTS, _SAMPLES_PER_TONE = 16, 23.3


@dataclass(frozen=True)
class Check:
    name: str
    measured: object
    expected: str
    passed: bool


def _agrees(name: str, measured: dw.Estimate, true: float, error: float = 0.0) -> Check:
    allowed = _ERRORS_ALLOWED * math.hypot(measured.error, error)
    return Check(
        name, measured, format_quantity(true, measured.unit), abs(measured - true) <= allowed
    )


@contextlib.contextmanager
def _borrowed(controller: dw.Controller, *, builtin_cantilever: bool) -> Iterator[None]:
    """A plain loop with its output off, and afterwards the device as it was."""
    if controller.settings.enabled:
        raise dw.SettingError("an experiment is running: end it first with `doublewell off`")
    link = device_of(controller).link
    before = {
        name: code for part in (LOOP, OBSERVER, MODEL) for name, code in link.read(part).items()
    }
    # The user's limits are for the real output, which the built-in cantilever leaves at 0 V.
    kept = () if builtin_cantilever else ("limit_above", "limit_below")
    defaults = {name: register.default for name, register in LOOP.items() if name not in kept}
    with device_of(controller).off_on_failure(before | OFF):
        link.write(defaults | {"use_cantilever": builtin_cantilever, "observer_enable": 0})
        yield
        link.write(before | OFF)
        controller.clear_flags()


def bare_board(controller: dw.Controller, progress: Progress) -> list[Check]:
    """Identity, link and physics, on the built-in cantilever. The DAC stays at 0 V."""
    identity, settings = controller.identity, controller.settings
    latencies = (identity.latency_cycles, identity.table_latency_cycles)
    expected = (COMPARATOR_LATENCY, TABLE_LATENCY)
    checks = [Check("latencies, in cycles", latencies, str(expected), latencies == expected)]
    model = Cantilever(
        sigma0=0.05 * settings.input_range,
        gain=0.8 * settings.input_range / settings.output_range,
        adc_bits=identity.adc_bits,
        dac_bits=identity.dac_bits,
    )
    with _borrowed(controller, builtin_cantilever=True):
        device_of(controller).link.write(
            model.registers(
                clock=identity.clock,
                sample_period=identity.sample_period,
                input_range=settings.input_range,
                output_range=settings.output_range,
            )
        )
        controller.wait(0.01)
        rate = min(identity.sample_rate / smallest_factor(identity), _FASTEST_STREAM)
        stream = controller.record(_LINK_SECONDS, rate=rate, progress=progress)
        name = f"samples lost at {format_quantity(stream.rate, 'S/s')}"
        checks.append(Check(name, stream.lost, "0", stream.lost == 0))
        checks += _physics(controller, model, progress)
    return checks


def _physics(controller: dw.Controller, model: Cantilever, progress: Progress) -> list[Check]:
    identity = controller.identity
    found = controller.calibrate(seconds=_CALIBRATION_SECONDS, progress=progress)
    checks = [
        _agrees("f0", found.f0, model.f0),
        _agrees("Q", found.q, model.q),
        _agrees("σ0", found.sigma0, model.sigma0),
        _agrees("gain", found.gain, model.gain),
        _agrees("delay", found.delay, model.true_delay(identity.clock, identity.sample_period)),
    ]
    tuning = controller.double_well(x1=1.0)
    progress("Running a double well", None)
    first = controller.status().switches
    probe = watch(controller, _WELL_SECONDS, intervals=50, cantilever=model)
    switches = controller.status().switches - first
    seconds = sum(interval.duration for interval in probe.intervals) / (2 * math.pi * model.f0)
    # Switches come in bursts that last about Q radians, and the count runs a little longer.
    rate = dw.Estimate(switches / seconds, math.sqrt(model.q * switches) / seconds, "Hz")
    x1 = tuning.settings.v1 * model.gain / model.sigma0
    return [
        *checks,
        _agrees("θ in a double well", probe.theta(), 1.0, tuning.theta.error),
        _agrees("switching rate", rate, float(theory.rice_rate(x1, f0=model.f0))),
    ]


def loopback(controller: dw.Controller, progress: Progress) -> list[Check]:
    """The gain, offset and delay from DAC word to ADC word, by a tone through a cable."""
    identity, device = controller.identity, device_of(controller)
    with _borrowed(controller, builtin_cantilever=False):
        settings, factor = controller.settings, device.factor(None)
        volts = min(
            _LOOPBACK_SHARE * settings.output_range, settings.output_max, -settings.output_min
        )
        cycles = round(_SAMPLES_PER_TONE * factor * identity.sample_period / _TONE_POINTS)
        cycles = max(cycles, MIN_SEGMENT_CYCLES)
        levels = volts * np.sin(2 * np.pi * np.arange(_TONE_POINTS) / _TONE_POINTS)
        tone = [Segment(cycles=cycles, output_offset=level) for level in levels.tolist()]
        start = load_sequence(device, sequence_words(tone, settings), repeats=0)
        device_of(controller).link.write(
            start | {"enable": 1, "action": Action.START_SEQUENCE | Action.REARM}
        )
        recording = controller.record(_LOOPBACK_SECONDS, progress=progress)

    frequency = identity.clock / (cycles * _TONE_POINTS)
    parts = [part for run in recording.runs() for part in _split(run, len(recording) // 16)]
    if not volts or len(parts) < 4:
        raise dw.DeviceError("no tone came through: check the output's limits and the link")
    ratios, offsets = np.array([_response(recording, part, frequency) for part in parts]).T
    sign = math.copysign(1, ratios.mean().real)
    age = output_age(identity.sample_period) / identity.clock
    # The converters' rounding repeats with the tone, so it does not show in the scatter.
    step = settings.input_range * 2.0 ** (1 - min(identity.adc_bits, identity.dac_bits))
    rounding = step / volts / math.sqrt(6 * _TONE_POINTS)
    gain = _mean(sign * np.abs(ratios), "V/V", rounding)
    offset = _mean(offsets.real, "V", rounding * volts)
    delay = _mean(
        -np.angle(sign * ratios) / (2 * math.pi * frequency) + age,
        "s",
        rounding / (2 * math.pi * frequency),
    )
    clipped = "input_clipped" in recording.flags
    return [
        Check("gain", gain, "1 ± 0.1, if the ranges are set right", abs(gain - 1) <= 0.1),
        Check("offset", offset, "no clipping", not clipped),
        Check("delay", delay, "0 to 20 µs", 0 < delay < 20e-6),
    ]


def _split(run: slice, length: int) -> list[slice]:
    starts = range(run.start, run.stop - length + 1, max(length, 1))
    return [slice(start, start + length) for start in starts]


def _response(recording: dw.Recording, part: slice, frequency: float) -> tuple[complex, float]:
    """x over the output at the tone's frequency, and the mean of x."""
    window = signal.windows.blackmanharris(part.stop - part.start)
    wave = window * np.exp(-2j * np.pi * frequency * recording.t[part])
    x = recording.x[part]
    return (wave @ x) / (wave @ recording.output[part]), window @ x / window.sum()


def _mean(values: np.ndarray, unit: str, systematic: float) -> dw.Estimate:
    error = math.hypot(values.std(ddof=1) / math.sqrt(len(values)), systematic)
    return dw.Estimate(values.mean(), error, unit)
