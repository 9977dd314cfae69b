"""What every plot is made of."""

import math
import sys
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike, NDArray
from PySide6.QtCore import Qt

from ...support.arrays import Array
from ..engine.state import State
from .cards import Card
from .theme import LINE, MUTED, label

DASHED = Qt.PenStyle.DashLine
_TRACE_POINTS = 1500
_MANY_DECADES = 2.5
"""So many hold at least two whole ones, to label."""
_ROUND_NUMBERS = {1.2: (1, 2, 5), 0.6: (1, 1.5, 2, 3, 5, 7)}
"""By the decades that must be in sight for three or more of them to be."""
_LEAST_PLAIN = 0.0099
"""The zeros of a smaller label would reach into the axis's name."""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Points:
    """Dots with their error bars."""

    def __init__(self, plot: "Plot", colour: str, size: float = 4.5) -> None:
        self.bars = plot.curve(colour)
        self.dots = pg.ScatterPlotItem(pen=None, brush=colour, size=size, antialias=True)
        plot.view.addItem(self.dots)

    def put(self, x: ArrayLike = (), y: ArrayLike = (), error: ArrayLike = 0.0) -> None:
        x, y, error = np.broadcast_arrays(x, y, np.nan_to_num(error, posinf=0))
        self.dots.setData(x, y)
        ends = (y[:, None] + error[:, None] * [-1, 1])[error > 0]
        self.bars.setData(np.repeat(x[error > 0], 2), ends.ravel(), connect="pairs")


class Plot(Card):
    def __init__(self, title: str, *, left: Any = pg.AxisItem, bottom: Any = pg.AxisItem) -> None:
        super().__init__(title)
        self.columns: dict[str, ArrayLike] = {}
        """The data that is shown, under headings with units, before any thinning for the eye."""
        self.state: State | None = None
        """The device's, when that data was taken."""
        axes = {
            side: kind(side, pen=LINE, textPen=MUTED)
            for side, kind in (("left", left), ("bottom", bottom))
        }
        self.view = pg.PlotWidget(background="white", enableMenu=False, axisItems=axes)
        self.view.setMinimumSize(160, 80)
        self.view.setMouseEnabled(False, False)
        self.view.hideButtons()
        self.view.disableAutoRange()
        self.body.addWidget(self.view, 1)
        self._axis_names: dict[str, str] = {}
        for axis in axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0)
            axis.setTickDensity(1.6)
        axes["left"].setWidth(58)
        self.view.setLogMode(bottom is DecadeAxis, left is DecadeAxis)

    @property
    def in_sight(self) -> list[float]:
        """The ends of the horizontal axis."""
        return list(self.view.viewRange()[0])

    def allow_zoom(self) -> None:
        """The wheel zooms and a drag pans. The button in the corner undoes both."""
        self.view.setMouseEnabled(True, True)
        self.view.showButtons()
        self.view.enableAutoRange()

    def show_scales(self, shown: bool) -> None:
        """Those of an empty plot would mean nothing."""
        for side in ("left", "bottom"):
            self.view.showAxis(side, shown)

    def level(self, value: float) -> None:
        """A dashed line across, at the value that is to be expected."""
        line = pg.InfiniteLine(value, angle=0, pen=pg.mkPen(MUTED, style=DASHED))
        self.view.addItem(line)

    def key(self, text: str, colour: str) -> Any:
        """An entry of the legend, which stands in the header and so hides no data."""
        key = label(text, "muted")
        key.setStyleSheet(f"color: {colour}")
        self.header.addWidget(key)
        self.header.addSpacing(6)
        return key

    def curve(self, colour: str, **pen: Any) -> Any:
        curve = pg.PlotCurveItem(pen=pg.mkPen(colour, **pen), antialias="width" in pen)
        self.view.addItem(curve)
        return curve

    def name_axes(self, **names: str) -> None:
        if names != self._axis_names:
            self._axis_names = names
            for side, name in names.items():
                self.view.setLabel(side, name)


class SteadyRange:
    """Limits that grow at once and shrink only when they have long been too wide."""

    _PATIENCE = 60

    def __init__(self) -> None:
        self._limits = (math.inf, -math.inf)
        self._too_wide = 0

    def around(self, low: float, high: float) -> tuple[float, float]:
        bottom, top = self._limits
        self._too_wide = self._too_wide + 1 if top - bottom > 1.7 * (high - low) else 0
        if self._too_wide > self._PATIENCE:
            bottom, top, self._too_wide = math.inf, -math.inf, 0
        if low < bottom or high > top:
            margin = 0.06 * (high - low) or 1e-3
            self._limits = min(low - margin, bottom), max(high + margin, top)
        return self._limits


def envelope(t: Array, values: Array) -> tuple[Array, Array]:
    """Few enough points to draw quickly, with every extreme kept."""
    if len(t) <= _TRACE_POINTS:
        return t, values
    starts = np.linspace(0, len(t), _TRACE_POINTS // 2, endpoint=False).astype(int)
    extremes = [each.reduceat(values, starts) for each in (np.minimum, np.maximum)]
    return np.repeat(t[starts], 2), np.column_stack(extremes).ravel()


def draw_signal(curve: Any, index: NDArray[np.int64], t: Array, values: Array) -> None:
    times, values = envelope(t, values)
    # A line across a gap would be made up.
    joined = np.diff(index, append=0) == 1 if times is t else "all"
    curve.setData(times, values, connect=joined)


def _short(value: float) -> str:
    if value >= _LEAST_PLAIN:
        return f"{value:.9g}"
    return np.format_float_scientific(value, 8, trim="-", exp_digits=1).replace(".e", "e")


class DecadeAxis(pg.AxisItem):
    """Labels whole decades if there are enough of them, and else round numbers between."""

    def logTickValues(self, low: float, high: float, size: float, linear: Any) -> Any:
        if high - low >= _MANY_DECADES or max(-low, high) > sys.float_info.max_10_exp - 1:
            return super().logTickValues(low, high, size, linear)
        for least, numbers in _ROUND_NUMBERS.items():
            if high - low >= least:
                ticks = np.add.outer(np.arange(math.floor(low), high), np.log10(numbers)).ravel()
                return [(None, ticks[(low <= ticks) & (ticks <= high)].tolist())]
        step = self.tickSpacing(10**low, 10**high, size)[0][0]
        multiples = np.arange(math.ceil(10**low / step), math.floor(10**high / step) + 1)
        return [(None, np.log10(step * multiples).tolist())]

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if abs(self.range[1] - self.range[0]) < _MANY_DECADES:
            return [_short(10**value) for value in values]
        return [
            f"10{str(round(value)).translate(_RAISED)}" if abs(value - round(value)) < 1e-6 else ""
            for value in values
        ]
