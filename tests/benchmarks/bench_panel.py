"""The panel's frame rate and loss at 50,000 samples/s, beside one bare pyqtgraph curve.

The emulator runs in a process of its own behind a pseudo-terminal, so that, like a board, it does
not wait for the panel. The panel shows a double well, analyses it and records it meanwhile.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer

import doublewell as dw
from doublewell.panel.app import open_panel
from doublewell.panel.display import start_qt
from doublewell_sim.truth import true_calibration

URL = "sim://?clock=1e6&seed=1"
SECONDS, RATE, TARGET_FRAMES = 10, 50e3, 20


class Frames(QObject):
    """Counts the times that a plot is painted with data that it has not shown before."""

    def __init__(self, view, curve):
        super().__init__()
        self.times, self._curve, self._shown = [], curve, None
        view.viewport().installEventFilter(self)

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint and self._curve.yData is not self._shown:
            self._shown = self._curve.yData
            self.times.append(time.monotonic())
        return False


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(name, view, curve, seconds):
    frames, start, cpu = Frames(view, curve), time.monotonic(), time.thread_time()
    wait(seconds)
    rate = len(frames.times) / (time.monotonic() - start)
    cost = (time.thread_time() - cpu) / len(frames.times)
    print(
        f"{name:<28}{rate:5.1f} frames/s, {1e3 * cost:4.1f} ms of CPU each, "
        f"longest pause {1e3 * np.diff(frames.times).max():.0f} ms"
    )
    return rate


def baseline():
    view, timer = pg.PlotWidget(), QTimer(interval=33, timerType=Qt.TimerType.PreciseTimer)
    curve = pg.PlotCurveItem()
    view.addItem(curve)
    view.setRange(xRange=(0, 1000), yRange=(-1, 1))
    view.resize(660, 230)
    view.show()
    timer.timeout.connect(lambda: curve.setData(np.sin(np.arange(1000) / 6 + time.monotonic())))
    timer.start()
    measure("baseline: one bare curve", view, curve, 2)
    timer.stop()
    view.close()


@contextmanager
def emulator():
    command = [sys.executable, "-m", "doublewell", "emulate", URL]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.stdout.readline().decode().strip()
        finally:
            process.terminate()


def main():
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    start_qt()
    baseline()
    with dw.connect(URL) as twin:
        calibration = true_calibration(twin)
    with emulator() as port, dw.connect(port) as ctl, tempfile.TemporaryDirectory() as folder:
        ctl.calibration = calibration
        ctl.double_well(1.0)
        path, analyses = Path(folder, "run.h5"), []
        with open_panel(ctl, port) as window:
            wait(2)
            window.worker.record(path, 10 * SECONDS)
            wait(0.5)
            window.analyst.found.connect(analyses.append)
            start, before, cpu = time.monotonic(), window.history.received, time.process_time()
            frames = measure("panel", window.live.trace.view, window.live.trace.position, SECONDS)
            elapsed = time.monotonic() - start
            pace = (window.history.received - before) / elapsed
            load = (time.process_time() - cpu) / elapsed
        recorded = dw.load(path)
    lost = window.history.lost + recorded.lost
    print(
        f"{pace:,.0f} samples/s taken, {len(recorded):,} recorded, {lost} lost; "
        f"{len(analyses)} analyses; {load:.0%} of one core"
    )
    met = frames >= TARGET_FRAMES and pace > 0.98 * RATE and not lost and len(analyses) > 0
    print(
        f"target, {TARGET_FRAMES} frames/s at {RATE:,.0f} samples/s with none lost:",
        "met" if met else "MISSED",
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
