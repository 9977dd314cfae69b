"""From the environment's reports to what it has given the oscillator in each cycle."""

import numpy as np

from ...contract.environment import CYCLE_BITS, REPORTED
from ...contract.formats import OPERAND
from ...control.streaming.reports import Reports
from ...control.streaming.stream import Stream
from ...support.arrays import Array
from ...tuning.environment.equations import FELL, LATER, ROSE, WORKS
from ...tuning.environment.program import Program

_CYCLE_PERIOD = 1 << CYCLE_BITS
_PER_CODE = round(OPERAND.step / REPORTED.step)


class CycleExchange:
    """Takes the reports of one sequence as they come."""

    def __init__(self, stream: Stream, program: Program) -> None:
        self._reports, self._use = Reports(stream), program.use
        self._sums: dict[tuple[int, int], Array] = {}
        """By a bit of the tag, and the cycle."""

    def hear(self, program: Program) -> None:
        """`program` is the same one, as it has been retuned."""
        found = self._reports.take(program)
        sums = np.column_stack([found[name] for name in WORKS])
        tags, cycles = (
            (found[name] // _PER_CODE).astype(int).tolist() for name in ("tag", "number")
        )
        for tag, cycle, row in zip(tags, cycles, sums, strict=True):
            for bit in (ROSE, FELL, LATER * FELL):
                if tag & bit:
                    self._sums[bit, cycle] = row

    def take(self, cycle: int) -> Array | None:
        """Its WORKS in kT, unless a report was lost."""
        this, following = cycle % _CYCLE_PERIOD, (cycle + 1) % _CYCLE_PERIOD
        start = self._sums.pop((ROSE, this), None)
        if self._use.cycles == "continuous":
            end = jumped = self._sums.get((ROSE, following))
        else:
            end = self._sums.pop((FELL, this), None)
            # A jump of the coupling at the very end shows in the window after it.
            jumped = self._sums.pop((LATER * FELL, this), None if self._use.moves_coupling else end)
        if start is None or end is None or jumped is None:
            return None
        return np.append(end[:-1], jumped[-1]) - start
