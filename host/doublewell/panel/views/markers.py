"""What an analyser adds to a plot against frequency: the peak, cursors and a reference."""

from collections.abc import Callable, Mapping
from time import strftime

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtWidgets import QCheckBox, QPushButton

from ...support.arrays import Array
from ...support.units import format_quantity
from .cards import button
from .cursors import Cursors
from .plot import Plot
from .theme import GREY, INK, MUTED, FittedLabel


def hertz(frequency: float) -> str:
    return format_quantity(frequency, "Hz", 6)


class Markers:
    """Reads a plot that has two logarithmic axes. The cursors read the point nearest to each."""

    def __init__(self, plot: Plot, describe: Callable[[int], str], decibels: int) -> None:
        """`describe` gives the value of a point by its number. A decade is so many `decibels`."""
        self._plot, self._describe, self._decibels = plot, describe, decibels
        self._f = self._places = self._values = np.empty(0)
        self.peak = FittedLabel(12)
        plot.header.insertWidget(1, self.peak, 100)
        self._mark = pg.ScatterPlotItem(pen=INK, brush=None, size=11)
        plot.view.addItem(self._mark, ignoreBounds=True)
        self.cursors, self.cursors_box = Cursors(plot, self._at_cursors), QCheckBox("Cursors")
        plot.header.addWidget(self.cursors_box)
        self.cursors_box.toggled.connect(self.cursors.show)
        plot.view.sigXRangeChanged.connect(self._find_peak)

    def put(self, f: Array, values: Array) -> None:
        self._f, self._places, self._values = f, np.log10(f), values
        self._find_peak()
        self.cursors.read()

    def _find_peak(self) -> None:
        first, last = np.searchsorted(self._places, self._plot.in_sight)
        if first == last:
            self._mark.clear()
            self.peak.setText("")
            return
        top = int(first + np.argmax(self._values[first:last]))
        self._mark.setData([self._places[top]], [np.log10(self._values[top])])
        self.peak.setText(f"  ○ peak: {self._point(top)}")

    def _point(self, number: int) -> str:
        return f"{hertz(self._f[number])}, {self._describe(number)}"

    def _at_cursors(self, places: Array) -> str:
        if not len(self._f):
            return ""
        a, b = (int(np.abs(self._places - place).argmin()) for place in places)
        ratio = self._decibels * np.log10(self._values[b] / self._values[a])
        return (
            f"A: {self._point(a)}      B: {self._point(b)}      "
            f"B − A: {hertz(self._f[b] - self._f[a])}, {ratio:+.1f} dB"
        )


class Reference:
    """An earlier trace, in grey behind the present one."""

    def __init__(self, plot: Plot) -> None:
        self._key, self.curve = plot.key("", MUTED), plot.curve(GREY)
        self.curve.setZValue(-1)
        self._key.hide()

    def stamp(self, kept: bool) -> None:
        """Note in the legend that one has just been kept, or dropped."""
        self._key.setText(f"— reference, {strftime('%H:%M:%S')}")
        self._key.setVisible(kept)

    @staticmethod
    def named(columns: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
        """Its columns, under headings that can stand beside the plot's own."""
        return {f"reference's {name}": values for name, values in columns.items()}


def reference_button(action: Callable[[], object]) -> QPushButton:
    made = button("Reference", action)
    made.setCheckable(True)
    made.setToolTip("Keep this trace, in grey, to compare with. Press again to drop it")
    return made
