"""A stretch of the device's stream, with all that is needed to interpret it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ..contract.frames import DECIMATOR_ORDER
from ..model.calibration import Calibration
from ..model.labelled import Labelled, Variable
from ..support.arrays import Array
from ..support.errors import DataError
from ..support.files import PathLike, check_format
from ..support.printing import Tabulated
from ..support.units import format_quantity
from ..support.warning import WarningText, distinct, warning_rows, warning_values
from .events import Event
from .export import COLUMNS, Columns, write_csv
from .growing import save
from .layout import ARRAYS, DESCRIPTIONS, MARK, SIGNALS, RecordingLayout, as_json, find_gaps
from .plot import plot_signals

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

__all__ = ["MARK", "SIGNALS", "Recording", "concatenate"]

Sampling = Literal["stream", "burst", "instants"]

BLOCK_SAMPLES = 1 << 18
"""How many samples go to or from a file at a time, which bounds the memory used."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Recording(Tabulated):
    """Samples `start` to `stop` of a stream. Those that were lost are absent from `index`."""

    index: NDArray[np.int64]
    """Each sample's number, counted by the device from the start of the stream."""
    x: Array
    """Position in V, about the input offset."""
    v: Array
    """Velocity in V/s."""
    output: Array
    """The output that was applied, in V."""
    rate: float
    """Samples per second."""
    start: int
    """Number of the first sample covered, received or not."""
    stop: int
    """One more than the number of the last."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The device's settings when the stream began, in V, s and Hz."""
    identity: Mapping[str, Any] = field(default_factory=dict)
    """What the device said it is."""
    flags: frozenset[str] = frozenset()
    """Faults seen during these samples, such as "input_clipped" or "samples_lost"."""
    calibration: Calibration | None = None
    marks: NDArray[np.void] = field(default_factory=lambda: np.empty(0, MARK))
    """Where a protocol's segments ended, as records of `t`, `cycle` and `segment`."""
    events: tuple[Event, ...] = ()
    """Each change of settings, retuning and alarm, as its `t`, `kind` and `details`."""
    sampling: Sampling = "stream"
    """The decimated "stream", a captured "burst", or "instants" of the observer's x and v."""
    boxcars: int = DECIMATOR_ORDER
    """How many running means, each as long as one sample, the signals went through."""
    trigger_time: float | None = None
    """When a burst was triggered, in s on the `t` axis."""

    @property
    def t(self) -> Array:
        """Seconds from the start of the stream."""
        return self.index / self.rate

    @property
    def lost(self) -> int:
        """Number of samples that the device produced and the host never received."""
        return self.stop - self.start - len(self.index)

    @property
    def warnings(self) -> tuple[WarningText, ...]:
        """The calibration's, and the alarms among `events`. Each is a string with a `kind`."""
        alarms = (details for _, kind, details in self.events if kind == "alarm")
        texts = (WarningText(a.get("kind", "misfit"), str(a.get("cause", ""))) for a in alarms)
        return distinct(self.calibration.warnings if self.calibration else (), texts)

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """Each run of lost samples, as its first number and its length."""
        return list(find_gaps(self.start, self.index, self.stop).tolist())

    def runs(self) -> list[slice]:
        """Slices of the arrays that hold no gap."""
        return gap_free(np.diff(self.index) != 1) if len(self) else []

    def __len__(self) -> int:
        """Number of samples received."""
        return len(self.index)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an HDF5 file that `load` reads back, whole or not at all."""
        check_format(path, ".h5")
        save(path, RecordingLayout(), map(vars, split(self)), overwrite=overwrite)

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write t (s), x (V), v (V/s) and output (V) with every digit. A gap is a jump in t."""
        write_csv(map(columns, split(self)), self.warnings, path, overwrite=overwrite)

    def to_xarray(self) -> "xarray.Dataset":
        """x, v and output along `t`, with units, marks, events, settings and the calibration."""
        return labelled(self).to_xarray()

    def plot(self) -> "Figure":
        """Draw x, v and the output against time, with gaps shaded."""
        signals = {f"{name} ({unit})": getattr(self, name) for name, unit in SIGNALS.items()}
        return plot_signals(self.index, signals, self.rate, self.gaps, self.trigger_time)

    def _rows(self) -> list[tuple[str, str]]:
        seconds = format_quantity((self.stop - self.start) / self.rate, "s")
        rows = [("samples", f"{len(self):,} at {format_quantity(self.rate, 'S/s', 6)} ({seconds})")]
        for name, unit in SIGNALS.items() if len(self) else ():
            values = getattr(self, name)
            mean, spread = (format_quantity(f(values), unit, 3) for f in (np.mean, np.std))
            rows.append((name, f"mean {mean}, standard deviation {spread}"))
        gaps = len(self.gaps)
        noun = "gap" if gaps == 1 else "gaps"
        lost = f"{self.lost:,} in {gaps:,} {noun}" if gaps else "none"
        rows += [("lost", lost), ("flags", ", ".join(sorted(self.flags)) or "none")]
        if self.sampling != "stream":
            rows.append(("sampling", self.sampling))
        if len(self.marks):
            rows.append(("marks", f"{len(self.marks):,}"))
        if kinds := Counter(event.kind for event in self.events):
            rows.append(("events", ", ".join(f"{kind}: {n:,}" for kind, n in kinds.items())))
        if cal := self.calibration:
            rows.append(("calibration", f"f0 = {cal.f0}, Q = {cal.q}, σ0 = {cal.sigma0}"))
        return rows + warning_rows(self.warnings)


