"""Which job has the output. Nothing else changes it meanwhile but `off`, which ends the job."""

import contextlib
import threading
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ..contract.registers import Action
from ..support.errors import DeviceError, SettingError

DRIVING, CHECKING = "driving", "checking"
"""Steps that many jobs have: playing on the output, and checking the calibration first."""


class EndedError(DeviceError):
    """`off` was called while a job had the output."""


class _Job(NamedTuple):
    name: str
    steps: Collection[str]
    thread: threading.Thread

    @property
    def is_ours(self) -> bool:
        return self.thread is threading.current_thread()


class Owner:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._jobs: list[_Job] = []
        """The job that has the output, and then each step that it is in."""
        self._ended: _Job | None = None

    def check_free(self, job: str) -> None:
        """Refuse `job`, unless the output is free or its owner runs this as one of its steps."""
        with self._lock:
            if self._jobs and not (job in self._jobs[-1].steps and self._jobs[-1].is_ours):
                raise SettingError(
                    f"`{job}` cannot start while `{self._jobs[0].name}` has the output: wait for "
                    "that to end, or call `off`"
                )

    @contextlib.contextmanager
    def claimed(self, job: str, steps: Collection[str] = ()) -> Iterator[None]:
        """Inside, every other job is refused but the `steps`, which this one runs itself."""
        with self._listed(job, steps):
            yield
            self.check_alive()

    @contextlib.contextmanager
    def changing(self, job: str, steps: Collection[str] = ()) -> Iterator[None]:
        """The same for a brief change, for which other threads wait and are not refused."""
        with self._lock, self._listed(job, steps):
            yield

    @contextlib.contextmanager
    def unchanging(self) -> Iterator[bool]:
        """No job starts inside. Gives whether the output is free, or else this thread's."""
        with self._lock:
            yield all(job.is_ours for job in self._jobs)

    def end(self) -> None:
        """From any thread, with no wait. The job can then no longer turn the output on."""
        self._ended = next(iter(self._jobs), None)

    def check_alive(self) -> None:
        """Raise `EndedError` in the thread of a job that has been ended."""
        job = self._ended
        if job and job.is_ours and any(each is job for each in self._jobs):
            raise EndedError(f"`{job.name}` was ended by `off`")

    def check_write(self, codes: Mapping[str, int]) -> None:
        starts = codes.get("action", 0) & Action.START_SEQUENCE
        if starts or any(map(codes.get, ("enable", "bath_action", "environment_action"))):
            self.check_alive()

    @contextlib.contextmanager
    def _listed(self, job: str, steps: Collection[str]) -> Iterator[None]:
        claim = _Job(job, steps, threading.current_thread())
        try:
            with self._lock:
                self.check_free(job)
                self._jobs = [*self._jobs, claim]
            yield
        finally:
            with self._lock:
                self._jobs = [each for each in self._jobs if each is not claim]
