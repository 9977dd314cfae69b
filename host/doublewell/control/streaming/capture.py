"""Bursts of samples that are faster than the link."""

import contextlib
import dataclasses
import math
import weakref
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ...contract.capture import (
    CAPTURE,
    CAPTURE_PLACES,
    CAPTURE_SAMPLE,
    CAPTURE_SERIAL,
    CAPTURE_STATUS,
    MOST_AVERAGED,
    CaptureAction,
    CaptureState,
    CaptureTrigger,
)
from ...contract.features import Feature
from ...contract.formats import SAMPLE
from ...contract.frames import Fault
from ...recording.events import Event
from ...recording.recording import MARK, Recording
from ...settings.codes import reachable
from ...settings.identity import Identity, require
from ...support.errors import DeviceError, SettingError
from ...support.progress import Progress, or_silent, silent
from ...support.units import checked, format_quantity
from ..connection import Connection
from .download import download, poll_interval
from .header import header
from .recorder import LONGEST_RECORD
from .stream import unpack_field

TriggerName = Literal["now", "rising", "falling", "switch", "mark", "pin"]
DEFAULT_TIMEOUT = 10.0
_SHORTEST_POLL = 2e-5
_LONGEST_POLL = 0.02
"""Seconds between two questions. They double, so a short capture is quick and a long wait cheap."""
_NOISE_WIDTHS = 8
"""Among the 10,000 samples of a slow edge, noise goes nearly 4 times its rms to either side."""
_NOISE_SAMPLES = 1024
_NOISE_ORDER = 6
"""Of the differences that show the noise. They keep 1e-4 of a motion with 16 samples a period."""
_FASTEST_F0 = 250e3
"""Hz, for an oscillator that has not been calibrated."""
_LESS = ". A lower `rate` has less noise, and needs less `hysteresis`"
_AWAITED = {
    "rising": "x did not rise through {level} from {hysteresis} below it" + _LESS,
    "falling": "x did not fall through {level} from {hysteresis} above it" + _LESS,
    "switch": "the comparator did not switch",
    "mark": "no protocol reached a mark",
    "pin": "the trigger pin did not rise",
}
_LATEST: "weakref.WeakKeyDictionary[Connection, object]" = weakref.WeakKeyDictionary()
"""The device's serial tells of another program's captures, but comes round after 16 of ours."""


class NoTriggerError(DeviceError, TimeoutError):
    """The time ran out before the trigger came."""


def capture_factor(identity: Identity, rate: float | None) -> int:
    """How many ADC samples to average, for the reachable rate nearest to `rate`."""
    if rate is None:
        return 1
    fastest = identity.sample_rate
    ratio = fastest / reachable("rate", rate, fastest / MOST_AVERAGED, fastest, "S/s")
    return min(math.floor(ratio) or 1, math.ceil(ratio), key=lambda n: abs(ratio / n - 1))


