"""A network analyser: a few tones at a time, each as loud as the input's range allows."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..contract.frames import MAX_DECIMATION
from ..contract.timing import output_age
from ..control.device import Device
from ..control.takeover import drive_limits, open_loop
from ..model.response import Response
from ..settings.identity import Identity
from ..support.arrays import Array, ComplexArray
from ..support.errors import SettingError
from ..support.progress import Progress
from ..support.units import checked, format_quantity
from ..support.warning import warn
from .lockin import amplitudes
from .measure.acquisition import Acquisition
from .multisine import FEWEST_PERIODS, LEAST_RAMPS, Comb, Multisine, fastest_playable, playable
from .sampling import Record, Sampling

DEFAULT_SECONDS = 8.0
"""In all. The tones far from f0 then have errors of a few tenths of a percent."""
_DEFAULT_BAND = (100.0, 20e3)
"""Hz: from the slowest oscillator to what a UART's stream carries."""
_ABOUT_F0 = (0.1, 20.0)
"""From the static response to past a cantilever's third mode."""
_FIRST_TRIAL = 0.25
"""Of the least drive, which would ring a lossless oscillator up to the guard in one trial."""
_RECORDS_TO_STOP = 3
"""The next one, what the device plays ahead of the stream, and the drive's last periods."""
_RUNG_UP = 1.5
"""From the first third of a trial to its last. With no loss at all it is over 2."""
_LEAST_ROOM = 0.01
"""Of the range, so that a level stays above 0."""
_PER_DECADE = 16
"""Enough to draw a filter's corner. Resonances get tones of their own."""
_BESIDE_A_PEAK = (-0.06, -0.025, 0.025, 0.06)
"""Those tones, as shares of its frequency. One on a sharp peak would never settle."""
_MOST_POINTS = 2000
"""They take some minutes to level."""
_MOST_TONES = 6
"""At a time. They share the output's volts and the input's range."""
_WIDEST_GROUP = 3.0
"""Of tones that are played together, so that no third harmonic falls on one."""
_SAMPLES_PER_CYCLE = 5
"""Of the highest tone, whose second harmonic then does not fold."""
_USUAL_RAMPS = 1200
"""In a period of the drive. More make smoother tones, and take longer to load."""
_HIGHEST_SHARE = 0.4
"""Of the sample rate. A higher tone is too near its own image."""
_PERIODS = 16
"""Of the drive in a record, whose 15 blocks give an error to a fifth of itself."""
_USABLE_RANGE = 0.95
"""Of the input's, which leaves room before the guard."""
_MOST_TRIALS = 6
"""Of a level. A tone grows only as far as is proved safe, so one that is never seen must end."""
_LEAST_GROWTH = 1.4
"""A further trial for less would cost more time than it saves."""
_SECOND_LEVEL = -0.5
"""Of the first. The other sign shows square terms, and half the size cubic ones."""
_DISAGREEMENT = 3.0
"""Errors between the two levels, which chance gives once in 90 for a complex number."""
_BLOCK_OVERLAP = 4 / 3
"""What the overlap of the blocks does to the variance of their mean."""
_UNSETTLED_SHARE = 0.7
"""Of the blocks' variance. By chance, a line explains so much of 15 blocks under once in 10,000."""
_UNSETTLED_CHANGE = 0.05
"""Of the response. A smaller trend only counts as its error."""


def measure_response(
    device: Device,
    low: float | None,
    high: float | None,
    *,
    points: int | None,
    seconds: float | None,
    max_drive: float | None,
    progress: Progress,
) -> Response:
    volts, wanted = drive_limits(device, max_drive), _frequencies(device, low, high, points)
    seconds = DEFAULT_SECONDS if seconds is None else checked("seconds", seconds, 1e-3, 1e5, "s")
    groups, rows, done = list(_groups(wanted)), [], 0

    def report(stage: str, part: float | None) -> None:
        within = (part or 0.0) if stage == "measuring" else 0.0
        progress("Measuring the response", (done + within) / len(groups))

    with open_loop(device, "response") as settings:
        analyser = _Analyser(Acquisition(device, settings, report), settings.input_range, *volts)
        for group in groups:
            rows.append(analyser.measure(unit_tones(device.identity, group), seconds / len(groups)))
            done += 1
    columns = [np.concatenate(column) for column in zip(*rows, strict=True)]
    kept = np.unique(columns[0], return_index=True)[1]
    f, h, error, coherence, drive, unsettled = (column[kept] for column in columns)
    if points and len(f) < points:
        warn(
            "tones_merged",
            f"the sequencer cannot play tones so close: {len(f)} of {points} were measured",
        )
    if unsettled.any():
        places = ", ".join(format_quantity(each, "Hz", 5) for each in f[unsettled][:4])
        warn(
            "not_settled",
            f"the response at {places} had not settled, and may be larger than it shows: a "
            "resonance there rings for longer than its tone lasted. Give more `seconds`, or take "
            "f0 and Q from `calibrate`",
        )
    # The streamed output is a little older than the sample beside it.
    age = output_age(device.identity.sample_period) / device.identity.clock
    h = h * np.exp(-2j * np.pi * f * age)
    return Response(
        f=f, h=h, error=error, coherence=coherence, drive=drive, calibration=device.calibration
    )


