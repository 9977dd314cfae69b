"""How a calibration samples, and its undriven records: they show every mode, and the noise."""

import dataclasses
import math

import numpy as np
from scipy import fft

from ..contract.capture import CAPTURE_SAMPLES
from ..control.device import Device
from ..support.errors import CalibrationError
from ..support.progress import Progress
from ..support.units import format_quantity
from .acquisition import Acquisition, lossy_link
from .evidence import Evidence
from .limits import check_converters, check_sampling
from .multisine import fastest_playable
from .noise_fit import reordered, strongest_first
from .sampling import Sampling
from .survey import LEAST_Q, NEARBY, find_resonance

DEFAULT_PERIODS = 120_000
_LONGEST_WITH_BURSTS = 22.0
"""Seconds. Fetching a burst takes far longer than recording it."""
_FEWEST_BURSTS = 10

_WIDE, _LEAST_WIDE, _NARROW, _LEAST_NARROW = 54, 38, 8, 7
"""Samples a period: to see a cantilever's third mode, and the near tones' third harmonics."""
_QUIET_PERIODS, _QUIET_SHARE, _OTHER_RATE = (200, 1500), 0.15, 0.87
_BEYOND = 150
"""Samples a period that also show the floor above a third mode."""
_BEYOND_SHARE = 0.3
"""The most of the time that may go on that."""
_FEWEST_BEYOND = 4096
_SAME_SCALE = 1.6


class Plan:
    """The samplings that suit an oscillator at about `f0`, and the seconds that may be spent."""

    def __init__(
        self, device: Device, acquire: Acquisition, f0: float, seconds: float | None
    ) -> None:
        self._device, self.f0 = device, f0
        self.budget = seconds or DEFAULT_PERIODS / f0
        self.wide = self._sampling(_WIDE, _LEAST_WIDE)
        check_sampling(f0, self.narrow())
        check_converters(f0, device)
        if self.narrow().captured:
            self.budget = seconds or _LONGEST_WITH_BURSTS
        elif _FEWEST_BURSTS * acquire.cost(self.wide, CAPTURE_SAMPLES) > self.budget:
            self.wide = self._sampling(_WIDE, 0)

    def narrow(self, highest_tone: float = 0.0) -> Sampling:
        """For tones up to so many × f0."""
        return self._sampling(max(_NARROW, 3 * highest_tone), _LEAST_NARROW)

    def beyond(self, acquire: Acquisition) -> tuple[Sampling, int] | None:
        """Listening alone, where a third mode would fold into `wide` and pass for the floor.

        With it come the samples of a burst that can be afforded.
        """
        rate = min(_BEYOND * self.f0, self._device.identity.sample_rate / 2)
        if self.wide.rate >= min(_LEAST_WIDE * self.f0, rate):
            return None
        beyond = Sampling.near(self._device, rate, rate)
        affordable = _BEYOND_SHARE * self.budget / acquire.cost(beyond, 2)
        samples = CAPTURE_SAMPLES if affordable > CAPTURE_SAMPLES else _FEWEST_BEYOND
        # The built-in cantilever moves in strides, whose ripple would pass for modes.
        if affordable < samples or self._device.settings().builtin_cantilever:
            return None
        return beyond, samples

    def _sampling(self, per_period: float, least: float) -> Sampling:
        """No faster than the sequencer can drive, which is all that the observer sees too."""
        fastest = fastest_playable(self._device.identity)
        rate, lowest = min(per_period * self.f0, fastest), min(least * self.f0, 0.7 * fastest)
        return Sampling.near(self._device, rate, lowest)


def listen(
    device: Device,
    acquire: Acquisition,
    seconds: float | None,
    near: float | None,
    progress: Progress,
) -> tuple[Evidence, Plan]:
    """The mode to control becomes the noise's mode 0: the nearest to `near`, or the strongest."""
    f0 = find_resonance(device, acquire, near)
    # The first look may have caught a line or a lesser mode, whose scale is then the wrong one.
    for _ in range(2):
        plan = Plan(device, acquire, f0, seconds)
        evidence = _quiet_records(device, acquire, plan)
        progress("Fitting", None)
        found = evidence.noise_fit.search(f0).values
        order = strongest_first(found)
        if near:
            order.sort(key=lambda number: abs(math.log(found[f"f_{number}"] / near)))
        if not order or (near and abs(found[f"f_{order[0]}"] / near - 1) > NEARBY):
            break
        f0 = found[f"f_{order[0]}"]
        if 1 / _SAME_SCALE < f0 / plan.f0 < _SAME_SCALE:
            evidence.noise = evidence.noise_fit.refine(reordered(found, order), rounds=1)
            evidence.lines = evidence.noise_fit.lines(evidence.noise.values)
            return evidence, Plan(device, acquire, evidence.noise.values["f_0"], seconds)
    raise CalibrationError(
        f"the peak at {format_quantity(plan.f0, 'Hz', 3)} is not the thermal motion of an "
        f"oscillator with a Q of {LEAST_Q} or more: name the right one with f0_near"
    )


def _quiet_records(device: Device, acquire: Acquisition, plan: Plan) -> Evidence:
    """In pairs at rates that differ, so that aliases can be told."""
    evidence = Evidence(full_output=device.settings().output_range)
    seconds = float(np.clip(_QUIET_SHARE * plan.budget * plan.f0, *_QUIET_PERIODS)) / plan.f0 / 2
    looks = [(each, seconds) for each in (plan.wide, plan.narrow())[: 1 + plan.wide.captured]]
    if beyond := plan.beyond(acquire):
        sampling, samples = beyond
        looks.insert(0, (sampling, min(seconds, samples / sampling.rate)))
    for sampling, length in looks:
        factor = min(math.ceil(sampling.factor / _OTHER_RATE), sampling.largest_factor)
        for each in (sampling, dataclasses.replace(sampling, factor=factor)):
            record = acquire.listen(each, length, "Listening")
            if len(record.x) < _QUIET_PERIODS[0] / 8 * each.rate / plan.f0:
                raise lossy_link()
            whole = record.x[: fft.prev_fast_len(len(record.x), real=True)]
            evidence.add_quiet(each, dataclasses.replace(record, x=whole))
    return evidence