class Capture:
    """A capture that the device is taking by itself. Make one with `Controller.arm_capture`.

    The device has room for one: arming another ends this one.
    """

    def __init__(
        self,
        device: Connection,
        *,
        samples: int | None = None,
        factor: int = 1,
        trigger: TriggerName = "now",
        level: float | None = None,
        hysteresis: float | None = None,
        before: int = 0,
    ) -> None:
        require(device.identity, Feature.CAPTURE)
        most = device.identity.capture_samples
        self._samples = _whole("samples", most if samples is None else samples, 2, most)
        self._before = _whole("before", before, 0, self._samples - 1)
        if trigger not in get_args(TriggerName):
            names = ", ".join(get_args(TriggerName))
            raise SettingError(f"trigger must be one of {names}, not {trigger!r}")
        direction = {"rising": 1, "falling": -1}.get(trigger, 0)
        for name, given in (("level", level), ("hysteresis", hysteresis)):
            if given is not None and not direction:
                raise SettingError(f"a {name} needs the trigger rising or falling, not {trigger}")

        self._device, self._trigger = device, trigger
        self._rate = device.identity.sample_rate / factor
        self._settings = settings = device.settings()
        as_taken = dataclasses.replace(settings, velocity_source="difference")
        self._header = header(device, as_taken)
        shift = (factor - 1).bit_length()
        ranges = {"x": settings.input_range, "output": settings.output_range}
        self._steps = {
            name: number.step * 2**shift / factor * ranges[name]
            for name, number in CAPTURE_SAMPLE.fields.items()
        }
        self._level = 0.0
        if level is not None:
            low, high = np.array([-1, 1 - SAMPLE.step]) * ranges["x"] - settings.input_offset
            self._level = reachable("level", level, low, high, "V")
        self._hysteresis = 0.0
        if hysteresis is not None:
            self._hysteresis = checked("hysteresis", hysteresis, 0, ranges["x"], "V")
        elif direction:
            self._hysteresis = _NOISE_WIDTHS * _noise(device, factor)
        number = CAPTURE_SAMPLE.fields["x"]
        primer = math.ceil((self._level - direction * self._hysteresis) / self._steps["x"])
        serial = device.link.read(CAPTURE)["capture_serial"] + 1
        self._serial = serial % (1 << CAPTURE_SERIAL.width)
        self._token = _LATEST[device] = object()
        device.link.write(
            {
                "capture_action": CaptureAction.ARM,
                "capture_serial": self._serial,
                "capture_last_phase": factor - 1,
                "capture_shift": shift,
                "capture_trigger": CaptureTrigger[trigger.upper()],
                "capture_level": math.ceil(self._level / self._steps["x"]),
                "capture_primer": min(max(primer, number.lowest), number.highest),
                "capture_before": self._before,
                "capture_after": self._samples - self._before - 1,
            }
        )

    def ready(self) -> bool:
        """Whether the trigger has come and the last sample is taken."""
        return self._status()["capture_state"] == CaptureState.DONE

    def fetch(
        self, timeout: float = DEFAULT_TIMEOUT, *, progress: Progress | None = None
    ) -> Recording:
        """Wait for the trigger, and bring the samples over the link.

        Args:
            timeout: The longest wait for the trigger, in s.

        Raises:
            TimeoutError: No trigger came. The capture stays armed.
        """
        timeout, progress = _checked_timeout(timeout), or_silent(progress)
        self._wait_while(CaptureState.FILLING, "Capturing", progress)
        if not self._wait_while(CaptureState.WAITING, "Waiting for the trigger", progress, timeout):
            missed = _AWAITED[self._trigger].format(
                level=format_quantity(self._level, "V"),
                hysteresis=format_quantity(self._hysteresis, "V", 2),
            )
            raise NoTriggerError(f"no trigger within {format_quantity(timeout, 's')}: {missed}")
        self._wait_while(CaptureState.TRIGGERED, "Capturing", progress)
        status = self._status()
        first = (status["capture_end"] - self._samples) % CAPTURE_PLACES

        def report(fraction: float) -> None:
            progress("Fetching", fraction)
            self._device.timer.poll()

        try:
            words = download(self._device.link, self._serial, first, self._samples, report)
        except DeviceError:
            self._status()  # It names the cause if another capture has taken over.
            raise
        self._status()  # Had one done so near the end, the words would be a mixture of the two.
        burst = self._recording(words, status)
        if self._device.on_samples:
            self._device.on_samples(burst)
        return burst

    def cancel(self) -> None:
        """Stop waiting for the trigger."""
        if self._is_latest():
            self._device.link.write({"capture_action": CaptureAction.STOP})

    def _is_latest(self) -> bool:
        serial = self._device.link.read(CAPTURE)["capture_serial"]
        return serial == self._serial and _LATEST[self._device] is self._token

    def _status(self) -> dict[str, int]:
        status = self._device.link.read(CAPTURE_STATUS)
        if not self._is_latest() or status["capture_state"] == CaptureState.IDLE:
            raise DeviceError("this capture has ended: it was cancelled, or another was armed")
        return status

    def _wait_while(
        self, state: CaptureState, stage: str, progress: Progress, seconds: float = math.inf
    ) -> bool:
        """Whether the device left `state` within `seconds`."""
        now = self._device.link.inbox.now
        deadline = now() + (math.inf if self._trigger == "now" else seconds)
        pause = _SHORTEST_POLL
        while True:
            left = deadline - now()
            if self._status()["capture_state"] != state:
                return True
            if left <= 0:
                return False
            progress(stage, None)
            self._device.wait(min(poll_interval(self._device.link, pause), left))
            pause = min(2 * pause, _LONGEST_POLL)

    def _recording(self, words: NDArray[np.int64], status: dict[str, int]) -> Recording:
        x, output = (unpack_field(CAPTURE_SAMPLE, n, words) * s for n, s in self._steps.items())
        start, stop = -self._before, self._samples - self._before
        mark = (0.0, status["capture_cycle"], status["capture_segment"])
        # When they changed is not known, only that it was before the samples were fetched.
        then, now = (dataclasses.asdict(s) for s in (self._settings, self._device.settings()))
        changed = {name: value for name, value in now.items() if value != then[name]}
        changed.pop("watchdog", None)
        return Recording(
            index=np.arange(start, stop),
            x=x,
            v=np.gradient(x) * self._rate,
            output=output,
            rate=self._rate,
            start=start,
            stop=stop,
            flags=Fault(status["capture_faults"]).names(),
            marks=np.array([mark] if self._trigger == "mark" else [], MARK),
            events=(Event((stop - 1) / self._rate, "settings", changed),) if changed else (),
            sampling="burst",
            boxcars=1,
            trigger_time=None if self._trigger == "now" else 0.0,
            **self._header,
        )


