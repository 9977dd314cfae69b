"""Watches the loop while the host waits or streams and, if asked to, follows its drift."""

import contextlib
import math
from collections.abc import Iterator, Mapping

from ..contract.formats import WORD
from ..contract.registers import OBSERVER
from ..contract.timing import TICK
from ..control.device import Device
from ..support.errors import CalibrationError, SettingError
from ..support.warning import WarningKind, warn
from .correlator import SETTLING, Correlator, Sums
from .correlator_program import Program
from .criteria import Check, Finding, judge
from .drift_filter import Drift
from .effects import effects
from .jumps import find_jump
from .model import DAMPING, DELAY, F0, GAIN, NAMES, REST, Observer, Reference
from .regression import Evidence, Interpreter
from .report import History, Tracking
from .retune import Retuner

MISFIT: WarningKind = "misfit"
STOPPED: WarningKind = "tracking_stopped"
"""The flags that a recording can get."""

_CHORE = "tracking"
_PERIODS, _SHORTEST_INTERVAL = 300, 0.05
_BYTES_PER_LOOK, _LINK_SHARE = 2000, 0.03
"""A stream may leave little more of the link."""
_LOOKS_AHEAD = 2
"""As far as a retuning may anticipate."""
_RETRY_SECONDS = 10.0
_MEMORY_SECONDS = 10.0
"""For what the motion shows, and for the noises."""
_REPEAT_SECONDS = 60.0
_NO_DRIFT = "That is no drift: check the beam and the cables, or calibrate again"


class _Watch:
    """All that is learnt about one calibration."""

    def __init__(self, device: Device, codes: Mapping[str, int], shortest_interval: float) -> None:
        self.reference = reference = Reference(device.calibrated(), device.identity)
        sensitivity = effects(device, reference, codes).sensitivity
        self.drift = Drift(reference, reference.offset_of(codes), sensitivity)
        self.retuner = Retuner(reference)
        self.recent: Evidence | None = None
        self.interval = max(_PERIODS / reference.calibration.f0, shortest_interval)


