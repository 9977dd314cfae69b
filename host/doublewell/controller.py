"""`connect`, and the object that it returns. The work is done in the layers below."""

import contextlib
import dataclasses
import functools
import math
import os
import weakref
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Self, Unpack

from .contract.capture import CAPTURE_SAMPLES
from .contract.registers import Action
from .control import settings_file
from .control.device import ON, Device
from .control.streaming import capture as bursts
from .control.streaming import recorder
from .forces.instants import choose_instants
from .link.link import Link
from .link.ports import open_port
from .model.calibration import Calibration
from .recording.recording import Recording
from .settings.identity import Identity, Status
from .settings.settings import Changes, Settings, SourceName
from .support.errors import SettingError
from .support.files import PathLike
from .support.progress import Progress, silent
from .support.units import checked

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .model.response import Response
    from .protocols import Protocol, ProtocolResult
    from .protocols.run.runner import TriggerName
    from .tracking.criteria import Check
    from .tracking.report import Tracking
    from .tracking.tracker import Tracker
    from .tuning.force_table import PotentialLike
    from .tuning.result import Tuning


def connect(port: PathLike | None = None, *, progress: Progress = silent) -> "Controller":
    """Open a device, and change nothing on it.

    `port` is a serial port, a pyserial URL, `ssh://root@host` or `sim://`. The default is the
    variable DOUBLEWELL_PORT, and then `sim://`. The baud rate is found by trying each.
    """
    if port is None:
        port = os.environ.get("DOUBLEWELL_PORT") or "sim://"
    if not isinstance(port, str | os.PathLike):
        raise SettingError(f"port must be text such as 'COM5' or 'sim://', not {port!r}")
    url = os.fspath(port)
    link = Link(open_port(url, progress), url)
    try:
        return Controller(link)
    except BaseException:
        link.close()
        raise


def device_of(controller: "Controller") -> Device:
    """The layer below, for this project's own commands and studies. It is not a public name."""
    return controller._device


def _watching(
    owner: "weakref.ref[Controller]", device: Device
) -> contextlib.AbstractContextManager[object]:
    """Without a calibration nothing can be watched, and the import is saved."""
    controller = owner() if device.calibration else None
    return controller._tracker.watching() if controller else contextlib.nullcontext()


