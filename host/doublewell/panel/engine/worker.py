"""The thread that owns the controller: it streams, and does jobs between the blocks."""

import queue
import threading
import time
import traceback
from collections.abc import Callable, Generator
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from ... import (
    Calibration,
    Controller,
    DeviceError,
    DoublewellError,
    Recording,
    connect,
)
from ...control.device import OFF
from ...controller import device_of
from .history import History
from .recorder import Recorder
from .requests import Energy, Request
from .state import State
from .tasks import Task

_BLOCK_SECONDS = 0.02
_POLL_SECONDS = 1.0
_MOST_CATCHING_UP = 0.5

_Job = Callable[[], object]
_Reply = Callable[[object], object]


class _Cancelled(Exception):
    pass


def _explained(error: BaseException) -> str:
    return " ".join([str(error), *getattr(error, "__notes__", [])]).strip()


class Worker(QObject):
    """Its public methods return at once, other than `close`. Signals bring the outcomes."""

    changed = Signal(object)
    """The new `State`."""
    produced = Signal(object)
    """What a task has made."""
    driven = Signal()
    """A task has taken over the output, until the next `changed`."""
    progressed = Signal(str, object)
    """The stage of long work and its fraction. An empty stage means that it is over."""
    said = Signal(str)
    warned = Signal(str)
    broke = Signal(str)

    def __init__(self, controller: Controller, port: str, history: History) -> None:
        super().__init__()
        self._controller: Controller | None = controller
        self._port, self._history = port, history
        self._jobs: queue.SimpleQueue[tuple[_Job, threading.Event] | None] = queue.SimpleQueue()
        self._cancel = threading.Event()
        """Shared by the jobs given since the last `cancel`."""
        self._job_cancel = self._cancel
        self._stream: Generator[Recording, None, None] | None = None
        self._recorder: Recorder | None = None
        self._calibration = controller.calibration
        self._table: Energy | None = None
        self._driving = False
        self._block_due = self._poll_due = 0.0
        self._thread = threading.Thread(target=self._run, name="panel device", daemon=True)

    def start(self) -> None:
        self._insist(self._restart)
        self._thread.start()

    def close(self) -> None:
        """Finish any recording and let go of the device, whose static potential stays."""
        self.cancel()
        self._jobs.put(None)
        if self._thread.is_alive():
            self._thread.join()

    def apply(self, request: Request, reply: _Reply = lambda _answer: None) -> None:
        """`reply` gets the `Made`, or why it was refused, or None if it was dropped."""
        cancel = self._cancel
        self._insist(lambda: self._apply(request, reply, cancel))

    def perform(self, task: Task) -> None:
        self._offer(lambda: self._perform(task))

    def use_calibration(self, calibration: Calibration) -> None:
        def use() -> None:
            self._device.calibration = calibration
            self._table = None  # It was drawn up in the old σ0.
            self._restart()

        self._offer(use)

    def record(self, path: Path, seconds: float, *, overwrite: bool = False) -> None:
        def record() -> None:
            self._end_recording()
            self._restart()
            self._recorder = Recorder(path, seconds, overwrite=overwrite)

        self._offer(record)

    def clear_flags(self) -> None:
        def clear() -> None:
            self._device.clear_flags()
            self._history.lost = 0
            self._restart()

        self._offer(clear)

    def reconnect(self) -> None:
        self._offer(self._connect)

    def cancel(self) -> None:
        """Stop the long work or the recording, and drop the jobs that wait."""
        self._cancel.set()
        self._cancel = threading.Event()
        if self._driving:
            self._insist(self._off_at_once().join)
        self._insist(self._end_recording)

    def off(self) -> None:
        """Turn the output off now, and again once the work in hand has stopped."""
        self.cancel()
        first = self._off_at_once()

        def for_good() -> None:
            first.join()
            try:
                self._connect()
                self._device.off()
            except DoublewellError as error:
                error.add_note("The output could NOT be turned off.")
                raise
            self._restart()

        self._insist(for_good)

    def _off_at_once(self) -> threading.Thread:
        """The worker may be deep in a fit or waiting for a disk, and the link takes any thread."""
        controller = self._controller

        def turn_off() -> None:
            with suppress(DeviceError):  # The worker tries again, and reports it.
                if controller is not None:
                    device_of(controller).link.write(dict(OFF))

        thread = threading.Thread(target=turn_off, name="panel off", daemon=True)
        thread.start()
        return thread

    def _offer(self, job: _Job) -> None:
        self._jobs.put((job, self._cancel))

    def _insist(self, job: _Job) -> None:
        """Queue a job that `cancel` does not drop."""
        self._jobs.put((job, threading.Event()))

    @property
    def _device(self) -> Controller:
        if self._controller is None:
            raise DeviceError(f"{self._port} is not connected")
        return self._controller

    def _run(self) -> None:
        while True:
            pause = max(self._block_due - time.monotonic(), 0) if self._controller else None
            try:
                item = self._jobs.get(timeout=pause)
            except queue.Empty:
                self._attempt(self._read)
                continue
            if item is None:
                break
            job, self._job_cancel = item
            if not self._job_cancel.is_set():
                self._attempt(job)
        self._disconnect()

    def _attempt(self, job: _Job) -> None:
        try:
            job()
        except _Cancelled as cancelled:
            self.said.emit(_explained(cancelled))
        except DeviceError as error:
            self._disconnect()
            self.broke.emit(_explained(error))
        except DoublewellError as error:
            self.warned.emit(_explained(error))
        except Exception as error:  # The thread must live on, for the sake of `off`.
            traceback.print_exc()
            self._disconnect()
            self.broke.emit(f"an internal error, of which the terminal has more: {error!r}")

    def _progress(self, stage: str, fraction: float | None) -> None:
        if self._job_cancel.is_set():
            raise _Cancelled("Cancelled.")
        self.progressed.emit(stage, fraction)

    def _connect(self) -> None:
        if self._controller is None:
            try:
                self._progress("Connecting", None)
                self._controller = connect(self._port, progress=self._progress)
            finally:
                self.progressed.emit("", None)
            self._controller.calibration, self._table = self._calibration, None
            self._restart()

    def _disconnect(self) -> None:
        self._attempt(self._end_recording)
        controller, self._controller = self._controller, None
        self._end_stream()
        if controller is not None:
            controller.close()

    def _end_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()

    def _restart(self) -> None:
        """Read the state afresh and start a new stream, so that no block mixes two states."""
        self._end_stream()
        device = self._device
        self._calibration = device.calibration
        self._stream = device.stream(block_seconds=_BLOCK_SECONDS)  # It may start the observer.
        state = State(
            identity=device.identity,
            settings=device.settings,
            status=device.status(),
            calibration=device.calibration,
            table=self._table,
        )
        self._history.restart(state)
        self.changed.emit(state)
        self._block_due = time.monotonic()

    def _read(self) -> None:
        block = None if self._stream is None else next(self._stream, None)
        if block is None:  # An error ended the stream, and a new one counts from 0.
            self._restart()
            return
        self._history.append(block)
        now = time.monotonic()
        if self._port.startswith("sim://"):  # Its time passes as fast as it is read.
            seconds = (block.stop - block.start) / block.rate
            self._block_due = max(self._block_due + seconds, now - _MOST_CATCHING_UP)
        if self._recorder:
            self._tee(self._recorder, block)
        if now > self._poll_due:
            self._poll_due = now + _POLL_SECONDS
            self._poll()

    def _poll(self) -> None:
        """Notice what the device did by itself: a trip, or the end of a protocol."""
        known, device = self._history.state, self._device
        if known is None:
            return
        ended = known.status.running and not device.status().running
        if ended or device.settings != known.settings:
            self._end_recording()
            self._restart()

    def _tee(self, recorder: Recorder, block: Recording) -> None:
        try:
            recorder.append(block)
        except DoublewellError:
            self._end_recording()
            raise
        self.progressed.emit(f"Recording {recorder.name}", recorder.fraction)
        if recorder.fraction >= 1:
            self._end_recording()

    def _end_recording(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder is not None:
            self.progressed.emit("", None)
            self.said.emit(recorder.close())

    def _apply(self, request: Request, reply: _Reply, cancel: threading.Event) -> None:
        answer: object = None
        try:
            if not cancel.is_set():
                self._end_recording()
                latest = self._history.latest(0)
                if latest and latest[0].sampling == "instants":
                    self._end_stream()  # It would refuse any change of the observer.
                answer = made = request(self._device)
                self._table = made.table or self._table
                self._restart()
        except DeviceError:
            raise
        except DoublewellError as error:
            answer = _explained(error)
        finally:
            reply(answer)

    def _perform(self, task: Task) -> None:
        self._end_recording()
        self._end_stream()
        self._driving = task.drives
        try:
            self._progress(task.stage, None)
            if task.drives:
                self.driven.emit()
                self._table = None
            self.said.emit(task.work(self._device, self._progress, self.produced.emit))
        except (_Cancelled, DoublewellError) as error:
            if self._job_cancel.is_set():
                self.said.emit(" ".join(["Cancelled.", *getattr(error, "__notes__", [])]))
            else:
                self.warned.emit(_explained(error))
        finally:
            self._driving = False
            self.progressed.emit("", None)
        self._restart()  # This tells a broken link from a trip, which is a DeviceError too.
