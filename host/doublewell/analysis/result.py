"""All that one record says."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..support.arrays import Array
from ..support.estimate import Estimate
from ..support.plotting import label, new_figure, plain
from ..support.printing import Tabulated
from ..support.units import format_quantity
from ..support.warning import WarningText
from .statistics.distributions import Distribution
from .statistics.landscape import Landscape
from .statistics.switches import Switching
from .statistics.wells import Potential, Wells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORRECTED = {
    "device": "by the device, for the detector's curvature and the input stage",
    "analysis": "here, for the detector's curvature and the input stage",
    None: "no: the detector is taken as linear, and the input as flat",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Tabulated):
    """The results of `analyze`. What the data cannot tell is None, and `notes` says why."""

    theta: Estimate | None
    """Kinetic temperature over the bath's. Its error includes the calibration's."""
    theta_record_error: float | None
    """The part of that error that a longer record would shrink."""
    position: Distribution
    """In σ0 from the resting position if σ0 is known, else in the signal's unit."""
    velocity: Distribution
    """In σ0·ω0 if both are known. Limited to `band`, and not corrected for it."""
    potential: Potential
    """What the density of `position` implies."""
    wells: Wells | None
    """The fit of two wells, if the positions show two."""
    landscape: Landscape | None
    """Every well and barrier, with the passages between them, if there are two wells or more."""
    switching: Switching | None
    """Switches between them, if there is a comparator's output or a barrier to cross."""
    band: float
    """The frequency in Hz above which the signal was left out: infinite for instants."""
    seconds: float
    """The time in s that was analysed."""
    notes: tuple[str, ...]
    """What could not be known, what happened during the record, and the `warnings`."""
    x_corrected: Literal["device", "analysis"] | None
    """What undid the detector's curvature and the input stage. None if neither is known."""
    _trace: Array
    _rate: float

    @property
    def warnings(self) -> tuple[WarningText, ...]:
        """The notes which say that a number may be wrong. Each is a string with a `kind`."""
        return tuple(note for note in self.notes if isinstance(note, WarningText))

    @property
    def switch_rate(self) -> Estimate | None:
        """Switches per second, both directions counted."""
        return self.switching.rate if self.switching else None

    @property
    def passage_rate(self) -> Estimate | None:
        """Passages per second from one well's bottom to a neighbour's, both directions counted."""
        return self.landscape.passage_rate if self.landscape else None

    @property
    def x1(self) -> Estimate | None:
        """Half the distance between the wells, in the unit of `position`."""
        return self.wells.x1 if self.wells else None

    @property
    def x0(self) -> Estimate | None:
        """The top of the barrier, from midway between the wells, in the unit of `position`."""
        return self.wells.x0 if self.wells else None

    @property
    def barrier(self) -> Estimate | None:
        """In kT of the motion, above the mean of the two bottoms."""
        return self.wells.barrier if self.wells else None

    @property
    def energy_step(self) -> Estimate | None:
        """In kT of the motion, from the left bottom up to the right one."""
        return self.wells.energy_step if self.wells else None

    def as_dict(self) -> dict[str, Any]:
        """The results under their JSON keys, which are the same whatever is known."""
        switching = self.switching
        estimates = {
            "theta": self.theta,
            "switch_rate": self.switch_rate,
            "passage_rate": self.passage_rate,
            "barrier": self.barrier,
            "x1": self.x1,
            "x0": self.x0,
            "centre": self.wells and self.wells.centre,
            "energy_step": self.energy_step,
            "left_dwell": switching and switching.left_dwell,
            "right_dwell": switching and switching.right_dwell,
            "left_fraction": switching and switching.left_fraction,
            "velocity_skewness": self.velocity.skewness,
            "velocity_kurtosis": self.velocity.kurtosis,
        }
        values: dict[str, Any] = {}
        for key, value in estimates.items():
            values |= {key: value, f"{key}_error": getattr(value, "error", None)}
        values |= self.landscape.as_dict() if self.landscape else {"wells": [], "barriers": []}
        return values | {
            "switches": switching and switching.count,
            "unit": self.position.unit,
            "band": self.band,
            "seconds": self.seconds,
            "x_corrected": self.x_corrected,
            "notes": self.notes,
            "warning_kinds": [warning.kind for warning in self.warnings],
        }

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw a stretch of the trace, the density, the potential and the velocities."""
        figure = new_figure(10, 7) if figure is None else figure
        trace, density, potential, velocity = figure.subplots(2, 2).flat
        t = np.arange(len(self._trace)) * 1e3 / self._rate
        trace.plot(t, self._trace, "-" if self.band < np.inf else ".", lw=0.7, ms=2)
        trace.set(xlabel="time (ms)", ylabel=label("position", self.position.unit))
        self.position.plot(density)
        self.potential.plot(potential)
        self.velocity.plot(velocity)
        if self.wells:
            trace.axhline(self.wells.centre + self.wells.x0, color="k", lw=0.6)
            density.set_title(plain(f"x1 = {self.x1}, x0 = {self.x0}"))
            potential.set_title(f"barrier {self.barrier}")
        elif self.landscape:
            potential.set_title(f"{len(self.landscape.wells)} wells")
            if self.passage_rate is not None:
                trace.set_title(f"passages at {self.passage_rate}")
        if self.switching:
            trace.set_title(f"switching at {self.switch_rate}")
        theta = "" if self.theta is None else f"θ = {self.theta}, "
        velocity.set_title(f"{theta}kurtosis {self.velocity.kurtosis}")
        return figure

    def _title(self) -> str:
        seconds, band = format_quantity(self.seconds, "s", 3), format_quantity(self.band, "Hz", 3)
        return f"Analysis of {seconds}, " + (
            f"below {band}" if self.band < np.inf else "at instants"
        )

    def _rows(self) -> Sequence[Sequence[object]]:
        spread = [("mean position", self.position.mean), ("variance", self.position.variance)]
        return [
            ("θ", "unknown" if self.theta is None else self.theta),
            *(self.wells._rows() if self.wells else spread),
            *(self.switching._rows() if self.switching else ()),
            *self._passage_rows(),
            ("velocity skewness", self.velocity.skewness),
            ("velocity kurtosis", self.velocity.kurtosis),
            ("x corrected", _CORRECTED[self.x_corrected]),
            *(("note", note) for note in self.notes),
        ]

    def _passage_rows(self) -> Sequence[Sequence[object]]:
        if not self.landscape:
            return []
        rows = [] if self.wells else list(self.landscape._rows())
        if self.passage_rate is not None:
            rows.append(("passage rate", self.passage_rate))
        for side, well in zip(("left", "right"), self.landscape.wells, strict=False):
            if self.wells and well.first_passage_time:
                rows.append((f"first passage, {side}", well.first_passage_time))
        return rows
