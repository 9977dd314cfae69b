"""What the cycles of a protocol cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import rel_entr

from ...model.calibration import Calibration
from ...model.labelled import Labelled, Variable
from ...recording.growing import save
from ...recording.recording import Recording
from ...support.arrays import Array
from ...support.errors import DataError, SettingError
from ...support.estimate import Estimate
from ...support.files import PathLike
from ...support.printing import Tabulated
from ...support.warning import WarningText, warning_rows, warning_values
from ...tuning.environment.equations import WORKS
from ..plots import plot_result
from ..protocol import Protocol, all_extras, all_states, is_driven, potential_of, reacts, surrounded
from . import hdf5
from .averages import CYCLE, UNITS, Averages, Cycles
from .batches import CONTINUOUS, TWIN, Batch, RunInfo
from .ensemble import CHANNELS, Ensemble
from .files import layout_for
from .protocol_table import fingerprint

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_PLURAL = ("work", "heat", "feedback_work", "duration", "time", *WORKS)
_ARRAYS = {name: f"{name}s" if name in _PLURAL else name for name in CYCLE.names or ()}
"""A result's arrays, by the field of CYCLE that each holds."""
_EVENT_UNITS = {"t": "s", "x": UNITS["start_x"], "v": UNITS["start_v"]}
_SORTED_ENOUGH = 0.05
"""kT. Less than this of order in the cycles' ends is not worth a row."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProtocolResult(Tabulated):
    """Each cycle of a run, and the averages. Energies are in kT, x in σ0 and v in σ0·ω0."""

    protocol: Protocol
    works: Array
    """Done on the oscillator by the protocol. The equilibration between cycles is not counted."""
    heats: Array
    """Given to the bath meanwhile: all that the oscillator was given, less its gain in energy."""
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
    """Whether the oscillator was a model: the emulator, a built-in cantilever or the twin."""
    recording: Recording | None
    """The whole run, if it was asked for."""
    feedback_works: Array
    """Done on the oscillator by the comparator's switches, under a hysteresis."""
    ghost_works: Array
    """Done on the oscillator by the ghost's spring. In a steady state, the heat from the ghost."""
    noise_works: Array
    """The same by coloured noise."""
    delay_works: Array
    """The same by delayed feedback."""
    coupling_works: Array
    """The part of `works` that moving the coupling puts into the ghost's spring."""
    durations: Array
    """Seconds."""
    times: Array
    """When each began, in seconds since 1970 (UTC)."""
    timed_out: NDArray[np.bool_]
    """Whether any of its waits ran to its timeout."""
    events: NDArray[np.void]
    """Reactions, and with `record` or `rate` switches too: cycle, t, kind, question, x and v."""
    lost_events: int
    ensemble: Ensemble | None
    """With `record` or `rate`: x, v, work and heat against time, for each cycle."""
    calibration: Calibration | None
    lockup: float
    """Seconds."""
    switch_error: float
    """What the calibration leaves unsure in the mean of `feedback_works`, and of `heats`."""
    equilibrium_left: float
    """The `left_fraction` that equilibrium in the last potential would give."""
    equilibration: float = math.nan
    """The wait between cycles that you gave, in s. 0 if it was chosen for you."""
    warnings: tuple[WarningText, ...] = ()
    """The calibration's, and all that were given during the run. Each has a `kind`."""
    _totals: Averages | None = None
    """Of all the cycles, if the arrays hold only the first."""

    @classmethod
    def load(cls, path: PathLike, run: int | None = None) -> "ProtocolResult":
        """Read an HDF5 file from `save`, `Controller.run` or a command.

        Args:
            run: Which protocol, counted from 0, if the file has several.

        Raises:
            DataError: The file is damaged, foreign or too new, or it needs `run`.
        """
        info, collector = hdf5.load(path, run)
        return result_of(info, collector.total())

    @property
    def cycles(self) -> int:
        """How many the averages cover."""
        return self._averages.count

    @property
    def continuous(self) -> bool:
        """Whether the cycles were played back to back. The errors then allow for their likeness."""
        return CONTINUOUS in self.flags

    def took_then(self, question: int = 0) -> NDArray[np.bool_]:
        """For each cycle, whether it took the `then` of a branch.

        Args:
            question: Which of the cycle's waits and branches, counted from 0.

        Raises:
            DataError: Some cycle has no such branch, or the link lost its answer.
        """
        events = self.events[self.events["question"] == question]
        events = events[np.isin(events["kind"], ("then", "otherwise"))]
        if not np.array_equal(events["cycle"], np.arange(len(self.works))):
            raise DataError(
                f"question {question!r} is a branch in {len(events):,} of the {len(self.works):,} "
                "cycles' `events`, and must be in all"
            )
        return np.asarray(events["kind"] == "then")

    @property
    def statistical_error(self) -> float:
        """Of the mean work, from its scatter alone. With few cycles it is widened."""
        return self._error("work")

    @property
    def work(self) -> Estimate:
        """The mean, with the statistical and the calibration's errors in quadrature."""
        return self._with_calibration(self._averages.mean("work"), self.statistical_error)

    @property
    def feedback_work(self) -> Estimate:
        """The mean. Its error includes `switch_error`, and those of σ0 and the gain."""
        return self._given("feedback_work", self.switch_error)

    @property
    def ghost_work(self) -> Estimate:
        """The mean. Its error includes those of σ0 and the gain, as the next two's do."""
        return self._given("ghost_work")

    @property
    def noise_work(self) -> Estimate:
        """The mean."""
        return self._given("noise_work")

    @property
    def delay_work(self) -> Estimate:
        """The mean."""
        return self._given("delay_work")

    @property
    def heat(self) -> Estimate:
        """The mean, with its error made up like the work's, and `switch_error`."""
        given = sum(map(self._averages.mean, WORKS[:-1]))
        error = math.hypot(self._error("heat"), self.switch_error, given * self._scale_error)
        return self._with_calibration(self._averages.mean("heat"), error)

    @property
    def left_fraction(self) -> Estimate:
        """The share of `ended_left`: an erasure's success. Its error is never quite zero."""
        share = self._averages.mean("ended_left")
        likely = (share * self.cycles + 1) / (self.cycles + 2)
        error = math.sqrt(likely * (1 - likely) / self.cycles)
        if self.continuous and 0 < share < 1:
            error = max(self._error("ended_left"), 1 / self.cycles)
        return Estimate(share, error)

    @property
    def least_work(self) -> float:
        """The second law's bound for a run that ends as this one did: ln 2 for a sure erasure.

        It is `free_energy_change`, plus the cost of `left_fraction` unlike `equilibrium_left`.
        It is NaN for cycles played back to back, or in an environment that heats or cools.
        """
        if self.continuous or is_driven(self.protocol):
            return math.nan
        found, free = (
            self._averages.mean("ended_left"),
            np.clip(self.equilibrium_left, 1e-9, 1 - 1e-9),
        )
        return self.free_energy_change + float(rel_entr([found, 1 - found], [free, 1 - free]).sum())

    @property
    def jarzynski_free_energy(self) -> Estimate:
        """−ln ⟨e^−W⟩. Once several kT are dissipated, rare cycles rule it and it reads high.

        It is NaN where `least_work` is, since such cycles do not start from equilibrium.
        """
        if self.continuous or is_driven(self.protocol):
            return Estimate(math.nan, math.nan, "kT")
        return self._with_calibration(*self._averages.jarzynski())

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
        names += WORKS[:-1] * surrounded(self.protocol)
        values = {name: getattr(self, name) for name in (*names, "flags", "simulated")}
        return values | warning_values(self.warnings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write CSV, with a row for each cycle; or, to a name in .h5, all but the recording."""
        info = RunInfo(*(getattr(self, name) for name in RunInfo._fields))
        batch = Batch(_rows_of(self), *(getattr(self, name) for name in Batch._fields[1:]))
        save(path, layout_for(path), [(info, batch, {})], overwrite=overwrite)

    def to_xarray(self) -> "xarray.Dataset":
        """The cycles, the events and the ensemble, with units and the calibration."""
        variables = {
            array: Variable(("cycle",), getattr(self, array), UNITS.get(name, ""))
            for name, array in _ARRAYS.items()
        }
        for name in self.events.dtype.names or ():
            unit = _EVENT_UNITS.get(name, "")
            variables[f"event_{name}"] = Variable(("event",), self.events[name], unit)
        coordinates = {"cycle": Variable(("cycle",), np.arange(len(self.works)))}
        if ensemble := self.ensemble:
            coordinates["t"] = Variable(("t",), ensemble.t, "s", "time from the protocol's start")
            for name in CHANNELS:
                unit = (UNITS | _EVENT_UNITS)[name]
                variables[name] = Variable(("cycle", "t"), getattr(ensemble, name), unit)
        return Labelled(
            variables=variables,
            coordinates=coordinates,
            calibration=self.calibration,
            attributes=self.as_dict(),
        ).to_xarray()

    def plot(
        self, figure: "Figure | None" = None, *, twin: "ProtocolResult | None" = None
    ) -> "Figure":
        """Draw the protocol, and the distributions of work and heat.

        Args:
            twin: What `simulate` makes of this result, to lay over them.
        """
        protocol = self.protocol._start, self.protocol._paths[0], potential_of(self.protocol)
        ideal = twins_of([self], [twin])[0]._energies() if twin else {}
        return plot_result(figure, self._title(), protocol, self._energies(), ideal)

    def _energies(self) -> dict[str, tuple[Array, Estimate]]:
        return {"work": (self.works, self.work), "heat to the bath": (self.heats, self.heat)}

    @cached_property
    def _averages(self) -> Averages:
        return self._totals or Averages.of(_rows_of(self))

    def _error(self, name: str) -> float:
        return self._averages.error(name, correlated=self.continuous)

    @property
    def _scale_error(self) -> float:
        return self.calibration.work_error if self.calibration else 0.0

    def _given(self, name: str, more: float = 0.0) -> Estimate:
        error = math.hypot(self._error(name), more)
        return Estimate(self._averages.mean(name), error, "kT").widened(self._scale_error)

    def _with_calibration(self, value: float, error: float) -> Estimate:
        return Estimate(value, math.hypot(error, self.calibration_error), "kT")

    def _title(self) -> str:
        return titled(f"{self.cycles:,} cycles{' back to back' * self.continuous}", self)

    def _rows(self) -> list[tuple[object, ...]]:
        averages, extras = self._averages, all_extras(self.protocol)
        parts = (
            f"{self.statistical_error:.2g} statistical, {self.calibration_error:.2g} calibration"
        )
        rows: list[tuple[object, ...]] = [("work", self.work, f"error: {parts}")]
        if any(hysteresis for hysteresis, *_ in extras):
            rows.append(("feedback's work", self.feedback_work, "by the switches"))
        elif abs(self.feedback_work) > max(3 * self.feedback_work.error, self.work.error):
            rows.append(("feedback's work", self.feedback_work, "the switches came early or late"))
        for name, source in zip(WORKS, ("ghost", "noise", "delayed force"), strict=False):
            if averages.mean(name):
                rows.append((f"{source}'s work", self._given(name)))
        began = f"{averages.mean('started_left'):.3f} began there"
        rows += [
            ("heat", self.heat, "to the bath"),
            ("ended on the left", self.left_fraction, began),
        ]
        if reacts(self.protocol):
            duration = Estimate(averages.mean("duration"), self._error("duration"), "s")
            timed_out = round(averages.mean("timed_out") * self.cycles)
            rows.append(("duration", duration, f"{timed_out:,} timed out"))
        if isothermal_and_blind(self.protocol) and not self.continuous:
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
            if count:
                rows.append((name, f"{count:,}"))
        if flags := sorted(self.flags - {TWIN, CONTINUOUS}):
            rows.append(("flags", ", ".join(flags)))
        return [*rows, *warning_rows(self.warnings)]


def isothermal_and_blind(protocol: Protocol) -> bool:
    """Whether Jarzynski's and Crooks' equalities hold for it."""
    plain = all(not each.hysteresis and each.temperature == 1 for each in all_states(protocol))
    return plain and not reacts(protocol) and not is_driven(protocol)


def result_of(
    info: RunInfo, batch: Batch, totals: Averages | None = None, recording: Recording | None = None
) -> ProtocolResult:
    """`totals` may cover more cycles than the batch has."""
    fields = info._asdict() | batch._asdict()
    rows = fields.pop("rows")
    fields |= {array: np.ascontiguousarray(rows[name]) for name, array in _ARRAYS.items()}
    if totals and totals.count > len(rows):
        fields["_totals"] = totals
    return ProtocolResult(**fields, recording=recording)


def part_of(result: ProtocolResult, first: int, last: int) -> ProtocolResult:
    """With the cycles from `first` to before `last`."""
    arrays = {array: getattr(result, array)[first:last] for array in _ARRAYS.values()}
    events = result.events[(first <= result.events["cycle"]) & (result.events["cycle"] < last)]
    events["cycle"] -= first
    ensemble = result.ensemble and replace(
        result.ensemble, **{name: getattr(result.ensemble, name)[first:last] for name in CHANNELS}
    )
    return replace(result, **arrays, events=events, ensemble=ensemble, _totals=None)


def twins_of(results: Sequence[ProtocolResult], twins: Any) -> Sequence[ProtocolResult]:
    """A user's `twin`, checked: one for each of `results`."""
    pairs = list(zip(results, twins, strict=False)) if isinstance(twins, Sequence) else []
    if len(pairs) != len(results) or not all(
        isinstance(twin, ProtocolResult)
        and TWIN in twin.flags
        and twin.continuous == result.continuous
        and fingerprint(twin.protocol) == fingerprint(result.protocol)
        for result, twin in pairs
    ):
        what = "the result" if len(results) == 1 else f"each of the {len(results)} runs, in order"
        raise SettingError(f"twin must be what `simulate` makes of {what}")
    return [twin for _, twin in pairs]


def titled(title: str, result: ProtocolResult) -> str:
    if TWIN in result.flags:
        return f"{title} (ideal twin)"
    return f"{title} (simulated)" if result.simulated else title


def _rows_of(result: ProtocolResult) -> Cycles:
    rows = np.empty(len(result.works), CYCLE)
    for name, array in _ARRAYS.items():
        rows[name] = getattr(result, array)
    return rows
