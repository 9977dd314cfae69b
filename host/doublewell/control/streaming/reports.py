"""From the environment's reports to σ0 and kT."""

import numpy as np
from numpy.typing import NDArray

from ...contract.environment import REPORT_WORDS, REPORTED
from ...contract.formats import Fixed, Layout
from ...support.arrays import Array
from ...tuning.environment.equations import MOTION, REPORT, WORKS
from ...tuning.environment.program import Program
from .stream import Stream, unpack_field, unpack_words

_PAIR = Layout(low=REPORTED, high=REPORTED)


def gained(counts: NDArray[np.int64], number: Fixed) -> Array:
    """Since the first, along the first axis, of a counter that may wrap but never in one step."""
    steps = (np.diff(counts, axis=0) - number.lowest) % (1 << number.width) + number.lowest
    return np.cumsum(np.concatenate([np.zeros_like(counts[:1]), steps]) * number.step, axis=0)


class Reports:
    """Takes a stream's reports as they come. The works count from the first."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._last = np.empty((0, len(REPORT)), np.int64)
        self._works = dict.fromkeys(WORKS, 0.0)

    def take(self, program: Program) -> dict[str, Array]:
        """Each of REPORT, since the last call. `tag` and `number` stay codes."""
        words = unpack_words(self._stream.raw_reports, REPORT_WORDS)
        self._stream.raw_reports.clear()
        halves = np.stack([unpack_field(_PAIR, half, words) for half in _PAIR.fields], axis=-1)
        rows = np.concatenate([self._last, halves.reshape(-1, len(REPORT))])
        new, self._last = slice(len(self._last), None), rows[-1:]
        codes, units = dict(zip(REPORT, rows.T, strict=True)), program.report_units()
        found = {name: codes[name][new] * units.get(name, 1) for name in (*REPORT[:2], *MOTION)}
        for name in WORKS:
            works = self._works[name] + gained(codes[name], REPORTED) * units[name] / REPORTED.step
            found[name], self._works[name] = works[new], works[-1] if len(works) else 0.0
        return found
