"""The order of a calibration: listen, probe the actuator, then drive until enough is known."""

import dataclasses
import math
import warnings
from datetime import UTC, datetime

import numpy as np
from scipy import fft

from ..contract.capture import CAPTURE_SAMPLES
from ..control.device import Device
from ..errors import CalibrationError, DoublewellWarning
from ..progress import Progress
from ..state.calibration import Calibration
from ..state.settings import Settings
from ..units import checked, format_quantity
from . import survey
from .acquisition import FEWEST_PERIODS, Acquisition, lossy_link
from .conclusion import conclude, shortfall, theta_shortfall
from .drives import Drives, best_far_tone, comb_for
from .evidence import Evidence
from .limits import check_converters, check_loop, check_sampling
from .lockin import LockIn
from .multisine import Comb, Multisine, fastest_playable
from .noise_fit import reordered, strongest_first
from .noise_model import density, mode_numbers
from .plant_model import first_mode, response
from .sampling import Sampling
from .takeover import drive_limits, open_loop
from .verdict import cautions, judge

DEFAULT_PERIODS = 120_000
_LONGEST_WITH_BURSTS = 22.0
"""Seconds. Fetching a burst takes far longer than recording it."""
_USUAL_PERIODS, _USUAL_POWER = 1600, 0.63
"""So many × Q to this power secure θ on an ideal plant. By default no more are spent on θ."""
_EXTRA_PATIENCE = 3
"""So many times as long may go on σ0, f0 and the gain."""
_LEAST_MORE = 0.2

_WIDE, _LEAST_WIDE, _NARROW, _LEAST_NARROW = 54, 38, 8, 7
"""Samples a period: to see a cantilever's third mode, and the near tones' third harmonics."""
_QUIET_PERIODS, _QUIET_SHARE, _OTHER_RATE = (200, 1500), 0.15, 0.87
_RECORD_PERIODS = 24
_WIDE_SHARE = 0.3
_MOST_GROUPS, _FEWEST_BURSTS = 3, 10

_PROBE_GROWTH, _PROBE_SIGNIFICANCE = 4, 6
_NOISE_PEAK = 6.0


def calibrate(
    device: Device,
    *,
    seconds: float | None,
    max_drive: float | None,
    f0_near: float | None,
    progress: Progress,
) -> Calibration:
    volts = drive_limits(device, max_drive)
    if seconds is not None:
        seconds = checked("seconds", seconds, 1e-3, 1e5, "s")
    if f0_near is not None:
        f0_near = checked("f0_near", f0_near, 1, device.identity.sample_rate, "Hz")
    with open_loop(device) as settings:
        found = _Procedure(device, settings, volts, progress).run(seconds, f0_near)
    device.apply({"input_offset": float(found.rest)})
    for message in found.warnings:
        warnings.warn(message, DoublewellWarning, stacklevel=3)
    return found


