"""Each view's frame rate and the loss at 50,000 samples/s, beside one bare pyqtgraph curve.

The emulator runs in a process of its own behind a pseudo-terminal, so that, like a board, it does
not wait for the panel. The panel shows a double well, tracks, analyses and records it meanwhile.
A view whose plots stand still is measured while one of them is dragged to and fro.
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

URL = "sim://?clock=1e6&seed=1"
SECONDS, RATE, TARGET_FRAMES = 4, 50e3, 25
DAY = 86_400


class Frames(QObject):
    """Counts the times that a plot is painted with data or a range that it has not shown before."""

    def __init__(self, view, curve):
        super().__init__()
        self.times, self._view, self._curve, self._shown = [], view, curve, (None, None)
        view.viewport().installEventFilter(self)

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            data, limits = self._curve.yData, self._view.viewRange()
            if data is not self._shown[0] or limits != self._shown[1]:
                self._shown = data, limits
                self.times.append(time.monotonic())
        return False


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(name, view, curve, seconds):
    frames, start, cpu = Frames(view, curve), time.monotonic(), time.thread_time()
    wait(seconds)
    view.viewport().removeEventFilter(frames)
    rate = len(frames.times) / (time.monotonic() - start)
    cost = (time.thread_time() - cpu) / len(frames.times)
    print(
        f"{name:<28}{rate:5.1f} frames/s, {1e3 * cost:4.1f} ms of CPU each, "
        f"longest pause {1e3 * np.diff(frames.times).max():.0f} ms"
    )
    return rate


def measure_dragged(name, plot, curve):
    timer = QTimer(interval=33, timerType=Qt.TimerType.PreciseTimer)
    box = plot.view.getViewBox()
    step = np.ptp(box.viewRange()[1]) / 100
    timer.timeout.connect(lambda: box.translateBy(y=step * np.sin(5 * time.monotonic())))
    timer.start()
    rate = measure(name, plot.view, curve, SECONDS)
    timer.stop()
    return rate


def look_at(window, view):
    window.tabs.bar.setCurrentIndex(window.views.index(view))
    wait(0.5)
    return view


def streaming_views(window):
    trace = look_at(window, window.live).trace
    yield measure("live", trace.view, trace.position, SECONDS)
    scope = look_at(window, window.scope).plot
    yield measure("scope", scope.view, scope.position, SECONDS)
    spectrum = look_at(window, window.spectrum).plot
    yield measure_dragged("spectrum", spectrum, spectrum.measured)
    theta = look_at(window, window.drift).theta
    for second, noise in enumerate(np.random.default_rng(1).normal(size=DAY)):
        theta.add(time.time() + second, 1 + 0.03 * noise, 0.03)
    wait(0.5)
    yield measure_dragged("drift, with a day's points", theta, theta.line)
    size = look_at(window, window.response).bode.size
    yield measure_dragged("response", size, size.model)
    noise = look_at(window, window.fit).noise
    yield measure_dragged("fit", noise, noise.model)


def protocol_view(window):
    view = look_at(window, window.protocol)
    view.tau.follow(0.002)
    view.cycles.follow(100_000)
    view.run_button.click()
    while not view.work.columns:
        wait(0.2)
    return measure("protocol, running", view.work.view, view.work.bars, SECONDS)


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
        twin.calibration = calibration = twin.calibrate(seconds=2)
        response = twin.response(seconds=1)
    with emulator() as port, dw.connect(port) as ctl, tempfile.TemporaryDirectory() as folder:
        ctl.calibration = calibration
        ctl.double_well(1.0)
        path, analyses = Path(folder, "run.h5"), []
        with open_panel(ctl, port) as window:
            window.response.show_product(response)
            wait(2)
            window.worker.record(path, DAY)
            wait(0.5)
            window.analyst.found.connect(analyses.append)
            start, before, cpu = time.monotonic(), window.history.received, time.process_time()
            frames = min(streaming_views(window))
            elapsed = time.monotonic() - start
            pace = (window.history.received - before) / elapsed
            load = (time.process_time() - cpu) / elapsed
            window.worker.cancel()
            frames = min(frames, protocol_view(window))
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