class Tracker:
    """One for each device. It works in `Device.chores`, so never beside another command."""

    def __init__(self, device: Device) -> None:
        self._device = device
        on_the_link = _BYTES_PER_LOOK / (_LINK_SHARE * device.identity.link_rate)
        self._shortest_interval = max(on_the_link, _SHORTEST_INTERVAL)
        self._width: float | None = None
        self._following = False
        self._streams = self._pauses = 0
        self._stopped: str | None = None
        self._waiting: str | None = None
        self._watch: _Watch | None = None
        self._reading: tuple[Correlator, Interpreter, Observer] | None = None
        self._tuned: dict[str, int] = {}
        self._ticks: int | None = None
        self._now = self._looked = 0.0
        self._alarmed: dict[str, float] = {}
        self._held: tuple[str, ...] = ()
        self._check: Check | None = None
        self._history = History()

    def state(self) -> Tracking:
        return Tracking(
            active=self._following,
            stopped=self._stopped,
            waiting=self._waiting if self._following else None,
            held=self._held,
            check=self._check,
            history=self._history.rows,
        )

    def follow(self, on: bool) -> None:
        if not isinstance(on, bool):
            raise SettingError(f"track takes True or False, not {on!r}")
        if on and not self._following:
            self._watch = None
            self._alarmed.clear()
        self._following, self._stopped = on, None
        self._restart()
        if on and not self._pauses:
            self._work()

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Around a stream."""
        self._streams += 1
        self._alarmed.clear()
        try:
            if not self._following:
                self._restart()
            yield
        finally:
            self._streams -= 1
            # A stream that was dropped unclosed may be collected together with its device.
            with contextlib.suppress(ReferenceError):
                if not self._following:
                    self._restart()

    @contextlib.contextmanager
    def playing(self, width: float) -> Iterator[None]:
        """Around a protocol, which owns the levels and tables. Its wells span up to `width` σ0."""
        before, self._width = self._width, width
        try:
            yield
        finally:
            self._width = before

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Around work that needs the correlator, or the settings to stay as they are."""
        self._pauses += 1
        try:
            self._restart()
            yield
        finally:
            self._pauses -= 1
            self._restart()

    def _restart(self) -> None:
        self._rest()
        self._come_back(0)

    def _rest(self) -> None:
        if self._reading:
            self._reading[0].stop()
        self._reading = None

    def _come_back(self, seconds: float) -> None:
        if (self._following or self._streams) and not self._pauses:
            self._device.chores.add(_CHORE, seconds, self._work)
        else:
            self._device.chores.remove(_CHORE)

    def _work(self) -> None:
        delay = self._shortest_interval
        try:
            delay = self._look()
        except (CalibrationError, SettingError) as error:
            # Without following, these only mean that there is no model to watch.
            delay = _RETRY_SECONDS
            self._rest()
            if self._following:
                self._stop(str(error))
        finally:
            self._come_back(delay)

    def _look(self) -> float:
        """Returns the seconds until the next look."""
        device = self._device
        codes = device.codes() if device.calibration else {}
        self._waiting = self._obstacle(codes)
        if self._waiting:
            self._rest()
            return self._shortest_interval
        self._keep_time(codes["uptime"])
        if not self._watch or device.calibration is not self._watch.retuner.calibration:
            self._watch, self._check = _Watch(device, codes, self._shortest_interval), None
            self._looked = self._now
            self._rest()
        watch, observer = self._watch, Observer.of(codes, device.identity)
        watch.retuner.notice(device, codes)

        if not self._reading or not observer.is_like(self._reading[2]):
            program = Program(observer, watch.reference.sigma0)
            interpreter = Interpreter(program, watch.reference)
            self._reading = Correlator(device.link, program), interpreter, observer
            return SETTLING / watch.reference.w0
        sums = self._reading[0].read()
        undisturbed, self._tuned = _tuning(codes) == self._tuned, _tuning(codes)
        if sums and undisturbed:
            self._learn(watch, codes, sums, self._reading[1])
        return watch.interval

    def _obstacle(self, codes: Mapping[str, int]) -> str | None:
        if not codes:
            return "there is no calibration"
        if not codes["observer_enable"]:
            return "the observer is off: make a potential with it, or call `use_observer`"
        if not (self._following or (codes["enable"] and not codes["tripped"])):
            return "the output is off"
        return None

    def _keep_time(self, ticks: int) -> None:
        if self._ticks is not None:
            passed = (ticks - self._ticks) % (1 << WORD.width)
            self._now += passed * TICK / self._device.identity.clock
        self._ticks = ticks

    def _learn(
        self, watch: _Watch, codes: Mapping[str, int], sums: Sums, interpreter: Interpreter
    ) -> None:
        device, reference, drift = self._device, watch.reference, watch.drift
        model = reference.offset_of(codes)
        evidence = interpreter.evidence(sums, model)
        seconds = evidence.duration / reference.w0
        matter = effects(device, reference, codes, self._width)
        drift.expect(matter.sensitivity)
        drift.coast(max(self._now - self._looked - seconds, 0))
        drift.advance(seconds)
        self._looked = self._now

        jump = "the signal is out of all range" if sums.saturated else None
        if watch.recent:
            jump = jump or find_jump(evidence, watch.recent, drift, reference)
        if jump and self._following:
            self._stop(f"{jump}. {_NO_DRIFT}")
            return
        if sums.saturated:
            self._alarm("bench", MISFIT, f"the calibration does not fit: {jump}")
            return

        fade = math.exp(-seconds / _MEMORY_SECONDS)
        watch.recent = recent = watch.recent * fade + evidence if watch.recent else evidence
        seen = recent.seen()
        drift.update(evidence, seconds, seen)
        self._held = tuple(NAMES[index] for index in (REST, GAIN, F0, DELAY) if index not in seen)

        misfit = drift.offset() - model
        misfit[DAMPING] = drift.offset()[DAMPING]
        finding = Finding(misfit, drift.covariance, seen, recent)
        self._check, kinds = judge(finding, reference, matter)
        if self._following and "bench" in kinds:
            self._stop(f"{self._check.problems[0]}. {_NO_DRIFT}")
            return
        if self._following:
            self._retune(watch, codes, seen)
        cure = "it is being corrected" if self._following else "track the drift, or calibrate again"
        for kind, problem in zip(kinds, self._check.problems, strict=True):
            advice = "calibrate again" if kind == "bench" else cure
            self._alarm(kind, MISFIT, f"the calibration no longer fits: {problem}; {advice}")

    def _retune(self, watch: _Watch, codes: Mapping[str, int], seen: list[int]) -> None:
        device, offset = self._device, watch.drift.offset(_LOOKS_AHEAD * watch.interval)
        if too_far := [NAMES[i] for i in seen if abs(offset[i]) > watch.reference.furthest[i]]:
            self._stop(f"the {too_far[0]} has drifted as far as is followed: calibrate again")
            return
        own_levels = self._width is None and not codes["sequence_busy"]
        written = watch.retuner.retune(
            device, codes, watch.drift, watch.interval, levels=own_levels
        )
        codes = {**codes, **written}
        self._tuned = _tuning(codes)
        if written.keys() & OBSERVER.keys():
            self._history.add(self._now, watch.retuner.calibration)
        if stale := watch.retuner.unfollowed(device, codes, levels=own_levels):
            self._alarm("levels", MISFIT, stale)

    def _stop(self, cause: str) -> None:
        self._following, self._stopped = False, cause
        self._restart()
        self._alarm("stop", STOPPED, f"tracking has stopped, and holds its last values: {cause}")

    def _alarm(self, kind: str, flag: WarningKind, cause: str) -> None:
        """One warning for each kind. The recording is reminded for as long as it lasts."""
        last = self._alarmed.get(kind)
        if last is None or self._now - last >= _REPEAT_SECONDS:
            self._alarmed[kind] = self._now
            self._device.alarm(flag, cause)
        if last is None:
            warn(flag, cause)


def _tuning(codes: Mapping[str, int]) -> dict[str, int]:
    return {name: codes[name] for name in ("input_offset", *OBSERVER)}