def _noise(device: Connection, factor: int) -> float:
    """In V rms, on the mean of `factor` samples. It is whatever is much faster than the motion."""
    f0 = device.calibration.f0 if device.calibration else _FASTEST_F0
    longest = max(math.floor(device.identity.sample_rate / (16 * f0)), 1)
    averaged = min(factor, longest)
    x = capture(device, samples=_NOISE_SAMPLES, factor=averaged).x
    # A detector that is slower than the ADC shows its noise only between samples further apart.
    strides = [1 << n for n in range(5) if averaged << n <= longest]
    gain = math.sqrt(math.comb(2 * _NOISE_ORDER, _NOISE_ORDER))
    rms = max(np.diff(x[::stride], _NOISE_ORDER).std() for stride in strides) / gain
    return float(rms) * math.sqrt(averaged / factor)


def arm(device: Connection, **request: Any) -> Capture:
    """A `Capture` that has its samples from before the trigger, and so will miss no trigger."""
    pending = Capture(device, **request)
    pending._wait_while(CaptureState.FILLING, "Capturing", silent)
    return pending


def capture(
    device: Connection,
    *,
    timeout: float = DEFAULT_TIMEOUT,
    progress: Progress = silent,
    **request: Any,
) -> Recording:
    """Arm a `Capture` and fetch it. Whatever stops that, the device is left at rest."""
    _checked_timeout(timeout)
    pending = Capture(device, **request)
    try:
        return pending.fetch(timeout, progress=progress)
    except BaseException:
        with contextlib.suppress(DeviceError):
            pending.cancel()
        raise


def _checked_timeout(timeout: float) -> float:
    return checked("timeout", timeout, 0, LONGEST_RECORD, "s")


def _whole(name: str, value: Any, low: int, high: int) -> int:
    if not isinstance(value, Real) or isinstance(value, bool) or value not in range(low, high + 1):
        raise SettingError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return round(float(value))
