"""The passes over the samples, which keep sums and never the samples themselves."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..recording.recording import Recording
from ..support.arrays import Array
from ..support.estimate import Estimate
from .band import Band
from .instants import Instants
from .notes import History, Notes
from .oscillator import Oscillator
from .samples import Noise, Samples, Stretch
from .statistics.distributions import Histogram, HistogramBuilder
from .statistics.jackknife import Jackknife, correlation_time
from .statistics.passages import PassageCounter
from .statistics.switches import SwitchCounter, Switching

_WIDEST_OUTPUT = 1.5
"""Times the comparator's level. At 2, what a bath adds to one level reaches midway to the other."""


class Passes:
    """One analysis, in the units of the oscillator where those are known."""

    def __init__(
        self, samples: Samples, oscillator: Oscillator, estimator: Band | Instants
    ) -> None:
        self.samples, self.oscillator, self.estimator = samples, oscillator, estimator
        series, sigma0, f0 = samples.excerpt, oscillator.sigma0, oscillator.f0
        self._length, self.length_unit = (sigma0, "σ0") if sigma0 else (1.0, series.unit)
        self._speed, self.speed_unit = 1.0, f"{series.unit or 1}/s"
        if sigma0 and f0:
            self._speed, self.speed_unit = math.tau * f0 * sigma0, "σ0·ω0"
        self.correlation_time = self._correlation_time()
        """The time in s for which the energy is correlated."""
        # The whole is taken to have gaps as its excerpt has.
        scale = samples.size / series.size
        filtered = sum(max(len(piece) - estimator.taps + 1, 0) for piece in series.pieces)
        self._total = round(scale * filtered)
        seconds = scale * (filtered / series.rate + self._gap_seconds())
        self.correlation_times = seconds / self.correlation_time
        """How many of those times the record is worth."""
        self._jackknife = Jackknife.of(self.correlation_times)

    def histograms(self, notes: Notes) -> tuple[Histogram, Histogram, Switching | None, Array]:
        """The positions, the velocities, a comparator's switches, and a stretch to draw."""
        head = self.samples.head
        history = History(head) if head is not None else None
        positions, speeds = (HistogramBuilder(self._jackknife, self._total) for _ in range(2))
        outputs, right = self._comparator()
        trace = np.empty(0)

        def stretches() -> Iterator[Stretch]:
            for stretch in self.samples.stretches(history.add if history else None):
                if outputs and stretch.output is not None:
                    outputs.add(right * stretch.output, stretch.joined)
                yield stretch

        for x, v, _ in self.estimator.motion(stretches()):
            positions.add(x := x / self._length)
            speeds.add(v / self._speed)
            trace = max(trace, x, key=len)
        if history:
            history.add_notes(notes, self.correlation_time)
        switching = outputs.switching() if outputs else None
        return positions.histogram(), speeds.histogram(), switching, trace

    def count(
        self, bottoms: Sequence[float], threshold: float | None
    ) -> tuple[PassageCounter, Switching | None]:
        """In a second pass: the passages between `bottoms`, and the crossings of a `threshold`."""
        blocks = self.samples.excerpt.rate, self._jackknife, self._total
        passages = PassageCounter(np.array(bottoms), *blocks)
        switches = None if threshold is None else SwitchCounter(threshold, *blocks)
        for x, _, joined in self.estimator.motion(self.samples.stretches()):
            if bottoms:
                passages.add(x / self._length, joined)
            if switches:
                switches.add(x / self._length, joined)
        return passages, switches.switching() if switches else None

    def noise(self) -> Noise:
        """The estimator's, in the unit of the positions."""
        (most, net), unit = self.estimator.noise(), self._length**2
        return Noise(most / unit, Estimate(net / unit, net.error / unit))

    def miscount(self, speed_variance: float) -> float:
        """By what share a count of crossings may be off. The variance is in `speed_unit`."""
        assert isinstance(self.estimator, Band)
        return self.estimator.miscount(speed_variance * self._speed**2)

    @property
    def threshold(self) -> float | None:
        """Where the device's comparator switched, if it made the potential."""
        head = self.samples.head
        if head is None or not _is_comparator(head):
            return None
        return (head.settings.get("x0", 0.0) - self.oscillator.rest) / self._length

    def _correlation_time(self) -> float:
        samples, oscillator = self.samples, self.oscillator
        if oscillator.q and oscillator.f0:
            return oscillator.q / (math.tau * oscillator.f0)
        if samples.instants and samples.head is not None:
            v = [samples.head.v[run] for run in samples.head.runs()]
        else:
            stretches = (Stretch(piece, False) for piece in samples.excerpt.pieces)
            v = [motion.v for motion in self.estimator.motion(stretches)]
        return correlation_time(v, samples.excerpt.rate)

    def _gap_seconds(self) -> float:
        """Seconds that the gaps between bursts are worth, since the energy forgets in them."""
        head = self.samples.head
        if head is None or head.sampling != "burst":
            return 0.0
        gaps = (head.index[b.start] - head.index[a.stop - 1] for a, b in pairwise(head.runs()))
        return sum(min(int(gap) / head.rate, self.correlation_time) for gap in gaps)

    def _comparator(self) -> tuple[SwitchCounter | None, float]:
        """For its own switches, unless an added bath hides them; and the sign of its right side."""
        head = self.samples.head
        if head is None or not _is_comparator(head):
            return None, 1.0
        v1, low, high = head.settings["v1"], head.output.min(), head.output.max()
        offset = head.settings.get("output_offset", 0.0)
        if max(high - offset, offset - low) > _WIDEST_OUTPUT * abs(v1):
            return None, 1.0
        stuck = high - low < 0.1 * abs(v1)
        middle = offset if stuck else (low + high) / 2
        right = math.copysign(1, v1)
        return SwitchCounter(right * middle, head.rate, self._jackknife, self.samples.size), right


def _is_comparator(recording: Recording) -> bool:
    settings = recording.settings
    switches = settings.get("enabled") and settings.get("v1") and not settings.get("table")
    return bool(switches and np.isfinite(recording.output).all())
