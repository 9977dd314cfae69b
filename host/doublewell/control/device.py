"""One device in volts and seconds: what `Controller` and its parts all work through."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

from ..contract.formats import WORD
from ..contract.registers import LOOP, OBSERVER, SERVICE, STATUS, Action
from ..contract.timing import TICK
from ..errors import CalibrationError, DeviceError, SettingError
from ..link.link import DeviceResetError, Link
from ..state.calibration import Calibration
from ..state.encoding import decode_settings, encode_changes
from ..state.identity import Status, decode_identity, decode_status
from ..state.settings import Settings
from .streaming.decimation import DEFAULT_RATE, checked_factor, nearest_factor
from .streaming.stream import Stream

_COUNTER_PERIOD = 1 << WORD.width
_HEARTBEATS = 4
_MOST_INTERRUPTS = 10
_SAMPLES_PER_PERIOD = 25
_SEQUENCER_CONTROLS = {"x0", "v1", "output_offset", "blend"}

ON = {"enable": 1, "action": Action.REARM}
OFF = {"enable": 0, "action": Action.ABORT_SEQUENCE}


class Device:
    """It keeps no copy of the settings: they are read from the device each time."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = decode_identity(link.identity, link.abilities.features)
        self.calibration: Calibration | None = None
        self.automatic_guard = 0.0
        """The last guard that was chosen for the user, and so may be chosen again."""
        self._stream: Stream | None = None
        self._switches = 0
        self._feed_watchdog(self.settings())

    def codes(self) -> dict[str, int]:
        codes: dict[str, int] = {}
        for section in (STATUS, LOOP, SERVICE, OBSERVER):
            codes |= self.link.read(section)
        return codes

    def settings(self) -> Settings:
        return decode_settings(self.codes(), self.identity)

    def status(self) -> Status:
        codes, settings = self.link.read(STATUS), self.settings()
        self._switches += (codes["switches"] - self._switches) % _COUNTER_PERIOD
        return decode_status(
            codes,
            switches=self._switches,
            input_range=settings.input_range,
            output_range=settings.output_range,
        )

    def encode(self, changes: Mapping[str, Any], extra: Mapping[str, int]) -> dict[str, int]:
        """The write that `apply` would make. It refuses what that would refuse."""
        present = self.codes()
        aborting = extra.get("action", 0) & Action.ABORT_SEQUENCE
        if present["sequence_busy"] and not aborting and _SEQUENCER_CONTROLS & set(changes):
            raise SettingError(
                "a protocol is driving x0, v1, output_offset and blend: wait for it, or call `off`"
            )
        # What needs the output off may come on the edge that turns it on, or off.
        throughout = {"enable": present["enable"] and extra.get("enable", 1)}
        changed = encode_changes(changes, {**present, **extra, **throughout}, self.identity)
        codes = {**extra, **changed}
        if self._stream:
            self._stream.check_unaffected(codes)
        return self.link.abilities.writable(codes)

    def preview(self, changes: Mapping[str, Any], extra: Mapping[str, int]) -> Settings:
        """The settings that `apply` would leave."""
        return decode_settings(self.codes() | self.encode(changes, extra), self.identity)

    def apply(self, changes: Mapping[str, Any], extra: Mapping[str, int] = {}) -> Settings:
        """Make `changes`, in users' units, and write the codes in `extra`, on one clock edge."""
        codes = self.encode(changes, extra)
        if codes:
            self.link.write(codes)
        settings = self.settings()
        self._feed_watchdog(settings)
        return settings

    def wait(self, seconds: float) -> None:
        """Let so much of the device's own time pass."""
        if self.link.inbox.emulated:
            self.link.wait_for(lambda: False, seconds)
            return
        # An emulator behind a pseudo-terminal may be slower than the wall clock.
        ticks = self.link.read(STATUS)["uptime"]
        while seconds > 0:
            time.sleep(min(seconds, 1.0))
            before, ticks = ticks, self.link.read(STATUS)["uptime"]
            seconds -= (ticks - before) % _COUNTER_PERIOD * TICK / self.identity.clock

    def calibrated(self) -> Calibration:
        """The calibration, which must have been made with the present converter ranges."""
        if self.calibration is None:
            raise CalibrationError(
                "this needs a calibration: call `calibrate()`, or assign one to `calibration`"
            )
        settings = self.settings()
        for name in ("input_range", "output_range"):
            if getattr(self.calibration, name) != getattr(settings, name):
                raise CalibrationError(
                    f"the calibration was made with an {name} of "
                    f"{getattr(self.calibration, name):g} V, and it is now "
                    f"{getattr(settings, name):g} V: calibrate again"
                )
        return self.calibration

    def factor(self, rate: float | None) -> int:
        """The decimation for a user's `rate`, or by default for one that suits the oscillator."""
        if rate is not None:
            return checked_factor(self.identity, rate)
        f0 = self.calibration.f0 if self.calibration else 0
        return nearest_factor(self.identity, max(DEFAULT_RATE, _SAMPLES_PER_PERIOD * f0))

    @contextlib.contextmanager
    def streaming(self, factor: int) -> Iterator[Stream]:
        settings = self.settings()
        if self._stream:
            self._stream.superseded = True
        self._stream = stream = Stream(
            self.link,
            factor=factor,
            identity=self.identity,
            settings=settings,
            calibration=self.calibration,
        )
        try:
            yield stream
        finally:
            stream.close()

    @contextlib.contextmanager
    def off_on_failure(self, codes: Mapping[str, int] = OFF) -> Iterator[None]:
        """Whatever stops the work inside, Ctrl-C included, leaves the output off and says so."""
        try:
            yield
        except BaseException as error:
            outcome = self._turn_off(codes)
            if outcome not in getattr(error, "__notes__", ()):
                error.add_note(outcome)
            raise

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self.link.close()

    def _turn_off(self, codes: Mapping[str, int]) -> str:
        for _ in range(_MOST_INTERRUPTS):
            try:
                with contextlib.suppress(DeviceResetError):
                    self.link.write(dict(codes))
                return "The output is off, at 0 V."
            except KeyboardInterrupt:  # People press it twice.
                continue
            except DeviceError:
                break
        return "The output could NOT be turned off: the device does not answer."

    def _feed_watchdog(self, settings: Settings) -> None:
        self.link.keep_alive(settings.watchdog / _HEARTBEATS or None)
