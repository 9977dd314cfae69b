"""`connect`, and the object that it returns. The work is done in the layers below."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any, Self, Unpack

from .contract.registers import Action
from .control import settings_file
from .control.device import ON, Device
from .control.owner import CHECKING, DRIVING
from .control.streaming import capture as bursts
from .control.streaming import recorder
from .forces.instants import choose_instants
from .link.link import Link
from .link.opening import open_port
from .model.calibration import Calibration
from .model.environment import Environment
from .recording.recording import Recording
from .settings.identity import Identity, Status
from .settings.settings import Changes, Settings, SourceName
from .support.errors import SettingError
from .support.files import FileError, PathLike, check_format, check_new
from .support.progress import Progress, or_silent, silent
from .support.units import checked
from .support.warning import collecting, distinct

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .control.measurement import Measurement
    from .forces.exchange import Exchange
    from .model.response import Response
    from .protocols import Protocol, ProtocolResult
    from .protocols.run.request import TriggerName
    from .tracking.criteria import Check
    from .tracking.report import Tracking
    from .tracking.tracker import Tracker
    from .tuning.force_table import PotentialLike
    from .tuning.result import Tuning


def connect(port: PathLike | None = None, *, progress: Progress | None = None) -> "Controller":
    """Open a device, and change nothing on it. The baud rate is found by trying each.

    Args:
        port: A serial port, a pyserial URL, `ssh://root@host` or `sim://`. The default is the
            variable DOUBLEWELL_PORT, and then `sim://`.
        progress: Gets the name of a stage and the fraction that is done, or None. So it does in
            every method that takes long.

    Raises:
        DeviceError: Nothing answers, or the bitstream does not go with this version.
    """
    link = open_link(port, or_silent(progress))
    try:
        return Controller(link)
    except BaseException:
        link.close()
        raise


def open_link(port: PathLike | None, progress: Progress) -> Link:
    """The first half of `connect`, which any bitstream passes. It is not a public name."""
    if port is None:
        port = os.environ.get("DOUBLEWELL_PORT") or "sim://"
    if not isinstance(port, str | os.PathLike):
        raise SettingError(f"port must be text such as 'COM5' or 'sim://', not {port!r}")
    url = os.fspath(port)
    return Link(open_port(url, progress), url)


def device_of(controller: "Controller") -> Device:
    """The layer below, for this project's own commands and studies. It is not a public name."""
    return controller._device


