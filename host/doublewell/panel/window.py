"""Lays the parts out and joins them to the engine."""

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QFrame, QHBoxLayout, QScrollArea, QVBoxLayout, QWidget

from .. import Controller
from .engine.analyst import Analyst, Findings
from .engine.history import History
from .engine.state import State
from .engine.worker import Worker
from .views.bars import Banner, BottomBar, TopBar
from .views.plots import PortraitPlot, PotentialPlot, SpectrumPlot, TracePlot
from .views.potential_form import PotentialForm
from .views.readouts import Readouts
from .views.scale import Scale
from .views.tasks import CalibrationCard, RecordCard
from .views.theme import STYLE

_FRAME_MS = 33
_READOUT_MS = 250
_SIZE = (1340, 700)


class Window(QWidget):
    closed = Signal()

    def __init__(self, controller: Controller, port: str) -> None:
        super().__init__()
        self.setStyleSheet(STYLE)
        self.history = History()
        self.worker = worker = Worker(controller, port, self.history)
        self.analyst = Analyst(self.history)
        self.state: State | None = None
        self.findings: Findings | None = None
        self._connected, self._busy, self._drawn = False, False, 0

        self.top, self.banner = TopBar(worker, port), Banner(worker)
        self.bottom, self.readouts = BottomBar(worker, self.analyst), Readouts()
        self.oscillator, self.recording = CalibrationCard(worker), RecordCard(worker)
        self.form = PotentialForm(worker)
        self.trace, self.portrait = TracePlot(), PortraitPlot()
        self.spectrum, self.potential = SpectrumPlot(), PotentialPlot()
        self._lay_out()
        self._allow_controls()

        worker.changed.connect(self._show_state)
        worker.progressed.connect(self._show_progress)
        worker.broke.connect(self._show_break)
        self.analyst.found.connect(self._show_findings)
        self.form.rescaled.connect(self._redraw)
        self.form.requested.connect(self.bottom.forget)
        self.bottom.clear_button.clicked.connect(self.bottom.forget)
        self._frames = QTimer(self, interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self._frames.timeout.connect(self._draw_frame)
        self._ticks = QTimer(self, interval=_READOUT_MS)
        self._ticks.timeout.connect(self._show_stream)

    def start(self) -> None:
        self.show()
        for part in (self.worker, self.analyst, self._frames, self._ticks):
            part.start()

    def closeEvent(self, event: QCloseEvent) -> None:
        self._frames.stop()
        self._ticks.stop()
        self.worker.close()
        self.analyst.close()
        event.accept()
        self.closed.emit()

    def _lay_out(self) -> None:
        self.controls = QWidget()
        column = QVBoxLayout(self.controls)
        column.setContentsMargins(0, 0, 0, 0)
        for card in (self.oscillator, self.form, self.recording):
            column.addWidget(card)
        column.addStretch()
        side = QScrollArea(widgetResizable=True)
        side.setFrameShape(QFrame.Shape.NoFrame)
        side.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        side.setFixedWidth(284)
        side.setWidget(self.controls)

        upper, lower, live, middle = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(), QHBoxLayout()
        upper.addWidget(self.trace, 2)
        upper.addWidget(self.portrait, 1)
        lower.addWidget(self.spectrum, 1)
        lower.addWidget(self.potential, 1)
        live.addWidget(self.readouts)
        live.addLayout(upper, 1)
        live.addLayout(lower, 1)
        middle.addWidget(side)
        middle.addLayout(live, 1)
        whole = QVBoxLayout(self)
        whole.addWidget(self.top)
        whole.addWidget(self.banner)
        whole.addLayout(middle, 1)
        whole.addWidget(self.bottom)
        for layout in (column, upper, lower, live, middle, whole):
            layout.setSpacing(8)
        self.resize(*_SIZE)

    def _allow_controls(self) -> None:
        # A recording holds one set of settings, so they stay as they are while it runs.
        for widget in (self.controls, self.bottom.clear_button):
            widget.setEnabled(self._connected and not self._busy)

    def _show_state(self, state: State) -> None:
        self.state, self.findings, self._connected = state, None, True
        self.banner.hide()
        for part in (self.top, self.oscillator, self.form, self.readouts):
            part.show_state(state)
        simulated = "" if self.top.badge.isHidden() else " (simulated)"
        self.setWindowTitle(f"doublewell panel{simulated}")
        self._allow_controls()
        self._redraw()

    def _show_progress(self, stage: str, fraction: float | None) -> None:
        self._busy = bool(stage)
        self.bottom.show_progress(stage, fraction)
        self._allow_controls()

    def _show_break(self, reason: str) -> None:
        self._connected = False
        self.banner.explain(reason)
        self.top.show_output("The output is unknown", "bad")
        self._allow_controls()
        self._show_stream()

    def _show_stream(self) -> None:
        self.readouts.show_stream(self.history, connected=self._connected)

    def _show_findings(self, findings: Findings) -> None:
        if findings.state is self.state:
            self.findings = findings
            self._draw_findings()

    def _redraw(self) -> None:
        self.trace.reset()
        self.portrait.reset()
        self._drawn = 0
        self._draw_findings()

    def _draw_findings(self) -> None:
        scale = Scale.of(self.state, self.form.unit) if self.state else Scale()
        self.readouts.show_findings(self.findings)
        self.spectrum.draw(self.findings, scale)
        self.potential.draw(self.findings, scale)

    def _draw_frame(self) -> None:
        received = self.history.received
        if received == self._drawn or self.isMinimized():
            return
        latest = self.history.latest(self.trace.span.currentData())
        if latest and len(latest[0]) and latest[1] is self.state:
            self._drawn = received
            scale = Scale.of(latest[1], self.form.unit)
            self.trace.draw(*latest, scale)
            self.portrait.draw(*latest, scale)
