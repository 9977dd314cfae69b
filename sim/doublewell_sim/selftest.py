"""Checks of a board: with nothing wired, or with a cable from its output to its input."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import doublewell as dw
from doublewell import theory
from doublewell.contract.features import Feature
from doublewell.contract.registers import LOOP, MODEL, OBSERVER
from doublewell.contract.timing import COMPARATOR_LATENCY, TABLE_LATENCY
from doublewell.control.streaming.decimation import smallest_factor
from doublewell.control.takeover import borrowed
from doublewell.controller import device_of
from doublewell.settings.identity import has
from doublewell.support.progress import Progress
from doublewell.support.units import format_quantity
from doublewell.support.warning import warn

from .loopback import SECONDS, TONES, band, fit_cable, raw_samples
from .model import Cantilever
from .truth import watch

_ERRORS_ALLOWED = 5
_FASTEST_STREAM = 100e3
_LINK_SECONDS = 0.5
_RESTING_SAMPLES = 4096
_CALIBRATION_SECONDS = 3.0
_WELL_SECONDS = 2.0
"""Longer stages would find smaller faults, and keep the user waiting."""
_LOOPBACK_SHARE, _LEAST_SHARE = 0.25, 0.001
_LONGEST_DELAY = 20e-6
_MOST_CHANGE = 2
_GAIN_TOLERANCE = 0.3
"""A Red Pitaya's converters, uncorrected, come to 0.9 on the LV jumpers and 0.8 on HV."""
_GAINS = f"1 ± {_GAIN_TOLERANCE} if the ranges are set"
_HV = "a Red Pitaya with its jumpers on HV needs `doublewell set --input-range 20`"
_UNLOADED = "a Red Pitaya Gen 2 without a 50 Ω load needs `doublewell set --output-range 2`"
_WIRINGS = {
    1: None,
    1 / 20: _HV,
    2: _UNLOADED,
    2 / 20: f"{_HV}, and {_UNLOADED}",
    20: "a Red Pitaya with its jumpers on LV needs `doublewell set --input-range 1`",
}
"""Gains of a sound board whose ranges are not set as it is wired, and what to do."""


@dataclass(frozen=True)
class Check:
    name: str
    measured: object
    expected: str
    passed: bool | None
    """None if nothing is judged."""

    @property
    def row(self) -> tuple[object, ...]:
        verdict = "" if self.passed is None else "ok" if self.passed else "FAILED"
        return self.name, self.measured, self.expected, verdict


Keep = Callable[[str, Any], object]
"""Is given a title and a result that can `plot`."""


def _dropped(title: str, result: Any) -> None:
    """The `Keep` that keeps nothing."""


def _agrees(name: str, measured: dw.Estimate, true: float, error: float = 0.0) -> Check:
    allowed = _ERRORS_ALLOWED * math.hypot(measured.error, error)
    return Check(
        name, measured, format_quantity(true, measured.unit), abs(measured - true) <= allowed
    )


@contextlib.contextmanager
def _borrowed(controller: dw.Controller, *, builtin_cantilever: bool) -> Iterator[None]:
    """A plain loop with its output off, and afterwards the device as it was."""
    device = device_of(controller)
    device.owner.check_free("selftest")
    if controller.settings.enabled:
        raise dw.SettingError("an experiment is running: end it first with `doublewell off`")
    # The user's limits are for the real output, which the built-in cantilever leaves at 0 V.
    kept = () if builtin_cantilever else ("limit_above", "limit_below")
    plain = {name: code for name, code in LOOP.defaults().items() if name not in kept}
    steps = ("calibrate", "response", "record", "double_well", "settle")
    with borrowed(device, "selftest", {*LOOP, *OBSERVER, *MODEL}, steps=steps):
        device.apply({}, plain | {"use_cantilever": builtin_cantilever, "observer_enable": 0})
        yield
    controller.clear_flags()


def bare_board(controller: dw.Controller, progress: Progress, keep: Keep = _dropped) -> list[Check]:
    """Identity, link and, if the built-in cantilever is there, physics. The DAC stays at 0 V."""
    identity, settings = controller.identity, controller.settings
    latencies = (identity.latency_cycles, identity.table_latency_cycles)
    expected = (COMPARATOR_LATENCY, TABLE_LATENCY)
    checks = [Check("latencies, in cycles", latencies, str(expected), latencies == expected)]
    if not has(identity, Feature.CANTILEVER):
        with _borrowed(controller, builtin_cantilever=False):
            checks.append(_link(controller, progress))
        return [*checks, Check("physics", "not tried", "a built-in cantilever", None)]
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
        checks.append(_link(controller, progress))
        checks += _physics(controller, model, progress, keep)
    return checks


