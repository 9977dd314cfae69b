"""The order of a calibration: listen, probe the actuator, then drive until enough is known."""

import cmath
import math

import numpy as np

from ..contract.registers import LOOP, OBSERVER
from ..control.device import OFF, Device
from ..control.streaming.decimation import nearest_factor
from ..errors import CalibrationError, SettingError
from ..progress import Progress
from ..recording.recording import Recording
from ..state.calibration import Calibration
from ..state.encoding import dac_step
from ..state.settings import Settings
from ..units import checked, format_quantity
from . import survey
from .acquisition import DRIVEN_SAMPLES_PER_PERIOD, Acquisition, in_band
from .conclusion import conclude, shortfall, thermal_amplitude
from .drive import FAR, NEAR, Burst, stiffness
from .likelihood import Band, ModeFit, Parameters, fit_mode

DEFAULT_PERIODS = 120_000
_FEWEST_BURSTS = 2
_FIRST_BURSTS = 12

_SEARCH_SECONDS = (0.02, 0.1, 0.5, 2.5)
_SEARCH_PERIODS = 100
_FEWEST_SEARCH_SAMPLES = 1024
_FASTEST_SEARCH = 500e3
_QUIET_PERIODS = (200, 1500)
_QUIET_SHARE = 0.15
_QUIET_SAMPLES_PER_PERIOD = 90
_FEWEST_SAMPLES_PER_PERIOD = 2.6

_FIRST_PROBE_STEPS = 16
_PROBE_GROWTH = 4
_PROBE_SIGNIFICANCE = 6
_NEAR_AMPLITUDE = 6.0
_FAR_FORCE = 6.0
"""Both in σ0."""
_NOISE_PEAK = 6.0
_FULL_DRIVE = 0.7


def calibrate(
    device: Device,
    *,
    seconds: float | None,
    max_drive: float | None,
    f0_near: float | None,
    progress: Progress,
) -> Calibration:
    before = device.settings()
    limit = min(before.output_max, -before.output_min)
    least = _FIRST_PROBE_STEPS * dac_step(device.identity) * before.output_range
    if limit < least / _FULL_DRIVE:
        raise SettingError(
            f"calibration drives both ways, so the output's limits must be at least "
            f"±{format_quantity(least / _FULL_DRIVE, 'V')}"
        )
    most = (
        _FULL_DRIVE * limit
        if max_drive is None
        else checked("max_drive", max_drive, least, limit, "V")
    )
    if seconds is not None:
        seconds = checked("seconds", seconds, 1e-3, 1e5, "s")
    if f0_near is not None:
        f0_near = checked("f0_near", f0_near, 1, device.identity.sample_rate, "Hz")

    codes = device.codes()
    restore = {name: codes[name] for name in (*LOOP, *OBSERVER)} | OFF
    with device.off_on_failure(restore):
        device.link.write(dict(OFF))
        plain = {"x0": 0, "v1": 0, "output_offset": 0, "input_offset": 0, "guard": 0}
        settings = device.apply(
            plain | {"table": False, "source": "adc"},
            {"observer_enable": 0, "stream_observer_v": 0},
        )
        found = _Procedure(device, settings, progress).run(seconds, most, f0_near)
        device.apply({"input_offset": float(found.rest)}, restore)
    return found


