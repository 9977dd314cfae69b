"""A recording's signals against time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Array
from ..support.plotting import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_POINTS = 200_000
"""In a line. More would draw slower, and show no more on a screen."""


def plot_signals(
    index: NDArray[np.int64],
    signals: Mapping[str, Array],
    rate: float,
    lost: Sequence[tuple[int, int]],
    trigger_time: float | None,
) -> "Figure":
    """One panel a signal. No line crosses a gap, and a long recording keeps its extremes."""
    figure = new_figure(8, 5.5)
    panels = figure.subplots(len(signals), sharex=True)
    gaps = [(first / rate, count / rate) for first, count in lost]
    missed = index - np.arange(len(index))  # Steps up at each gap.
    for panel, (label, values) in zip(panels, signals.items(), strict=True):
        shown = _extremes(values)
        breaks = np.flatnonzero(np.diff(missed[shown])) + 1
        t = np.insert(index[shown] / rate, breaks, np.nan)
        panel.plot(t, np.insert(values[shown], breaks, np.nan), linewidth=0.6)
        panel.set_ylabel(label)
        panel.margins(x=0)
        if gaps:
            across = panel.get_xaxis_transform()
            panel.broken_barh(gaps, (0, 1), transform=across, color="C3", alpha=0.25, label="lost")
        if trigger_time is not None:
            panel.axvline(trigger_time, color="k", linewidth=0.8, label="trigger")
    if gaps or trigger_time is not None:
        panels[0].legend(loc="upper right")
    panels[-1].set_xlabel("t (s)")
    figure.align_ylabels()
    return figure


def _extremes(values: Array) -> NDArray[np.intp]:
    """Positions of the samples worth drawing: all, or the lowest and highest of each stretch."""
    if len(values) <= _MAX_POINTS:
        return np.arange(len(values))
    width = -(-2 * len(values) // _MAX_POINTS)
    whole = len(values) // width * width
    stretches, starts = values[:whole].reshape(-1, width), np.arange(0, whole, width)
    lowest, highest = starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)
    return np.sort(np.concatenate([lowest, highest, np.arange(whole, len(values))]))
