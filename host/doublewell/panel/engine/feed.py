"""Keeps the device's stream going, into the history and into any recording."""

import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ... import CalibrationError, Controller, DoublewellError, Recording
from ...controller import device_of
from ...forces.damping import static_noise
from .history import History
from .recorder import Recorder
from .requests import Energy
from .signals import Signals
from .state import State

_BLOCK_SECONDS = 0.02
_POLL_SECONDS = 1.0
_MOST_CATCHING_UP = 0.5
_RETUNED = {"input_offset", "v1", "output_offset", "lead"}
"""Tracking moves these to keep the potential as it is in σ0, so the averages go on."""


class Feed:
    """One for each connection, and for the worker's thread alone."""

    def __init__(
        self, controller: Controller, history: History, signals: Signals, paced: bool
    ) -> None:
        self.controller = controller
        self.table: Energy | None = None
        self.due = 0.0
        """When to `read` next, by `time.monotonic`."""
        self._history, self._signals, self._paced = history, signals, paced
        self._stream: Generator[Recording, None, None] | None = None
        self._recorder: Recorder | None = None
        self._poll_due = 0.0
        self._temperature: float | None = None
        self._seen: tuple[State, bool] | None = None
        """The state at the last look, and whether it was being tracked."""

    def restart(self) -> None:
        """Read the state afresh and start a new stream, so that no block mixes two states."""
        self.end_stream()
        try:  # This comes first, since it may start the observer.
            self._stream = self.controller.stream(block_seconds=_BLOCK_SECONDS)
        except CalibrationError as error:
            self._signals.warned.emit(str(error))
            self._stream = self.controller.stream(block_seconds=_BLOCK_SECONDS, instants=False)
        self._temperature = None
        with suppress(CalibrationError):  # It takes a design, which is too slow for each look.
            self._temperature = self.controller.temperature
        state = self.look()
        self._history.restart(state)
        self._signals.changed.emit(state)
        self.due = time.monotonic()

    def read(self) -> None:
        if self._stream is None:
            self.restart()
            return
        try:
            block = next(self._stream)
        except DoublewellError:
            self._stream, self.due = None, time.monotonic() + _POLL_SECONDS
            self.end_recording()
            raise
        self._history.append(block)
        now = time.monotonic()
        if self._paced:  # An emulator's time passes as fast as it is read.
            seconds = (block.stop - block.start) / block.rate
            self.due = max(self.due + seconds, now - _MOST_CATCHING_UP)
        if self._recorder:
            self._tee(self._recorder, block)
        if self.look_is_due:
            self._poll()

    @contextmanager
    def overhearing(self) -> Iterator[None]:
        """Around a task. The samples that it reads for itself go into the history meanwhile."""
        device, before, last = device_of(self.controller), self._history.state, None

        def hear(block: Recording) -> None:
            nonlocal last
            if before is None:
                return
            # The blocks of one stream share their header.
            if last is None or block.settings is not last.settings:
                settings = {name: block.settings[name] for name in vars(before.settings)}
                self._history.restart(
                    replace(
                        before,
                        settings=replace(before.settings, **settings),
                        calibration=block.calibration,
                        borrowed=True,
                    )
                )
            self._history.append(last := block)

        device.on_samples = hear
        try:
            yield
        finally:
            device.on_samples = None

    def record(self, path: Path, seconds: float, *, overwrite: bool) -> None:
        self.end_recording()
        self.restart()
        self._recorder = Recorder(path, seconds, overwrite=overwrite)

    def make_way(self) -> None:
        """Before a change. A stream of instants would refuse any of the observer."""
        self.end_recording()
        latest = self._history.latest(0)
        if latest and latest[0].sampling == "instants":
            self.end_stream()

    def end_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()

    def end_recording(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder is not None:
            self._signals.progressed.emit("", None)
            self._signals.said.emit(recorder.close())

    @property
    def look_is_due(self) -> bool:
        return time.monotonic() > self._poll_due

    def look(self) -> State:
        """Read the state, and tell how tracking stands."""
        device, self._poll_due = self.controller, time.monotonic() + _POLL_SECONDS
        state = State(
            identity=device.identity,
            simulated=device.simulated,
            settings=device.settings,
            status=device.status(),
            calibration=device.calibration,
            table=self.table,
            temperature=self._temperature,
            heated=bool(static_noise(device_of(device))),
            environment=device.environment,
        )
        tracking = device.tracking
        self._seen = state, tracking.active
        self._signals.followed.emit(tracking, state)
        return state

    def _poll(self) -> None:
        """Notice what the device did by itself: a trip, or the end of a protocol."""
        seen, now = self._seen, self.look()
        if seen is None:
            return
        before, tracked = seen
        moved = {name for name, v in vars(now.settings).items() if v != vars(before.settings)[name]}
        ended = before.status.running and not now.status.running
        if ended or (moved - _RETUNED if tracked else moved):
            self.end_recording()
            self.restart()

    def _tee(self, recorder: Recorder, block: Recording) -> None:
        try:
            recorder.append(block)
        except DoublewellError:
            self.end_recording()
            raise
        self._signals.progressed.emit(f"Recording {recorder.name}", recorder.fraction)
        if recorder.fraction >= 1:
            self.end_recording()
