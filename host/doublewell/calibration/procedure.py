"""The order of a calibration: listen, probe the actuator, then drive until enough is known."""

import dataclasses
import math
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from ..control.device import Device
from ..control.takeover import drive_limits, open_loop
from ..model.calibration import Calibration
from ..model.plant import stiffness
from ..support.arrays import Array, ComplexArray
from ..support.errors import CalibrationError
from ..support.progress import Progress
from ..support.units import checked, format_quantity
from ..support.warning import warn
from .drives import NEAR, Drives, best_far_tone, comb_for
from .fit.measurements import Measurements
from .fit.parameters import TrialPlant
from .fit.quality import assess, check_friction, check_variance, unhandled_traits
from .fit.result import calibration_of
from .lockin import LockIn
from .measure.acquisition import Acquisition
from .measure.limits import check_loop
from .measure.listening import Plan, listen
from .multisine import FEWEST_PERIODS, Comb, Multisine
from .precision import scale_shortfall, slow_precision, theta_shortfall

_USUAL_PERIODS = 1600
"""× Q to the next power secure θ on an ideal plant. By default no more are spent on θ."""
_USUAL_POWER = 0.63
_EXTRA_PATIENCE = 3
"""So many times as long may go on σ0, f0 and the gain, since no tracking can mend them later."""
_LEAST_MORE = 0.2
"""Of the time so far. A shorter round would lower the errors by under a tenth, and costs a fit."""
_MOST_MORE = 16
"""Times the time so far, since a poorly known Q gives a poor forecast."""
_MARGIN = 1.15
"""On the forecast time, so that one more round is seldom needed."""

_RECORD_PERIODS = 24
"""Of the drive, in a record. Of each 24 bins, 21 are then clear of its harmonics."""
_WIDE_SHARE = 0.3
"""Of the time, for the response's shape. The rest is for the few tones that θ depends on."""
_SLOW_SHARE = 0.25
"""The most of the time for the slow tone, since the near tones are silent meanwhile."""
_MOST_GROUPS = 3
"""Of one drive's records: the fewest in which a drift can be told from a jump."""

_PROBE_GROWTH = 4
"""From a probe that was not seen to the next, whose motion is then still only a few errors."""
_PROBE_SIGNIFICANCE = 6
"""Errors. Chance then never passes for a response, and the gain is known to a sixth."""
_NOISE_PEAK = 6.0
"""Times its rms, that Gaussian noise passes once in 500 million samples."""
_USABLE_RANGE = 0.95
"""Of the input's, which leaves room before the guard."""
_TRIAL_LEVEL = 0.1
"""Of the drive. Even a mode ten times as easy to move as was thought then stays in range."""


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
    with open_loop(device, "calibrate") as settings:
        acquire = Acquisition(device, settings, progress)
        measured, plan = listen(device, acquire, seconds, f0_near, progress)
        procedure = _Procedure(device, acquire, measured, volts, progress)
        found = procedure.run(plan, seconds, chosen=f0_near is not None)
    device.apply({"input_offset": float(found.rest)})
    for message in found.warnings:
        warn(message.kind, message)
    return found