class Controller:
    """A connected device. Make one with `connect`.

    It works in volts and seconds, and in σ0 and kT once calibrated. A value that cannot be reached
    raises `SettingError` and changes nothing. Closing leaves the output as it is: `off` ends it.
    While a job has the output, any other change is refused with a `SettingError` that names it.
    """

    def __init__(self, link: Link) -> None:
        self._device = Device(link)

    @functools.cached_property
    def _tracker(self) -> "Tracker":
        from .tracking.tracker import Tracker

        return Tracker(self._device)

    def _watching(self) -> contextlib.AbstractContextManager[None]:
        """Around a stream. Without a calibration nothing can be watched, and an import is saved."""
        return self._tracker.watching() if self.calibration else contextlib.nullcontext()

    @contextlib.contextmanager
    def _untracked(self, job: str) -> Iterator[None]:
        """Around a job that needs the output. If that is refused, the tracker is not disturbed."""
        with self._device.owner.claimed(job, [job, CHECKING]), self._tracker.paused():
            yield

    @contextlib.contextmanager
    def _using_calibration(self, job: str, *, tone: bool) -> Iterator[None]:
        """Around a job that rests on the calibration, and leaves the potential as it is."""
        with self._device.owner.claimed(job, [CHECKING, DRIVING]):
            self._tracker.confirm(silent, tone=tone)
            yield

    def _make(self, job: str, make: Callable[[], "Tuning"], *, keep_bath: bool) -> "Tuning":
        from .forces.damping import new_potential

        device = self._device
        with device.owner.changing(job, [CHECKING]), collecting() as said:
            self._tracker.confirm(silent, tone=True, replacing=True)
            with new_potential(device, keep_bath=keep_bath):
                made = make()
            device.tuned_warnings = distinct(device.calibrated().warnings, said)
        return dataclasses.replace(made, warnings=device.tuned_warnings)

    def _stream_plan(self, job: str, rate: float | None, instants: bool | None) -> tuple[int, bool]:
        """The decimation, and whether it takes instants. It would end the stream of a job."""
        with self._device.owner.changing(job):
            return self._device.factor(rate), choose_instants(self._device, rate, instants)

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
        """The one that `calibrate` or `load_calibration` left, as it has been followed.

        One that you assign is checked before its first use, unless `track(False)` is in force.
        """
        return self._device.calibration

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        if not isinstance(calibration, Calibration | None):
            raise SettingError(f"this takes a Calibration or None, not {calibration!r}")
        with self._device.owner.changing("calibration"):
            self._tracker.assign(calibration)

    def status(self) -> Status:
        """The latest sample and output, the switch count, and the sticky flags."""
        return self._device.status()

    def clear_flags(self) -> None:
        """Forget the faults in `status().flags`."""
        self._device.link.write({"action": Action.CLEAR_FAULTS})

    def set(self, **changes: Unpack[Changes]) -> Settings:
        """Change some of `Settings`, all on one clock edge, and return what is really set.

        Args:
            **changes: By their names in `Settings`: levels in V, times in s, `cutoff` in Hz. A
                `cutoff` also makes the filter the source, and a cutoff of 0 bypasses it.
        """
        with self._device.owner.changing("set"):
            return self._device.apply(changes)

    def enable(self) -> Settings:
        """Let the output follow the settings. This also ends a trip."""
        with self._device.owner.changing("enable"):
            return self._device.apply({}, ON)

    def off(self) -> Settings:
        """Hold the output at 0 V, and end any job, from any thread. The other settings stay.

        The job raises a `DeviceError`. That of `run` has the cycles that were done as its `result`.
        """
        self._device.owner.end()
        return self._device.turn_off()

    def upload_table(
        self, output: "ArrayLike", span: float, *, second: "ArrayLike | None" = None
    ) -> Settings:
        """Add a table to the output. `potential` does this from kT and σ0.

        It takes over from the last one on one clock edge.

        Args:
            output: The output in V, at evenly spaced x from −`span` to +`span`.
            span: In V. Beyond it the table's ends hold.
            second: Another table in V, which the setting `blend` mixes in.
        """
        from .forces.voltage_table import upload_table

        tables = [output] if second is None else [output, second]
        with self._device.owner.changing("upload_table"):
            return upload_table(self._device, tables, span)

    def wait(self, seconds: float) -> None:
        """Let the experiment run. On the emulator, time passes only here and while streaming.

        Args:
            seconds: The time in s.
        """
        self._device.wait(checked("seconds", seconds, 0, recorder.LONGEST_RECORD, "s"))

    def record(
        self,
        seconds: float,
        *,
        rate: float | None = None,
        instants: bool | None = None,
        progress: Progress | None = None,
    ) -> Recording:
        """Record x, v and the output. After Ctrl-C or a fault, the exception has a `recording`.

        Args:
            seconds: The length in s.
            rate: Samples per second; the nearest reachable one is used. By default about 50,000.
            instants: Whether each sample is the observer's x and v at one moment, unfiltered. That
                is the default if no `rate` is given and the link is too slow for the calibrated f0.
        """
        factor, instants = self._stream_plan("record", rate, instants)
        with self._watching():
            return recorder.record(
                self._device, seconds, factor, or_silent(progress), instants=instants
            )

    def record_to(
        self,
        path: PathLike,
        seconds: float,
        *,
        rate: float | None = None,
        instants: bool | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> recorder.Recorded:
        """Record into an HDF5 file as the samples arrive, in flat memory.

        Args:
            seconds: The length in s.
            rate: Samples per second, as for `record`.
            instants: As for `record`.
            overwrite: Whether the file may replace another.
        """
        factor, instants = self._stream_plan("record_to", rate, instants)
        with self._watching():
            return recorder.record_to(
                self._device,
                path,
                seconds,
                factor,
                overwrite=overwrite,
                progress=or_silent(progress),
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

        Args:
            rate: Samples per second, as for `record`.
            instants: As for `record`.
            block_seconds: Each block's length in s.
        """
        block_seconds = checked("block_seconds", block_seconds, 1e-6, 100, "s")
        factor, instants = self._stream_plan("stream", rate, instants)

        def blocks() -> Generator[Recording, None, None]:
            self._device.owner.check_free("stream")
            with self._watching():
                yield from recorder.blocks(
                    self._device, factor, math.inf, block_seconds, instants=instants
                )

        return blocks()

    def capture(
        self,
        samples: int | None = None,
        *,
        rate: float | None = None,
        trigger: bursts.TriggerName = "now",
        level: float | None = None,
        hysteresis: float | None = None,
        before: int = 0,
        timeout: float = bursts.DEFAULT_TIMEOUT,
        progress: Progress | None = None,
    ) -> Recording:
        """Take a gap-free burst of x and the output, faster than the link could carry it.

        Args:
            samples: How many to take. By default, all that the device's memory holds.
            rate: Samples per second, reached by averaging. By default the ADC's own.
            trigger: What marks t = 0: "now", x "rising" or "falling" through `level`, a "switch" of
                the comparator, a protocol's "mark", or a rising edge on the trigger "pin".
            level: In V, about the input offset.
            hysteresis: In V, how far x must first have been on the other side of `level`. By
                default 8 times the noise, which is measured first.
            before: How many of the samples precede the trigger.
            timeout: The longest wait for the trigger, in s.

        Raises:
            TimeoutError: No trigger came.
        """
        return bursts.capture(
            self._device,
            samples=samples,
            factor=bursts.capture_factor(self.identity, rate),
            trigger=trigger,
            level=level,
            hysteresis=hysteresis,
            before=before,
            timeout=timeout,
            progress=or_silent(progress),
        )

    def arm_capture(
        self,
        samples: int | None = None,
        *,
        rate: float | None = None,
        trigger: bursts.TriggerName = "now",
        level: float | None = None,
        hysteresis: float | None = None,
        before: int = 0,
    ) -> bursts.Capture:
        """Start a `capture` and return, so that you can cause its trigger. Then `fetch()` it.

        Args:
            rate: Samples per second. It and the other arguments are as for `capture`.
            level: In V, about the input offset.
            hysteresis: In V.
        """
        factor = bursts.capture_factor(self.identity, rate)
        return bursts.arm(
            self._device,
            samples=samples,
            factor=factor,
            trigger=trigger,
            level=level,
            hysteresis=hysteresis,
            before=before,
        )

    def save_settings(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Save `settings` as JSON. A table's points and the observer's tuning are left out."""
        settings_file.save_settings(self.settings, path, overwrite=overwrite)

    def load_settings(self, path: PathLike) -> Settings:
        """Restore saved settings. The output must be off, and it stays off."""
        with self._device.owner.changing("load_settings"):
            return settings_file.load_settings(self._device, path)

    def calibrate(
        self,
        *,
        seconds: float | None = None,
        max_drive: float | None = None,
        f0_near: float | None = None,
        sensitivity: float | None = None,
        temperature: float | None = None,
        progress: Progress | None = None,
    ) -> Calibration:
        """Measure the oscillator, the actuator and the loop's delay, and keep the result.

        It stops when they are known well enough, and leaves the output off and the input centred.

        Args:
            seconds: About the longest that it may take, in s. By default 120,000 periods.
            max_drive: The largest output in V. By default, what moves x by some 11 σ0.
            f0_near: In Hz. It picks the resonance, if there are several.
            sensitivity: The detector's in V/m, which gives lengths in nanometres.
            temperature: The bath's in K, which with `sensitivity` gives the stiffness.

        Raises:
            CalibrationError: The oscillator could not be measured. The message says why.
        """
        from .calibration.procedure import calibrate

        if sensitivity is not None:
            sensitivity = checked("sensitivity", sensitivity, 1e-9, 1e18, "V/m")
        if temperature is not None:
            temperature = checked("temperature", temperature, 1e-6, 1e6, "K")
        with self._untracked("calibrate"):
            found = calibrate(
                self._device,
                seconds=seconds,
                max_drive=max_drive,
                f0_near=f0_near,
                progress=or_silent(progress),
            )
        found = dataclasses.replace(found, sensitivity=sensitivity, temperature=temperature)
        return self._tracker.adopt(found)

    def load_calibration(
        self, saved: PathLike | Calibration, *, progress: Progress | None = None
    ) -> Calibration:
        """Check a saved calibration against the oscillator, correct its drift, and keep it.

        It plays a weak tone, and leaves the output off.

        Args:
            saved: A `Calibration`, or the path of its file, which is not changed.

        Raises:
            CalibrationError: More has changed than drift explains. The earlier calibration stays.
        """
        from .tracking.check import confirmed

        if not isinstance(saved, Calibration | str | os.PathLike):
            raise SettingError(f"this takes a Calibration or a file's path, not {saved!r}")
        known = saved if isinstance(saved, Calibration) else Calibration.load(saved)
        with self._untracked("load_calibration"):
            device, progress = self._device, or_silent(progress)
            device.usable(known)
            device.turn_off()
            known, _ = confirmed(device, known, progress, tone=True, may_stop=True)
        return self._tracker.adopt(known)

    def check(
        self, seconds: float | None = None, *, tone: bool = True, progress: Progress | None = None
    ) -> "Check":
        """Whether the calibration still fits: what has moved, and what that does to the potential.

        It leaves everything as it was.

        Args:
            seconds: The time to watch, in s. By default 1250 to 10,000 periods.
            tone: Whether to play a weak tone if the output is off. Without one the gain is unseen.
        """
        from .tracking.check import check

        with self._untracked("check"):
            return check(self._device, seconds, tone=tone, progress=or_silent(progress))

    def track(self, on: bool = True) -> "Tracking":
        """Follow the bench's drift, which is the default, or use the calibration just as it is.

        The potential and `calibration` are kept right during `wait`, `record`, `stream` and `run`.
        After a jump, such as a blocked beam, it stops and warns, and this starts it again.
        """
        with self._device.owner.changing("track"):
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
        progress: Progress | None = None,
    ) -> "Response":
        """Measure how x follows the output, at a series of tones.

        It leaves the output off, and may leave a high-Q oscillator ringing.

        Args:
            low: The lowest tone in Hz. By default f0/10, or 100 with no calibration.
            high: The highest in Hz. By default 20·f0, or 20,000 with no calibration.
            points: The number of tones.
            seconds: The time in s for which they are averaged, in all. By default 8.
            max_drive: In V. Each tone is as loud as this and the input's range allow.
        """
        from .calibration.response import measure_response

        with self._untracked("response"), collecting() as said:
            found = measure_response(
                self._device,
                low,
                high,
                points=points,
                seconds=seconds,
                max_drive=max_drive,
                progress=or_silent(progress),
            )
        return dataclasses.replace(found, warnings=tuple(said))

    def recenter(self, seconds: float | None = None) -> Calibration:
        """Measure the resting position once and move to it, with the potential left running.

        Args:
            seconds: The time to average, in s. By default 2000 periods.
        """
        from .tracking.recenter import recenter

        with self._untracked("recenter"):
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
        keep_bath: bool = False,
    ) -> "Tuning":
        """Make a double well, and enable the output.

        What is left at None is chosen to keep equilibrium, and so is a filter's cutoff.

        Args:
            x1: The wells are at ±x1, in σ0. The barrier is x1²/2 in kT.
            x0: The threshold in σ0, which tilts them.
            hysteresis: In σ0. The comparator switches up at x0 + this, and down at x0 − this.
            lockup: The time in s after a switch in which there is no other.
            source: What feeds the comparator: "observer", "filter" or "adc".
            lead: How far ahead the observer predicts, in s.
            keep_bath: Whether the `environment`, and what `set_damping` has added, go on.
        """
        from .forces.shaping import double_well

        def make() -> "Tuning":
            return double_well(
                self._device, x1, x0, hysteresis=hysteresis, lockup=lockup, source=source, lead=lead
            )

        return self._make("double_well", make, keep_bath=keep_bath)

    def potential(
        self,
        energy: "PotentialLike",
        *,
        span: float | None = None,
        v0: float | None = None,
        source: SourceName = "observer",
        lead: float | None = None,
        keep_bath: bool = False,
    ) -> "Tuning":
        """Make any potential, and enable the output.

        Args:
            energy: In kT against σ0: a function, or points `(x, U)`.
            span: In σ0. Beyond ±span, or beyond the points, the spring takes over.
            v0: The bias in V of an actuator whose force goes as (v0 − V)². By default the
                curvature is undone as it was calibrated.
            source: What feeds the table: "observer" or "adc".
            lead: How far ahead the observer predicts, in s. By default, what keeps equilibrium.
            keep_bath: Whether the `environment`, and what `set_damping` has added, go on.
        """
        from .forces.shaping import potential

        def make() -> "Tuning":
            return potential(self._device, energy, span=span, v0=v0, source=source, lead=lead)

        return self._make("potential", make, keep_bath=keep_bath)

    def run(
        self,
        protocol: "Protocol",
        *,
        cycles: int = 1,
        continuous: bool = False,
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
        progress: Progress | None = None,
    ) -> "ProtocolResult":
        """Play a protocol `cycles` times, each from equilibrium, and measure its work and heat.

        Afterwards the protocol's first potential stays in force. Ctrl-C or a fault turns the
        output off, and the exception has the cycles that were done as its `result`.

        Args:
            continuous: Play them back to back, for a steady state. A transient comes first, and is
                left out. `equilibration` is then its length.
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
        from .protocols.run.request import run

        options = Options(
            equilibration=equilibration,
            added_bath=added_bath,
            lockup=lockup,
            v0=v0,
            record=record,
            rate=rate,
            continuous=bool(continuous),
        )
        device = self._device
        with (
            device.owner.claimed("run", [CHECKING, DRIVING, "recenter"]),
            device.link.remembering(),
        ):
            return run(
                device,
                self._tracker,
                protocol,
                options,
                cycles=cycles,
                trigger=trigger,
                watch=watch,
                output=output,
                resume=resume,
                overwrite=overwrite,
                progress=or_silent(progress),
            )

    def use_observer(self, *, lead: float | None = None) -> Settings:
        """Feed the comparator and the table from the observer, as `double_well` does for you.

        Args:
            lead: How far ahead it predicts, in s. The default cancels the loop's delay.
        """
        from .forces.damping import use_observer

        with self._using_calibration("use_observer", tone=True):
            return use_observer(self._device, lead)

    def set_damping(
        self, damping: float, *, thermal: bool = False, temperature: float | None = None
    ) -> Settings:
        """Add damping by velocity feedback, and a random force, while the output is enabled.

        Damping alone cools, towards θ = 1/(1 + Q × damping) as far as the observer knows v: the
        property `temperature` says how far. A new potential ends both unless it has `keep_bath`,
        and `off` ends the random force.

        Args:
            damping: What is added to 1/Q. 0 ends it.
            thermal: Stands for a `temperature` of 1.
            temperature: The θ, in units of the bath's, up to which the random force heats.
        """
        from .forces.damping import set_damping

        with self._using_calibration("set_damping", tone=True):
            return set_damping(self._device, damping, thermal=thermal, temperature=temperature)

    def set_ghost(
        self,
        coupling: float,
        *,
        f0: float | None = None,
        q: float | None = None,
        temperature: float = 1.0,
    ) -> Environment:
        """Tie the oscillator by a spring to a ghost: a virtual one of the same mass.

        Like the next two, it acts on the present potential, or enables the output with none. It
        starts the whole `environment` anew. `off` ends that, and so does a new potential unless it
        has `keep_bath`.

        Args:
            coupling: The spring's stiffness over the oscillator's own. A protocol can move it.
                `set_ghost(0)` ends the ghost.
            f0: The ghost's, in Hz. By default the oscillator's.
            q: The ghost's. By default the oscillator's.
            temperature: That of the ghost's bath, in units of the oscillator's.
        """
        return self._surround(
            "set_ghost", coupling=coupling, ghost_f0=f0, ghost_q=q, ghost_temperature=temperature
        )

    def set_coloured_noise(self, rms: float, correlation_time: float = 0.0) -> Environment:
        """Add an Ornstein-Uhlenbeck force: a Gaussian one whose correlation falls exponentially.

        Args:
            rms: In σ0. 0 ends it.
            correlation_time: In s.
        """
        return self._surround(
            "set_coloured_noise", noise_rms=rms, correlation_time=correlation_time
        )

    def set_delayed_feedback(self, gain: float, delay: float | None = None) -> Environment:
        """Add the force `gain` × x(t − `delay`). One that would run away is refused.

        Args:
            gain: Of either sign. 0 ends it.
            delay: In s, from x to the force, with the loop's own delay. Up to 50 periods.
        """
        if gain and delay is None:
            raise SettingError("delayed feedback needs a `delay` in s")
        return self._surround("set_delayed_feedback", delay_gain=gain, delay=delay or 0.0)

    def _surround(self, job: str, **changes: Any) -> Environment:
        from .forces.damping import expected_theta
        from .forces.environment import set_environment

        device = self._device
        with device.owner.claimed(job, [CHECKING, DRIVING]):
            before = device.environment()
            if wanted := dataclasses.replace(before, **changes):
                self._tracker.confirm(silent, tone=True, replacing=not before)
            with self._tracker.paused():
                set_environment(device, wanted, expected_theta(device))
        return wanted

    @property
    def environment(self) -> Environment:
        """The ghost, coloured noise and delayed feedback that act now, read from the device.

        Assign one to set all three at once.
        """
        return self._device.environment()

    @environment.setter
    def environment(self, environment: Environment) -> None:
        if not isinstance(environment, Environment):
            raise SettingError(f"this takes an Environment, not {environment!r:.60}")
        self._surround("environment", **vars(environment))

    def measure_exchange(
        self,
        seconds: float | None = None,
        *,
        rate: float | None = None,
        progress: Progress | None = None,
    ) -> "Exchange":
        """Record x and v beside the ghost's, and meter what each part of the `environment` gives.

        Args:
            seconds: The length in s. By default 12,500 periods, or as long as an error needs.
            rate: Samples per second. By default 16 a period, if the link carries them.
        """
        from .forces.exchange import measure_exchange

        with self._device.owner.claimed("measure_exchange", [CHECKING]), collecting() as said:
            self._tracker.confirm(silent, tone=False)
            with self._watching():
                return measure_exchange(self._device, seconds, rate, said, or_silent(progress))

    @property
    def temperature(self) -> float:
        """The θ that is expected from what `set_damping` has added; 1 with nothing added."""
        from .forces.damping import expected_theta

        return expected_theta(self._device)

    def thermalize(self) -> None:
        """Bring the motion to equilibrium in about 25 periods, however high Q is."""
        from .forces.damping import thermalize

        with self._using_calibration("thermalize", tone=False):
            thermalize(self._device)

    def settle(self) -> None:
        """Let the motion forget the last change, before a record.

        It waits for 8 relaxation times of Q/ω0, where Q includes any added damping. Above Q = 100
        it uses `thermalize` if it can, and then takes about 150 periods in all. An `environment`
        may need longer. It does not wait for the wells' populations, which take a few switches.
        """
        from .forces.damping import settle

        with self._using_calibration("settle", tone=False):
            settle(self._device)

    def measure(
        self,
        seconds: float | None = None,
        *,
        output: PathLike | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> "Measurement":
        """Record and analyse the motion, and warn if θ is not what the potential was tuned to give.

        Args:
            seconds: The record's length in s. By default 12,500 periods.
            output: An HDF5 file for the samples, which then take no memory.
            overwrite: Whether that file may replace another.
        """
        from .control import measurement

        if seconds is None:
            seconds = measurement.DEFAULT_PERIODS / self._device.calibrated().f0
        if output is not None:
            check_format(check_new(output, overwrite=overwrite), ".h5")
        measurement.check_room(self._device, seconds, output)
        progress = or_silent(progress)
        in_memory = functools.partial(self.record, progress=progress)
        record: Recording | recorder.Recorded
        with collecting() as said:
            with self._device.owner.claimed("measure", [CHECKING]):
                self._tracker.confirm(progress, tone=False)
            if output is None:
                record = in_memory(seconds)
            else:
                try:
                    record = self.record_to(output, seconds, overwrite=overwrite, progress=progress)
                except FileError as error:
                    record = measurement.salvaged(self._device, error, seconds, in_memory)
        return measurement.evaluate(self._device, record, said, progress)
