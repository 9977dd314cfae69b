"""From the marks of each cycle to its work and heat."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...contract.formats import OPERAND, SAMPLE, Fixed
from ...contract.frames import FEEDBACK_WORK, WORK
from ...control.streaming.reports import gained
from ...support.arrays import Array
from ...tuning.environment.equations import WORKS
from ..compile.compiler import CompiledProtocol
from ..compile.encoding import Encoding
from ..compile.segments import UNPLAYED, Route
from ..controls import ControlledPotential, Controls, forces_switches
from ..results.averages import CYCLE, Cycles
from .exchange import CycleExchange

Mark = Mapping[str, Any]
_FIELDS = ("work", "blend_work", "feedback_work", "x", "v", "well", "met")
_LEAPS = 4
"""Leapfrog steps that carry x and v to a cycle's end. More would be closer, and slower."""


class Blend(NamedTuple):
    """The kT that BLEND_ENERGY's full scale stands for, and those of its zero."""

    scale: float = 0.0
    zero: float = 0.0


def blend_energies(potential: ControlledPotential, knots: Array) -> tuple[list[int], Blend]:
    difference = potential.difference((knots[1:] + knots[:-1]) / 2)
    middle = (difference.max() + difference.min()) / 2
    scale = max(difference.max() - middle, 1.0) / SAMPLE.decode(SAMPLE.highest)
    words = [SAMPLE.to_bits(SAMPLE.encode(d / scale)) for d in (difference - middle).tolist()]
    return words, Blend(float(scale), float(middle))


@dataclass(frozen=True)
class MeteredCycle:
    """One whole cycle."""

    route: Route
    start: Controls
    """Back to back, those that the cycle before had ahead of a jump at its end."""
    marks: Sequence[Mark]
    row: np.void
    """A CYCLE."""
    start_energy: float
    shifts: Array
    """How the work moves with relative errors in σ0 and the gain, and with 1 σ0 in the rest."""

    @property
    def number(self) -> int:
        """As the sequencer counts."""
        return int(self.marks[-1]["cycle"])


