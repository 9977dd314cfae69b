"""What the controls do to the device, which is asked directly."""

import pytest
from PySide6.QtCore import Qt

SIGMA0, GAIN = 0.05, 0.8


def running(ctl):
    ctl.set(x0=0.015625, v1=0.0625, hysteresis=0.0078125, lockup=150e-6, cutoff=20e3)
    ctl.enable()


def test_opening_and_closing_change_nothing(panel, monkeypatch):
    before = []
    user = panel(prepare=lambda ctl: (running(ctl), before.append(ctl.settings)))
    shown = user.shown()
    assert float(shown.pop("cutoff").removesuffix(" kHz")) == pytest.approx(20, rel=1e-3)
    assert shown == {
        "v1": "62.5 mV",
        "x0": "15.625 mV",
        "hysteresis": "7.8125 mV",
        "lockup": "150 µs",
    }
    assert user.form.source.value() == "filter"
    assert "is on" in user.window.top.output.text()
    assert user.window.top.badge.isVisible() and "simulated" in user.window.windowTitle()

    closed = []
    with monkeypatch.context() as patch:
        patch.setattr(user.ctl, "close", lambda: closed.append(user.ctl.settings))
        user.window.close()
    assert closed == before


def test_volts_are_set_with_the_output_left_off(panel):
    user = panel()
    assert not user.form.units.isEnabled()
    user.enter("v1", "60mV")
    user.enter("lockup", "0.2ms")
    settings = user.ctl.settings
    assert (settings.lockup, settings.enabled) == (200e-6, False)
    assert settings.v1 != 0.06 and settings.v1 == pytest.approx(0.06, abs=2**-14)
    assert user.shown()["v1"] == "60 mV"
    assert f"{1e3 * settings.v1:.5g} mV" in user.form.numbers["v1"].editor.toolTip()

    user.choose(user.form.source.editor, "filter")
    user.apply()
    assert "needs a cutoff" in user.form.numbers["cutoff"].refusal.text()
    user.enter("cutoff", "30k")
    user.press(user.form.numbers["x0"], Qt.Key.Key_Down)
    user.apply()
    settings = user.ctl.settings
    assert (settings.cutoff, settings.x0) == pytest.approx((30e3, -1e-3), rel=0.01)
    assert settings.enabled


def test_what_was_typed_gives_way_to_a_change_from_elsewhere(panel):
    user = panel()
    user.enter("v1", "60mV")
    user.ctl.set(v1=0.0625)
    user.until(lambda: user.shown()["v1"] == "62.5 mV")
    assert not user.form.numbers["v1"].editor.toolTip()


def test_a_refusal_stands_beside_its_field_and_nothing_is_applied(panel):
    user = panel(prepare=running)
    before, shown = user.ctl.settings, user.shown()
    user.type(user.form.numbers["lockup"], "100us")
    for name, text, reason in [
        ("x0", "5", "from -1 V to 1 V, not 5 V"),
        ("v1", "<b>", "'<b>' is not a finite number"),
        ("hysteresis", "3us", "not a finite number in V"),
        ("cutoff", "1GHz", "not 1 GHz"),
    ]:
        field = user.enter(name, text)
        assert field.refusal.isVisible() and reason in field.refusal.text()
        assert user.ctl.settings == before
        user.press(field, Qt.Key.Key_Escape)
        assert user.shown() == shown and not field.refusal.isVisible()


def test_sigma0_goes_through_the_tuning_and_only_the_button_turns_on(panel):
    user = panel("&gain=-0.8&offset=0.1", calibrated=True)
    assert user.shown()["x0"] == "0 σ0"
    user.enter("x0", "0.25")
    user.enter("x1", "1.5")
    assert not user.ctl.settings.enabled and "output is off" in user.form.message.text()
    user.apply()
    settings = user.ctl.settings
    assert (settings.enabled, settings.source) == (True, "observer")
    assert (settings.v1, settings.x0, settings.input_offset, settings.lockup) == pytest.approx(
        (-1.5 * SIGMA0 / GAIN, 0.25 * SIGMA0, 0.1, 1 / (4 * 1270)), rel=0.005
    )
    assert "Expected θ" in user.form.message.text()
    assert (user.shown()["x1"], user.shown()["x0"]) == ("1.5 σ0", "0.25 σ0")

    user.enter("hysteresis", "0.05")
    assert not user.form.automatic.isChecked()
    user.enter("x1", "1")
    assert user.ctl.settings.hysteresis == pytest.approx(0.05 * SIGMA0, rel=0.01)
    assert "must be from 0 to" in user.enter("x1", "99").refusal.text()

    user.choose(user.form.units, "V")
    assert user.shown()["v1"] == "-62.5 mV"
    for source in ("adc", "observer"):
        user.choose(user.form.source.editor, source)
        user.apply()
        assert user.ctl.settings.source == source


def test_every_ready_made_potential_can_be_made(panel):
    user = panel(calibrated=True)
    for shape in user.form.parameters:
        user.choose(user.form.shape.editor, shape)
        user.apply()
        assert "Expected θ" in user.form.message.text(), shape
        assert user.ctl.settings.table and user.form.shape.value() == shape
    barrier = user.form.parameters["washboard"]["barrier"]
    user.type(barrier, "-1")
    user.press(barrier)
    assert "must be from" in barrier.refusal.text()
    user.choose(user.form.shape.editor, "double_well")
    user.enter("x1", "1")
    assert not user.ctl.settings.table


@pytest.mark.parametrize(
    ("text", "reason"), [("x,U\n1,one\n", "u.csv"), ("x (nm),U (kT)\n-1,1\n0,0\n1,1\n", "in nm")]
)
def test_a_bad_file_is_explained(panel, tmp_path, text, reason):
    user = panel(calibrated=True)
    (tmp_path / "u.csv").write_text(text)
    user.will_pick(tmp_path / "u.csv")
    user.choose(user.form.shape.editor, "file")
    user.apply()
    assert reason in user.form.shape.refusal.text()
    assert not user.ctl.settings.enabled


def test_a_table_that_was_found_running_is_left_alone(panel):
    user = panel(calibrated=True, prepare=lambda ctl: ctl.potential(lambda x: x**2))
    before = user.ctl.settings
    assert user.form.shape.editor.currentText() == "The device's table"
    user.click(user.window.top.off_button)
    user.until(lambda: not user.window.state.settings.enabled)
    user.apply()
    assert user.ctl.settings == before
    user.findings(0.1)
    assert len(user.window.live.potential.measured.dots.data) and not len(
        user.window.live.potential.asked.xData
    )