class _Analyser:
    def __init__(self, acquire: Acquisition, input_range: float, least: float, most: float) -> None:
        self._acquire, self._range = acquire, _USABLE_RANGE * input_range
        self._least_volts, self._most_volts = least, most

    def measure(self, tones: Multisine, seconds: float) -> tuple[np.ndarray, ...]:
        """Each tone's frequency, response, error, coherence and volts, and if it was unsettled."""
        drive = self._levelled(tones)
        h, error, coherence, unsettled = self._average(drive, seconds / 2)
        if not unsettled.any():
            # Curvature, or a line on a tone, repeats from block to block but not at another level.
            again, its_error, *_ = self._average(drive.scaled(_SECOND_LEVEL), seconds / 2)
            apart, both = np.abs(again - h), np.hypot(error, its_error)
            h, error = h + (again - h) * (error / both) ** 2, error * its_error / both
            error = np.where(apart > _DISAGREEMENT * both, apart, error)
        error = np.hypot(error, drive.comb.image_share(drive.frequency) * np.abs(h))
        return drive.frequency, h, error, coherence, np.abs(drive.volts), unsettled

    def _average(self, drive: Multisine, seconds: float) -> tuple[np.ndarray, ...]:
        comb = drive.comb
        count = max(round(seconds / self._acquire.cost(comb.sampling, _PERIODS * comb.samples)), 1)
        blocks: list[ComplexArray] = []
        peaks = [0.0, 0.0]

        def filling_the_range() -> bool:
            """A tone on a sharp resonance rings up for as long as it lasts."""
            step = abs(peaks[-1] - (peaks[-2] or 0.75 * peaks[-1]))
            return peaks[-1] + _RECORDS_TO_STOP * step > self._range

        for record in self._acquire.drive(drive, _PERIODS, count, "measuring", filling_the_range):
            blocks.append(_block_ratios(drive, record))
            peaks.append(float(np.abs(record.x).max()))
        ratios = np.concatenate(blocks)
        h, error = _mean_and_error(ratios)
        ramp = np.linspace(-0.5, 0.5, len(ratios))
        change = np.abs(ramp @ ratios) / (ramp @ ramp)
        trend = change**2 * ramp.var() > _UNSETTLED_SHARE * ratios.var(axis=0)
        unsettled = trend & (change > _UNSETTLED_CHANGE * np.abs(h)) & (len(ratios) >= _PERIODS - 1)
        coherence = np.abs(h) ** 2 / np.mean(np.abs(ratios) ** 2, axis=0)
        return h, np.where(trend, change / 2, error), coherence, unsettled

    def _levelled(self, tones: Multisine) -> Multisine:
        """From a few DAC steps, each tone grows as far as what was seen of it proves safe."""
        drive, share = tones.scaled(_FIRST_TRIAL * self._least_volts / tones.peak), None
        loudest = self._most_volts / tones.peak
        for _ in range(_MOST_TRIALS):
            records = list(self._acquire.drive(drive, FEWEST_PERIODS, 1, "trying"))
            h, error = _mean_and_error(np.concatenate([_block_ratios(drive, r) for r in records]))
            motion = (np.abs(h) + 3 * error) * np.abs(drive.volts)
            if share is None:
                x = records[0].x
                room = max(self._range - np.abs(x).max() - 3 * x.std(), 0.0)
                # Half the room is left for the ringing that a tone's start and end make.
                share = room / (2 * len(motion)) + np.minimum(motion, x.std())
            growth = np.minimum(share / np.maximum(motion, 1e-30), loudest / np.abs(drive.volts))
            if np.abs(h * drive.volts).max() > records[0].x.std():
                growth = np.minimum(growth, self._growth_for_a_ring_up(records[0].x))
            drive = drive.scaled(growth)
            drive = drive.scaled(min(self._most_volts / drive.peak, 1.0))
            if np.all(
                (growth < _LEAST_GROWTH)
                | (np.abs(drive.volts) > loudest / 2)
                | (np.abs(h) > 10 * error)
            ):
                break
        return drive

    def _growth_for_a_ring_up(self, x: Array) -> float:
        """If a trial has rung up, the factor at which four records would take the room left."""
        early, _, late = (np.ptp(part) / 2 for part in np.array_split(x, 3))
        if late < _RUNG_UP * early:
            return math.inf
        room = max(self._range - float(np.abs(x).max()), _LEAST_ROOM * self._range)
        return float(room / (4 * late * _PERIODS / FEWEST_PERIODS))