class WorkMeter:
    """Takes the marks of one sequence as they come. A cycle that lacks any is left out."""

    def __init__(
        self,
        compiled: CompiledProtocol,
        encoding: Encoding,
        blend: Blend,
        epoch: float,
        exchange: CycleExchange | None = None,
    ) -> None:
        """`epoch` is the Unix time of the stream's start."""
        self.compiled, self.encoding, self._blend, self._epoch = compiled, encoding, blend, epoch
        self.exchange = exchange
        self.x_step = OPERAND.step * encoding.full_scale_x
        self.v_step = self.x_step * compiled.latency.v_unit
        segments = compiled.sequence.segments
        self._routes = {
            tuple(
                n for n, each in zip(route.numbers, route.segments, strict=True) if each.mark
            ): route
            for route in compiled.sequence.routes
        }
        self._ends = {marked[-1]: route.end for marked, route in self._routes.items()}
        self._before: Mark | None = None
        self._pending: list[Mark] = []
        self.ended = 0
        """Cycles up to the last that has been dealt with, whole or not."""
        self.forced = forces_switches(segment.controls for segment in segments)

    def add(self, marks: Iterable[Mark], before: float) -> list[MeteredCycle]:
        """The cycles that are whole, and ended before that time of the stream."""
        self._pending += marks
        closing = [m["segment"] in self._ends and m["t"] < before for m in self._pending]
        count = max((place + 1 for place, closes in enumerate(closing) if closes), default=0)
        done, self._pending = self._pending[:count], self._pending[count:]
        alike: dict[tuple[tuple[int, ...], Controls], list[list[Mark]]] = {}
        for number, group in groupby(done, lambda mark: mark["cycle"]):
            cycle, start, self.ended = list(group), self.compiled.start, number + 1
            marked = tuple(mark["segment"] for mark in cycle)
            last, self._before = self._before, cycle[-1]
            # Back to back, a cycle begins with the mark that ended the one before.
            follows = last and last["cycle"] == number - 1 and last["segment"] in self._ends
            if self.compiled.options.continuous and last and follows:
                cycle, marked = [last, *cycle], (UNPLAYED, *marked)
                start = self._ends[last["segment"]]
            if marked in self._routes:
                alike.setdefault((marked, start), []).append(cycle)
        whole = [
            each
            for (marked, start), cycles in alike.items()
            for each in self._account(self._routes[marked], start, cycles)
        ]
        return [each for each in sorted(whole, key=lambda c: c.number) if self._add_exchange(each)]

    def _add_exchange(self, metered: MeteredCycle) -> bool:
        """Returns whether the cycle is still whole."""
        if not self.exchange:
            return True
        if (works := self.exchange.take(metered.number)) is None:
            return False
        row, (*given, coupling) = metered.row, works
        for name, work in zip(WORKS, works, strict=True):
            row[name] = work
        row["heat"] += sum(given)
        row["work"] += coupling
        metered.shifts[:2] += 2 * coupling, coupling
        return True

    def works(
        self,
        sums: Mapping[str, NDArray[np.int64]],
        number: Fixed,
        start: Controls,
        controls: Controls,
        bias: Array,
    ) -> tuple[Array, Array]:
        """The protocol's work and the switches', from the first of the sums to each of them.

        `bias` is what the switches' sum has too much by then.
        """
        potential, scale = self.compiled.potential, self.encoding
        work = scale.full_scale_work * gained(sums["work"], number)
        work += self._blend.scale * gained(sums["blend_work"], number)
        work += potential.constant(controls) - potential.constant(start)
        work += self._blend.zero * (controls.blend - start.blend)
        feedback = scale.full_scale_work * gained(sums["feedback_work"], FEEDBACK_WORK) - bias
        return (work + feedback, 0 * feedback) if self.forced else (work, feedback)

    def state(
        self, x: Array, v: Array, side: Array, controls: Controls, ahead: Array | float
    ) -> tuple[Array, Array]:
        """The meter's x and v, brought `ahead` radians on with no friction."""

        def acceleration(x: Array) -> Array:
            return self.compiled.potential.feedback(x, controls, side) - x

        pull, leap = acceleration(x), ahead / _LEAPS
        v = v - pull * self.compiled.latency.v_ahead
        for _ in range(_LEAPS):
            x = x + leap * (v + pull * leap / 2)
            before, pull = pull, acceleration(x)
            v = v + leap * (before + pull) / 2
        return x, v

    def _account(
        self, route: Route, start: Controls, cycles: list[list[Mark]]
    ) -> list[MeteredCycle]:
        compiled, end, guard = self.compiled, route.end, route.segments[1].cycles
        potential, latency, clock = compiled.potential, compiled.latency, compiled.identity.clock
        codes = np.array([[[m[name] for name in _FIELDS] for m in c] for c in cycles], np.int64).T
        fields, t = (
            dict(zip(_FIELDS, codes, strict=True)),
            np.array([[m["t"] for m in c] for c in cycles]).T,
        )
        x, v = fields["x"] * self.x_step, fields["v"] * self.v_step
        sides = 2.0 * fields["well"] - 1

        marked = [segment for segment in route.segments if segment.mark]
        waits = np.array([bool(each.condition and each.condition.waits) for each in marked])
        pause, duration = route.segments[-1].cycles, np.full(len(cycles), route.cycles / clock)
        if waits.any():
            duration = t[-1] - t[0] - (guard + pause) / clock
        bias = compiled.switch_bias.bias * duration
        work, feedback = (each[-1] for each in self.works(fields, WORK, start, end, bias))
        early = guard * latency.cycle + latency.mark
        late = pause * latency.cycle - latency.mark
        first = self.state(x[0], v[0], sides[0], start, early)
        last = self.state(x[-1], v[-1], sides[-1], end, -late)
        before = potential.energy(first[0], start, sides[0]) + first[1] ** 2 / 2
        after = potential.energy(last[0], end, sides[-1]) + last[1] ** 2 / 2

        # What the bath has taken since the protocol's end is no part of its heat.
        drag = 1 / self.encoding.calibration.q + end.damping
        after += drag * late * (((v[-1] + last[1]) / 2) ** 2 - end.temperature)

        rows: Cycles = np.zeros(len(cycles), CYCLE)
        rows["work"], rows["feedback_work"] = work, feedback
        rows["heat"] = work + feedback - (after - before)
        (rows["start_x"], rows["start_v"]), (rows["end_x"], rows["end_v"]) = first, last
        divide = compiled.start.divide if compiled.options.continuous else end.divide
        rows["started_left"] = first[0] < compiled.start.divide
        rows["ended_left"] = last[0] < divide
        rows["time"] = self._epoch + t[0]
        rows["timed_out"] = (fields["met"][waits] == 0).any(axis=0)
        rows["duration"] = duration

        # Work goes as 1/σ0². A wrong gain scales the forces, and a wrong rest moves every x.
        constant = potential.constant(end) - potential.constant(start)
        pulled = end.force + end.x1 * sides[-1] - start.force - start.x1 * sides[0]
        shifts = np.column_stack([2 * work, work + constant, pulled])
        return [
            MeteredCycle(route, start, *each)
            for each in zip(cycles, rows, before.tolist(), shifts, strict=True)
        ]
