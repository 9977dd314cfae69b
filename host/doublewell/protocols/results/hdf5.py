"""Results in HDF5. docs/moving-potentials.md describes the layout.

The file is a list of sessions. Each is one unbroken run of one protocol, and grows by batches.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...model.calibration import Calibration
from ...recording.checksums import crc
from ...recording.growing import Hdf5Layout
from ...recording.hdf5 import append_rows, attribute, check_hdf5, check_stored, member, open_hdf5
from ...support.errors import DataError
from ...support.files import PathLike, check_version
from .averages import CYCLE
from .batches import Batch, Collector, Labels, Part, RunInfo
from .ensemble import CHANNELS, EVENT, Ensemble
from .protocol_table import STEP, fingerprint, from_table, potential_points, step_table

FORMAT = "doublewell protocol results"
FORMAT_VERSION = 2
"""2 gave each array a CRC-32, in place of HDF5's Fletcher checksum."""

_STORED_EVENT = np.dtype([(n, "S11" if n == "kind" else EVENT[n]) for n in EVENT.names or ()])
_TOTALS = np.dtype([("lost", np.int64), ("lost_events", np.int64), ("calibration_error", float)])
_CONSTANTS = ("free_energy_change", "equilibrium_left", "lockup", "switch_error", "simulated")
_CHUNK_VALUES = 512
"""More would make the index smaller, and a short run's file larger."""
_ROWS_AT_ONCE = 1 << 16
"""Cycles that are read at a time: 5 MB."""


class ResultsLayout(Hdf5Layout[Part]):
    """Begins a session whenever the protocol changes."""

    def __init__(self) -> None:
        self._protocol: object = None
        self._cycles = 0

    def add(self, items: Sequence[Part]) -> str:
        for info, batch, labels in items:
            if info.protocol is not self._protocol:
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
        group.attrs.update(labels, fingerprint=fingerprint(protocol), flags="")
        if info.calibration:
            group["calibration"] = json.dumps(info.calibration.to_dict())
        steps, names = step_table(protocol)
        self._put("protocol/steps", steps)
        group["protocol/names"] = json.dumps(names)
        for number, points in enumerate(potential_points(protocol)):
            self._put(f"protocol/potential_{number}", points)
        if protocol._span is not None:
            group["protocol"].attrs["span"] = protocol._span
        if ensemble:
            self._put("ensemble/t", ensemble.t)
        self._totals = np.zeros((), _TOTALS)
        self._flags = frozenset[str]()

    def _append(self, batch: Batch) -> None:
        events = batch.events.astype(_STORED_EVENT)
        events["cycle"] += len(self._group.get("cycles", ()))
        self._grow("cycles", batch.rows)
        self._grow("events", events)
        for name in CHANNELS if batch.ensemble else ():
            self._grow(f"ensemble/{name}", getattr(batch.ensemble, name))
        self._cycles += len(batch.rows)
        self._totals["lost"] += batch.lost
        self._totals["lost_events"] += batch.lost_events
        self._totals["calibration_error"] = batch.calibration_error
        self._put("totals", self._totals)
        if not batch.flags <= self._flags:
            self._flags |= batch.flags
            self._group.attrs["flags"] = " ".join(sorted(self._flags))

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


def read_batches(source: Path) -> Iterator[tuple[int, Batch]]:
    """A file's cycles, each batch with its protocol's fingerprint."""
    with open_hdf5(source) as file:
        for session in _sessions(source, file):
            for batch in session.batches():
                yield session.fingerprint, batch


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
        self.fingerprint: int = attribute(group, "fingerprint")

    def info(self) -> RunInfo:
        stored = member(self._source, self._group, "protocol", h5py.Group)
        names = self._json("protocol/names")
        protocol = from_table(
            self._array("protocol/steps").astype(STEP),
            {int(row): str(name) for row, name in names.items()},
            [self._array(f"protocol/{n}") for n in ("potential_0", "potential_1") if n in stored],
            attribute(stored, "span"),
        )
        calibration = None
        if "calibration" in self._group:
            calibration = Calibration.from_dict(self._json("calibration"))
        constants = {name: attribute(self._group, name) for name in _CONSTANTS}
        return RunInfo(protocol=protocol, calibration=calibration, **constants)

    def batches(self) -> Iterator[Batch]:
        """The first has all the events and losses. The checksum is judged after the last."""
        lost, lost_events, error = self._array("totals").astype(_TOTALS).item()
        flags = frozenset(str(attribute(self._group, "flags") or "").split())
        first_only: dict[str, Any] = {"lost": lost, "lost_events": lost_events, "flags": flags}
        first_only["events"] = self._array("events").astype(EVENT)
        arrays = {}
        if "ensemble" in self._group:
            t = self._array("ensemble/t")
            arrays = {name: self._array(f"ensemble/{name}") for name in CHANNELS}
        cycles, checksum = self._dataset("cycles"), 0
        for first in range(0, max(len(cycles), 1), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            rows = cycles[block].astype(CYCLE)
            checksum = crc(rows, checksum)
            # Version 1's checksum passes a zeroed chunk. No real cycle began in 1970.
            if (rows == np.zeros((), CYCLE)).any():
                raise DataError(f"{self._source} is damaged: some of its cycles are all zeros")
            ensemble = Ensemble(t=t, **{n: a[block] for n, a in arrays.items()}) if arrays else None
            yield Batch(rows, error, ensemble=ensemble, **first_only)
            first_only = {}
        self._check(cycles, checksum)

    def _dataset(self, path: str) -> h5py.Dataset:
        folder, _, name = path.rpartition("/")
        group = member(self._source, self._group, folder, h5py.Group) if folder else self._group
        dataset = member(self._source, group, name, h5py.Dataset)
        check_stored(self._source, dataset)
        return dataset

    def _array(self, path: str) -> NDArray[Any]:
        dataset = self._dataset(path)
        values = np.asarray(dataset[()])
        self._check(dataset, crc(values))
        return values

    def _json(self, path: str) -> dict[str, Any]:
        return dict(json.loads(self._dataset(path)[()]))

    def _check(self, dataset: h5py.Dataset, checksum: int) -> None:
        """A file of version 1 that was resumed has a CRC in its later sessions."""
        stored = attribute(dataset, "crc")
        if stored != checksum and (stored is not None or self._version >= 2):
            raise DataError(f"{self._source} is damaged: {dataset.name[1:]} fails its checksum")


def _sessions(source: Path, file: h5py.File) -> list[_Session]:
    if (label := attribute(file, "format")) != FORMAT:
        refusal = f"{source} holds no results of a protocol"
        ours = isinstance(label, str) and label.startswith("doublewell ")
        raise DataError(f"{refusal}: it is a {label}" if ours else refusal)
    version = check_version(source, "results", attribute(file, "version"), FORMAT_VERSION)
    sessions = member(source, file, "sessions", h5py.Group)
    groups = (member(source, sessions, str(number), h5py.Group) for number in range(len(sessions)))
    return [_Session(source, group, version) for group in groups]
