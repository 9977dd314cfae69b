"""What the cycles of a protocol cost."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from ...model.calibration import Calibration
from ...recording.recording import Recording
from ...support.arrays import Array
from ...support.estimate import Estimate
from ...support.files import PathLike
from ...support.printing import Tabulated
from ..protocol import Protocol, all_extras, reacts
from .averages import CYCLE, Cycles, Tally
from .ensemble import EVENT, Ensemble

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_PLURAL = ("work", "heat", "feedback_work", "duration", "time")
ARRAYS = {name: name + "s" * (name in _PLURAL) for name in CYCLE.names or ()}
"""A result's arrays, by the field of CYCLE that each holds."""
_SORTED_ENOUGH = 0.05
"""kT. Less than this of order in the cycles' ends is not worth a row."""


def _none() -> Any:
    return np.empty(0)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProtocolResult(Tabulated):
    """Each cycle of a run, and the averages. Energies are in kT, x in σ0 and v in σ0·ω0."""

    protocol: Protocol
    works: Array
    """Done on the oscillator by the protocol. The preparation between cycles is not counted."""
    heats: Array
    """Given to the bath meanwhile: both works, less the gain in kinetic and potential energy."""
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
    feedback_works: Array = field(default_factory=_none)
    """Done on the oscillator by the comparator's switches, under a hysteresis."""
    durations: Array = field(default_factory=_none)
    """Seconds."""
    times: Array = field(default_factory=_none)
    """When each began, in seconds since 1970 (UTC)."""
    timed_out: NDArray[np.bool_] = field(default_factory=_none)
    """Whether any of its waits ran to its timeout."""
    events: NDArray[np.void] = field(default_factory=lambda: np.empty(0, EVENT))
    """Reactions, and with `record` or `rate` switches too: cycle, t, kind, question, x and v."""
    lost_events: int = 0
    ensemble: Ensemble | None = None
    """With `record` or `rate`: x, v, work and heat against time, for each cycle."""
    calibration: Calibration | None = None
    lockup: float = math.nan
    """Seconds."""
    switch_error: float = 0.0
    """What the observer's noise leaves unsure in the mean of `feedback_works`, and of `heats`."""
    equilibrium_left: float = math.nan
    """The `left_fraction` that equilibrium in the last potential would give."""
    _totals: Tally | None = None
    """Of all the cycles, if the arrays hold only the first."""

    def __post_init__(self) -> None:
        for name, value in {
            "feedback_work": 0,
            "timed_out": 0,
            "duration": np.nan,
            "time": np.nan,
        }.items():
            if not len(getattr(self, ARRAYS[name])):
                object.__setattr__(self, ARRAYS[name], np.full(len(self.works), value, CYCLE[name]))

    @classmethod
    def load(cls, path: PathLike, run: int | None = None) -> "ProtocolResult":
        """Read HDF5 from `save` or a command. If it has several protocols, `run` counts from 0."""
        from .hdf5 import load

        return load(path, run)

    @property
    def cycles(self) -> int:
        """How many are in the arrays."""
        return self._tally.count

    @property
    def statistical_error(self) -> float:
        """Of the mean work, from its scatter alone."""
        return self._tally.error("work")

    @property
    def work(self) -> Estimate:
        """The mean, with the statistical and the calibration's errors in quadrature."""
        return self._with_calibration(self._tally.mean("work"), self.statistical_error)

    @property
    def feedback_work(self) -> Estimate:
        """The mean. Its error includes `switch_error`, and those of σ0 and the gain."""
        mean, errors = self._tally.mean("feedback_work"), [self._tally.error("feedback_work")]
        if known := self.calibration:
            errors += [2 * mean * known.sigma0.error / known.sigma0]
            errors += [mean * known.gain.error / known.gain]
        return Estimate(mean, math.hypot(self.switch_error, *errors), "kT")

    @property
    def heat(self) -> Estimate:
        """The mean, with its error made up like the work's, and `switch_error`."""
        error = math.hypot(self._tally.error("heat"), self.switch_error)
        return self._with_calibration(self._tally.mean("heat"), error)

    @property
    def left_fraction(self) -> Estimate:
        """The share of `ended_left`: an erasure's success. Its error is never quite zero."""
        share = self._tally.mean("ended_left")
        likely = (share * self.cycles + 1) / (self.cycles + 2)
        return Estimate(share, math.sqrt(likely * (1 - likely) / self.cycles))

    @property
    def least_work(self) -> float:
        """The second law's bound for a run that ends as this one did: ln 2 for a sure erasure.

        It is `free_energy_change`, plus the cost of `left_fraction` unlike `equilibrium_left`.
        """
        found, free = self._tally.mean("ended_left"), np.clip(self.equilibrium_left, 1e-9, 1 - 1e-9)
        return self.free_energy_change + float(rel_entr([found, 1 - found], [free, 1 - free]).sum())

    @property
    def jarzynski_free_energy(self) -> Estimate:
        """−ln ⟨e^−W⟩. Once several kT are dissipated, rare cycles rule it and it reads high."""
        return self._with_calibration(*self._tally.jarzynski())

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
        names += ["feedback_work", "least_work", "lockup", "lost_events"]
        return {name: getattr(self, name) for name in (*names, "flags", "simulated")}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write CSV, with a row for each cycle; or, to a name in .h5, all but the recording."""
        from .writer import save

        save(self, path, overwrite=overwrite)

    def to_xarray(self) -> "xarray.Dataset":
        """The cycles, the events and the ensemble, with units and the calibration."""
        from .labels import labelled

        return labelled(self).to_xarray()

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the protocol, and the distributions of work and heat."""
        from ..plots import plot_result

        return plot_result(self, figure)

    @cached_property
    def _tally(self) -> Tally:
        return self._totals or Tally.of(rows_of(self))

    def _with_calibration(self, value: float, error: float) -> Estimate:
        return Estimate(value, math.hypot(error, self.calibration_error), "kT")

    def _title(self) -> str:
        return f"{self.cycles:,} cycles" + " (simulated)" * self.simulated

    def _rows(self) -> list[tuple[object, ...]]:
        tally, extras = self._tally, all_extras(self.protocol)
        parts = (
            f"{self.statistical_error:.2g} statistical, {self.calibration_error:.2g} calibration"
        )
        rows: list[tuple[object, ...]] = [("work", self.work, f"error: {parts}")]
        if any(hysteresis for hysteresis, *_ in extras):
            rows.append(("feedback's work", self.feedback_work, "by the switches"))
        elif abs(self.feedback_work) > max(3 * self.feedback_work.error, self.work.error):
            rows.append(("feedback's work", self.feedback_work, "the switches came early or late"))
        began = f"{tally.mean('started_left'):.3f} began there"
        rows += [
            ("heat", self.heat, "to the bath"),
            ("ended on the left", self.left_fraction, began),
        ]
        if reacts(self.protocol):
            duration = Estimate(tally.mean("duration"), tally.error("duration"), "s")
            timed_out = round(tally.mean("timed_out") * self.cycles)
            rows.append(("duration", duration, f"{timed_out:,} timed out"))
        if isothermal_and_blind(self.protocol):
            expected = f"the potentials give {round(self.free_energy_change, 4) + 0:.4g} kT"
            if self.least_work > self.free_energy_change + _SORTED_ENOUGH:
                rows.append(
                    ("least work", f"{self.least_work:.4f} kT", "for that share on the left")
                )
                expected = "compare with the least work"
            rows += [
                ("⟨e^−W⟩", self.jarzynski),
                ("−ln ⟨e^−W⟩", self.jarzynski_free_energy, expected),
            ]
        for name, count in (("lost cycles", self.lost), ("lost events", self.lost_events)):
            rows += [(name, f"{count:,}")] * bool(count)
        if self.flags:
            rows.append(("flags", ", ".join(sorted(self.flags))))
        return rows


def isothermal_and_blind(protocol: Protocol) -> bool:
    """Whether Jarzynski's and Crooks' equalities hold for it."""
    return not reacts(protocol) and all(e[0] == 0 and e[2] == 1 for e in all_extras(protocol))


def rows_of(result: ProtocolResult) -> Cycles:
    rows = np.empty(len(result.works), CYCLE)
    for name, array in ARRAYS.items():
        rows[name] = getattr(result, array)
    return rows


def arrays_of(rows: Cycles) -> dict[str, Any]:
    return {array: np.ascontiguousarray(rows[name]) for name, array in ARRAYS.items()}
