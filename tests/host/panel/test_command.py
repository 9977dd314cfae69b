"""`doublewell panel`, from the command line."""

import os
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner
from PySide6.QtCore import QTimer

import doublewell as dw
from doublewell.cli.main import cli
from doublewell.panel.window import Window
from doublewell_sim.truth import true_calibration


@pytest.mark.skipif(sys.platform in ("win32", "darwin"), reason="they always have a display")
@pytest.mark.parametrize(
    ("variables", "reason"),
    [({}, "needs a display"), ({"QT_QPA_PLATFORM": "absent"}, "cannot open its display")],
)
def test_no_display_is_one_clear_error(variables, reason):
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    env = {name: value for name, value in os.environ.items() if name not in screens} | variables
    command = [sys.executable, "-m", "doublewell", "panel", "--port", "sim://"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and reason in done.stderr and "Traceback" not in done.stderr


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyqtgraph", None)
    result = CliRunner().invoke(cli, ["panel"])
    assert result.exit_code == 1 and 'pip install ".[panel]"' in result.output


def test_a_wrong_port_or_calibration_opens_no_window(qapp, tmp_path):
    for option in ("--port", "--calibration"):
        result = CliRunner().invoke(cli, ["panel", option, str(tmp_path / "absent")])
        assert result.exit_code == 1 and "absent" in result.output


@pytest.mark.parametrize("flags", [[], ["--no-track"]])
def test_it_opens_with_a_calibration_and_ctrl_c_closes_it(qapp, tmp_path, flags):
    port, path, units = "sim://?clock=1e6", tmp_path / "cal.json", []
    with dw.connect(port) as ctl:
        true_calibration(ctl).save(path)
    handler = signal.getsignal(signal.SIGINT)

    def look():
        for window in qapp.topLevelWidgets():
            if isinstance(window, Window) and window.isVisible() and window.state:
                units.append((window.form.unit, window.drift.switch.isChecked()))
                timer.stop()
                signal.raise_signal(signal.SIGINT)

    timer = QTimer(interval=20)
    timer.timeout.connect(look)
    timer.start()
    result = CliRunner().invoke(cli, ["panel", "--port", port, "--calibration", str(path), *flags])
    assert (result.exit_code, units) == (0, [("σ0", not flags)])
    assert signal.getsignal(signal.SIGINT) is handler
