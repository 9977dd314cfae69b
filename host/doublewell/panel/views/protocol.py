"""Runs a protocol, and shows its work as the cycles come in."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QFileDialog, QHBoxLayout

from ... import DoublewellError, Protocol, ProtocolResult, SettingError
from ...protocols import erasure
from ...support.arrays import Array
from ..engine import tasks
from ..engine.worker import Worker
from .cards import TableCard, button
from .fields import Menu, Number
from .plot import DASHED, Plot
from .saving import save_as
from .theme import AMBER, BLUE, GREEN, INK, MUTED, ORANGE, RED, sentence
from .view import View

_COLOURS = (BLUE, ORANGE, GREEN, RED, AMBER, INK, MUTED)
_MOST_BINS = 80
_MOST_CYCLES = 1e9


class ControlsPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Protocol")
        self._lines = [(self.key("", each), self.curve(each, width=1.5)) for each in _COLOURS]
        self.allow_zoom()
        self.name_axes(left="control", bottom="time (ms)")

    def draw(self, protocol: Protocol | None) -> None:
        controls = protocol.arrays() if protocol else {"t": np.empty(0)}
        t = 1e3 * controls.pop("t")
        used = {name: c for name, c in controls.items() if c.any()}
        self.columns = {"t (ms)": t, **used} if protocol else {}
        for key, curve in self._lines:
            key.hide()
            curve.setData([], [])
        for (key, curve), (name, values) in zip(self._lines, used.items(), strict=False):
            key.setText(f"— {name}")
            key.show()
            curve.setData(t, values)


class WorkPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Work")
        self.caption = self.key("", ORANGE)
        fill = pg.mkColor(BLUE)
        fill.setAlpha(70)
        self.bars = pg.PlotCurveItem(pen=BLUE, brush=fill, fillLevel=0)
        self.view.addItem(self.bars)
        self._mean = self.curve(ORANGE, style=DASHED, width=1.5)
        self.allow_zoom()
        self.name_axes(left="cycles", bottom="W (kT)")
        self.show_scales(False)

    def draw(self, works: Array) -> None:
        self.show_scales(bool(len(works)))
        if not len(works):
            self.columns = {}
            self.caption.setText("")
            self.bars.setData([], [], stepMode=None)
            self._mean.setData([], [])
            return
        counts, edges = np.histogram(works, int(np.clip(np.sqrt(len(works)), 8, _MOST_BINS)))
        centres = (edges[1:] + edges[:-1]) / 2
        self.columns = {"W of each cycle (kT)": works, "bin (kT)": centres, "cycles": counts}
        self.bars.setData(edges, counts, stepMode="center")
        self._mean.setData(np.full(2, works.mean()), np.array([0, 1.05 * counts.max()]))
        self.caption.setText(f"- - the mean of {len(works):,}: {works.mean():.2f} kT")


class ProtocolView(View):
    def __init__(self, worker: Worker) -> None:
        super().__init__("Protocol")
        self._worker = worker
        self._file: Path | None = None
        self._works: list[Array] = []
        self._drawn = True
        self.result: ProtocolResult | None = None
        self.kind = Menu({"erasure": "Erasure", "file": "From a file…"})
        self.kind.setMinimumContentsLength(9)
        self.tau = Number("τ", "s", "The time of each of the two ramps", step=1e-3).in_a_row(70)
        self.x1 = Number("x1", "σ0", "The wells are at ±x1").in_a_row(60)
        self.cycles = Number("cycles", "", "Stop ends it sooner", step=100).in_a_row(60)
        self.pace = Menu({"rested": "From equilibrium", "continuous": "Back to back"})
        self.pace.setMinimumContentsLength(11)
        self.run_button = button("Run", self._run, "main")
        self.run_button.setToolTip("Turns the output on, and plays the cycles")
        self.save_button = button("Save…", self._save)
        self.save_button.setEnabled(False)
        self.controls, self.work = ControlsPlot(), WorkPlot()
        self.summary = TableCard("Result")
        self.summary.header.addWidget(self.save_button)
        self.starters += [self.kind, self.tau, self.x1, self.cycles, self.pace, self.run_button]
        self.add_controls(*self.starters, None)
        plots = QHBoxLayout()
        plots.addWidget(self.controls, 2)
        plots.addWidget(self.work, 3)
        self.body.addLayout(plots, 3)
        self.body.addWidget(self.summary, 2)
        for field, value in ((self.tau, 0.005), (self.x1, 5.0), (self.cycles, 500)):
            field.follow(value)
            field.entered.connect(self._plan)
        self.kind.activated.connect(self._choose)
        self._plan()

    def show_product(self, product: object) -> None:
        if isinstance(product, tasks.NewWorks):
            self._works.append(product.values)
            self._drawn = False
        elif isinstance(product, ProtocolResult):
            self.result, self._works, self._drawn = product, [product.works], False
            self.summary.put(product)
            self.save_button.setEnabled(True)

    def draw_frame(self) -> None:
        if not self._drawn:
            self._drawn, self._works = True, [np.concatenate([[], *self._works])]
            self.work.draw(self._works[0])

    def _choose(self) -> None:
        if self.kind.currentData() == "file":
            title = "A table of t (s), and of the controls"
            if name := QFileDialog.getOpenFileName(self, title, str(self._file or ""))[0]:
                self._file = Path(name)
                self.kind.setItemText(self.kind.currentIndex(), f"{self._file.name}…")
            elif self._file is None:
                self.kind.setCurrentIndex(0)
        for field in (self.tau, self.x1):
            field.setVisible(self.kind.currentData() == "erasure")
        self._plan()

    def _plan(self) -> Protocol | None:
        """Draw what Run would play. A file is read anew each time, so that it can be edited."""
        protocol = None
        try:
            if self._file and self.kind.currentData() == "file":
                protocol = Protocol.from_file(self._file)
            else:
                protocol = erasure(self.tau.accept(), x1=self.x1.accept())
        except DoublewellError as error:
            self._worker.warned.emit(sentence(str(error)))
        self.controls.draw(protocol)
        return protocol

    def _run(self) -> None:
        with suppress(SettingError):
            cycles = self.cycles.accept("cycles", 1, _MOST_CYCLES)
            if protocol := self._plan():
                self.result, self._works, self._drawn = None, [], False
                self.work.state = self.controls.state = self.state
                self.save_button.setEnabled(False)
                self.summary.put("It comes with its errors when the run ends, or is stopped.")
                continuous = self.pace.currentData() == "continuous"
                self._worker.perform(tasks.run(protocol, cycles, continuous=continuous))

    def _save(self) -> None:
        if self.result is not None:
            save_as(self, self._worker, "the cycles", "cycles.csv", self.result.save)
