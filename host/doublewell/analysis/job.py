"""The passes over the samples, which keep sums and never the samples themselves."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..recording.recording import Recording
from ..support.arrays import Array
from .motion import Estimator
from .oscillator import Oscillator
from .remarks import History, Remarks
from .source import Source, Stretch
from .statistics.blocks import Blocks, correlation_time
from .statistics.distributions import Histogram, Tally
from .statistics.switches import Crossings, Switching


class Job:
    """One analysis, in the units of the oscillator where those are known."""

    def __init__(self, source: Source, oscillator: Oscillator, estimator: Estimator) -> None:
        self.source, self.oscillator, self.estimator = source, oscillator, estimator
        series, sigma0, f0 = source.excerpt, oscillator.sigma0, oscillator.f0
        self._length, self.length_unit = (sigma0, "σ0") if sigma0 else (1.0, series.unit)
        self._speed, self.speed_unit = 1.0, f"{series.unit or 1}/s"
        if sigma0 and f0:
            self._speed, self.speed_unit = math.tau * f0 * sigma0, "σ0·ω0"
        self.memory = self._memory()
        """The time in s for which the energy is correlated."""
        # The whole is taken to have gaps as its excerpt has.
        scale = source.size / series.size
        filtered = sum(max(len(piece) - estimator.taps + 1, 0) for piece in series.pieces)
        self._total = round(scale * filtered)
        self.memories = scale * (filtered / series.rate + self._fresh_starts()) / self.memory
        """How many of those times the record is worth."""
        self._blocks = Blocks.of(self.memories)

    def sweep(self, remarks: Remarks) -> tuple[Histogram, Histogram, Switching | None, Array]:
        """The positions, the velocities, a comparator's switches, and a stretch to draw."""
        head = self.source.head
        history = History(head) if head is not None else None
        positions, speeds = (Tally(self._blocks, self._total) for _ in range(2))
        outputs, right = self._comparator()
        trace = np.empty(0)

        def stretches() -> Iterator[Stretch]:
            for stretch in self.source.stretches(history.add if history else None):
                if outputs and stretch.output is not None:
                    outputs.add(right * stretch.output, stretch.joined)
                yield stretch

        for x, v, _ in self.estimator.motion(stretches()):
            positions.add(x := x / self._length)
            speeds.add(v / self._speed)
            trace = max(trace, x, key=len)
        if history:
            history.tell(remarks, self.memory)
        switching = outputs.switching() if outputs else None
        return positions.histogram(), speeds.histogram(), switching, trace

    def crossings(self, threshold: float) -> Switching:
        """Of the position, in a second pass."""
        crossings = Crossings(threshold, self.source.excerpt.rate, self._blocks, self._total)
        for x, _, joined in self.estimator.motion(self.source.stretches()):
            crossings.add(x / self._length, joined)
        return crossings.switching()

    def _memory(self) -> float:
        source, oscillator = self.source, self.oscillator
        if oscillator.q and oscillator.f0:
            return oscillator.q / (math.tau * oscillator.f0)
        if source.instants and source.head is not None:
            v = [source.head.v[run] for run in source.head.runs()]
        else:
            stretches = (Stretch(piece, False) for piece in source.excerpt.pieces)
            v = [motion.v for motion in self.estimator.motion(stretches)]
        return correlation_time(v, source.excerpt.rate)

    def _fresh_starts(self) -> float:
        """Seconds that the gaps between bursts are worth, since the energy forgets in them."""
        head = self.source.head
        if head is None or head.sampling != "burst":
            return 0.0
        gaps = (head.index[b.start] - head.index[a.stop - 1] for a, b in pairwise(head.runs()))
        return sum(min(int(gap) / head.rate, self.memory) for gap in gaps)

    def _comparator(self) -> tuple[Crossings | None, float]:
        """For its own switches, which noise cannot add to; and the sign of its right side."""
        head = self.source.head
        if head is None or not _is_comparator(head):
            return None, 1.0
        v1, low, high = head.settings["v1"], head.output.min(), head.output.max()
        stuck = high - low < 0.1 * abs(v1)
        middle = head.settings.get("output_offset", 0.0) if stuck else (low + high) / 2
        right = math.copysign(1, v1)
        return Crossings(right * middle, head.rate, self._blocks, self.source.size), right


def _is_comparator(recording: Recording) -> bool:
    settings = recording.settings
    switches = settings.get("enabled") and settings.get("v1") and not settings.get("table")
    return bool(switches and np.isfinite(recording.output).all())
