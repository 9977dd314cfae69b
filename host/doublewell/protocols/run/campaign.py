"""Protocols that are run one after another, and the file that their cycles share."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Self

import numpy as np

from ...control.device import Device
from ...recording.growing import FileWriter
from ...settings.identity import Identity
from ...support.errors import DataError
from ...support.files import PathLike, check_new, locked
from ...support.units import format_quantity
from ...support.warning import warn
from ...tracking.model import F0, FURTHEST
from .. import controls
from ..compile.compiler import CompiledProtocol, Options, compile_protocol
from ..compile.segments import playable_paths
from ..protocol import Protocol
from ..results.batches import CONTINUOUS, TWIN, Batch, Collector, Labels, Origin, Part, RunInfo
from ..results.files import layout_for, read_batches
from ..results.protocol_table import fingerprint
from .trajectories import ensemble_times

_SAME_Q = 0.3
"""A share: several errors of a short calibration."""
_SAME_TIME = 0.05
"""A share. The default lock-up goes with the calibrated period and delay."""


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
        """Check and lock the file, and read it if it is resumed. `keep` is as for `Collector`."""
        self.collectors = {protocol: Collector(keep) for protocol in protocols}
        self.failure: Exception | None = None
        self.before_playing: Callable[[], object] = lambda: None
        """Called once, when nothing more can be refused."""
        self._labels, self._path, self._overwrite = protocols, path, overwrite
        self._playable: dict[Protocol, tuple[controls.Path, ...]] = {}
        self._compiled: dict[Protocol, CompiledProtocol] = {}
        self._writer: FileWriter[Part] | None = None
        self._origins: dict[Protocol, Origin] = {}
        """Of the latest cycles that the file had."""
        with ExitStack() as stack:
            if path is not None:
                self._layout = layout_for(path)
                target = check_new(path, overwrite=overwrite or resume)
                stack.enter_context(locked(target))
                self._resume = resume and target.exists()
                if self._resume:
                    self._read_earlier(path)
            self._lock = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        with self._lock:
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
                self._check_origin(self._compiled[each], simulated=device.simulated)
            if earlier := sum(each.averages.count for each in self.collectors.values()):
                device.reseed(earlier)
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
        protocols = {fingerprint(protocol): protocol for protocol in self.collectors}
        for origin, batch in read_batches(path, next(iter(self._labels.values()))):
            if (protocol := protocols.get(origin.fingerprint)) is None:
                raise DataError(
                    f"{path} has cycles of another protocol, so it cannot be resumed: give the "
                    "same protocol as then, or another name for the file"
                )
            if TWIN in batch.flags:
                raise DataError(
                    f"{path} has cycles of the ideal twin, which are not pooled with a device's: "
                    "give another name for the file"
                )
            self.collectors[protocol].add(batch, earlier=True)
            self._origins[protocol] = origin

    def _check_origin(self, compiled: CompiledProtocol, *, simulated: bool) -> None:
        if not (then := self._origins.get(compiled.protocol)):
            return
        known, waited = compiled.encoding.calibration, compiled.options.equilibration or 0.0

        def differ(before: float, now: float, share: float) -> bool:
            return abs(before - now) > share * max(before, now)

        def quantity(seconds: float) -> str:
            return format_quantity(seconds, "s")

        if differ(then.simulated, simulated, 0):
            cause = f"a {'simulated' if then.simulated else 'real'} oscillator, unlike this one"
        elif (
            CONTINUOUS in self.collectors[compiled.protocol].flags
        ) != compiled.options.continuous:
            cause = (
                "waits between them" if compiled.options.continuous else "no gaps (`continuous`)"
            )
        elif differ(then.f0, known.f0, FURTHEST[F0]) or differ(then.q, known.q, _SAME_Q):
            cause = (
                f"another oscillator, with f0 = {then.f0:.5g} Hz and Q = {then.q:.3g}, where this "
                f"one has {known.f0:.5g} Hz and {known.q:.3g}"
            )
        elif differ(then.lockup, compiled.lockup, _SAME_TIME):
            cause = f"a `lockup` of {quantity(then.lockup)}, not {quantity(compiled.lockup)}"
        elif differ(then.equilibration, waited, _SAME_TIME):
            given = quantity(then.equilibration) if then.equilibration else "the default"
            cause = f"another `equilibration`, which was {given}"
        else:
            return
        raise DataError(
            f"{self._path} cannot be resumed, since its cycles had {cause}: run as then, or give "
            "another name for the file"
        )

    def _check_times(self, compiled: CompiledProtocol) -> None:
        stored, wanted = self.collectors[compiled.protocol].times, ensemble_times(compiled)
        if stored is not None and not np.array_equal(stored[: len(wanted)], wanted[: len(stored)]):
            raise DataError(
                f"{self._path} has an ensemble at other times, so it cannot be resumed: give the "
                "same `rate` as then, or none, or another name for the file"
            )