class _Procedure:
    def __init__(self, device: Device, settings: Settings, progress: Progress) -> None:
        self._device, self._settings, self._progress = device, settings, progress
        self._acquire = Acquisition(device, settings, progress)
        self._bands: list[Band] = []

    def run(self, seconds: float | None, most_volts: float, f0_near: float | None) -> Calibration:
        identity, f0 = self._device.identity, self._find_resonance(f0_near)
        budget = DEFAULT_PERIODS / f0 if seconds is None else seconds
        quiet = self._listen(f0, budget)
        fit = fit_mode(self._bands, survey.first_guess(quiet[0], f0), driven=False)
        if not (abs(fit.values.f0 / f0 - 1) < 0.3 and fit.values.damping < 1):
            raise CalibrationError(
                f"the peak at {format_quantity(f0, 'Hz')} is not an underdamped resonance: "
                "name the right one with f0_near"
            )
        mode = survey.higher_mode(*quiet, fit.values)
        rest = survey.mean_position(quiet, math.exp(fit.values.log_force))
        spread = float(np.sqrt(np.mean([recording.x.var() for recording in quiet])))

        fit = self._probe(fit, most_volts)
        bursts = _FIRST_BURSTS
        driven = 0
        while True:
            floor = survey.noise_floor(quiet, [each.values for each in (fit, mode) if each])
            burst = self._burst(fit, rest, spread, floor, most_volts)
            left = int((budget - self._acquire.spent) / burst.seconds)
            bursts = max(min(bursts, left), _FEWEST_BURSTS)
            self._bands += self._acquire.drive(burst, bursts, "Measuring Q, the gain and the delay")
            driven += bursts
            self._progress("Fitting", None)
            fit = fit_mode(self._bands, fit.values, driven=True)
            found = conclude(
                fit,
                mode,
                rest,
                floor,
                identity=identity,
                settings=self._settings,
                seconds=self._acquire.spent,
            )
            excess = shortfall(found, identity)
            if excess <= 1 or left - bursts < _FEWEST_BURSTS:
                return found
            # Errors fall as the root of the time. A poorly known Q gives a poor forecast.
            bursts = math.ceil(driven * min(1.1 * excess**2 - 1, 12))

    def _find_resonance(self, near: float | None) -> float:
        identity = self._device.identity
        rate = identity.sample_rate / nearest_factor(identity, _FASTEST_SEARCH)
        for planned in _SEARCH_SECONDS:
            seconds = max(planned, _FEWEST_SEARCH_SAMPLES / rate)
            recording = self._acquire.record(seconds, rate, "Looking for the resonance")
            if len(recording) and np.ptp(recording.x) == 0:
                raise CalibrationError(
                    f"the input is dead: it stays at {format_quantity(recording.x[0], 'V')}. "
                    "Is the detector on, and wired to the ADC?"
                )
            last = planned == _SEARCH_SECONDS[-1]
            f0 = survey.strongest_peak(recording, near, last=last)
            if f0 and (f0 * seconds >= _SEARCH_PERIODS or last):
                if recording.rate < _FEWEST_SAMPLES_PER_PERIOD * f0:
                    raise CalibrationError(
                        f"the resonance, near {format_quantity(f0, 'Hz')}, is too fast for a link "
                        f"that carries {format_quantity(recording.rate, 'S/s')}"
                    )
                return f0
        where = (
            f"near {format_quantity(near, 'Hz')}"
            if near
            else f"below {format_quantity(recording.rate / 2, 'Hz')}"
        )
        raise CalibrationError(
            f"the input looks dead: it has {format_quantity(recording.x.std(), 'V', 2)} rms of "
            f"noise, and no resonance {where}. Is the detector aligned, and wired to the ADC?"
        )

    def _listen(self, f0: float, budget: float) -> tuple[Recording, Recording]:
        """Two undriven records, at rates that differ so that aliases can be told."""
        seconds = float(np.clip(_QUIET_SHARE * budget * f0, *_QUIET_PERIODS)) / f0
        fast = self._acquire.record(seconds / 2, _QUIET_SAMPLES_PER_PERIOD * f0, "Listening")
        slower = self._acquire.record(seconds / 2, 0.87 * fast.rate, "Listening at another rate")
        self._bands += in_band(fast, f0) + in_band(slower, f0)
        return fast, slower

    def _probe(self, quiet: ModeFit, most_volts: float) -> ModeFit:
        """Raise a drive from a few DAC steps until the oscillator is seen to follow it."""
        p = quiet.values
        volts = _FIRST_PROBE_STEPS * dac_step(self._device.identity) * self._settings.output_range
        while True:
            bands = self._acquire.drive(
                Burst(p.f0, volts), 1, f"Probing at {format_quantity(volts, 'V', 2)}"
            )
            gain, error = _rough_gain(bands, p)
            if abs(gain) > _PROBE_SIGNIFICANCE * error:
                break
            if volts >= most_volts:
                raise CalibrationError(
                    f"the actuator seems unwired: a drive of {format_quantity(volts, 'V', 2)} "
                    "does not move the oscillator. Check the DAC's cable and the amplifier."
                )
            volts = min(volts * _PROBE_GROWTH, most_volts)
        self._bands += bands
        # The delay is taken to be under a quarter period, which settles the gain's sign.
        sign = math.copysign(1, gain.real)
        delay = -cmath.phase(sign * gain) / (2 * math.pi * NEAR * p.f0)
        return fit_mode(self._bands, p._replace(gain=sign * abs(gain), delay=delay), driven=True)

    def _burst(
        self, fit: ModeFit, rest: float, spread: float, floor: float, most_volts: float
    ) -> Burst:
        """The strongest drive that is gentle, fits the input's range and keeps to `most_volts`."""
        p, identity = fit.values, self._device.identity
        # At high Q the fit bounds σ0 only loosely, and the amplitude seen is the better guess.
        margin = 2 * fit.error(damping=1)
        least = thermal_amplitude(p._replace(damping=max(p.damping, 0) + margin))
        most = (
            thermal_amplitude(p._replace(damping=p.damping - margin))
            if p.damping > margin
            else math.inf
        )
        sigma0 = min(max(spread, least), most)
        noise = math.sqrt(max(sigma0, spread) ** 2 + floor * identity.sample_rate / 2)
        room = 0.95 * (self._settings.input_range - abs(rest)) - _NOISE_PEAK * noise
        rate = identity.sample_rate / nearest_factor(identity, DRIVEN_SAMPLES_PER_PERIOD * p.f0)
        far = FAR if FAR * p.f0 < 0.4 * rate else 0.5
        near_x, far_x = _NEAR_AMPLITUDE * sigma0, _FAR_FORCE * sigma0 / stiffness(FAR, p.damping)
        shrink = min(max(room, sigma0 / 2) / (near_x + far_x), 1)
        gain = abs(p.gain) + fit.error(gain=1)
        near_volts = min(shrink * near_x * stiffness(NEAR, p.damping) / gain, 0.6 * most_volts)
        far_volts = min(shrink * far_x * stiffness(far, p.damping) / gain, most_volts - near_volts)
        return Burst(p.f0, near_volts, far_volts, far)


def _rough_gain(bands: list[Band], p: Parameters) -> tuple[complex, float]:
    """The complex gain at the near tone, and its error."""
    cross, drive, noise = 0j, 0.0, math.exp(p.log_force) + math.exp(p.log_background)
    for band in bands:
        w = band.frequency / p.f0
        force = (1 - w * w + 1j * p.damping * w) * band.x
        # The record's ends add a smooth part, as large as the ringing.
        force -= band.ends @ np.linalg.lstsq(band.ends, force)[0]
        cross += complex(np.vdot(band.output, force))
        drive += np.vdot(band.output, band.output).real
    return (cross / drive, math.sqrt(noise / drive)) if drive else (0j, math.inf)
