"""The scope's trigger, pause and cursors."""

from types import SimpleNamespace

import numpy as np
import pytest

import doublewell as dw
from doublewell.panel.engine.history import History
from doublewell.panel.engine.sweeps import Sweeper, Trigger

RATE = 1000


def swept(x, trigger, *, first, lost=()):
    """The trigger's sample number in each sweep, when `x` comes in blocks of 100."""
    history, zeros = History(), []
    history.restart(SimpleNamespace(switching=False))
    sweeper = Sweeper(history, trigger)
    for start in range(0, len(x), 100):
        index = np.setdiff1d(np.arange(start, start + 100), lost)
        arrays = dict.fromkeys(("x", "v", "output"), x[index])
        history.append(
            dw.Recording(index=index, **arrays, rate=RATE, start=start, stop=start + 100)
        )
        if start % 700 == 600 and (sweep := sweeper.next(first=first)):
            assert sweep.recording.stop - sweep.recording.start >= trigger.seconds * RATE
            zeros.append(sweep.zero * RATE)
    return zeros


@pytest.mark.parametrize(("kind", "edge"), [("rising", -0.75), ("falling", 0.75)])
@pytest.mark.parametrize("at", [30, 695, 701, 1234])
def test_one_spike_is_caught_once_wherever_it_falls(kind, edge, at):
    x = np.zeros(2100)
    x[at] = 4
    assert swept(x, Trigger(kind, 1.0, 0.05), first=False) == [pytest.approx(at + edge)]


def test_single_takes_the_first_trigger_and_a_gap_makes_none():
    x, trigger = np.zeros(700), Trigger("rising", 1.0, 0.05)
    x[[100, 300, 500]] = 2
    assert swept(x, trigger, first=True) == [pytest.approx(99.5)]
    assert swept(x, trigger, first=False) == [pytest.approx(499.5)]
    assert swept(x, trigger, first=True, lost=[99]) == [pytest.approx(299.5)]


def test_noise_on_a_falling_slope_is_no_rise():
    x = np.linspace(1, -1, 700) + 0.01 * (-1) ** np.arange(700)
    assert swept(x, Trigger("rising", 0.0, 0.05), first=True) == []


def test_it_triggers_pauses_and_reads_its_cursors(panel):
    user = panel("&offset=0.1", calibrated=True, prepare=lambda ctl: ctl.double_well(1.5))
    scope = user.look_at(user.window.scope)
    plot = scope.plot

    def single():
        user.click(scope.single_button)
        user.until(scope.pause_button.isChecked)
        return plot.columns.values()

    assert "not a finite number" in user.submit(scope.level, "high")
    user.submit(scope.level, "2.5")
    t, x, _ = single()
    assert np.interp(0, t, x) == pytest.approx(2.5) and x[t < 0][-1] < 2.5
    assert (t[0], t[-1]) == pytest.approx((-1.25, 3.75), abs=0.03)

    held, received = plot.sweep, user.window.history.received
    user.until(lambda: user.window.history.received > received + 10_000)
    assert plot.sweep is held
    scope.cursors.click()
    for cursor, ms in zip(plot.cursors.lines, (0, 0.5), strict=True):
        cursor.setValue(ms)
    rise = np.interp(0.5, t, x) - 2.5
    assert "A: 0 s, 2.500 σ0" in plot.cursors.reading.text()
    assert f"B − A: 500 µs  (2 kHz), {rise:.3f} σ0" in plot.cursors.reading.text()
    user.choose(user.form.units, "V")
    assert "A: 0 s, 125 mV" in plot.cursors.reading.text()
    assert scope.level.value() == pytest.approx(0.125, abs=2**-15)

    user.choose(scope.kind, "switch")
    t, _, output = single()
    assert np.prod(np.interp([-0.05, 0.05], t, output)) < 0
    held = plot.sweep
    user.click(scope.pause_button)
    user.until(lambda: plot.sweep is not held)


def test_a_burst_has_the_converters_rate_and_can_be_cancelled(panel):
    user = panel(calibrated=True, prepare=lambda ctl: ctl.double_well(1.5))
    window, scope = user.window, user.look_at(user.window.scope)
    user.submit(scope.level, "2")
    user.click(scope.burst_button)
    user.told("Captured 5,000 samples")
    t, x, _ = scope.plot.columns.values()
    assert np.diff(t) == pytest.approx(1e-3) and (t[0], len(t)) == (-1.25, 5000)
    assert x[1249] < 2 <= x[1250] and scope.pause_button.isChecked()

    user.choose(scope.kind, "pin")
    user.until(scope.burst_button.isEnabled)
    user.click(scope.burst_button)
    user.until(lambda: "Waiting" in window.bottom.stage.text())
    user.click(window.bottom.cancel_button)
    user.told("Cancelled")
    assert user.ctl.settings.enabled
    user.click(scope.pause_button)
    user.until(lambda: "does not show the pin" in scope.plot.status.text())


def test_an_oscillator_too_fast_for_the_link_is_shown_as_dots(panel):
    user = panel("&link=4e4", calibrated=True, prepare=lambda ctl: ctl.double_well(1))
    live = user.window.live
    theta = user.findings(1).analysis.theta
    assert abs(theta - 1) < 4 * theta.error < 0.4
    assert len(live.trace.instants.dots.data) and not len(live.trace.position.xData)
    assert "none" in live.spectrum.caption.text()
    user.choose(user.form.source.editor, "adc")
    user.apply()
    assert user.ctl.settings.source == "adc"
    scope = user.look_at(user.window.scope)
    user.until(lambda: "take a Burst" in scope.plot.status.text())
