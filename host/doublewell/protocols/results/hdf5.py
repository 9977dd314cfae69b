"""Results in HDF5. docs/moving-potentials.md describes the layout.

The file is a list of sessions. Each is one unbroken run of one protocol, and grows by its parts.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...model.calibration import Calibration
from ...recording.hdf5 import SIGNATURE, attribute, check_stored, member, open_hdf5
from ...support.errors import DataError
from ...support.files import PathLike, check_readable, check_version
from ..protocol_table import STEP, fingerprint, from_table, potential_points, step_table
from .averages import CYCLE, Cycles
from .collector import Collector
from .ensemble import CHANNELS, EVENT, Ensemble
from .result import ProtocolResult, arrays_of, rows_of

FORMAT, FORMAT_VERSION = "doublewell protocol results", 1
_STORED_EVENT = np.dtype([(n, "S11" if n == "kind" else EVENT[n]) for n in EVENT.names or ()])
_TOTALS = np.dtype([("lost", np.int64), ("lost_events", np.int64), ("calibration_error", float)])
_CONSTANTS = ("free_energy_change", "equilibrium_left", "lockup", "switch_error", "simulated")
_CHUNK_VALUES, _ROWS_AT_ONCE = 512, 1 << 16


class Session:
    """A new group in `file`, which `append` adds to."""

    def __init__(self, file: h5py.File, first: ProtocolResult, labels: Mapping[str, float]) -> None:
        if "format" not in file.attrs:
            file.attrs.update(format=FORMAT, version=FORMAT_VERSION)
        sessions = file.require_group("sessions")
        self._group = group = sessions.create_group(str(len(sessions)))
        protocol = first.protocol
        group.attrs.update({name: getattr(first, name) for name in _CONSTANTS})
        group.attrs.update(labels, fingerprint=fingerprint(protocol), flags="")
        if first.calibration:
            group["calibration"] = json.dumps(first.calibration.to_dict())
        steps, names = step_table(protocol)
        group["protocol/steps"], group["protocol/names"] = steps, json.dumps(names)
        for number, points in enumerate(potential_points(protocol)):
            group[f"protocol/potential_{number}"] = points
        if protocol._span is not None:
            group["protocol"].attrs["span"] = protocol._span
        if first.ensemble:
            group["ensemble/t"] = first.ensemble.t
        group["totals"] = self._totals = np.zeros((), _TOTALS)
        self._count, self._flags = 0, frozenset[str]()

    def append(self, part: ProtocolResult) -> None:
        events = part.events.astype(_STORED_EVENT)
        events["cycle"] += self._count
        self._grow("cycles", rows_of(part))
        self._grow("events", events)
        for name in CHANNELS if part.ensemble else ():
            self._grow(f"ensemble/{name}", getattr(part.ensemble, name))
        self._count += len(part.works)
        self._totals["lost"] += part.lost
        self._totals["lost_events"] += part.lost_events
        self._totals["calibration_error"] = part.calibration_error
        self._group["totals"][()] = self._totals
        if not part.flags <= self._flags:
            self._flags |= part.flags
            self._group.attrs["flags"] = " ".join(sorted(self._flags))

    def _grow(self, name: str, rows: NDArray[Any]) -> None:
        if name not in self._group:
            row = rows.shape[1:]
            chunks = (max(_CHUNK_VALUES // max(row, default=1), 1), *row)
            self._group.create_dataset(
                name, (0, *row), rows.dtype, maxshape=(None, *row), chunks=chunks, fletcher32=True
            )
        if len(rows):
            dataset = self._group[name]
            dataset.resize(len(dataset) + len(rows), axis=0)
            dataset[-len(rows) :] = rows


def earlier_cycles(source: Path) -> Iterator[tuple[int, Cycles, float]]:
    """A file's cycles in blocks, each with its protocol's fingerprint and its calibration error."""
    with open_hdf5(source) as file:
        for group in _sessions(source, file):
            cycles = _dataset(source, group, "cycles")
            error = float(_dataset(source, group, "totals")["calibration_error"])
            for first in range(0, max(len(cycles), 1), _ROWS_AT_ONCE):
                rows = cycles[first : first + _ROWS_AT_ONCE].astype(CYCLE)
                yield attribute(group, "fingerprint"), rows, error


def load(path: PathLike, run: int | None) -> ProtocolResult:
    source = check_readable(path)
    with source.open("rb") as disk:
        if disk.read(len(SIGNATURE)) != SIGNATURE:
            raise DataError(f"{source} is not HDF5: a result loads only if it was saved as .h5")
    with open_hdf5(source) as file:
        runs: dict[int, list[h5py.Group]] = {}
        for group in _sessions(source, file):
            runs.setdefault(attribute(group, "fingerprint"), []).append(group)
        if run not in range(len(runs)) and (run is not None or len(runs) != 1):
            raise DataError(
                f"{source} has the results of {len(runs)} protocols: give `run`, from 0 to "
                f"{len(runs) - 1}"
            )
        parts = [_session(source, group) for group in list(runs.values())[run or 0]]
    collector = Collector()
    for part in parts:
        collector.add(part, earlier=part is not parts[-1])
    return collector.result()


def _sessions(source: Path, file: h5py.File) -> list[h5py.Group]:
    if (label := attribute(file, "format")) != FORMAT:
        ours = isinstance(label, str) and label.startswith("doublewell ")
        raise DataError(f"{source} holds no results of a protocol" + f": it is a {label}" * ours)
    check_version(source, "results", attribute(file, "version"), FORMAT_VERSION)
    sessions = member(source, file, "sessions", h5py.Group)
    return [member(source, sessions, str(number), h5py.Group) for number in range(len(sessions))]


def _dataset(source: Path, group: h5py.Group, name: str) -> h5py.Dataset:
    dataset = member(source, group, name, h5py.Dataset)
    check_stored(source, dataset)
    return dataset


def _session(source: Path, group: h5py.Group) -> ProtocolResult:
    def read(name: str, within: h5py.Group = group) -> Any:
        return _dataset(source, within, name)[()]

    stored = member(source, group, "protocol", h5py.Group)
    protocol = from_table(
        read("steps", stored).astype(STEP),
        {int(row): str(name) for row, name in dict(json.loads(read("names", stored))).items()},
        [read(name, stored) for name in ("potential_0", "potential_1") if name in stored],
        attribute(stored, "span"),
    )
    ensemble = calibration = None
    if "ensemble" in group:
        arrays = member(source, group, "ensemble", h5py.Group)
        ensemble = Ensemble(**{name: read(name, arrays) for name in ("t", *CHANNELS)})
    if "calibration" in group:
        calibration = Calibration.from_dict(dict(json.loads(read("calibration"))))
    totals = read("totals")
    return ProtocolResult(
        protocol=protocol,
        **arrays_of(read("cycles").astype(CYCLE)),
        **{name: attribute(group, name) for name in _CONSTANTS},
        **{name: totals[name].item() for name in _TOTALS.names or ()},
        events=read("events").astype(EVENT),
        ensemble=ensemble,
        calibration=calibration,
        flags=frozenset(str(attribute(group, "flags") or "").split()),
        recording=None,
    )
