"""Two lines to drag over a plot, and a line of text beneath it."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg

from ...support.arrays import Array
from .plot import Plot
from .theme import GREEN, FittedLabel


class Cursors:
    def __init__(self, plot: Plot, describe: Callable[[Array], str]) -> None:
        """`describe` gets the places of A and B, in the plot's coordinates."""
        self._plot, self._describe = plot, describe
        pen, held = pg.mkPen(GREEN), pg.mkPen(GREEN, width=3)
        self.lines = [pg.InfiniteLine(movable=True, pen=pen, hoverPen=held) for _ in "AB"]
        self.reading = FittedLabel(13)
        plot.body.addWidget(self.reading)
        for name, line in zip("AB", self.lines, strict=True):
            pg.InfLineLabel(line, name, position=0.95, color=GREEN)
            plot.view.addItem(line, ignoreBounds=True)
            line.sigPositionChanged.connect(self.read)
        self.show(False)

    def show(self, shown: bool) -> None:
        self.reading.setVisible(shown)
        left, right = self._plot.in_sight
        for line, share in zip(self.lines, (0.4, 0.6), strict=True):
            line.setVisible(shown)
            line.setValue(left + share * (right - left))
        self.read()

    def read(self) -> None:
        if not self.reading.isHidden():
            self.reading.setText(self._describe(np.array([line.value() for line in self.lines])))
