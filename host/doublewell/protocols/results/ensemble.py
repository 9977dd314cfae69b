"""Every cycle's trajectory, on the protocol's own clock."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...support.arrays import Array
from ...support.errors import SettingError
from ...support.printing import Tabulated
from ...support.units import format_quantity
from ..plots import plot_ensemble

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHANNELS = {"x": "σ0", "v": "σ0·ω0", "work": "kT", "feedback_work": "kT", "heat": "kT"}
EVENT = np.dtype(
    [
        ("cycle", np.int64),
        ("t", float),
        ("kind", "U11"),
        ("question", np.int64),
        ("x", float),
        ("v", float),
    ]
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Ensemble(Tabulated):
    """Each array but `t` has a row for each cycle, and a column for each time.

    A value is NaN after its cycle has ended, or if the link lost it.
    """

    t: Array
    """Seconds from the protocol's start. A jump at that very time is still to come."""
    x: Array
    """σ0."""
    v: Array
    """σ0·ω0."""
    work: Array
    """kT, so far."""
    feedback_work: Array
    """kT, so far."""
    heat: Array
    """kT, so far."""

    def widened(self, t: Array) -> "Ensemble":
        """The same at the times `t`, which go on from its own."""
        more = (0, 0), (0, len(t) - len(self.t))
        arrays = {n: np.pad(getattr(self, n), more, constant_values=np.nan) for n in CHANNELS}
        return Ensemble(t=t, **arrays)

    def plot(self, figure: "Figure | None" = None, *, twin: "Ensemble | None" = None) -> "Figure":
        """Draw some cycles and the mean of all: x, v, the work and the heat against time.

        Args:
            twin: The ensemble that `simulate` makes of the same result, to lay its means over them.
        """
        if not isinstance(twin, Ensemble | None):
            raise SettingError("twin must be an ensemble, such as `simulate(result).ensemble`")
        return plot_ensemble(figure, vars(self), vars(twin) if twin else {}, CHANNELS)

    def _title(self) -> str:
        return f"Ensemble of {len(self.x):,} cycles"

    def _rows(self) -> list[tuple[str, str]]:
        step = f", {format_quantity(self.t[1], 's')} apart" if len(self.t) > 1 else ""
        return [("times", f"{len(self.t):,}{step}"), ("arrays", ", ".join(CHANNELS))]