class Controller:
    """A connected device. Make one with `connect`.

    It works in volts and seconds, and in σ0 and kT once calibrated. A value that cannot be reached
    raises `SettingError` and changes nothing. Closing leaves the output as it is: `off` ends it.
    """

    def __init__(self, link: Link) -> None:
        self._device = Device(link)
        self._device.around_stream = functools.partial(_watching, weakref.ref(self))

    @functools.cached_property
    def _tracker(self) -> "Tracker":
        from .tracking.tracker import Tracker

        return Tracker(weakref.proxy(self._device))

    def close(self) -> None:
        """Let go of the port. The experiment goes on."""
        self._device.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Controller: {self.identity.board} on {self._device.link.name}>"

    @property
    def identity(self) -> Identity:
        """What the device is."""
        return self._device.identity

    @property
    def simulated(self) -> bool:
        """Whether the oscillator is a model: on the emulator, or a board's built-in cantilever."""
        return self._device.simulated

    @property
    def settings(self) -> Settings:
        """What is set now, read from the device."""
        return self._device.settings()

    @property
    def calibration(self) -> Calibration | None:
        """The one that `calibrate` made, or that you assigned. Recordings carry it."""
        return self._device.calibration

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        if not isinstance(calibration, Calibration | None):
            raise SettingError(f"this takes a Calibration or None, not {calibration!r}")
        self._device.calibration = calibration

    def status(self) -> Status:
        """The latest sample and output, the switch count, and the sticky flags."""
        return self._device.status()

    def clear_flags(self) -> None:
        """Forget the faults in `status().flags`."""
        self._device.link.write({"action": Action.CLEAR_FAULTS})

    def set(self, **changes: Unpack[Changes]) -> Settings:
        """Change some of `Settings`, all on one clock edge, and return what is really set.

        A `cutoff` also makes the filter the source, and a cutoff of 0 bypasses it.
        """
        return self._device.apply(changes)

    def enable(self) -> Settings:
        """Let the output follow the settings. This also ends a trip."""
        return self._device.apply({}, ON)

    def off(self) -> Settings:
        """Hold the output at 0 V, and stop any protocol. The other settings stay."""
        return self._device.turn_off()

    def upload_table(
        self, output: "ArrayLike", span: float, *, second: "ArrayLike | None" = None
    ) -> Settings:
        """Add a table to the output: volts at evenly spaced x, from −span to +span volts.

        It takes over from the last one on one clock edge. Beyond the span its ends hold.
        `blend` mixes in the `second` table. `potential` does all this from kT and σ0.
        """
        from .forces.voltage_table import upload_table

        return upload_table(self._device, [output] if second is None else [output, second], span)

    def wait(self, seconds: float) -> None:
        """Let the experiment run. On the emulator, time passes only here and while streaming."""
        self._device.wait(checked("seconds", seconds, 0, recorder.LONGEST_RECORD, "s"))

    def record(
        self,
        seconds: float,
        *,
        rate: float | None = None,
        instants: bool | None = None,
        progress: Progress = silent,
    ) -> Recording:
        """Record x, v and the output, at the reachable rate nearest to `rate` (about 50 kS/s).

        With `instants`, each sample is the observer's x and v at one moment, unfiltered. That is
        the default if no `rate` is given and the link is too slow for the calibrated f0.
        """
        factor, instants = self._device.factor(rate), choose_instants(self._device, rate, instants)
        return recorder.record(self._device, seconds, factor, progress, instants=instants)

    def record_to(
        self,
        path: PathLike,
        seconds: float,
        *,
        rate: float | None = None,
        instants: bool | None = None,
        overwrite: bool = False,
        progress: Progress = silent,
    ) -> recorder.Recorded:
        """Record into a file as the samples arrive, in flat memory."""
        factor, instants = self._device.factor(rate), choose_instants(self._device, rate, instants)
        return recorder.record_to(
            self._device,
            path,
            seconds,
            factor,
            overwrite=overwrite,
            progress=progress,
            instants=instants,
        )

    def stream(
        self,
        *,
        rate: float | None = None,
        instants: bool | None = None,
        block_seconds: float = recorder.BLOCK_SECONDS,
    ) -> Generator[Recording, None, None]:
        """Consecutive blocks without end. Other calls work meanwhile, but a new stream ends it.

        Each block starts where the last stopped; samples lost on the way are in its `gaps`.
        """
        block_seconds = checked("block_seconds", block_seconds, 1e-6, 100, "s")
        factor, instants = self._device.factor(rate), choose_instants(self._device, rate, instants)
        return recorder.blocks(self._device, factor, math.inf, block_seconds, instants=instants)

    def capture(
        self,
        samples: int = CAPTURE_SAMPLES,
        *,
        rate: float | None = None,
        trigger: bursts.TriggerName = "now",
        level: float | None = None,
        before: int = 0,
        timeout: float = bursts.DEFAULT_TIMEOUT,
        progress: Progress = silent,
    ) -> Recording:
        """A gap-free burst of x and the output, at the ADC's rate or averaged down to `rate`.

        t is 0 at the `trigger`: "now", x "rising" or "falling" through `level` volts, a "switch"
        of the comparator, a protocol's "mark", or a rising edge on the trigger "pin". `before` of
        the samples precede it. If none comes in `timeout` seconds, it raises a `TimeoutError`.
        """
        return bursts.capture(
            self._device,
            samples=samples,
            factor=bursts.capture_factor(self.identity, rate),
            trigger=trigger,
            level=level,
            before=before,
            timeout=timeout,
            progress=progress,
        )

    def arm_capture(
        self,
        samples: int = CAPTURE_SAMPLES,
        *,
        rate: float | None = None,
        trigger: bursts.TriggerName = "now",
        level: float | None = None,
        before: int = 0,
    ) -> bursts.Capture:
        """Start a `capture` and return, so that you can cause its trigger. Then `fetch()` it."""
        factor = bursts.capture_factor(self.identity, rate)
        return bursts.arm(
            self._device,
            samples=samples,
            factor=factor,
            trigger=trigger,
            level=level,
            before=before,
        )

    def save_settings(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save `settings` as JSON. A table's points and the observer's tuning are left out."""
        settings_file.save_settings(self.settings, path, overwrite=overwrite)

    def load_settings(self, path: PathLike) -> Settings:
        """Restore saved settings. The output must be off, and it stays off."""
        return settings_file.load_settings(self._device, path)

    def calibrate(
        self,
        *,
        seconds: float | None = None,
        max_drive: float | None = None,
        f0_near: float | None = None,
        sensitivity: float | None = None,
        temperature: float | None = None,
        progress: Progress = silent,
    ) -> Calibration:
        """Measure the oscillator, the actuator and the loop's delay, and keep the result.

        It stops when they are known well enough, or after about `seconds` (by default 120,000
        periods). It drives by `max_drive` volts at most, and by default by what moves x some
        11 σ0. `f0_near` (Hz) picks the resonance if there are several. `sensitivity` (V/m) and
        `temperature` (K) give nanometres and k. It leaves the output off and the input centred.
        """
        from .calibration.procedure import calibrate

        if sensitivity is not None:
            sensitivity = checked("sensitivity", sensitivity, 1e-9, 1e18, "V/m")
        if temperature is not None:
            temperature = checked("temperature", temperature, 1e-6, 1e6, "K")
        with self._tracker.paused():
            found = calibrate(
                self._device,
                seconds=seconds,
                max_drive=max_drive,
                f0_near=f0_near,
                progress=progress,
            )
        found = dataclasses.replace(found, sensitivity=sensitivity, temperature=temperature)
        self._device.calibration = found
        return found

    def load_calibration(
        self, saved: PathLike | Calibration, *, progress: Progress = silent
    ) -> Calibration:
        """Check a saved calibration against the oscillator, correct its drift, and keep it."""
        from .tracking.check import confirm

        self.calibration = saved if isinstance(saved, Calibration) else Calibration.load(saved)
        with self._tracker.paused():
            return confirm(self._device, progress)

    def check(
        self, seconds: float | None = None, *, tone: bool = True, progress: Progress = silent
    ) -> "Check":
        """Whether the calibration still fits: what has moved, and what that does to the potential.

        It watches for `seconds`, by default 1250 to 10,000 periods, and changes nothing. If the
        output is off it plays a weak `tone` meanwhile, without which the gain cannot be seen.
        """
        from .tracking.check import check

        with self._tracker.paused():
            return check(self._device, seconds, tone=tone, progress=progress)

    def track(self, on: bool = True) -> "Tracking":
        """Follow the drift of the rest, the gain, f0 and the delay from now on, or stop.

        The potential and `calibration` are kept right during `wait`, `record`, `stream` and `run`.
        After a jump, such as a blocked beam, it stops and warns.
        """
        self._tracker.follow(on)
        return self.tracking

    @property
    def tracking(self) -> "Tracking":
        """How `track` stands, and what it has followed. This does not ask the device."""
        return self._tracker.state()

    def response(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        points: int | None = None,
        seconds: float | None = None,
        max_drive: float | None = None,
        progress: Progress = silent,
    ) -> "Response":
        """Measure how x follows the output, at `points` tones from `low` to `high` Hz.

        By default they run from f0/10 to 20·f0, or with no calibration from 100 Hz to 20 kHz, and
        are averaged for 8 `seconds` in all. Each is as loud as `max_drive` (V) and the input's
        range allow. It leaves the output off, and may leave a high-Q oscillator ringing.
        """
        from .calibration.response import measure_response

        with self._tracker.paused():
            return measure_response(
                self._device,
                low,
                high,
                points=points,
                seconds=seconds,
                max_drive=max_drive,
                progress=progress,
            )

    def recenter(self, seconds: float | None = None) -> Calibration:
        """Measure the resting position once and move to it, with the potential left running."""
        from .tracking.recenter import recenter

        with self._tracker.paused():
            return recenter(self._device, seconds)

    def double_well(
        self,
        x1: float,
        x0: float = 0.0,
        *,
        hysteresis: float | None = None,
        lockup: float | None = None,
        source: SourceName = "observer",
        lead: float | None = None,
    ) -> "Tuning":
        """Make wells at ±x1 with the threshold at x0, in σ0, and enable the output.

        The `hysteresis` (σ0), `lockup` (s) and `lead` (s) that keep equilibrium are chosen for
        you, and so is the cutoff if the `source` is "filter".
        """
        from .forces.damping import bath_ended
        from .forces.shaping import double_well

        with bath_ended(self._device):
            return double_well(
                self._device, x1, x0, hysteresis=hysteresis, lockup=lockup, source=source, lead=lead
            )

    def potential(
        self,
        energy: "PotentialLike",
        *,
        span: float | None = None,
        v0: float | None = None,
        source: SourceName = "observer",
        lead: float | None = None,
    ) -> "Tuning":
        """Make any potential, in kT against σ0, and enable the output.

        `energy` is a function, or points `(x, U)`. Beyond the points, or beyond ±`span` σ0, the
        spring takes over. The actuator's curvature is undone as calibrated, unless you give `v0`:
        the bias in V of an actuator whose force goes as (v0 − V)².
        """
        from .forces.damping import bath_ended
        from .forces.shaping import potential

        with bath_ended(self._device):
            return potential(self._device, energy, span=span, v0=v0, source=source, lead=lead)

    def run(
        self,
        protocol: "Protocol",
        *,
        cycles: int = 1,
        trigger: "TriggerName | None" = None,
        equilibration: float | None = None,
        v0: float | None = None,
        record: bool = False,
        rate: float | None = None,
        lockup: float | None = None,
        added_bath: bool = True,
        watch: "Callable[[ProtocolResult], object] | None" = None,
        output: PathLike | None = None,
        resume: bool = False,
        overwrite: bool = False,
        progress: Progress = silent,
    ) -> "ProtocolResult":
        """Play a protocol `cycles` times, each from equilibrium, and measure its work and heat.

        Afterwards the protocol's first potential stays in force. Ctrl-C or a fault turns the
        output off, and the exception has the cycles that were done as its `result`.

        Args:
            trigger: The "first" cycle, or "each", waits for a rising edge on the trigger pin.
            equilibration: A plain wait between cycles, in s. By default 8·Q/ω0 or more.
            v0: The actuator's bias in V, as for `potential`.
            record: Keep the stream, and give the result its `ensemble` and its switches.
            rate: The ensemble's samples per second. It gives the ensemble without the stream.
            lockup: The comparator's rest after a switch, in s. By default it suits the protocol.
            added_bath: Lower a high Q to 10 between cycles, unless `equilibration` is given.
            watch: Gets a result of the cycles that have just ended.
            output: A file that gets each cycle as it ends.
            resume: Go on with `output` until it holds `cycles`. The result has them all.
            overwrite: Replace an `output` that exists.
        """
        from .protocols.compile.compiler import Options
        from .protocols.run.runner import run

        options = Options(
            equilibration=equilibration,
            added_bath=added_bath,
            lockup=lockup,
            v0=v0,
            record=record,
            rate=rate,
        )
        return run(
            self._device,
            self._tracker,
            protocol,
            options,
            cycles=cycles,
            trigger=trigger,
            watch=watch,
            output=output,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )

    def use_observer(self, *, lead: float | None = None) -> Settings:
        """Feed the comparator and the table from the observer, predicting `lead` seconds ahead.

        The default lead cancels the loop's delay. `double_well` and `potential` do this for you.
        """
        from .forces.damping import use_observer

        return use_observer(self._device, lead)

    def set_damping(
        self, damping: float, *, thermal: bool = False, temperature: float | None = None
    ) -> Settings:
        """Add `damping` to 1/Q by velocity feedback, while the output is enabled. 0 ends it.

        It cools, towards θ = 1/(1 + Q × damping) as far as the observer knows v: `temperature`
        says how far. With `temperature` given, a random force brings θ up to that, and `thermal`
        stands for 1. A new potential ends both, and `off` ends the random force.
        """
        from .forces.damping import set_damping

        return set_damping(self._device, damping, thermal=thermal, temperature=temperature)

    @property
    def temperature(self) -> float:
        """The θ that is expected from what `set_damping` has added; 1 with nothing added."""
        from .forces.damping import expected_theta

        return expected_theta(self._device)

    def thermalize(self) -> None:
        """Bring the motion to equilibrium in about 25 periods, however high Q is."""
        from .forces.damping import thermalize

        thermalize(self._device)
