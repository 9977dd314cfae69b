"""How a calibration samples, and its undriven records: they show every mode, and the noise."""

import dataclasses
import math

import numpy as np
from scipy import fft

from ...control.device import Device
from ...support.errors import CalibrationError
from ...support.progress import Progress
from ...support.units import format_quantity
from ..fit.measurements import Measurements
from ..multisine import fastest_playable
from ..sampling import Sampling
from .acquisition import Acquisition, lossy_link
from .limits import check_converters
from .survey import LEAST_Q, NEARBY, find_resonance

DEFAULT_PERIODS = 120_000
"""The most that a calibration takes unasked: a minute and a half at 1270 Hz."""
_LONGEST_WITH_BURSTS = 22.0
"""Seconds, so that it ends within half a minute. Fetching a burst takes longer than it lasts."""
_WHOLE_BURST = 16384
"""Samples. A shallower memory takes more bursts for the same, at the same cost."""
_FEWEST_BURSTS = 10
"""If the time allows fewer, the stream's narrower band tells more."""

_WIDE = 54
"""Samples a period. Tones then reach past a cantilever's third mode, at 17.55 f0."""
_LEAST_WIDE = 38
"""That mode is then still under half the rate."""
_NARROW = 8
"""The near tones' third harmonics are then under half the rate."""
_LEAST_NARROW = 7
"""And here they only just are."""
_BEYOND = 150
"""Samples a period that show a cantilever's fourth and fifth modes, and the floor above them."""
_BEYOND_SHARE = 0.3
"""The most of the time that may go on that."""
_FOURTH_MODE_SHARE = 0.1
"""Of that, for whole bursts, if the tones reach the third mode: most benches then show nothing."""
_FEWEST_BEYOND = 4096
"""Samples: 27 periods, in which that mode still stands out."""

_QUIET_SHARE = 0.15
"""Of the time, for listening. The driven records show the noise too, once the modes are known."""
_QUIET_PERIODS = (200, 1500)
"""Enough to find a faint mode, and no more than is needed to aim the drive."""
_OTHER_RATE = 0.87
"""The second record's, over the first's. An alias then moves by many widths of its peak."""
_SAME_SCALE = 1.6
"""A mode further than this factor from the first look's needs other rates."""


class Plan:
    """The samplings that suit an oscillator at about `f0`, and the seconds that may be spent."""

    def __init__(
        self, device: Device, acquire: Acquisition, f0: float, seconds: float | None
    ) -> None:
        self._device, self.f0 = device, f0
        self.budget = seconds or DEFAULT_PERIODS / f0
        self.wide = self._sampling(_WIDE, _LEAST_WIDE)
        check_converters(f0, device.identity)
        if self.narrow().captured:
            self.budget = seconds or _LONGEST_WITH_BURSTS
        elif _FEWEST_BURSTS * acquire.cost(self.wide, _WHOLE_BURST) > self.budget:
            self.wide = self._sampling(_WIDE, 0)

    def narrow(self, highest_tone: float = 0.0) -> Sampling:
        """For tones up to so many × f0."""
        return self._sampling(max(_NARROW, 3 * highest_tone), _LEAST_NARROW)

    def beyond(self, acquire: Acquisition) -> tuple[Sampling, int] | None:
        """Listening alone, for modes that would fold into `wide` and pass for the floor.

        With it come a burst's samples. The fewest are taken, however little time is allowed.
        """
        rate = min(_BEYOND * self.f0, self._device.identity.sample_rate / 2)
        if self.wide.rate >= rate:
            return None
        beyond = Sampling.near(self._device.identity, rate, rate)
        affordable = _BEYOND_SHARE * self.budget / acquire.cost(beyond, 2)
        worth = affordable * (1 if self.wide.rate < _LEAST_WIDE * self.f0 else _FOURTH_MODE_SHARE)
        samples = (
            min(beyond.burst or _WHOLE_BURST, _WHOLE_BURST)
            if worth > _WHOLE_BURST
            else _FEWEST_BEYOND
        )
        # The built-in cantilever moves in strides, whose ripple would pass for modes.
        if self._device.settings().builtin_cantilever:
            return None
        return beyond, samples

    def _sampling(self, per_period: float, least: float) -> Sampling:
        """No faster than the sequencer can drive, which is all that the observer sees too."""
        fastest = fastest_playable(self._device.identity)
        rate, lowest = min(per_period * self.f0, fastest), min(least * self.f0, 0.7 * fastest)
        return Sampling.near(self._device.identity, rate, lowest)


def listen(
    device: Device,
    acquire: Acquisition,
    seconds: float | None,
    near: float | None,
    progress: Progress,
) -> tuple[Measurements, Plan]:
    """The mode to control becomes the noise's mode 0: the nearest to `near`, or the strongest."""
    f0 = find_resonance(device.identity, acquire, near)
    # The first look may have caught a line or a lesser mode, whose scale is then the wrong one.
    for _ in range(2):
        plan = Plan(device, acquire, f0, seconds)
        measured = _quiet_records(device, acquire, plan)
        progress("Fitting", None)
        found = measured.noise_fit.search(f0).model
        if all(mode.f0 < plan.wide.rate / 2 for mode in found.modes):
            # Their floor has passed a part of the input stage that no tone will reach.
            measured.forget_above(plan.wide.rate)
            found = dataclasses.replace(found, tilt=None)
        modes = sorted(found.modes, key=lambda mode: -mode.variance)
        if near:
            modes.sort(key=lambda mode: abs(math.log(mode.f0 / near)))
        if not modes or (near and abs(modes[0].f0 / near - 1) > NEARBY):
            break
        f0 = modes[0].f0
        if 1 / _SAME_SCALE < f0 / plan.f0 < _SAME_SCALE:
            others = (mode._replace(air=0.0, structural=0.0) for mode in modes[1:])
            ordered = dataclasses.replace(found, modes=(modes[0], *others))
            measured.noise = measured.noise_fit.with_memory(ordered)
            measured.lines = measured.noise_fit.tones(measured.noise.model)
            return measured, Plan(device, acquire, measured.noise.model.modes[0].f0, seconds)
    raise CalibrationError(
        f"the peak at {format_quantity(plan.f0, 'Hz', 3)} is not the thermal motion of an "
        f"oscillator with a Q of {LEAST_Q} or more: name the right one with `f0_near`"
    )


def _quiet_records(device: Device, acquire: Acquisition, plan: Plan) -> Measurements:
    """In pairs at rates that differ, so that aliases can be told."""
    measured = Measurements(output_range=device.settings().output_range)
    seconds = float(np.clip(_QUIET_SHARE * plan.budget * plan.f0, *_QUIET_PERIODS)) / plan.f0 / 2
    looks = [(each, seconds) for each in (plan.wide, plan.narrow())[: 1 + plan.wide.captured]]
    if beyond := plan.beyond(acquire):
        sampling, samples = beyond
        looks.insert(0, (sampling, min(seconds, samples / sampling.rate)))
    for sampling, length in looks:
        factor = min(math.ceil(sampling.factor / _OTHER_RATE), sampling.largest_factor)
        for each in (sampling, dataclasses.replace(sampling, factor=factor)):
            record = acquire.listen(each, length, "Listening")
            # A quarter of the shortest listening, or of a burst that is shorter still.
            if len(record.x) < min(_QUIET_PERIODS[0] / 2 / plan.f0, length) / 4 * each.rate:
                raise lossy_link()
            whole = record.x[: fft.prev_fast_len(len(record.x), real=True)]
            measured.add_quiet(each, dataclasses.replace(record, x=whole))
    return measured
