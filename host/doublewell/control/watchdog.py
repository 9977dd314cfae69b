"""Keeps the device's watchdog fed, and borrows it while a job has the output."""

import math

from ..contract.formats import WORD
from ..contract.registers import NOTES, SERVICE, Action
from ..contract.timing import TICK
from ..link.link import Link

BORROWED_SECONDS = 3.2
"""Longer than a command is repeated for, so that a poor link ends a job with its own cause."""
_HEARTBEATS = 4

OFF = {"enable": 0, "action": Action.ABORT_SEQUENCE}
_NO_DAMPING = {"observer_damping_w": 0, "note_damping": 0}


class Watchdog:
    def __init__(self, link: Link, clock: int) -> None:
        self._link, self._clock = link, clock
        self._users: int | None = None
        """The user's own, while it is borrowed."""

    def feed(self, ticks: int) -> None:
        """From now on, as a watchdog of so many `ticks` needs."""
        self._link.keep_alive(ticks * TICK / self._clock / _HEARTBEATS or None)

    def borrow(self) -> bool:
        """Note that a job runs, and put ours in place unless the user's is quicker.

        Returns False if a job has done so already.
        """
        if self._users is not None:
            return False
        users = min(self._link.read(SERVICE)["watchdog"], WORD.highest - 1)
        ours = math.ceil(BORROWED_SECONDS * self._clock / TICK)
        ticks = min(users or ours, ours)
        self._link.write({"watchdog": ticks, "note_watchdog": users + 1})
        self.feed(ticks)
        self._users = users
        return True

    def give_back(self) -> None:
        users, self._users = self._users or 0, None
        self._link.write(_returned(users))
        self.feed(users)

    def abandon(self) -> None:
        """The link is down, so let it run out. If the link comes back, the output goes off."""
        users, self._users = self._users or 0, None
        self.feed(0)
        self._link.post(OFF | _NO_DAMPING | _returned(users))

    def end_orphan(self) -> None:
        """End the job of a host that was killed. Any command of ours would keep that alive."""
        if note := self._link.read(NOTES)["note_watchdog"]:
            self._link.write(OFF | _NO_DAMPING | _returned(note - 1))


def _returned(users: int) -> dict[str, int]:
    return {"watchdog": users, "note_watchdog": 0}
