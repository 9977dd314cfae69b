"""Keeps the device's watchdog fed, and borrows it while a tone or a protocol plays."""

import math

from ..contract.registers import NOTES, SERVICE
from ..contract.timing import TICK
from ..link.link import Link

BORROWED_SECONDS = 3.217
"""No user would type this, so a later host knows it for ours."""
_HEARTBEATS = 4


class Watchdog:
    def __init__(self, link: Link, clock: int) -> None:
        self._link, self._clock = link, clock
        self._ours = math.ceil(BORROWED_SECONDS * clock / TICK)
        self._borrowed = False

    def feed(self, ticks: int) -> None:
        """From now on, as a watchdog of so many `ticks` needs."""
        self._link.keep_alive(ticks * TICK / self._clock / _HEARTBEATS or None)

    def borrow(self) -> bool:
        """Put ours in place of the user's, unless that is quicker. Returns whether it did."""
        own = self._link.read(SERVICE)["watchdog"]
        if self._borrowed or 0 < own < self._ours:
            return False
        if own != self._ours:
            self._link.write({"note_watchdog": own})
        self._set(self._ours)
        self._borrowed = True
        return True

    def give_back(self) -> None:
        self._borrowed = False
        if back := self.leftover(self._link.read(SERVICE)["watchdog"]):
            self._set(back["watchdog"])

    def abandon(self) -> None:
        """Let it run out: the output may still be on, and nothing else can end it."""
        self._borrowed = False
        self.feed(0)

    def leftover(self, ticks: int) -> dict[str, int]:
        """The write that restores the user's, if `ticks` is one that nobody has given back."""
        if ticks == self._ours and not self._borrowed:
            return {"watchdog": self._link.read(NOTES)["note_watchdog"]}
        return {}

    def _set(self, ticks: int) -> None:
        self._link.write({"watchdog": ticks})
        self.feed(ticks)
