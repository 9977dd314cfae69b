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
from ..support.estimate import Estimate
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


class Noise(NamedTuple):
    """Variances of the position's white noise, in the signal's unit."""

    most: float = 0.0
    """What the filter lets through, with any motion that is too fast to be told from noise."""
    net: Estimate = Estimate(0.0)
    """The noise alone, less the motion that the filter stops: it widens the density."""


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
        """All of it, in order. Each block of a recording is first shown to `seen`.

        Where tracking has followed σ0, x and v are scaled back to the recording's calibration.
        """
        if self.blocks is None:
            for piece in self.excerpt.pieces:
                for at in range(0, len(piece), BLOCK_SAMPLES):
                    yield Stretch(piece[at : at + BLOCK_SAMPLES], at > 0)
            return
        following, followed = None, np.empty((2, 0))
        for block in self.blocks():
            if seen:
                seen(block)
            if not np.isfinite(block.x + block.v if self.instants else block.x).all():
                raise DataError("the recording holds samples that are NaN or infinite")
            followed = _followed_sigma0(block, followed)
            x, v = block.x, block.v
            if block.calibration and (followed[1] != block.calibration.sigma0).any():
                scale = block.calibration.sigma0 / np.interp(block.t, *followed)
                x, v = x * scale, v * scale
            for run in block.runs():
                joined = int(block.index[run.start]) == following
                following = int(block.index[run.stop - 1]) + 1
                yield Stretch(x[run], joined, v[run], block.output[run])


def _followed_sigma0(block: Recording, before: Array) -> Array:
    """The times and the values in two rows, from the last of `before` that is still needed."""
    first = max(np.searchsorted(before[0], block.start / block.rate) - 1, 0)
    events = (e for e in block.events if e.kind == "retuning" and "sigma0" in e.details)
    return np.column_stack([before[:, first:], *((e.t, e.details["sigma0"]) for e in events)])


def _positions(recording: Recording) -> Series:
    series = as_series(recording.x, recording.rate, recording.runs())
    return replace(series, averaging=Averaging.of(recording))
