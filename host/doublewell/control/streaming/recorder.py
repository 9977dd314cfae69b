"""Streams, into memory or onto disk."""

from collections.abc import Generator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from ...recording.recording import Recording, concatenate
from ...settings.identity import Identity
from ...support.errors import DeviceError, SettingError
from ...support.files import FileError, PathLike
from ...support.printing import Tabulated
from ...support.progress import Progress
from ...support.units import checked, format_quantity
from ...support.warning import WarningText, distinct, warning_rows
from .stream import Stream

STAGE = "Recording"
BLOCK_SECONDS = 0.05
LONGEST_RECORD = 1e8
MOST_SAMPLES_IN_MEMORY = 200_000_000


class Streamer(Protocol):
    """What a record needs of a `Device`."""

    identity: Identity

    def streaming(self, factor: int, *, instants: bool) -> AbstractContextManager[Stream]: ...


@dataclass(frozen=True, kw_only=True, repr=False)
class Recorded(Tabulated):
    """What went into a file."""

    path: Path
    samples: int
    lost: int
    rate: float
    flags: frozenset[str]
    instants: bool = False
    warnings: tuple[WarningText, ...] = ()

    def after(self, block: Recording) -> "Recorded":
        """With one more block."""
        return replace(
            self,
            samples=self.samples + len(block),
            lost=self.lost + block.lost,
            flags=self.flags | block.flags,
            warnings=distinct(self.warnings, block.warnings),
        )

    def _rows(self) -> list[tuple[str, object]]:
        return [
            ("file", self.path),
            (
                "instants" if self.instants else "samples",
                f"{self.samples:,} at {format_quantity(self.rate, 'S/s')}",
            ),
            ("lost", f"{self.lost:,}"),
            ("flags", ", ".join(sorted(self.flags)) or "none"),
            *warning_rows(self.warnings),
        ]


def sample_count(device: Streamer, seconds: float, factor: int) -> int:
    rate = device.identity.sample_rate / factor
    return round(checked("seconds", seconds, 1 / rate, LONGEST_RECORD, "s") * rate)


def blocks(
    device: Streamer,
    factor: int,
    count: float,
    block_seconds: float = BLOCK_SECONDS,
    *,
    instants: bool = False,
) -> Generator[Recording, None, None]:
    """`count` sample numbers, block by block. What has arrived comes out before any error."""
    with device.streaming(factor, instants=instants) as stream:
        # A short record still comes in many blocks, so that its progress can be followed.
        size = max(round(min(block_seconds * stream.rate, count / 100)), 1)
        while stream.position < count:
            wanted = int(min(size, count - stream.position))
            try:
                block = stream.read(wanted, last=stream.position + wanted >= count)
            except DeviceError:
                if len(block := stream.remainder(wanted)):
                    yield block
                raise
            yield block


def record(
    device: Streamer,
    seconds: float,
    factor: int,
    progress: Progress,
    *,
    instants: bool = False,
) -> Recording:
    count = sample_count(device, seconds, factor)
    if count > MOST_SAMPLES_IN_MEMORY:
        raise SettingError(
            f"{count:,} samples are too many to hold in memory, where the limit is "
            f"{MOST_SAMPLES_IN_MEMORY:,}: use `record_to` or `stream`"
        )
    received = []
    try:
        with closing(blocks(device, factor, count, instants=instants)) as source:
            for block in source:
                received.append(block)
                progress(STAGE, block.stop / count)
    except BaseException as error:
        if sum(map(len, received)):
            error.recording = concatenate(received)  # type: ignore[attr-defined]
            error.add_note("The samples that came before are in this error's `recording`.")
        raise
    return concatenate(received)


def record_to(
    device: Streamer,
    path: PathLike,
    seconds: float,
    factor: int,
    *,
    overwrite: bool,
    progress: Progress,
    instants: bool = False,
) -> Recorded:
    from ...recording.writer import RecordingWriter

    count = sample_count(device, seconds, factor)
    rate = device.identity.sample_rate / factor
    writer = RecordingWriter(path, overwrite=overwrite)
    done = Recorded(
        path=writer.path, samples=0, lost=0, rate=rate, flags=frozenset(), instants=instants
    )
    try:
        with writer, closing(blocks(device, factor, count, instants=instants)) as source:
            for block in source:
                writer.append(block)
                done = done.after(block)
                progress(STAGE, block.stop / count)
    except FileError as error:
        if error.kept:
            error.result = replace(done, path=error.kept)  # type: ignore[attr-defined]
        raise
    except (DeviceError, KeyboardInterrupt) as error:
        if done.samples:
            error.add_note(f"The {done.samples:,} samples that came before are in {writer.path}.")
        raise
    return done
