"""What the cycles of a protocol cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from ..estimate import Estimate
from ..files import PathLike, create
from ..printing import Tabulated
from ..recording.recording import Recording
from .landscape import Array
from .protocol import Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {
    "work (kT)": "works",
    "heat (kT)": "heats",
    "start_x (sigma0)": "start_x",
    "start_v (sigma0*w0)": "start_v",
    "end_x (sigma0)": "end_x",
    "end_v (sigma0*w0)": "end_v",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProtocolResult(Tabulated):
    """Each cycle of a run, and the averages. Energies are in kT, x in σ0 and v in σ0·ω0."""

    protocol: Protocol
    works: Array
    """Done on the oscillator by the protocol. The preparation between cycles is not counted."""
    heats: Array
    """Given to the bath meanwhile: the work, less the gain in kinetic and potential energy."""
    start_x: Array
    start_v: Array
    end_x: Array
    end_v: Array
    started_left: NDArray[np.bool_]
    ended_left: NDArray[np.bool_]
    """Left of the threshold if there is a well on each side of it, and otherwise of x = 0."""
    free_energy_change: float
    """Between the first and last potentials, each in equilibrium, by Boltzmann's integral."""
    calibration_error: float
    """What the errors of σ0, the gain and the resting position leave in the mean work."""
    lost: int
    """Cycles that were played and are left out, because the link lost one of their marks."""
    flags: frozenset[str]
    simulated: bool
    recording: Recording | None
    """The whole run, if it was asked for."""

    @property
    def cycles(self) -> int:
        """How many are in the arrays."""
        return len(self.works)

    @property
    def statistical_error(self) -> float:
        """Of the mean work, from its scatter alone."""
        return _standard_error(self.works)

    @property
    def work(self) -> Estimate:
        """The mean, with the statistical and the calibration's errors in quadrature."""
        return self._with_calibration(self.works.mean(), self.statistical_error)

    @property
    def heat(self) -> Estimate:
        """The mean, with its error made up like the work's."""
        return self._with_calibration(self.heats.mean(), _standard_error(self.heats))

    @property
    def left_fraction(self) -> Estimate:
        """The share of `ended_left`: an erasure's success. Its error is never quite zero."""
        likely = (self.ended_left.sum() + 1) / (self.cycles + 2)
        return Estimate(self.ended_left.mean(), math.sqrt(likely * (1 - likely) / self.cycles))

    @property
    def jarzynski_free_energy(self) -> Estimate:
        """−ln ⟨e^−W⟩. Once several kT are dissipated, rare cycles rule it and it reads high."""
        value = math.log(self.cycles) - float(logsumexp(-self.works))
        return self._with_calibration(value, _standard_error(np.exp(value - self.works)))

    @property
    def jarzynski(self) -> Estimate:
        """⟨e^−W⟩, which Jarzynski's equality puts at e^−ΔF."""
        free_energy = self.jarzynski_free_energy
        with np.errstate(over="ignore"):
            average = float(np.exp(-free_energy))
        return Estimate(average, average * free_energy.error)

    def as_dict(self) -> dict[str, Any]:
        """The averages and the counts, by name."""
        names = ["cycles", "lost", "work", "heat", "left_fraction", "statistical_error"]
        names += ["calibration_error", "jarzynski", "jarzynski_free_energy", "free_energy_change"]
        return {name: getattr(self, name) for name in (*names, "flags", "simulated")}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write CSV, with a row for each cycle."""
        save_cycles([self], path, {}, overwrite=overwrite)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the protocol, and the distributions of work and heat."""
        from .plots import plot_result

        return plot_result(self, figure)

    def _with_calibration(self, value: float, error: float) -> Estimate:
        return Estimate(value, math.hypot(error, self.calibration_error), "kT")

    def _title(self) -> str:
        return f"{self.cycles:,} cycles" + " (simulated)" * self.simulated

    def _rows(self) -> list[tuple[object, ...]]:
        parts = (
            f"{self.statistical_error:.2g} statistical, {self.calibration_error:.2g} calibration"
        )
        expected = f"the potentials give {round(self.free_energy_change, 4) + 0:.4g} kT"
        rows: list[tuple[object, ...]] = [
            ("work", self.work, f"error: {parts}"),
            ("heat", self.heat, "to the bath"),
            (
                "ended on the left",
                self.left_fraction,
                f"{self.started_left.mean():.3f} began there",
            ),
            ("⟨e^−W⟩", self.jarzynski),
            ("−ln ⟨e^−W⟩", self.jarzynski_free_energy, expected),
        ]
        if self.lost:
            rows.append(("lost cycles", f"{self.lost:,}"))
        if self.flags:
            rows.append(("flags", ", ".join(sorted(self.flags))))
        return rows


def _standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else math.nan


def save_cycles(
    results: Sequence[ProtocolResult],
    path: PathLike,
    labels: Mapping[str, ArrayLike],
    *,
    overwrite: bool,
) -> None:
    """The cycles of several runs in one CSV file. Each of `labels` has a value for each run."""
    counts = [result.cycles for result in results]
    columns = {heading: np.repeat(values, counts) for heading, values in labels.items()}
    for heading, name in _COLUMNS.items():
        columns[heading] = np.concatenate([getattr(result, name) for result in results])
    with create(path, overwrite=overwrite) as draft:
        rows = np.column_stack(list(columns.values()))
        np.savetxt(draft, rows, "%.9g", ",", header=",".join(columns), comments="")
