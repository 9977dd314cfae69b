"""What is analysed, a stretch at a time, so that its length costs no memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from ..recording.recording import BLOCK_SAMPLES, Recording, concatenate, split
from ..recording.stored import Part, StoredRecording
from ..support.arrays import Array
from ..support.errors import DataError
from ..support.progress import Progress
from .series import Averaging, Series, as_series

_EXCERPT_SAMPLES = 1 << 21
"""More would resolve a narrower peak in choosing the filters, and take more memory."""


class Stretch(NamedTuple):
    """Samples without a gap. Anyone's positions come with neither `v` nor `output`."""

    x: Array
    joined: bool
    """Whether it carries on from the stretch before."""
    v: Array | None = None
    output: Array | None = None


class Motion(NamedTuple):
    """Position about rest and velocity, in the signal's unit and seconds, without a gap."""

    x: Array
    v: Array
    joined: bool


@dataclass(frozen=True)
class Samples:
    excerpt: Series
    """The positions, or those at the start of a file, from which the filters are chosen."""
    size: int
    head: Recording | None = None
    """The recording that `excerpt` is of."""
    blocks: Callable[[], Iterator[Recording]] | None = None

    @classmethod
    def of(cls, recording: Recording) -> Self:
        return cls(_positions(recording), len(recording), recording, lambda: split(recording))

    @classmethod
    def stored(cls, stored: StoredRecording, part: Part, progress: Progress | None) -> Self:
        size = part.end - part.first

        def blocks() -> Iterator[Recording]:
            done = 0
            for block in stored.blocks(part):
                if progress:
                    progress("Analysing", done / size)
                done += len(block)
                yield block

        head = concatenate(islice(stored.blocks(part), _EXCERPT_SAMPLES // BLOCK_SAMPLES))
        return cls(_positions(head), size, head, blocks)

    @property
    def instants(self) -> bool:
        return self.head is not None and self.head.sampling == "instants"

    def stretches(self, seen: Callable[[Recording], None] | None = None) -> Iterator[Stretch]:
        """All of it, in order. Each block of a recording is first shown to `seen`."""
        if self.blocks is None:
            for piece in self.excerpt.pieces:
                for at in range(0, len(piece), BLOCK_SAMPLES):
                    yield Stretch(piece[at : at + BLOCK_SAMPLES], at > 0)
            return
        following = None
        for block in self.blocks():
            if seen:
                seen(block)
            if not np.isfinite(block.x + block.v if self.instants else block.x).all():
                raise DataError("the recording holds samples that are NaN or infinite")
            for run in block.runs():
                joined = int(block.index[run.start]) == following
                following = int(block.index[run.stop - 1]) + 1
                yield Stretch(block.x[run], joined, block.v[run], block.output[run])


def _positions(recording: Recording) -> Series:
    series = as_series(recording.x, recording.rate, recording.runs())
    return replace(series, averaging=Averaging.of(recording))
