"""The sample rate and the gaps that a column of times implies, despite its rounding."""

import numpy as np
from numpy.typing import NDArray

from ..recording.recording import gap_free
from ..support.arrays import Array
from ..support.errors import DataError

# One missing sample puts its neighbours at least half a step from the best straight line.
_TOLERANCE = 0.3


def even_steps(times: Array) -> tuple[float, list[slice]]:
    """The step between samples and the gap-free runs, or a `DataError` that gives the row."""
    steps = np.diff(times)
    if not np.any(steps > 0):
        raise DataError("does not advance")
    if np.any(steps < 0):
        raise DataError(f"runs backwards {_where(times, steps < 0)}")
    step, scatter = _fit(times, np.zeros(len(steps), bool))
    typical = float(np.median(steps))
    unusual = np.abs(steps - typical) >= 0.5 * typical
    if scatter < _TOLERANCE * step and not (len(times) < 20 and unusual.any()):
        return step, [slice(0, len(times))]

    # Printed with too few digits, even times come in steps of two sizes, well mixed.
    advances = steps[steps > 0]
    last_digit = np.quantile(advances, 0.99) if len(advances) < len(steps) else advances.min()
    if unusual.mean() > 0.01 and len(advances) > 100 and scatter < 0.55 * last_digit:
        return step, [slice(0, len(times))]

    if np.any(steps == 0):
        raise DataError(f"repeats a value {_where(times, steps == 0)}")
    gaps = unusual & (steps > typical)
    step, scatter = _fit(times, gaps)
    if gaps.mean() > 0.1 or scatter >= _TOLERANCE * step:
        raise DataError(
            f"is not evenly spaced: its steps run from {steps.min():.6g} to {steps.max():.6g}"
        )
    return step, gap_free(gaps)


def _fit(times: Array, gaps: NDArray[np.bool_]) -> tuple[float, float]:
    """The least-squares slope that all runs share, and the furthest that a time lies from it."""
    starts = np.concatenate(([0], np.flatnonzero(gaps) + 1))
    lengths = np.diff(starts, append=len(times))

    def centred(values: Array) -> Array:
        values -= np.repeat(np.add.reduceat(values, starts) / lengths, lengths)
        return values

    rows, offsets = centred(np.arange(len(times), dtype=float)), centred(times - times[0])
    step = float(rows @ offsets / (rows @ rows))
    rows *= step
    offsets -= rows
    return step, float(max(offsets.max(), -offsets.min()))


def _where(times: Array, wrong: NDArray[np.bool_]) -> str:
    row = int(wrong.argmax())
    return f"at data row {row + 2} ({times[row + 1]:.9g} after {times[row]:.9g})"
