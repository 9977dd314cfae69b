"""How far the calibration in use has been checked, and how lately."""

import math
from collections.abc import Callable

from ..model.calibration import Calibration

_FRESH_SECONDS = 10.0
"""For which a calibration holds unwatched. The usual drift moves the rest by 0.01 σ0 meanwhile."""


class Trust:
    def __init__(self, now: Callable[[], float]) -> None:
        self.checked = self.gain_checked = False
        self._now, self._seen_at = now, -math.inf
        self._measured: Calibration | None = None
        """The latest that was checked in full, which needs no new check if it is assigned."""

    @property
    def fresh(self) -> bool:
        return self._now() - self._seen_at < _FRESH_SECONDS

    def assigned(self, calibration: Calibration | None) -> None:
        self.checked = self.gain_checked = bool(calibration and calibration is self._measured)

    def measured(self, calibration: Calibration, *, gain: bool) -> None:
        self.checked, self.gain_checked = True, gain
        self._measured = calibration if gain else None
        self.seen()

    def taken_as_it_is(self) -> None:
        self.checked = self.gain_checked = True

    def seen(self) -> None:
        """To fit, just now."""
        self._seen_at = self._now()
