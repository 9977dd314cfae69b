"""θ, and what the oscillator drifts by, against the time of day."""

import time
from collections import deque

import numpy as np
import pyqtgraph as pg

from ..engine.analyst import Findings
from ..engine.worker import Worker
from .plot import Plot, Points, envelope
from .theme import BLUE
from .view import View

_MOST_POINTS = 300_000
_MOST_DOTS = 300
_SHORTEST_SECONDS = 60


class TrendPlot(Plot):
    """Dots with their errors while they are few, and then a line through them."""

    def __init__(self, title: str, quantity: str, expected: float) -> None:
        super().__init__(title, bottom=pg.DateAxisItem)
        self._quantity = quantity
        self.rows: deque[tuple[float, float, float]] = deque(maxlen=_MOST_POINTS)
        self._drawn = True
        self.level(expected)
        self.points, self.line = Points(self, BLUE), self.curve(BLUE)
        self.name_axes(left=quantity)
        self.allow_zoom()
        self.view.setLimits(xMin=time.time(), minXRange=_SHORTEST_SECONDS)

    def add(self, when: float, value: float, error: float = np.nan) -> None:
        self.rows.append((when, value, error))
        self._drawn = False

    def draw(self) -> None:
        if self._drawn:
            return
        self._drawn = True
        t, values, errors = np.array(self.rows).T
        self.columns = {"Unix time (s)": t, self._quantity: values, "its error": errors}
        if len(t) <= _MOST_DOTS:
            self.points.put(t, values, errors)
        else:
            self.points.put()
            self.line.setData(*envelope(t, values))


class DriftView(View):
    def __init__(self, worker: Worker) -> None:
        super().__init__("Drift")
        self._last: Findings | None = None
        self.theta = TrendPlot("Temperature", "θ", 1.0)
        self.body.addWidget(self.theta, 1)

    def show_findings(self, findings: Findings) -> None:
        """No two points share a sample, so their scatter is real."""
        last, theta = self._last, findings.analysis.theta if findings.analysis else None
        overlaps = last and last.state is findings.state and findings.start < last.stop
        if theta is not None and findings.whole and not overlaps:
            self._last, self.theta.state = findings, findings.state
            self.theta.add(time.time(), float(theta), theta.error)

    def draw_frame(self) -> None:
        self.theta.draw()