class _Procedure:
    def __init__(
        self, device: Device, settings: Settings, volts: tuple[float, float], progress: Progress
    ) -> None:
        self._device, self._settings, self._progress = device, settings, progress
        self._least_volts, self._most_volts = volts
        self._acquire = Acquisition(device, settings, progress)
        self._evidence = Evidence(full_output=settings.output_range)

    def run(self, seconds: float | None, near: float | None) -> Calibration:
        identity, acquire, evidence = self._device.identity, self._acquire, self._evidence
        rough = survey.find_resonance(self._device, acquire, near)
        check_converters(rough, self._device)
        wide, budget = self._plan(rough, seconds)
        f0 = self._listen(rough, wide, budget, near)
        wide, budget = self._plan(f0, seconds)
        noise = evidence.noise.values
        far = best_far_tone(*(math.exp(noise[name]) for name in ("log_force_0", "log_floor")))
        narrow = self._sampling(max(_NARROW, 3 * far) * f0, _LEAST_NARROW * f0)
        check_sampling(f0, narrow)
        combs = [
            comb_for(each, identity.sample_period, f0)
            for each in (wide, narrow if wide.captured else wide, narrow)
        ]
        gain = self._probe(combs.pop())

        # A record's length is fixed once, so that the spectra of all records can be averaged.
        cost = sum(acquire.cost(comb.sampling, comb.samples) for comb in combs)
        periods = int(np.clip((budget - acquire.spent) / cost, FEWEST_PERIODS, _RECORD_PERIODS))
        wanted, driven = 0.0, 0.0
        while True:
            before, drives = acquire.spent, self._drives(gain)
            self._drive(drives.wide(combs[0]), periods, _WIDE_SHARE * wanted, "the response")
            left = wanted - (acquire.spent - before)
            self._drive(drives.focused(combs[1], far), periods, left, "Q, the gain and the delay")
            driven += acquire.spent - before
            found, precise = self._conclude(chosen=near is not None)
            check_loop(found, self._device)

            slowness = acquire.cost(combs[1].sampling, combs[1].samples) * combs[1].spacing
            patience = seconds or slowness * _USUAL_PERIODS * found.q**_USUAL_POWER / f0
            aims = ((theta_shortfall(precise, identity), 1), (shortfall(precise), _EXTRA_PATIENCE))
            wanted = max(
                min(_more(driven, excess), min(times * patience, budget) - acquire.spent)
                for excess, times in aims
            )
            if wanted < max(periods * cost, _LEAST_MORE * driven) * 0.75:
                return found

    def _plan(self, f0: float, seconds: float | None) -> tuple[Sampling, float]:
        """How to see the widest band, and the seconds that may be spent."""
        budget, wide = seconds or DEFAULT_PERIODS / f0, self._sampling(_WIDE * f0, _LEAST_WIDE * f0)
        if self._sampling(_NARROW * f0, _LEAST_NARROW * f0).captured:
            budget = seconds or _LONGEST_WITH_BURSTS
        elif wide.captured and _FEWEST_BURSTS * self._acquire.cost(wide, CAPTURE_SAMPLES) > budget:
            wide = self._sampling(_WIDE * f0, 0)
        return wide, budget

    def _sampling(self, rate: float, least: float) -> Sampling:
        """No faster than the sequencer can drive, which is all that the observer sees too."""
        fastest = fastest_playable(self._device.identity)
        return Sampling.near(self._device, min(rate, fastest), min(least, 0.7 * fastest))

    def _listen(self, rough: float, wide: Sampling, budget: float, near: float | None) -> float:
        """Find every mode, in records at rates that differ so that aliases can be told."""
        evidence = self._evidence
        seconds = float(np.clip(_QUIET_SHARE * budget * rough, *_QUIET_PERIODS)) / rough / 2
        samplings = [wide]
        if wide.captured:
            samplings.append(self._sampling(_NARROW * rough, _LEAST_NARROW * rough))
        for sampling in samplings:
            check_sampling(rough, sampling)
            factor = min(math.ceil(sampling.factor / _OTHER_RATE), sampling.largest_factor)
            for each in (sampling, dataclasses.replace(sampling, factor=factor)):
                record = self._acquire.listen(each, seconds, "Listening")
                if len(record.x) < _QUIET_PERIODS[0] / 8 * each.rate / rough:
                    raise lossy_link()
                whole = record.x[: fft.prev_fast_len(len(record.x), real=True)]
                evidence.add_quiet(each, dataclasses.replace(record, x=whole))
        self._progress("Fitting", None)
        found = evidence.noise_fit.search(rough).values
        order = strongest_first(found)
        if near:
            order.sort(key=lambda number: abs(math.log(found[f"f_{number}"] / near)))
        if not order or abs(found[f"f_{order[0]}"] / (near or rough) - 1) > (
            survey.NEARBY if near else 0.6
        ):
            raise CalibrationError(
                f"the peak at {format_quantity(rough, 'Hz', 3)} is not the thermal motion of an "
                f"oscillator with a Q of {survey.LEAST_Q} or more: name the right one with f0_near"
            )
        evidence.noise = evidence.noise_fit.refine(reordered(found, order), rounds=1)
        evidence.lines = evidence.noise_fit.lines(evidence.noise.values)
        return evidence.noise.values["f_0"]

    def _probe(self, comb: Comb) -> float:
        """Raise a drive from a few DAC steps until x follows it. Returns a bound on the gain."""
        noise, volts = self._evidence.noise.values, self._least_volts
        rough = {"f0": noise["f_0"], "damping": math.exp(noise["log_damping_0"])}
        while True:
            lockin = LockIn(self._drives(1.0).probe(comb, volts))
            stage = f"Probing at {format_quantity(volts, 'V', 2)}"
            for record in self._acquire.drive(lockin.drive, FEWEST_PERIODS, 1, stage):
                lockin.add(record)
            f, tones = lockin.drive.frequency, lockin.drive.harmonics
            expected = density(noise, f, comb.sampling, self._evidence.stage) / lockin.seconds
            errors = np.sqrt(expected) / comb.sampling.droop(f)
            unit = lockin.output[tones] * first_mode(rough, f) / errors
            error = 1 / float(np.linalg.norm(unit))
            gain = abs(np.vdot(unit, lockin.x[tones] / errors)) * error**2
            # A mode close by can make one tone far larger than the other.
            gain = max(gain, float(np.max((np.abs(lockin.x[tones]) / errors - 3) / np.abs(unit))))
            if gain > _PROBE_SIGNIFICANCE * error:
                return gain + error
            if volts >= self._most_volts:
                raise CalibrationError(
                    f"the actuator seems unwired: a drive of {format_quantity(volts, 'V', 2)} "
                    "does not move the oscillator. Check the DAC's cable and the amplifier."
                )
            # What was seen, or else the noise, bounds the motion that a stronger drive can make.
            volts = min(volts * _PROBE_GROWTH, self._most_volts)

    def _drives(self, gain: float) -> Drives:
        evidence, noise = self._evidence, self._evidence.noise.values
        f0, damping = noise["f_0"], math.exp(noise["log_damping_0"])
        margin = damping * math.expm1(min(2 * evidence.noise.error("log_damping_0"), 5))
        if plant := evidence.plant:
            f0, damping, margin = (
                plant.values["f0"],
                plant.values["damping"],
                2 * plant.error("damping"),
            )
            near = f0 * np.array([0.92, 1.08])
            gain = float(
                np.abs(response(plant.values, near) / first_mode(plant.values, near)).max()
            )
        # At high Q the fit bounds σ0 only loosely, and the amplitude seen is the better guess.
        spread = math.sqrt(np.mean([record.x.var() for _, record in evidence.quiet]))
        power = math.pi / 2 * f0 * math.exp(noise["log_force_0"])
        power *= abs(evidence.stage(np.array([f0]))[0]) ** 2
        least = math.sqrt(power / (max(damping, 0) + margin))
        most = math.sqrt(power / (damping - margin)) if damping > margin else math.inf
        sigma0 = min(max(spread, least), most)
        hiss = math.exp(noise["log_floor"]) * self._device.identity.sample_rate / 2
        peak = _NOISE_PEAK * math.sqrt(max(sigma0, spread) ** 2 + hiss)
        return Drives(
            f0=f0,
            damping=max(damping, 0.0),
            sigma0=sigma0,
            gain=gain,
            modes=[noise[f"f_{number}"] for number in mode_numbers(noise)[1:]],
            lines=[line[0] for line in evidence.lines],
            room=0.95 * (self._settings.input_range - abs(evidence.rest)) - peak,
            most_volts=self._most_volts,
        )

    def _drive(self, drive: Multisine, periods: int, seconds: float, what: str) -> None:
        """For about `seconds`, in a few groups of records, so that a drift shows."""
        comb = drive.comb
        periods = int(min(periods, comb.sampling.most_samples / comb.samples))
        count = max(int(seconds / self._acquire.cost(comb.sampling, periods * comb.samples)), 1)
        lockin = LockIn(drive)
        for record in self._acquire.drive(drive, periods, count, f"Measuring {what}"):
            if lockin.seconds * comb.spacing > periods * max(count / _MOST_GROUPS - 0.5, 1.5):
                lockin = LockIn(drive)
            self._evidence.add_driven(lockin, record)

    def _conclude(self, *, chosen: bool) -> tuple[Calibration, Calibration]:
        """The result, and the same with only those errors that more time would lower."""
        evidence, end = self._evidence, self._acquire.now()
        self._progress("Fitting", None)
        plant, doubt = evidence.fit(end)
        verdict = judge(evidence, plant)
        if verdict.refusal:
            raise verdict.refusal
        wider = dataclasses.replace(plant, covariance=verdict.widening * plant.covariance + doubt)
        found, precise = (
            conclude(evidence, each, self._device.identity, self._settings)
            for each in (wider, plant)
        )
        described = dataclasses.replace(
            found,
            seconds=self._acquire.spent,
            misfit=verdict.misfit,
            warnings=(*verdict.warnings, *cautions(found, chosen=chosen)),
            date=datetime.now(UTC).isoformat(timespec="seconds"),
            fit_data=verdict.data,
        )
        return described, precise


def _more(seconds: float, excess: float) -> float:
    """Errors fall as the root of the time. A poorly known Q gives a poor forecast."""
    return seconds * min(1.15 * excess**2 - 1, 16) if excess > 1 else 0.0
