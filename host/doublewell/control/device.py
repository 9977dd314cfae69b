"""One device in volts and seconds: what `Controller` and its parts all work through."""

import contextlib
import dataclasses
import math
import zlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from ..contract.formats import MAGNITUDE
from ..contract.registers import MODEL, NOTES, SERVICE, STATUS, Action
from ..link.link import DeviceResetError, Link
from ..link.ports import SeededPort
from ..model.calibration import Calibration
from ..settings.codes import decode_settings, encode_changes
from ..settings.settings import Settings
from ..support.errors import CalibrationError, DeviceError, SettingError
from ..support.interrupts import interruptible
from ..support.warning import WarningKind, WarningText
from ..tuning.environment.program import Program
from ..tuning.result import Tuning
from .connection import Connection
from .streaming.decimation import DEFAULT_RATE, checked_factor, nearest_factor
from .streaming.stream import Stream
from .watchdog import BORROWED_SECONDS, OFF

_MOST_INTERRUPTS = 10
"""Presses of Ctrl-C that turning off outlasts. After more, the user gets the prompt back."""
_SAMPLES_PER_PERIOD = 25
"""The default stream's least. More would follow the harmonics better, and fill more of the link."""
_BESIDE_THE_LOOP = {"guard", "watchdog", "monitor", "velocity_source"}
"""Settings that do nothing to θ."""
_SEQUENCER_CONTROLS = {"x0", "v1", "output_offset", "blend"}
_UNDER_AN_ENVIRONMENT = {"source", "cutoff", "table"}
_IS_OFF = "The output is off, at 0 V."
_MAY_BE_ON = (
    "The output could NOT be turned off: the device does not answer. If it has power, its "
    f"watchdog does so within {math.ceil(BORROWED_SECONDS)} s."
)

ON = {"enable": 1, "action": Action.REARM}
OBSERVER_OFF = {"observer_enable": 0, "stream_observer_v": 0}


class LoadedTables(NamedTuple):
    """What was last put in a bank, in V. The device cannot be asked."""

    volts: list[Any]
    span: float
    bank: int


class Device(Connection):
    """A connection to a bitstream that has this host's register map."""

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        if self.mismatch:
            raise DeviceError(self.mismatch)
        self.tables: LoadedTables | None = None
        self.program: Program | None = None
        """The environment's that was last started. It may have ended since."""
        self.tuning: Tuning | None = None
        """What the potential in force was tuned to give. A change of the loop clears it."""
        self.tuned_warnings: tuple[WarningText, ...] = ()
        """What was said when that potential was made."""
        self.for_next_stream: list[WarningText] = []
        """Warnings that were given as a stream was prepared, which its recording is to keep."""
        self._logged: dict[str, Any] = {}
        self._stream: Stream | None = None
        self._watchdog.feed(link.read(SERVICE)["watchdog"])

    @property
    def automatic_guard(self) -> float:
        """The last guard in V that was chosen for the user, and so may be chosen again."""
        return MAGNITUDE.decode(self.link.read(NOTES)["note_guard"]) * self.settings().input_range

    @automatic_guard.setter
    def automatic_guard(self, volts: float) -> None:
        self.link.write({"note_guard": MAGNITUDE.encode(volts / self.settings().input_range)})

    @property
    def is_streaming(self) -> bool:
        return self._open_stream is not None

    @property
    def _open_stream(self) -> Stream | None:
        return None if not self._stream or self._stream.superseded else self._stream

    def encode(self, changes: Mapping[str, Any], extra: Mapping[str, int]) -> dict[str, int]:
        """The write that `apply` would make. It refuses what that would refuse."""
        present = self.codes()
        aborting = extra.get("action", 0) & Action.ABORT_SEQUENCE
        if present["sequence_busy"] and not aborting and _SEQUENCER_CONTROLS & set(changes):
            raise SettingError(
                "a protocol is driving x0, v1, output_offset and blend: wait for it, or call `off`"
            )
        if not aborting and _UNDER_AN_ENVIRONMENT & set(changes) and self.environment():
            raise SettingError(
                "the environment was made for this source and this table: end it first, or make a "
                "new potential"
            )
        # What needs the output off may come on the edge that turns it on, or off.
        throughout = {"enable": present["enable"] and extra.get("enable", 1)}
        changed = encode_changes(changes, {**present, **extra, **throughout}, self.identity)
        codes = {**extra, **changed}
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
        if event == "settings" and (extra or changes.keys() - _BESIDE_THE_LOOP):
            self.tuning = None
        if codes:
            self.link.write(codes)
        return self._after_write(event, new_table="table_bank" in codes)

    def turn_off(self) -> Settings:
        self.link.write(dict(OFF))
        return self._after_write("settings", new_table=False)

    def log(self, kind: str, **details: Any) -> None:
        """Put an event into the recording, if one is being made."""
        if stream := self._open_stream:
            stream.log(kind, details, self.link.read(STATUS)["produced"])

    def log_warning(self, kind: WarningKind, text: str) -> None:
        """Put a warning into the recording, if one is being made. Its kind becomes a flag."""
        if stream := self._open_stream:
            stream.log_warning(kind, text)

    def calibrated(self) -> Calibration:
        """The calibration, which must be `usable`."""
        if self.calibration is None:
            raise CalibrationError(
                "this needs a calibration: call `calibrate()` or `load_calibration(path)`"
            )
        return self.usable(self.calibration)

    def usable(self, calibration: Calibration) -> Calibration:
        """The same, if it is complete and was made with the present converter ranges."""
        calibration.check_usable()
        settings = self.settings()
        for name in ("input_range", "output_range"):
            if getattr(calibration, name) != getattr(settings, name):
                raise CalibrationError(
                    f"the calibration was made with an {name} of "
                    f"{getattr(calibration, name):g} V, and it is now "
                    f"{getattr(settings, name):g} V: calibrate again"
                )
        return calibration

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
        self._stream = stream = Stream(self, settings, factor=factor, instants=instants)
        self._logged = dataclasses.asdict(settings)
        while self.for_next_stream:
            text = self.for_next_stream.pop(0)
            stream.log_warning(text.kind, text)
        try:
            yield stream
        finally:
            stream.close()

    @contextlib.contextmanager
    def owned_by(
        self, job: str, *, on_failure: Mapping[str, int] = OFF, steps: Collection[str] = ()
    ) -> Iterator[None]:
        """`job` drives the output. Whatever stops it writes `on_failure`, which turns that off.

        That includes Ctrl-C and `kill`. After `kill -9` or a pulled cable, the watchdog does it.
        Meanwhile every other job is refused, but for the `steps` that this one runs itself.
        """
        with self.owner.claimed(job, steps), interruptible():
            borrowed = self._watchdog.borrow()
            try:
                yield
                self.owner.check_alive()
            except BaseException as error:
                self.tuning = None
                is_off = self._force_off(on_failure)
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

    def reseed(self, key: int) -> None:
        """Give a simulated oscillator other noise than an earlier connection had."""
        if isinstance(self.link.port, SeededPort):
            self.link.port.reseed(key)
        if self.settings().builtin_cantilever:
            seed = zlib.crc32(str(key).encode(), self.link.read(MODEL)["model_seed"])
            self.link.write({"model_seed": seed, "action": Action.RESTART_MODEL})

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        super().close()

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

    def _force_off(self, codes: Mapping[str, int]) -> bool:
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
