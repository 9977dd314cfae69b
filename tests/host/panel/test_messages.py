"""How Health, Messages and the bars word and lay out what they are told."""

import dataclasses
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from PySide6.QtWidgets import QCheckBox

import doublewell as dw
from doublewell.panel.engine import tasks
from doublewell.panel.views.messages import Log
from doublewell.panel.views.theme import INK, RED, STYLE, ElidedLabel, sentence
from doublewell.support.warning import WarningText
from doublewell.tracking.criteria import Check
from doublewell_sim.truth import true_calibration

MISFIT = Check(
    problems=("Q is not the calibration's",),
    drifted=False,
    rest=dw.Estimate(0.1, 0.01, "σ0"),
    **dict.fromkeys(("gain", "f0", "q", "sigma0", "noise", "delay")),
    theta=dw.Estimate(0.988, 0.004),
    tilt=dw.Estimate(0.2, 0.01, "kT"),
    potential="wells at ±1 σ0",
    seconds=1.0,
)


def colour(browser, words):
    return browser.document().find(words).charFormat().foreground().color().name()


def place(browser, words):
    cursor = browser.document().find(words)
    cursor.setPosition(cursor.selectionStart())
    return browser.cursorRect(cursor)


def test_health_puts_what_is_wrong_first_and_explains_its_rows(panel):
    user = panel()
    view = user.look_at(user.window.health)
    values, changes = view.values.text, view.changes.text
    assert not view.check_button.isEnabled() and "Calibrate, or Load" in changes.toPlainText()
    user.until(lambda: view.changes.height() < view.values.height() / 4)

    moment = datetime(2026, 3, 4, 5, 6, tzinfo=UTC)
    doubt = WarningText("poor_fit", "a <b>long</b> doubt " * 20)
    known = dataclasses.replace(
        true_calibration(user.ctl), warnings=(doubt,), date=moment.isoformat()
    )
    user.window.worker.use_calibration(known)
    user.until(view.check_button.isEnabled)
    assert values.toPlainText().split()[:3] == ["Warning", "A", "<b>long</b>"]
    assert colour(values, "doubt") == RED and place(values, "quality factor").x() < 350
    local = time.localtime(moment.timestamp())
    assert view.values.caption.text() == time.strftime("of %Y-%m-%d %H:%M", local)
    view.show_product(dataclasses.replace(known, date="last Monday"))
    assert view.values.caption.text() == "of last Monday"

    view.show_product(MISFIT)
    assert colour(changes, "Q is not") == RED and "0.988" not in changes.toPlainText()
    assert "could not measure the quality factor" in changes.toPlainText()
    view.show_product(dataclasses.replace(MISFIT, drifted=True))
    assert "expected θ\n0.988 ± 0.004\nnot measured" in changes.toPlainText()


def test_a_failed_check_leaves_its_problem_to_health():
    controller, made = SimpleNamespace(check=lambda **_: MISFIT), []
    with pytest.raises(dw.CalibrationError, match=r"^the check found a problem, which Health"):
        tasks.check(tone=False).work(controller, lambda *_: None, made.append)
    assert made == [MISFIT]


def test_refusals_warnings_and_good_news_are_told_apart(panel):
    user = panel()
    window, log = user.window, user.window.messages.log
    user.submit(user.look_at(window.protocol).tau, "soon")
    (line,) = log.toPlainText().splitlines()
    assert "\tRefused\t" in line and line.endswith("See the field “τ”.")
    window.worker.perform(tasks.check(tone=False))
    user.until(lambda: "This needs a calibration: Calibrate, or Load one." in log.toPlainText())
    window.worker.report(dw.SettingError("too far"))
    window.worker.warned.emit("a doubt")
    window.worker.said.emit("Calibrated.")
    kinds = [line.split("\t")[1] for line in log.toPlainText().splitlines()]
    assert kinds == ["Refused", "Failed", "Refused", "Warning", ""]
    assert (colour(log, "doubt"), colour(log, "Calibrated")) == (RED, INK)
    bottom = window.bottom
    assert (bottom.warning.text(), bottom.message.text()) == ("A doubt.", "Calibrated.")
    assert window.tabs.bar.tabText(len(window.views) - 1) == "⚠ Messages (2)"


def test_the_log_wraps_in_its_column_and_keeps_to_its_end(qtbot):
    qtbot.addWidget(log := Log())
    log.add("Warning", "first " + "word " * 200 + "\nlast")
    log.resize(400, 100)
    log.show()
    assert place(log, "last").x() == place(log, "first").x() > place(log, "Warning").x()
    bar = log.verticalScrollBar()
    assert bar.value() == bar.maximum() > 0
    bar.setValue(0)
    log.add("", "more")
    assert bar.value() == 0


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (
            "an alarm was raised at 0.24 s: the calibration no longer fits: Q is off: by 9 %",
            "An alarm was raised at 0.24 s. The calibration no longer fits. Q is off: by 9 %.",
        ),
        ("look at `response()`", "Look at the Response view."),
        ("make a potential, or call `track`", "Make a potential."),
        ("pick one with `f0_near`", "Pick one with “doublewell calibrate --f0-near”."),
        ("a.csv: line 3: no number", "a.csv: line 3: no number."),
    ],
)
def test_the_librarys_messages_are_worded_for_the_window(text, shown):
    assert sentence(text) == shown


def test_a_long_name_has_an_ellipsis(qtbot):
    qtbot.addWidget(name := ElidedLabel())
    name.setText("<b>" + "port" * 50)
    name.resize(200, 20)
    name.show()
    assert "…" in name.text() and "&lt;b&gt;" + "port" * 50 in name.toolTip()


def test_a_ticked_box_has_a_tick(qtbot):
    qtbot.addWidget(box := QCheckBox(checked=True, styleSheet=STYLE))
    picture = box.grab().toImage()
    x, y = range(3, 10), range(picture.height() // 2 - 3, picture.height() // 2 + 4)
    reds = [picture.pixelColor(i, j).red() for i in x for j in y]
    assert min(reds) < 50 and max(reds) > 200
