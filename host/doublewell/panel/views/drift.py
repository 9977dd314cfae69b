"""θ, and the values that tracking follows, against the time of day."""

import time
from collections import deque

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QCheckBox

from ... import Calibration
from ...tracking.report import Tracking
from ..engine.analyst import Findings
from ..engine.state import State
from ..engine.worker import Worker
from .plot import Plot, Points, envelope
from .theme import BLUE, label, quoted, restyle, sentence
from .view import View

_MOST_POINTS = 300_000
_MOST_DOTS = 300
_SHORTEST_SECONDS = 60


class TrendPlot(Plot):
    """Dots with their errors while they are few, and then a line through them."""

    def __init__(self, title: str, quantity: str) -> None:
        super().__init__(title, bottom=pg.DateAxisItem)
        self._quantity = quantity
        self._rows, self._new = np.empty((0, 3)), deque[tuple[float, ...]](maxlen=_MOST_POINTS)
        self.points, self.line = Points(self, BLUE), self.curve(BLUE)
        self.name_axes(left=quantity)
        self.view.getAxis("left").setWidth(78)
        self.allow_zoom()
        self.view.setLimits(xMin=time.time(), minXRange=_SHORTEST_SECONDS)

    def add(self, when: float, value: float, error: float) -> None:
        self._new.append((when, value, error))

    def draw(self) -> None:
        if not self._new:
            return
        self._rows = np.concatenate([self._rows, self._new])[-_MOST_POINTS:]
        self._new.clear()
        t, values, errors = self._rows.T
        self.columns = {"Unix time (s)": t, self._quantity: values, "its error": errors}
        if len(t) <= _MOST_DOTS:
            self.points.put(t, values, errors)
        else:
            self.points.put()
            self.line.setData(*envelope(t, values))


def _account(tracking: Tracking) -> str:
    if tracking.stopped:
        return f"Tracking has stopped. {sentence(tracking.stopped)}"
    if not tracking.active:
        return "Nothing is followed."
    if tracking.waiting:
        return f"Waiting, since {quoted(tracking.waiting)}."
    parts = []
    if tracking.held:
        parts.append(f"Held, since the motion does not show it: {', '.join(tracking.held)}.")
    if (check := tracking.check) and np.isfinite(check.theta):
        parts.append(
            f"What is not yet followed makes θ = {check.theta}, and tilts by {check.tilt}."
        )
    return " ".join(parts)


class DriftView(View):
    def __init__(self, worker: Worker) -> None:
        super().__init__("Drift")
        self._findings: Findings | None = None
        self._followed: Calibration | None = None
        self.switch, self.account = QCheckBox("Follow drift"), label(wrap=True)
        self.switch.clicked.connect(worker.track)
        self.starters.append(self.switch)
        self.theta = TrendPlot("Temperature", "θ")
        self.theta.level(1.0)
        self.trends = {
            "rest": TrendPlot("Resting position", "rest (V)"),
            "gain": TrendPlot("Gain", "gain (V/V)"),
            "f0": TrendPlot("Resonance", "f0 (Hz)"),
        }
        self.add_controls(self.switch, self.account).setStretch(1, 1)
        first, *others = self.trends.values()
        self.add_plots([self.theta, first], others)
        worker.followed.connect(self._show_tracking)

    def show_findings(self, findings: Findings) -> None:
        """No two points share a sample, so their scatter is real."""
        last, theta = self._findings, findings.analysis.theta if findings.analysis else None
        overlaps = last and last.state is findings.state and findings.start < last.stop
        if theta is not None and findings.whole and not overlaps:
            self._findings, self.theta.state = findings, findings.state
            self.theta.add(time.time(), theta, theta.error)

    def draw_frame(self) -> None:
        for plot in (self.theta, *self.trends.values()):
            plot.draw()

    def _show_tracking(self, tracking: Tracking, state: State) -> None:
        self.switch.setChecked(tracking.active)
        self.account.setText(_account(tracking))
        restyle(self.account, "tone", "bad" if tracking.stopped else "")
        before, self._followed = self._followed, state.calibration
        if tracking.active and tracking.check and self._followed is not before:
            for name in self.trends.keys() - tracking.held:
                value, plot = getattr(self._followed, name), self.trends[name]
                plot.add(time.time(), value, value.error)
                plot.state = state
