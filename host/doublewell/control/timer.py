"""A call that is made later, while the host waits for the device or reads its stream."""

import math
import weakref
from collections.abc import Callable

from ..link.inbox import Inbox
from .owner import Owner


class Timer:
    """It calls in the thread that waits, so a seeded run on the emulator stays repeatable."""

    def __init__(self, inbox: Inbox, owner: Owner) -> None:
        self._inbox, self._owner = inbox, owner
        self._method: weakref.WeakMethod[Callable[[], None]] | None = None
        self._due = math.inf
        self._needs_stream = False
        self._calling = False

    def start(self, seconds: float, method: Callable[[], None], *, needs_stream: bool) -> None:
        """Call `method` once, after `seconds`. If it `needs_stream`, that waits for an open one.

        The method's object is not kept alive by this, so it may own the device.
        """
        self._method = weakref.WeakMethod(method)
        self._due = self._inbox.now() + seconds
        self._needs_stream = needs_stream

    def cancel(self) -> None:
        self._due = math.inf

    def hasten(self) -> None:
        """Make a call that is to come due now."""
        if self._due < math.inf:
            self._due = self._inbox.now()

    def poll(self) -> float:
        """Make the call if it is due, and return the seconds until the next. It may itself wait.

        Here, too, a job learns that it has been ended.
        """
        self._owner.check_alive()
        if self._calling or (self._needs_stream and self._inbox.packets is None):
            return math.inf
        if self._inbox.now() >= self._due:
            self.cancel()
            self._calling = True
            try:
                if self._method and (method := self._method()):
                    method()
            finally:
                self._calling = False
        return max(self._due - self._inbox.now(), 0.0)