def _link(controller: dw.Controller, progress: Progress) -> Check:
    identity = controller.identity
    rate = min(identity.sample_rate / smallest_factor(identity), _FASTEST_STREAM)
    stream = controller.record(_LINK_SECONDS, rate=rate, progress=progress)
    name = f"samples lost at {format_quantity(stream.rate, 'S/s')}"
    return Check(name, stream.lost, "0", stream.lost == 0)


def resting_input(
    controller: dw.Controller, progress: Progress, keep: Keep = _dropped
) -> list[Check]:
    """The real ADC's own samples, with the output at 0 V and whatever is wired to the input."""
    if not has(controller.identity, Feature.CAPTURE):
        return []
    with _borrowed(controller, builtin_cantilever=False):
        burst = controller.capture(_RESTING_SAMPLES, progress=progress)
    keep("The input, with the output at 0 V", burst)
    level = f"{format_quantity(burst.x.mean(), 'V', 2)}, {format_quantity(burst.x.std(), 'V', 2)}"
    # A unipolar ADC with nothing wired rests on its rail, so this is no fault.
    level += ", clipped" * ("input_clipped" in burst.flags)
    return [Check("input's mean and rms", level, "", None)]


def _physics(
    controller: dw.Controller, model: Cantilever, progress: Progress, keep: Keep
) -> list[Check]:
    identity = controller.identity
    found = controller.calibrate(seconds=_CALIBRATION_SECONDS, progress=progress)
    keep("The calibration of the built-in cantilever", found)
    checks = [
        _agrees("f0", found.f0, model.f0),
        _agrees("Q", found.q, model.q),
        _agrees("σ0", found.sigma0, model.sigma0),
        _agrees("gain", found.gain, model.gain),
        _agrees("delay", found.delay, model.true_delay(identity.clock, identity.sample_period)),
    ]
    tuning = controller.double_well(x1=1.0)
    progress("Running a double well", None)
    controller.settle()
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


def loopback(controller: dw.Controller, progress: Progress, keep: Keep = _dropped) -> list[Check]:
    """The gain, offset, delay and input stage from DAC word to ADC word, through a cable."""
    with _borrowed(controller, builtin_cantilever=False):
        settings = controller.settings
        volts = min(
            _LOOPBACK_SHARE * settings.output_range, settings.output_max, -settings.output_min
        )
        if volts < _LEAST_SHARE * settings.output_range:
            raise dw.SettingError(
                "the output's limits leave no room for a tone: widen output_min and output_max"
            )
        raw = raw_samples(device_of(controller), volts)
        offset = Check("offset", raw.offset, "no clipping", not raw.clipped)
        if raw.clipped:
            return [offset]
        low, high = band(controller.identity)
        found = controller.response(
            low, high, points=TONES, seconds=SECONDS, max_drive=volts, progress=progress
        )
    keep("The response through the cable", found)
    if any(abs(found.h) < _ERRORS_ALLOWED * found.error):
        gain = dw.Estimate(found.h[0].real, found.error[0], "V/V")
        return [Check("gain", gain, _GAINS, False), offset]

    cable = fit_cable(found, controller.identity.sample_rate)
    # An input stage may lead by more than the cable lags, or lag and hide the pure delay.
    causal = max(cable.delay, cable.pure_delay + _ERRORS_ALLOWED * cable.pure_delay.error) > 0
    checks = [
        Check("gain", cable.gain, _GAINS, _is_explained(cable.gain)),
        offset,
        Check("delay", cable.delay, "under 20 µs", cable.delay < _LONGEST_DELAY),
        Check("pure_delay", cable.pure_delay, "above 0", causal),
    ]
    if cable.input_zero and cable.input_pole:
        change = abs(found.h[-1] / cable.gain)
        level = 1 / _MOST_CHANGE < change < _MOST_CHANGE
        for name, corner in (("input_zero", cable.input_zero), ("input_pole", cable.input_pole)):
            checks.append(Check(name, corner, f"a step of under × {_MOST_CHANGE}", level))
    usual = format_quantity(raw.usual, "V", 2)
    glitch = dw.Estimate(float(f"{raw.glitch:.2g}"), 0, "V")
    return [*checks, Check("glitch", glitch, f"under {usual}", raw.glitch < raw.usual)]


def _is_explained(gain: float) -> bool:
    """Whether a sound board has this gain. If only with other ranges than are set, it warns."""
    for factor, cause in _WIRINGS.items():
        if abs(gain / factor - 1) <= _GAIN_TOLERANCE:
            if cause:
                message = f"the gain is {gain:.3g}, so volts are wrong until the ranges are set: "
                warn("wrong_range", message + cause)
            return True
    return False
