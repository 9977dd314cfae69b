"""A sine as straight lines: many in a protocol, and fewer where a device needs that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from ..support.errors import SettingError
from ..support.units import format_quantity
from .controls import Controls, Path, Step

LINES = 512
"""In a period. The first harmonics that they add, the 511th and 513th, are 4e-6 of the sine."""
FEWEST_LINES = 32
MOST_PERIODS = 120
"""With the fewest lines, they fill the sequencer."""
_NEVER_NEGATIVE = ("damping", "coupling", "ghost_temperature")
_HARMLESS_WORK = 0.002
"""kT in a period."""


def sine_period(
    seconds: float, middle: Controls, amplitudes: Mapping[str, float], name: str
) -> Iterator[Step]:
    for line in range(1, LINES + 1):
        share = math.sin(math.tau * (line % LINES) / LINES)
        moved = {key: getattr(middle, key) + share * size for key, size in amplitudes.items()}
        yield Step(seconds / LINES, middle._replace(**moved), name, lines=LINES)


def coarser(path: Path, lines: int) -> Path:
    """With so many lines in a period of each sine. Its fundamental keeps its amplitude."""
    gain, steps = (math.pi / lines / math.sin(math.pi / lines)) ** 2, list[Step]()
    for period in _periods(path):
        if not period[0].lines:
            steps += period
            continue
        stride, middle = len(period) // lines, np.array(period[-1].controls)
        for step in period[stride - 1 :: stride]:
            reached = Controls(*(middle + gain * (step.controls - middle)).tolist())
            positive = {name: max(getattr(reached, name), 0) for name in _NEVER_NEGATIVE}
            reached = reached._replace(blend=min(max(reached.blend, 0), 1), **positive)
            steps.append(Step(stride * step.seconds, reached, step.name, lines=lines))
    return tuple(steps)


def check_harmonics(path: Path, f0: float, q: float) -> None:
    """Refuse a sine whose lines are so long that their corners could ring the oscillator up."""
    for period in _periods(path):
        if (lines := period[0].lines) and 2 * f0 * period[0].seconds > 1:
            amplitude = np.ptp([step.controls[:4] for step in period], axis=0).max() / 2
            # The harmonic near `lines` has 1/lines² of the amplitude, and might be on resonance.
            if math.pi * amplitude**2 * q / lines**3 > _HARMLESS_WORK:
                raise SettingError(
                    f"the sequencer has room for {lines} lines in a period of this sine of "
                    f"{format_quantity(lines * period[0].seconds, 's')}, and their corners would "
                    "drive the oscillator. Give it fewer `periods`, and repeat it with `continuous`"
                )


def _periods(path: Path) -> Iterator[Sequence[Step]]:
    """Each period of a sine, and the runs of other steps between them."""
    for lines, group in groupby(path, lambda step: step.lines):
        run = list(group)
        for first in range(0, len(run), lines or len(run)):
            yield run[first : first + (lines or len(run))]
