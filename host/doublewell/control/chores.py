"""Work that comes round while the host waits for the device."""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class _Chore:
    period: float
    work: Callable[[], None]
    due: float


class Chores:
    """They run in the thread that waits, so a seeded run on the emulator stays repeatable."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._chores: dict[str, _Chore] = {}
        self._working = False

    def add(self, name: str, period: float, work: Callable[[], None]) -> None:
        """Call `work` every `period` seconds, in place of any other chore of that name."""
        self._chores[name] = _Chore(period, work, self._now() + period)

    def remove(self, name: str) -> None:
        self._chores.pop(name, None)

    def tend(self) -> float:
        """Do what is due, and return the seconds until more is. A chore may itself wait."""
        if self._working or not self._chores:
            return math.inf
        self._working = True
        try:
            for chore in list(self._chores.values()):
                if self._now() >= chore.due:
                    try:
                        chore.work()
                    finally:
                        chore.due = self._now() + chore.period
        finally:
            self._working = False
        soonest = min((chore.due for chore in self._chores.values()), default=math.inf)
        return max(soonest - self._now(), 0.0)
