"""Protocols that are run one after another, and the file that their cycles share."""

import math
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np

from ...control.device import Device
from ...recording.growing import FileWriter
from ...settings.identity import Identity
from ...support.errors import DataError
from ...support.files import PathLike, check_new
from ...support.warning import warn
from .. import controls
from ..compile.compiler import CompiledProtocol, Options, compile_protocol
from ..compile.segments import playable_paths
from ..protocol import Protocol
from ..results.batches import Batch, Collector, Labels, Part, RunInfo
from ..results.files import layout_for, read_batches
from ..results.protocol_table import fingerprint
from .trajectories import ensemble_times


class Campaign:
    """`Controller.run` makes one for its protocol, or takes a command's as its `output`.

    Each step refuses what it can for all the protocols, so that no long work is done in vain.
    If a write fails, the file keeps what it had, `failure` says why, and the runs go on.
    """

    def __init__(
        self,
        protocols: Mapping[Protocol, Labels],
        path: PathLike | None,
        *,
        resume: bool,
        overwrite: bool,
        keep: float = math.inf,
    ) -> None:
        """Check the file, and read it if it is resumed. `keep` is as for `Collector`."""
        self.collectors = {protocol: Collector(keep) for protocol in protocols}
        self.failure: Exception | None = None
        self.before_playing: Callable[[], object] = lambda: None
        """Called once, when nothing more can be refused."""
        self._labels, self._path, self._overwrite = protocols, path, overwrite
        self._playable: dict[Protocol, tuple[controls.Path, ...]] = {}
        self._compiled: dict[Protocol, CompiledProtocol] = {}
        self._writer: FileWriter[Part] | None = None
        if path is not None:
            self._layout = layout_for(path)
            self._resume = check_new(path, overwrite=overwrite or resume).exists() and resume
            if self._resume:
                self._read_earlier(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if not (writer := self._writer):
            return
        writer.close()
        if error is None:
            self._note_failure(writer)
        elif writer.failure:
            error.add_note(str(writer.failure))
        elif writer.kept:
            error.add_note(
                f"The cycles that were done are in {writer.path}, and resume=True (--resume on "
                "the command line) goes on."
            )

    def missing(self, protocol: Protocol, cycles: int) -> int:
        """How many more it takes to have `cycles`."""
        return max(cycles - self.collectors[protocol].averages.count, 0)

    def check(self, identity: Identity) -> None:
        """Refuse what the device cannot play, whatever the calibration."""
        if not self._playable:
            self._playable = {each: playable_paths(each, identity) for each in self._labels}

    def compiled(self, device: Device, protocol: Protocol, options: Options) -> CompiledProtocol:
        """The first call compiles all the protocols, with its options."""
        if not self._compiled:
            self.check(device.identity)
            for each, paths in self._playable.items():
                self._compiled[each] = compile_protocol(device, each, paths, options)
                self._check_times(self._compiled[each])
            self.before_playing()
        return self._compiled[protocol]

    def add(self, info: RunInfo, batch: Batch) -> None:
        self.collectors[info.protocol].add(batch)
        if self._path is None:
            return
        if self._writer is None:
            self._writer = FileWriter(
                self._path, self._layout, overwrite=self._overwrite, resume=self._resume
            )
        self._writer.add((info, batch, self._labels[info.protocol]))
        self._note_failure(self._writer)

    def _note_failure(self, writer: FileWriter[Part]) -> None:
        if writer.failure and not self.failure:
            self.failure = writer.failure
            warn("write_failed", f"{self.failure} The run goes on, for its averages.")

    def _read_earlier(self, path: PathLike) -> None:
        collectors = {fingerprint(protocol): each for protocol, each in self.collectors.items()}
        for protocol, batch in read_batches(path, next(iter(self._labels.values()))):
            if protocol not in collectors:
                raise DataError(
                    f"{path} has cycles of another protocol, so it cannot be resumed: give the "
                    "same protocol as then, or another name for the file"
                )
            collectors[protocol].add(batch, earlier=True)

    def _check_times(self, compiled: CompiledProtocol) -> None:
        stored, wanted = self.collectors[compiled.protocol].times, ensemble_times(compiled)
        if stored is not None and len(wanted) and not np.array_equal(stored, wanted):
            raise DataError(
                f"{self._path} has an ensemble at other times, so it cannot be resumed: give the "
                "same `rate` as then, or none, or another name for the file"
            )
