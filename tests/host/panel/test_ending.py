"""However the window goes, a tone or a protocol does not outlive it."""

import itertools
import signal

import pytest
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QFileDialog

import doublewell as dw
from doublewell.panel.app import run
from doublewell.panel.window import Window
from doublewell_sim.truth import use_true_parameters

PORT = "sim://?clock=1e6&seed=1"
STARTERS = {
    "calibration": lambda window: window.oscillator.calibrate_button,
    "response": lambda window: window.response.measure_button,
    "check": lambda window: window.health.check_button,
    "protocol": lambda window: window.protocol.run_button,
}


def signal_behind_a_dialog(window):
    QTimer.singleShot(50, lambda: signal.raise_signal(signal.SIGTERM))
    QFileDialog.getSaveFileName(window, options=QFileDialog.Option.DontUseNativeDialog)


ENDINGS = {
    "close": Window.close,
    "SIGTERM": lambda _window: signal.raise_signal(signal.SIGTERM),
    "dialog": signal_behind_a_dialog,
}


QUICK = [("calibration", "SIGTERM"), ("response", "close"), ("protocol", "dialog")]
SLOW = [
    pytest.param(*case, marks=pytest.mark.verify)
    for case in itertools.product(STARTERS, ("close", "SIGTERM"))
    if case not in QUICK
]


@pytest.mark.parametrize(("work", "ending"), [*QUICK, *SLOW])
def test_the_output_ends_at_zero_and_the_terminal_says_so(qapp, monkeypatch, capsys, work, ending):
    with dw.connect(PORT) as ctl, monkeypatch.context() as patch:
        use_true_parameters(ctl)
        patch.setattr(ctl, "close", lambda: None)  # The emulator would go with it.
        steps = []

        def act():
            (window,) = (w for w in qapp.topLevelWidgets() if type(w) is Window and w.isVisible())
            if not steps and window.state:
                steps.append("started")
                STARTERS[work](window).click()
            elif steps and ctl.status().running and ctl.settings.enabled:
                steps.append("ended")
                timer.stop()
                ENDINGS[ending](window)

        timer = QTimer(interval=20)
        timer.timeout.connect(act)
        timer.start()
        run(ctl, PORT)
        timer.stop()
        ctl.wait(0.01)
        status = ctl.status()
        assert steps == ["started", "ended"]
        assert (status.output, status.running, ctl.settings.enabled) == (0, False, False)
        assert not status.tripped and ctl.settings.watchdog == 0
    assert "Cancelled" in capsys.readouterr().err
