"""From the marks of each cycle to its work and heat."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..contract.formats import OPERAND, SAMPLE
from ..contract.frames import WORK
from ..contract.timing import COMPARATOR_LATENCY, OBSERVER_LATENCY
from ..state.identity import Identity
from .landscape import Array, Controls
from .staging import Stage

CYCLE = np.dtype(
    [(name, float) for name in ("work", "heat", "start_x", "start_v", "end_x", "end_v")]
)

# How much later than the comparator's answer to an x do the controls, whose work is taken at that
# x, reach the DAC. A test measures both, against the model's own x.
_LEVEL_LAG, _BLEND_LAG = 2, 5
_FIELDS = ("cycle", "segment", "work", "blend_work", "x", "v")


def blend_energies(stage: Stage, knots: Array) -> tuple[list[int], float, float]:
    """The words of BLEND_ENERGY, the kT that its full scale stands for, and those of its zero."""
    difference = stage.landscape.difference((knots[1:] + knots[:-1]) / 2)
    middle = (difference.max() + difference.min()) / 2
    scale = max(difference.max() - middle, 1.0) / SAMPLE.decode(SAMPLE.highest)
    words = [SAMPLE.to_bits(SAMPLE.encode(d / scale)) for d in (difference - middle).tolist()]
    return words, float(scale), float(middle)


class Ledger:
    """Takes marks as they come. A cycle that lacks any of its marks is left out."""

    def __init__(
        self,
        stage: Stage,
        identity: Identity,
        *,
        lead: float,
        blend_scale: float = 0.0,
        blend_zero: float = 0.0,
    ) -> None:
        self._stage, self._blend_scale = stage, blend_scale
        calibration, settings = stage.scales.calibration, stage.scales.settings
        self._x_step = OPERAND.step * settings.input_range / calibration.sigma0
        volts_squared = settings.input_range * settings.output_range
        self._scale = volts_squared / (calibration.sigma0 * stage.scales.volts_per_force)
        self.constant = stage.landscape.constant(stage.end) - stage.landscape.constant(stage.start)
        """The part of the work that does not depend on x."""
        self._unmetered = self.constant + blend_zero * (stage.end.blend - stage.start.blend)

        w0 = 2 * math.pi * calibration.f0
        # The observer leads to the middle of the DAC's hold, and a control acts at its start.
        cycles = OBSERVER_LATENCY + COMPARATOR_LATENCY + identity.sample_period / 2 - 1
        early = w0 * (calibration.delay + cycles / identity.clock - lead)
        self._early = [early + w0 * lag / identity.clock for lag in (_LEVEL_LAG, _BLEND_LAG)]
        self._marked = [number for number, piece in enumerate(stage.pieces) if piece.mark]
        ends = np.cumsum([piece.cycles for piece in stage.pieces]) * w0 / identity.clock
        self._times = ends[self._marked]
        self._pending = np.empty((0, len(_FIELDS)), np.int64)
        self._cycles = [np.empty(0, CYCLE)]

    @property
    def cycles(self) -> NDArray[np.void]:
        """A CYCLE for each that is complete."""
        return np.concatenate(self._cycles)

    def restart(self) -> None:
        """A new sequence numbers its cycles from 0 again."""
        self._pending = self._pending[:0]

    def add(self, marks: Iterable[Mapping[str, Any]]) -> None:
        rows = np.array([[mark[name] for name in _FIELDS] for mark in marks], np.int64)
        rows = np.concatenate([self._pending, rows.reshape(-1, len(_FIELDS))])
        cycle, segment, count = rows[:, 0], rows[:, 1], len(self._marked)
        lasts = np.flatnonzero(segment == self._marked[-1])
        self._pending = rows[lasts[-1] + 1 :] if len(lasts) else rows
        places = lasts[lasts >= count - 1, None] + np.arange(1 - count, 1)
        whole = (segment[places] == self._marked) & (cycle[places] == cycle[places[:, -1:]])
        if whole.all(axis=1).any():
            self._cycles.append(self._account(rows[places[whole.all(axis=1)]]))

    def _account(self, marks: NDArray[np.int64]) -> NDArray[np.void]:
        stage = self._stage
        _, _, level_sum, blend_sum, x_code, v_code = marks.transpose(2, 1, 0)
        x, v = x_code * self._x_step, v_code * self._x_step
        work = self._scale * _gained(level_sum) + self._blend_scale * _gained(blend_sum)
        work += self._unmetered + self._timing_correction(x, v)
        before = stage.landscape.energy(x[0], stage.start) + v[0] ** 2 / 2
        after = stage.landscape.energy(x[-1], stage.end) + v[-1] ** 2 / 2
        columns = [work, work - (after - before), x[0], v[0], x[-1], v[-1]]
        return np.rec.fromarrays(columns, CYCLE).view(np.ndarray)

    def _timing_correction(self, x: Array, v: Array) -> Array:
        """The gateware's x is a few cycles off the instant at which a control acts.

        That would bias the dissipated work by Q × ω0 × the offset. Its effect between two marks
        is the offset × the rate at which the motion changes U(x; later) − U(x; earlier).
        """
        pieces, landscape = self._stage.pieces, self._stage.landscape
        correction = np.zeros(x.shape[1])

        def change(at: Array, earlier: Controls, later: Controls) -> Array:
            levels = landscape.metered(at, later) - landscape.metered(at, earlier)
            if later.blend == earlier.blend:
                return self._early[0] * levels
            blend = (later.blend - earlier.blend) * landscape.difference(at)
            return self._early[0] * levels + self._early[1] * blend

        for k in range(len(self._marked) - 1):
            first, last = self._marked[k : k + 2]
            ends = pieces[first].controls, pieces[last].controls
            elapsed, moved = self._times[k + 1] - self._times[k], x[k + 1]
            if not pieces[last].ramp and pieces[last - 1].controls == ends[0]:
                # A jump comes at the start of its piece, where only the velocity counts.
                elapsed, moved = self._x_step, x[k] + v[k] * self._x_step
            correction += (change(moved, *ends) - change(x[k], *ends)) / elapsed
        return correction


def _gained(sums: NDArray[np.int64]) -> Array:
    """From the first mark to the last, of counters that may have wrapped."""
    return ((sums[-1] - sums[0] - WORK.lowest) % (1 << WORK.width) + WORK.lowest) * WORK.step
