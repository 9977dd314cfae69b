"""Long work, the Off button, and a link that breaks."""

import sys
import threading
from contextlib import contextmanager

import pytest

import doublewell as dw
from doublewell.panel.engine.requests import Made
from doublewell_sim.emulator.terminal import PseudoTerminal
from doublewell_sim.port import open_port
from doublewell_sim.truth import true_calibration


def well(ctl):
    ctl.set(v1=0.0625, lockup=200e-6)
    ctl.enable()


def record(user, path, length):
    user.will_pick(path)
    user.type(user.window.recording.length, length)
    user.click(user.window.recording.record_button)


def test_a_recording_has_the_length_and_the_settings_of_the_moment(panel, tmp_path):
    user = panel(calibrated=True, prepare=well)
    record(user, tmp_path / "run.h5", "-1")
    assert "must be from" in user.window.recording.length.refusal.text()
    record(user, tmp_path / "absent" / "run.h5", "1")
    user.told("does not exist")
    user.enter("x0", "0.5")
    record(user, tmp_path / "run.h5", "123ms")
    user.told("Recorded 123 ms")
    kept = dw.load(tmp_path / "run.h5")
    assert (kept.start, len(kept), kept.lost) == (0, 6150, 0)
    assert kept.settings["x0"] == pytest.approx(0.025, rel=0.01) and kept.calibration.q == 10


@pytest.mark.parametrize("ending", ["stop", "off", "close"])
def test_a_recording_cut_short_is_kept(panel, tmp_path, ending):
    user = panel(prepare=well)
    window = user.window
    record(user, tmp_path / "run.h5", "20")
    user.until(lambda: window.bottom.bar.value() > 2)
    assert not window.controls.isEnabled()
    if ending == "close":
        window.close()
    else:
        user.click(window.top.off_button if ending == "off" else window.bottom.cancel_button)
        user.told("Recorded")
        assert user.ctl.settings.enabled == (ending == "stop") and window.controls.isEnabled()
    kept = dw.load(tmp_path / "run.h5")
    assert 2000 < len(kept) < 1e6 and not kept.lost


def test_off_does_not_wait_for_work_and_outlasts_it(panel):
    user = panel(prepare=well)
    started, release, later = threading.Event(), threading.Event(), []

    def stuck(ctl):
        started.set()
        release.wait()
        ctl.enable()
        return Made()

    user.window.worker.apply(stuck)
    user.window.worker.apply(later.append)
    try:
        user.until(started.is_set)
        user.click(user.window.top.off_button)
        user.until(lambda: not user.ctl.settings.enabled)
    finally:
        release.set()
    user.until(lambda: "is off" in user.window.top.output.text())
    assert not user.ctl.settings.enabled and not later


@pytest.mark.parametrize("button", ["stop", "off"])
def test_a_calibration_is_cancelled_with_the_settings_kept(panel, button):
    user = panel(prepare=well)
    window = user.window
    user.click(window.oscillator.calibrate_button)
    user.until(lambda: window.bottom.stage.text() not in ("", "Calibrating"))
    user.until(lambda: window.live.trace.state and window.live.trace.state.borrowed)
    assert window.live.trace.columns["x (V)"].any() and window.findings is None
    user.click(window.top.off_button if button == "off" else window.bottom.cancel_button)
    user.told("Cancelled")
    received = window.history.received
    user.until(lambda: window.history.received > received and window.controls.isEnabled())
    settings = user.ctl.settings
    assert (settings.enabled, settings.v1, user.ctl.calibration) == (False, 0.0625, None)


@pytest.mark.verify
def test_calibrating_brings_sigma0(panel):
    user = panel()
    user.click(user.window.oscillator.calibrate_button)
    user.until(lambda: user.window.state and user.window.state.calibration)
    found = user.window.state.calibration
    assert found.f0 == pytest.approx(1270, abs=4 * found.f0.error)
    user.type(user.form.numbers["x1"], "1")
    user.apply()
    theta = user.findings(2).analysis.theta
    assert theta == pytest.approx(1, abs=4 * theta.error)


def test_a_calibration_is_loaded_and_saved(panel, tmp_path):
    user = panel()
    card, path = user.window.oscillator, tmp_path / "cal.json"
    path.write_text("{")
    user.will_pick(path)
    user.click(card.load_button)
    user.told("cal.json")
    true_calibration(user.ctl).save(path, overwrite=True)
    user.click(card.load_button)
    user.until(lambda: user.form.unit == "σ0")
    user.will_pick(tmp_path / "copy.json")
    user.click(card.save_button)
    assert dw.Calibration.load(tmp_path / "copy.json").f0 == 1270


@contextmanager
def plugged_in(machine, path):
    stop = threading.Event()
    with PseudoTerminal(machine) as terminal:
        path.symlink_to(terminal.path)
        server = threading.Thread(target=terminal.serve, args=(stop,))
        server.start()
        try:
            yield
        finally:
            stop.set()
            server.join()
            path.unlink()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_broken_link_is_shown_and_mended(panel, tmp_path):
    machine, path = open_port("sim://?clock=1e6").machine, tmp_path / "port"
    with plugged_in(machine, path):
        user = panel(port=str(path), prepare=well)
        window = user.window
        record(user, tmp_path / "run.h5", "20")
        user.until(lambda: window.bottom.bar.value() > 2)
    user.until(window.banner.isVisible)
    assert str(path) in window.banner.reason.text() and "unknown" in window.top.output.text()
    assert window.readouts.link.figure.text() == "down" and not window.controls.isEnabled()
    assert len(dw.load(tmp_path / "run.h5")) > 2000
    user.click(window.top.off_button)
    user.until(lambda: "could NOT be turned off" in window.banner.reason.text())

    with plugged_in(machine, path):
        received = window.history.received
        user.click(window.banner.reconnect_button)
        user.until(lambda: window.history.received > received and window.banner.isHidden())
        assert "is on" in window.top.output.text() and user.shown()["v1"] == "62.5 mV"
        window.close()