def _block_ratios(drive: Multisine, record: Record) -> ComplexArray:
    """x over the output, at each tone, in Hann blocks of two periods that overlap by one."""
    samples = drive.comb.samples
    x, output = (
        amplitudes(sliding_window_view(values, 2 * samples)[::samples], samples)[:, drive.harmonics]
        for values in (record.x - record.x.mean(), record.output)
    )
    return x / output


def _mean_and_error(ratios: ComplexArray) -> tuple[ComplexArray, Array]:
    variance = _BLOCK_OVERLAP * ratios.var(axis=0) / (len(ratios) - _BLOCK_OVERLAP)
    return ratios.mean(axis=0), np.sqrt(variance / 2)


def _frequencies(
    device: Device, low: float | None, high: float | None, points: int | None
) -> Array:
    identity, calibration = device.identity, device.calibration
    longest = identity.sequence_segments // LEAST_RAMPS
    lowest = max(32 * identity.sample_rate / MAX_DECIMATION / longest, 1.0)
    fastest = fastest_playable(identity)
    highest = _HIGHEST_SHARE * fastest
    usual = [share * calibration.f0 for share in _ABOUT_F0] if calibration else _DEFAULT_BAND
    if high is not None:
        high = checked("high", high, lowest, highest, "Hz")
    if low is None:
        low = max(min(usual[0], (high or highest) / 10), lowest)
    low = checked("low", low, lowest, highest, "Hz")
    high = high or min(max(usual[1], 10 * low), highest)
    if low > high:
        raise SettingError(f"low must not be above high, and they are {low:g} Hz and {high:g} Hz")
    if points is not None:
        if checked("points", points, 1, _MOST_POINTS) != int(points):
            raise SettingError(f"points must be a whole number, not {points!r}")
        return np.unique(np.geomspace(low, high, int(points)))
    f = np.geomspace(low, high, max(round(_PER_DECADE * math.log10(high / low)), 10) + 1)
    if calibration and high > 2 * low:
        peaks = np.array([calibration.f0, *(mode.f for mode in calibration.modes)])
        beside = np.outer(peaks, np.add(1, _BESIDE_A_PEAK)).ravel()
        apart = np.abs(f[:, None] / peaks - 1).min(axis=1) > 1.4 * _BESIDE_A_PEAK[-1]
        f = np.append(f[apart], beside[(low <= beside) & (beside <= high)])
    return np.unique(f)


def _groups(frequencies: Array) -> Iterator[Array]:
    while len(frequencies):
        count = min(np.searchsorted(frequencies, _WIDEST_GROUP * frequencies[0]), _MOST_TONES)
        yield frequencies[:count]
        frequencies = frequencies[count:]


def unit_tones(identity: Identity, wanted: Array) -> Multisine:
    """Unit tones near those `wanted`, on odd harmonics, which no square term reaches."""
    top, spacing = wanted[-1], np.diff(wanted).min(initial=wanted[0] / 8) / 2
    rate = min(_SAMPLES_PER_CYCLE * top, fastest_playable(identity))
    sampling = Sampling.near(identity, rate, least=top / _HIGHEST_SHARE)
    ramps = round(_USUAL_RAMPS * spacing / sampling.rate)
    sampling, ramps = playable(sampling, identity.sample_period, min(ramps, 8))
    most = min(identity.sequence_segments // ramps, sampling.most_samples / _PERIODS)
    comb = Comb(sampling, int(min(math.ceil(sampling.rate / spacing), most)), ramps)
    harmonics = np.unique(2 * np.floor(wanted / comb.spacing / 2).astype(int) + 1)
    return Multisine(comb, harmonics, np.ones(len(harmonics))).flattened()