def columns(recording: Recording) -> Columns:
    return {name: getattr(recording, name) for name in COLUMNS}


def labelled(recording: Recording) -> Labelled:
    """The samples along `t`, with the marks along `mark` and the events along `event`."""
    marks, events = recording.marks, recording.events
    variables = {
        name: Variable(("t",), getattr(recording, name), unit, DESCRIPTIONS[name])
        for name, unit in SIGNALS.items()
    }
    coordinates = {"t": Variable(("t",), recording.t, "s", "time")}
    if len(marks):
        coordinates["mark_t"] = Variable(("mark",), marks["t"], "s", "end of a segment")
        variables |= {
            f"mark_{key}": Variable(("mark",), marks[key]) for key in ("cycle", "segment")
        }
    if events:
        times, kinds, details = zip(*events, strict=True)
        coordinates["event_t"] = Variable(("event",), times, "s", "time of an event")
        variables["event_kind"] = Variable(("event",), kinds)
        variables["event_details"] = Variable(("event",), [as_json(each) for each in details])
    names = ("rate", "sampling", "boxcars", "trigger_time", "lost", "flags", "settings", "identity")
    return Labelled(
        variables=variables,
        coordinates=coordinates,
        calibration=recording.calibration,
        attributes={name: getattr(recording, name) for name in names}
        | warning_values(recording.warnings),
    )


def gap_free(breaks: NDArray[np.bool_]) -> list[slice]:
    """The slices between gaps, where `breaks[i]` says that one follows sample i."""
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]
    return [slice(a, b) for a, b in pairwise(edges)]


def check_consistent(block: Recording) -> None:
    """Raise a `DataError` unless the arrays agree with each other and with `start` and `stop`."""
    if not 0 < block.rate < np.inf:
        raise DataError(f"a recording's rate must be positive and finite, not {block.rate}")
    if block.sampling not in get_args(Sampling) or block.boxcars not in range(4):
        raise DataError(
            f"a recording's sampling must be one of {get_args(Sampling)} with 0 to 3 boxcars, "
            f"not {block.sampling!r:.40} with {block.boxcars}"
        )
    if any(np.shape(getattr(block, name)) != (len(block),) for name in ARRAYS):
        raise DataError("a recording's index, x, v and output must have the same length")
    index = block.index
    inside = block.start <= index[0] and index[-1] < block.stop if len(index) else True
    if block.stop < block.start or not inside or np.any(index[1:] <= index[:-1]):
        raise DataError(
            f"a recording's index must rise from start ({block.start}) to below stop ({block.stop})"
        )


def check_follows(previous: Recording, block: Recording) -> None:
    """Raise a `DataError` unless `block` can come after `previous` in one stream."""
    if block.rate != previous.rate:
        raise DataError(
            f"blocks must come from one stream, but the rate changes from {previous.rate:g} "
            f"to {block.rate:g} S/s"
        )
    if (block.sampling, block.boxcars) != (previous.sampling, previous.boxcars):
        raise DataError("blocks must come from one stream, but they were not sampled alike")
    if block.start < previous.stop:
        raise DataError(
            f"blocks must come from one stream, in order, but one starts at sample {block.start} "
            f"after another reached {previous.stop}"
        )


def concatenate(blocks: Iterable[Recording]) -> Recording:
    """Join blocks of one stream, in order. Samples that no block holds become gaps.

    The first block gives the settings, identity and calibration; the rest accumulates. Bursts,
    whose times each begin anew, are put one after another with a gap of one sample.
    """
    parts = list(accumulate(blocks, _placed_after))
    if not parts:
        raise DataError("there are no blocks to concatenate")
    for previous, block in pairwise(parts):
        check_follows(previous, block)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in (*ARRAYS, "marks")
    }
    flags = frozenset[str]().union(*(part.flags for part in parts))
    events = tuple(event for part in parts for event in part.events)
    return replace(parts[0], **arrays, stop=parts[-1].stop, flags=flags, events=events)


def _placed_after(previous: Recording, block: Recording) -> Recording:
    if block.sampling != "burst" or block.start >= previous.stop:
        return block
    shift = previous.stop + 1 - block.start
    seconds, marks = shift / block.rate, block.marks.copy()
    marks["t"] += seconds
    events = [event._replace(t=event.t + seconds) for event in block.events]
    before = previous.settings
    if changed := {key: value for key, value in block.settings.items() if before.get(key) != value}:
        events.insert(0, Event(previous.stop / block.rate, "settings", changed))
    numbers: dict[str, Any] = {
        key: getattr(block, key) + shift for key in ("index", "start", "stop")
    }
    return replace(block, **numbers, marks=marks, events=tuple(events))


def split(recording: Recording) -> Iterator[Recording]:
    """Views of at most `BLOCK_SAMPLES` each, which concatenate to `recording`."""
    check_consistent(recording)
    start = recording.start
    for first in range(0, max(len(recording), 1), BLOCK_SAMPLES):
        end = first + BLOCK_SAMPLES
        stop = int(recording.index[end]) if end < len(recording) else recording.stop
        arrays = {name: getattr(recording, name)[first:end] for name in ARRAYS}
        marks = recording.marks[:0] if first else recording.marks
        events = () if first else recording.events
        yield replace(recording, **arrays, start=start, stop=stop, marks=marks, events=events)
        start = stop