class _Procedure:
    def __init__(
        self,
        device: Device,
        acquire: Acquisition,
        measured: Measurements,
        volts: tuple[float, float],
        progress: Progress,
    ) -> None:
        self._device, self._acquire, self._measured = device, acquire, measured
        self._settings, self._progress = device.settings(), progress
        self._least_volts, self._most_volts = volts

    def run(self, plan: Plan, seconds: float | None, *, chosen: bool) -> Calibration:
        identity, acquire, f0, budget = self._device.identity, self._acquire, plan.f0, plan.budget
        noise = self._measured.noise.model
        far = best_far_tone(noise.modes[0].force, noise.floor)
        wide, narrow = (comb_for(each, identity, f0) for each in (plan.wide, plan.narrow(far)))
        focus = narrow if plan.wide.captured else wide
        drives = self._drives(self._probe(narrow))
        if drives.has_rivals:
            drives = self._tried(drives, wide)

        # A record's length is fixed once, so that the spectra of all records can be averaged.
        cost = sum(acquire.cost(comb.sampling, comb.samples) for comb in (wide, focus))
        periods = int(np.clip((budget - acquire.spent) / cost, FEWEST_PERIODS, _RECORD_PERIODS))
        wanted, driven = 0.0, 0.0
        while True:
            before = acquire.spent
            self._drive(drives.wide(wide), periods, _WIDE_SHARE * wanted, "the response")
            self._drive_slowly(drives, focus, periods, _SLOW_SHARE * wanted)
            left = wanted - (acquire.spent - before)
            self._drive(drives.focused(focus, far), periods, left, "Q, the gain and the delay")
            driven += acquire.spent - before
            found, precise = self._conclude(chosen=chosen)
            check_loop(found, identity)

            slowness = acquire.cost(focus.sampling, focus.samples) * focus.spacing
            patience = seconds or slowness * _USUAL_PERIODS * found.q**_USUAL_POWER / f0
            aims = (
                (theta_shortfall(precise, identity), 1),
                (scale_shortfall(precise), _EXTRA_PATIENCE),
            )
            wanted = max(
                min(_more(driven, excess), min(times * patience, budget) - acquire.spent)
                for excess, times in aims
            )
            if wanted < max(periods * cost, _LEAST_MORE * driven) * 0.75:
                check_friction(found)
                check_variance(self._measured, found)
                return found
            drives = self._drives(drives.gain)

    def _probe(self, comb: Comb) -> float:
        """Raise a drive from a few DAC steps until x follows it. Returns a bound on the gain."""
        mode, volts = self._measured.noise.model.modes[0], self._least_volts
        while True:
            drive = self._drives(1.0).probe(comb, volts)
            x, output, errors = self._glimpse(drive, f"Probing at {format_quantity(volts, 'V', 2)}")
            unit = output / stiffness(drive.frequency, mode.f0, 1 / mode.damping) / errors
            error = 1 / float(np.linalg.norm(unit))
            gain = abs(np.vdot(unit, x / errors)) * error**2
            # A mode close by can make one tone far larger than the other.
            gain = max(gain, float(np.max((np.abs(x) / errors - 3) / np.abs(unit))))
            if gain > _PROBE_SIGNIFICANCE * error:
                return gain + error
            if volts >= self._most_volts:
                raise CalibrationError(
                    f"the actuator seems unwired: a drive of {format_quantity(volts, 'V', 2)} "
                    "does not move the oscillator. Check the DAC's cable and the amplifier."
                )
            volts = min(volts * _PROBE_GROWTH, self._most_volts)

    def _tried(self, drives: Drives, comb: Comb) -> Drives:
        """With a bound on the response at each tone, from a soft first try of them all."""
        drive = drives.wide(comb).scaled(_TRIAL_LEVEL)
        x, output, errors = self._glimpse(drive, "Probing the other modes")
        order = np.argsort(drive.frequency)
        places, sizes = drive.frequency[order], ((np.abs(x) + 2 * errors) / np.abs(output))[order]
        return dataclasses.replace(drives, size=lambda f: np.interp(f, places, sizes))

    def _glimpse(self, drive: Multisine, stage: str) -> tuple[ComplexArray, ComplexArray, Array]:
        """x, the output and the error of x at each tone, from one short record."""
        lockin, sampling, f = LockIn(drive), drive.comb.sampling, drive.frequency
        for record in self._acquire.drive(drive, FEWEST_PERIODS, 1, stage):
            lockin.add(record)
        noise = self._measured.noise_fit.density(self._measured.noise.model, f, sampling)
        errors = np.sqrt(noise / lockin.seconds) / sampling.droop(f)
        return lockin.x[drive.harmonics], lockin.output[drive.harmonics], errors

    def _drives(self, gain: float) -> Drives:
        measured, noise = self._measured, self._measured.noise.model
        f0, damping = noise.modes[0].f0, noise.modes[0].damping
        margin = damping * math.expm1(min(2 * measured.noise.parameters.error(("damping", 0)), 5))
        known: dict[str, Any] = {}
        if fitted := measured.plant:
            plant = TrialPlant.of(fitted.values)
            f0, damping, margin = plant.f0, 1 / plant.q, 2 * fitted.error("damping")
            near = f0 * np.array(NEAR)
            gain = float(np.abs(plant.response(near) * plant.stiffness(near)).max())
            known["size"] = lambda f: np.abs(plant.response(f))
            known["corner"] = plant.input_pole or math.inf
            known["spring_cube"] = plant.spring_cube or 0.0
        # At high Q the fit bounds σ0 only loosely, and the amplitude seen is the better guess.
        spread = math.sqrt(np.mean([record.x.var() for _, record in measured.quiet]))
        power = math.pi / 2 * f0 * noise.modes[0].force * float(abs(measured.stage(f0))) ** 2
        least = math.sqrt(power / (max(damping, 0) + margin))
        most = math.sqrt(power / (damping - margin)) if damping > margin else math.inf
        sigma0 = min(max(spread, least), most)
        hiss = noise.floor * self._device.identity.sample_rate / 2
        peak = _NOISE_PEAK * math.sqrt(max(sigma0, spread) ** 2 + hiss)
        return Drives(
            f0=f0,
            damping=max(damping, 0.0),
            sigma0=sigma0,
            gain=gain,
            modes=[mode.f0 for mode in noise.modes[1:]],
            lines=measured.interference,
            room=_USABLE_RANGE * (self._settings.input_range - abs(measured.rest)) - peak,
            most_volts=self._most_volts,
            **known,
        )

    def _drive(self, drive: Multisine, periods: int, seconds: float, what: str) -> None:
        """For about `seconds`, in a few groups of records, so that a drift shows."""
        comb = drive.comb
        periods = int(min(periods, comb.sampling.most_samples / comb.samples))
        count = max(int(seconds / self._acquire.cost(comb.sampling, periods * comb.samples)), 1)
        lockin = LockIn(drive)
        for record in self._acquire.drive(drive, periods, count, f"Measuring {what}"):
            if lockin.seconds * comb.spacing > periods * max(count / _MOST_GROUPS - 0.5, 0.5):
                lockin = LockIn(drive)
            self._measured.add_driven(lockin, record)

    def _drive_slowly(self, drives: Drives, comb: Comb, periods: int, most_seconds: float) -> None:
        """As long as the low tones so far fall short, if that is worth a record."""
        measured = self._measured
        fitted, record = measured.plant, self._acquire.cost(comb.sampling, periods * comb.samples)
        if not fitted or most_seconds <= record / 2:
            return
        weight = partial(measured.slow_weight, plant=TrialPlant.of(fitted.values))
        aim = slow_precision(1 / max(fitted.values["damping"], fitted.error("damping")))
        lacking = aim**-2 - sum(weight(each.drive) * each.seconds for each in measured.lockins)
        if lacking > 0:
            drive = drives.slow(comb)
            records = lacking / weight(drive) * comb.spacing / periods
            self._drive(drive, periods, min(records * record, most_seconds), "the gain below f0")

    def _conclude(self, *, chosen: bool) -> tuple[Calibration, Calibration]:
        """The result, and the same with only those errors that more time would lower."""
        measured, end = self._measured, self._acquire.now()
        self._progress("Fitting", None)
        plant, of_choice = measured.fit(end)
        quality = assess(measured, plant)
        wider = dataclasses.replace(
            plant, covariance=quality.widening * plant.covariance + of_choice
        )
        found, precise = (
            calibration_of(measured, each, self._device.identity, self._settings)
            for each in (wider, plant)
        )
        described = dataclasses.replace(
            found,
            seconds=self._acquire.spent,
            misfit=quality.misfit,
            warnings=(*quality.warnings, *unhandled_traits(found, chosen=chosen)),
            date=datetime.now(UTC).isoformat(timespec="seconds"),
            fit_data=quality.data,
        )
        return described, precise


def _more(seconds: float, excess: float) -> float:
    """Errors fall as the root of the time."""
    return seconds * min(_MARGIN * excess**2 - 1, _MOST_MORE) if excess > 1 else 0.0
