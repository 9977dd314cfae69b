"""What a user is shown of the following."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.calibration import Calibration
from ..support.printing import Tabulated
from ..support.units import format_quantity
from .criteria import Check
from .model import FOLLOWED

_ROW = np.dtype([(name, float) for name in ("t", *FOLLOWED)])
_MOST_ROWS = 4096
"""About an hour in full. The rows are copied at each retuning, so they must stay few."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Tracking(Tabulated):
    """How the following of drift stands."""

    active: bool
    """Whether it is on."""
    stopped: str | None
    """Why it stopped by itself, if it did."""
    waiting: str | None
    """Why it is on and yet follows nothing."""
    held: tuple[str, ...]
    """The values that the present motion does not show, and that stay as they are."""
    check: Check | None
    """The latest view of what is left unfollowed."""
    history: NDArray[np.void]
    """`t` in s, and the `rest`, `gain`, `f0`, `delay`, `sigma0` and `q`, about each second."""

    def _rows(self) -> list[tuple[str, object]]:
        state = "on" if self.active else "off"
        if self.stopped or self.waiting:
            state = f"stopped: {self.stopped}" if self.stopped else f"waiting: {self.waiting}"
        rows: list[tuple[str, object]] = [("state", state)]
        if len(self.history):
            first, last = self.history[0], self.history[-1]
            for name, unit in zip(FOLLOWED, ("V", "", "Hz", "s", "V", ""), strict=True):
                now, before = (format_quantity(row[name], unit, 6) for row in (last, first))
                held = " (held)" if name in self.held else ""
                rows.append((name, f"{now}, from {before}{held}"))
            rows.append(("followed for", format_quantity(last["t"] - first["t"], "s")))
        return rows


class History:
    """When it is full, its older half is thinned out. `rows` is replaced, and never changed."""

    def __init__(self) -> None:
        self.rows = np.empty(0, _ROW)

    def add(self, t: float, known: Calibration) -> None:
        older, newer = np.split(self.rows, [_MOST_ROWS // 2])
        if len(self.rows) >= _MOST_ROWS:
            older = older[::2]
        row = np.array([(t, *(getattr(known, name) for name in FOLLOWED))], _ROW)
        self.rows = np.concatenate([older, newer, row])
