"""Results in HDF5. docs/moving-potentials.md describes the layout.

The file is a list of sessions. Each is one unbroken run of one protocol, and grows by batches.
"""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...model.calibration import Calibration
from ...model.environment import Environment
from ...recording.checksums import crc
from ...recording.growing import Hdf5Layout
from ...recording.hdf5 import append_rows, attribute, check_hdf5, check_stored, member, open_hdf5
from ...support.arrays import Array
from ...support.errors import DataError, SettingError
from ...support.files import PathLike, check_version
from ...support.warning import WarningText, distinct
from ...tuning.environment.equations import WORKS
from ..controls import GHOST_CONTROLS, Controls
from .averages import CYCLE
from .batches import Batch, Collector, Labels, Origin, Part, RunInfo
from .ensemble import CHANNELS, EVENT, Ensemble
from .protocol_table import STEP, fingerprint, from_table, potential_points, step_table

FORMAT = "doublewell protocol results"
FORMAT_VERSION = 3
"""2 gave each array a CRC-32, in place of HDF5's Fletcher checksum. 3 added the environment."""
_BEFORE_3 = dict.fromkeys(WORKS, 0.0) | {n: getattr(Controls(), n) for n in GHOST_CONTROLS}
"""The fields that earlier sessions lack, and what they stand for there."""

_STORED_EVENT = np.dtype([(n, "S11" if n == "kind" else EVENT[n]) for n in EVENT.names or ()])
_TOTALS = np.dtype([("lost", np.int64), ("lost_events", np.int64), ("calibration_error", float)])
_CONSTANTS = ("free_energy_change", "equilibrium_left", "lockup", "switch_error", "simulated")
_CHUNK_VALUES = 512
"""More would make the index smaller, and a short run's file larger."""
_MOST_PACKING = 20
"""An array's size over its file's. We pack nothing, and h5repack gains some 3 times."""
_ROWS_AT_ONCE = 1 << 16
"""Cycles that are read at a time: 5 MB."""


