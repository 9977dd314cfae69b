"""Which job has the output. There is one at a time."""

import contextlib
import threading
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..support.errors import SettingError


class _Job(NamedTuple):
    name: str
    steps: Collection[str]
    thread: threading.Thread


class Owner:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._jobs: list[_Job] = []
        """The job that has the output, and then each step that it is in."""

    def check_free(self, job: str) -> None:
        """Refuse `job`, unless the output is free or its owner runs this as one of its steps."""
        with self._lock:
            if not self._jobs:
                return
            latest = self._jobs[-1]
            if job not in latest.steps or latest.thread is not threading.current_thread():
                raise SettingError(
                    f"`{job}` cannot start while `{self._jobs[0].name}` has the output: wait for "
                    "that to end"
                )

    @contextlib.contextmanager
    def claimed(self, job: str, steps: Collection[str] = ()) -> Iterator[None]:
        """Inside, every other job is refused but the `steps`, which this one runs itself."""
        claim = _Job(job, steps, threading.current_thread())
        try:
            with self._lock:
                self.check_free(job)
                self._jobs.append(claim)
            yield
        finally:
            with self._lock:
                self._jobs = [each for each in self._jobs if each is not claim]
