"""One device in volts and seconds: what `Controller` and its parts all work through."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from ..contract.corrections import CORRECTIONS
from ..contract.features import ALL_FEATURES
from ..contract.formats import MAGNITUDE, WORD
from ..contract.registers import LOOP, NOTES, OBSERVER, SERVICE, STATUS, Action, map_hash
from ..contract.timing import TICK
from ..link.link import DeviceResetError, Link
from ..model.calibration import Calibration
from ..settings.codes import decode_settings, encode_changes
from ..settings.identity import Status, decode_identity, decode_status
from ..settings.settings import Settings
from ..support.errors import CalibrationError, DeviceError, SettingError
from ..support.interrupts import interruptible
from .chores import Chores
from .streaming.decimation import DEFAULT_RATE, checked_factor, nearest_factor
from .streaming.stream import Stream
from .watchdog import BORROWED_SECONDS, Watchdog

_COUNTER_PERIOD = 1 << WORD.width
_MOST_INTERRUPTS = 10
_SAMPLES_PER_PERIOD = 25
_SEQUENCER_CONTROLS = {"x0", "v1", "output_offset", "blend"}
_IS_OFF = "The output is off, at 0 V."
_MAY_BE_ON = (
    "The output could NOT be turned off: the device does not answer. If it has power, its "
    f"watchdog does so within {math.ceil(BORROWED_SECONDS)} s."
)

ON = {"enable": 1, "action": Action.REARM}
OFF = {"enable": 0, "action": Action.ABORT_SEQUENCE}


class LoadedTables(NamedTuple):
    """What was last put in a bank, in V. The device cannot be asked."""

    volts: list[Any]
    span: float
    bank: int


class Device:
    """It keeps no copy of the settings: they are read from the device each time."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = decode_identity(link.identity)
        if link.identity["map_hash"] != map_hash(ALL_FEATURES):
            raise DeviceError(
                f"the bitstream on {link.name} does not go with this version of doublewell, since "
                "its registers differ. Build and flash it again, with `doublewell build` and "
                "`doublewell flash`. Until then, `doublewell off` and `doublewell info` work."
            )
        self.calibration: Calibration | None = None
        self.chores = Chores(link.inbox.now)
        """They are tended during `wait`, and while a stream is read."""
        self.around_stream: Callable[[Device], contextlib.AbstractContextManager[object]]
        self.around_stream = contextlib.nullcontext
        """What a higher layer does for as long as a stream is open."""
        self.tables: LoadedTables | None = None
        self._watchdog = Watchdog(link, self.identity.clock)
        self._logged: dict[str, Any] = {}
        self._stream: Stream | None = None
        self._switches = 0
        self._watchdog.feed(link.read(SERVICE)["watchdog"])

    @property
    def automatic_guard(self) -> float:
        """The last guard in V that was chosen for the user, and so may be chosen again."""
        return MAGNITUDE.decode(self.link.read(NOTES)["note_guard"]) * self.settings().input_range

    @automatic_guard.setter
    def automatic_guard(self, volts: float) -> None:
        self.link.write({"note_guard": MAGNITUDE.encode(volts / self.settings().input_range)})

    @property
    def simulated(self) -> bool:
        return self.identity.simulated or self.settings().builtin_cantilever

    @property
    def is_streaming(self) -> bool:
        return self._open_stream is not None

    @property
    def _open_stream(self) -> Stream | None:
        return None if not self._stream or self._stream.superseded else self._stream

    def codes(self) -> dict[str, int]:
        codes: dict[str, int] = {}
        for section in (STATUS, LOOP, SERVICE, OBSERVER, CORRECTIONS):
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
        if codes.get("enable") and (aborting or not present["sequence_busy"]):
            # A host may have been killed in mid-tone, and its watchdog would end this potential.
            codes = self._watchdog.leftover(present["watchdog"]) | codes
        if self._stream:
            self._stream.check_unaffected(codes)
        return codes

    def preview(self, changes: Mapping[str, Any], extra: Mapping[str, int]) -> Settings:
        """The settings that `apply` would leave."""
        return decode_settings(self.codes() | self.encode(changes, extra), self.identity)

    def apply(
        self, changes: Mapping[str, Any], extra: Mapping[str, int] = {}, *, event: str = "settings"
    ) -> Settings:
        """Make `changes`, in users' units, and write the codes in `extra`, on one clock edge.

        An open stream logs what changed, as an event of the kind `event`.
        """
        codes = self.encode(changes, extra)
        if codes:
            self.link.write(codes)
        return self._after_write(event, new_table="table_bank" in codes)

    def turn_off(self) -> Settings:
        """Unlike `apply`, it writes before it reads anything."""
        self.link.write(dict(OFF))
        return self._after_write("settings", new_table=False)

    def log(self, kind: str, **details: Any) -> None:
        """Put an event into the recording, if one is being made."""
        if stream := self._open_stream:
            stream.log(kind, details, self.link.read(STATUS)["produced"])

    def alarm(self, flag: str, cause: str) -> None:
        """Put a flag and its cause into the recording, if one is being made."""
        if stream := self._open_stream:
            stream.alarm(flag, cause)

    def wait(self, seconds: float) -> None:
        """Let so much of the device's own time pass."""
        if self.link.inbox.emulated:
            deadline = self.link.inbox.now() + seconds
            while (until_chore := self.chores.tend()) < deadline - self.link.inbox.now():
                self.link.wait_for(lambda: False, until_chore)
            self.link.wait_for(lambda: False, deadline - self.link.inbox.now())
            return
        # An emulator behind a pseudo-terminal may be slower than the wall clock.
        ticks = self.link.read(STATUS)["uptime"]
        while seconds > 0:
            time.sleep(min(seconds, self.chores.tend(), 1.0))
            before, ticks = ticks, self.link.read(STATUS)["uptime"]
            seconds -= (ticks - before) % _COUNTER_PERIOD * TICK / self.identity.clock

    def calibrated(self) -> Calibration:
        """The calibration, which must have been made with the present converter ranges."""
        if self.calibration is None:
            raise CalibrationError(
                "this needs a calibration: call `calibrate()`, or assign one to `calibration`"
            )
        self.calibration.check_usable()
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
    def streaming(self, factor: int, *, instants: bool = False) -> Iterator[Stream]:
        settings = self.settings()
        if self._stream:
            self._stream.superseded = True
        self._stream = stream = Stream(
            self.link,
            factor=factor,
            identity=self.identity,
            settings=settings,
            calibration=self.calibration,
            instants=instants,
            tend=self.chores.tend,
        )
        self._logged = dataclasses.asdict(settings)
        try:
            with self.around_stream(self):
                yield stream
        finally:
            stream.close()

    @contextlib.contextmanager
    def owned_by(self, job: str, *, on_failure: Mapping[str, int] = OFF) -> Iterator[None]:
        """Whatever stops the work inside leaves the output off, and says so.

        That includes Ctrl-C and `kill`. After `kill -9` or a pulled cable, the watchdog does it.
        """
        with interruptible():
            borrowed = self._watchdog.borrow()
            try:
                yield
            except BaseException as error:
                is_off = self._insist(on_failure)
                outcome = _IS_OFF if is_off else _MAY_BE_ON
                if outcome not in getattr(error, "__notes__", ()):
                    error.add_note(outcome)
                if borrowed and is_off:
                    with contextlib.suppress(DeviceError):
                        self._watchdog.give_back()
                elif borrowed:
                    self._watchdog.abandon()
                raise
            if borrowed:
                self._watchdog.give_back()

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self.link.close()

    def _after_write(self, event: str, *, new_table: bool) -> Settings:
        codes = self.codes()
        settings = decode_settings(codes, self.identity)
        self._watchdog.feed(codes["watchdog"])
        if not (stream := self._open_stream):
            return settings
        before, self._logged = self._logged, dataclasses.asdict(settings)
        changed = {name: value for name, value in self._logged.items() if before.get(name) != value}
        changed.pop("watchdog", None)  # It does nothing to the oscillator.
        if new_table:
            changed["new_table"] = True
        if changed:
            stream.log(event, changed, codes["produced"])
        return settings

    def _insist(self, codes: Mapping[str, int]) -> bool:
        """Write `codes`, which turn the output off. Returns whether it is off."""
        for _ in range(_MOST_INTERRUPTS):
            try:
                with contextlib.suppress(DeviceResetError):
                    self.link.write(dict(codes))
                return True
            except KeyboardInterrupt:  # People press it twice.
                continue
            except DeviceError:
                break
        return False