class ResultsLayout(Hdf5Layout[Part]):
    """Begins a session whenever the protocol changes, or an ensemble has more times."""

    def __init__(self) -> None:
        self._protocol: object = None
        self._times: Array = np.empty(0)
        self._cycles = 0

    def add(self, items: Sequence[Part]) -> str:
        for info, batch, labels in items:
            longer = batch.ensemble and len(batch.ensemble.t) > len(self._times)
            if info.protocol is not self._protocol or longer:
                self._begin(info, batch.ensemble, labels)
            self._append(batch)
        self.file.flush()
        return f"{self._cycles:,} cycles of this run" if self._cycles else ""

    def _begin(self, info: RunInfo, ensemble: Ensemble | None, labels: Labels) -> None:
        if "format" not in self.file.attrs:
            self.file.attrs.update(format=FORMAT, version=FORMAT_VERSION)
        sessions = self.file.require_group("sessions")
        self._group = group = sessions.create_group(str(len(sessions)))
        self._protocol = protocol = info.protocol
        group.attrs.update({name: getattr(info, name) for name in _CONSTANTS})
        group.attrs.update(
            labels, equilibration=info.equilibration, fingerprint=fingerprint(protocol), flags=""
        )
        if info.calibration:
            group["calibration"] = json.dumps(info.calibration.to_dict())
        steps, names = step_table(protocol)
        self._put("protocol/steps", steps)
        group["protocol/names"] = json.dumps(names)
        for number, points in enumerate(potential_points(protocol)):
            self._put(f"protocol/potential_{number}", points)
        if protocol._environment:
            group["protocol/environment"] = json.dumps(vars(protocol._environment))
        if protocol._span is not None:
            group["protocol"].attrs["span"] = protocol._span
        self._times = ensemble.t if ensemble else np.empty(0)
        if ensemble:
            self._put("ensemble/t", ensemble.t)
        self._totals = np.zeros((), _TOTALS)
        self._flags = frozenset[str]()
        self._warnings: tuple[WarningText, ...] = ()

    def _append(self, batch: Batch) -> None:
        events = batch.events.astype(_STORED_EVENT)
        events["cycle"] += len(self._group.get("cycles", ()))
        self._grow("cycles", batch.rows)
        self._grow("events", events)
        ensemble = batch.ensemble and batch.ensemble.widened(self._times)
        for name in CHANNELS if ensemble else ():
            self._grow(f"ensemble/{name}", getattr(ensemble, name))
        self._cycles += len(batch.rows)
        self._totals["lost"] += batch.lost
        self._totals["lost_events"] += batch.lost_events
        self._totals["calibration_error"] = batch.calibration_error
        self._put("totals", self._totals)
        if not batch.flags <= self._flags:
            self._flags |= batch.flags
            self._group.attrs["flags"] = " ".join(sorted(self._flags))
        if (warnings := distinct(self._warnings, batch.warnings)) != self._warnings:
            self._warnings = warnings
            self._group.attrs["warnings"] = json.dumps([[text.kind, text] for text in warnings])

    def _put(self, name: str, values: NDArray[Any]) -> None:
        dataset = self._group.require_dataset(name, values.shape, values.dtype)
        dataset[()] = values
        dataset.attrs.modify("crc", np.uint32(crc(values)))

    def _grow(self, name: str, rows: NDArray[Any]) -> None:
        if name not in self._group:
            row = rows.shape[1:]
            chunks = (max(_CHUNK_VALUES // max(row, default=1), 1), *row)
            self._group.create_dataset(
                name, (0, *row), rows.dtype, maxshape=(None, *row), chunks=chunks
            ).attrs["crc"] = np.uint32(0)
        if len(rows):
            dataset = self._group[name]
            append_rows(dataset, rows)
            dataset.attrs.modify("crc", np.uint32(crc(rows, int(dataset.attrs["crc"]))))


def read_batches(source: Path) -> Iterator[tuple[Origin, Batch]]:
    """A file's cycles, each batch with its origin."""
    with open_hdf5(source) as file:
        for session in _sessions(source, file):
            origin = Origin.of(session.fingerprint, session.info())
            for batch in session.batches():
                yield origin, batch


def load(path: PathLike, run: int | None) -> tuple[RunInfo, Collector]:
    source = check_hdf5(path, "HDF5: a result loads only if it was saved as .h5")
    with open_hdf5(source) as file:
        runs: dict[int, list[_Session]] = {}
        for session in _sessions(source, file):
            runs.setdefault(session.fingerprint, []).append(session)
        if run not in range(len(runs)) and (run is not None or len(runs) != 1):
            raise DataError(
                f"{source} has the results of {len(runs)} protocols: give `run`, from 0 to "
                f"{len(runs) - 1}"
            )
        sessions, collector = list(runs.values())[run or 0], Collector()
        for session in sessions:
            for batch in session.batches():
                collector.add(batch, earlier=True)
        return sessions[-1].info(), collector


class _Session:
    """A stored session, which is checked as it is read."""

    def __init__(self, source: Path, group: h5py.Group, version: int) -> None:
        self._source, self._group, self._version = source, group, version
        self.fingerprint: int = self._attribute("fingerprint", int)

    def info(self) -> RunInfo:
        stored = member(self._source, self._group, "protocol", h5py.Group)
        potentials = [f"protocol/{n}" for n in ("potential_0", "potential_1") if n in stored]
        steps, names = self._array("protocol/steps", STEP, None), self._json("protocol/names")
        if not len(steps):
            raise self._damaged("its protocol has no start")
        try:
            protocol = from_table(
                steps,
                {int(row): str(name) for row, name in names.items()},
                [self._array(path, float, 2, None) for path in potentials],
                attribute(stored, "span"),
            )
            if "environment" in stored:
                protocol = protocol.within(Environment(**self._json("protocol/environment")))
        except (SettingError, TypeError) as error:
            raise self._damaged(f"in its protocol, {error}") from None
        calibration = None
        if "calibration" in self._group:
            calibration = Calibration.from_dict(self._json("calibration"))
        constants = {name: self._attribute(name, int | float) for name in _CONSTANTS}
        constants["equilibration"] = self._attribute("equilibration", int | float, math.nan)
        return RunInfo(protocol=protocol, calibration=calibration, **constants)

    def batches(self) -> Iterator[Batch]:
        """The first has all the events and losses. The checksum is judged after the last."""
        lost, lost_events, error = self._array("totals", _TOTALS).item()
        cycles, checksum = self._dataset("cycles", CYCLE, None), 0
        first_only: dict[str, Any] = {
            "lost": lost,
            "lost_events": lost_events,
            "flags": frozenset(self._attribute("flags", str).split()),
            "warnings": self._warnings(),
            "events": self._array("events", _STORED_EVENT, None).astype(EVENT),
        }
        arrays = {}
        if "ensemble" in self._group:
            t = self._array("ensemble/t", float, None)
            shape = len(cycles), len(t)
            arrays = {name: self._array(f"ensemble/{name}", float, *shape) for name in CHANNELS}
        for first in range(0, max(len(cycles), 1), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            stored = cycles[block]
            checksum, rows = crc(stored, checksum), _upgraded(stored, CYCLE)
            # Version 1's checksum passes a zeroed chunk. No real cycle began in 1970.
            if (rows == np.zeros((), CYCLE)).any():
                raise self._damaged("some of its cycles are all zeros")
            if not np.isfinite([rows["work"], rows["heat"]]).all():
                raise self._damaged("some of its cycles have no finite work or heat")
            ensemble = Ensemble(t=t, **{n: a[block] for n, a in arrays.items()}) if arrays else None
            yield Batch(rows, error, ensemble=ensemble, **first_only)
            first_only = {}
        self._check(cycles, checksum)

    def _damaged(self, how: str) -> DataError:
        return DataError(f"{self._source} is damaged: {how}")

    def _attribute(self, name: str, kind: Any, absent: object = None) -> Any:
        value = attribute(self._group, name) if name in self._group.attrs else absent
        if not isinstance(value, kind):
            raise self._damaged(f"its {name} is {value!r:.40}")
        return value

    def _warnings(self) -> tuple[WarningText, ...]:
        pairs = json.loads(self._attribute("warnings", str, "[]"))
        return tuple(WarningText(kind, str(text)) for kind, text in pairs)

    def _dataset(self, path: str, kind: DTypeLike, *shape: int | None) -> h5py.Dataset:
        """Of that `kind` and `shape`, in which None is any length."""
        folder, _, name = path.rpartition("/")
        group = member(self._source, self._group, folder, h5py.Group) if folder else self._group
        dataset = member(self._source, group, name, h5py.Dataset)
        if not any(np.can_cast(dataset.dtype, each, "equiv") for each in (kind, _earlier(kind))):
            raise self._damaged(f"{path} holds values of another kind")
        found = dataset.shape
        if (
            found is None
            or len(found) != len(shape)
            or any(
                wanted not in (None, length) for wanted, length in zip(shape, found, strict=True)
            )
        ):
            raise self._damaged(f"{path} has the shape {found}")
        if dataset.nbytes > _MOST_PACKING * self._source.stat().st_size:
            raise self._damaged(f"{path} is far larger than the file")
        check_stored(self._source, dataset)
        return dataset

    def _array(self, path: str, kind: DTypeLike, *shape: int | None) -> NDArray[Any]:
        dataset = self._dataset(path, kind, *shape)
        values = np.asarray(dataset[()])
        self._check(dataset, crc(values))
        return _upgraded(values, kind)

    def _json(self, path: str) -> dict[str, Any]:
        return dict(json.loads(self._dataset(path, object)[()]))

    def _check(self, dataset: h5py.Dataset, checksum: int) -> None:
        """A file of version 1 that was resumed has a CRC in its later sessions."""
        stored = attribute(dataset, "crc")
        if stored != checksum and (stored is not None or self._version >= 2):
            raise self._damaged(f"{dataset.name[1:]} fails its checksum")


def _earlier(kind: DTypeLike) -> np.dtype:
    """As it was before version 3. A file that was resumed since has sessions of both kinds."""
    kind = np.dtype(kind)
    return (
        np.dtype([(n, kind[n]) for n in kind.names if n not in _BEFORE_3]) if kind.names else kind
    )


def _upgraded(values: NDArray[Any], kind: DTypeLike) -> NDArray[Any]:
    if values.dtype.names == (names := np.dtype(kind).names):
        return values.astype(kind, copy=False)
    upgraded = np.empty(values.shape, kind)
    for name in names or ():
        upgraded[name] = _BEFORE_3[name] if name in _BEFORE_3 else values[name]
    return upgraded


def _sessions(source: Path, file: h5py.File) -> list[_Session]:
    if (label := attribute(file, "format")) != FORMAT:
        refusal = f"{source} holds no results of a protocol"
        ours = isinstance(label, str) and label.startswith("doublewell ")
        raise DataError(f"{refusal}: it is a {label}" if ours else refusal)
    version = check_version(source, "results", attribute(file, "version"), FORMAT_VERSION)
    sessions = member(source, file, "sessions", h5py.Group)
    groups = (member(source, sessions, str(number), h5py.Group) for number in range(len(sessions)))
    return [_Session(source, group, version) for group in groups]
