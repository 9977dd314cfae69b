"""What is drawn and read out, against theory."""

import dataclasses
import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.panel.engine.history import History
from doublewell.panel.views.plot import envelope
from doublewell.panel.views.theme import sentence

F0, Q, SIGMA0 = 1270, 10, 0.05


def assert_agrees(estimate, expected):
    assert estimate == pytest.approx(expected, abs=4 * estimate.error)


def assert_potential(window, energy, within):
    """The line is `energy`, and the points lie on it, to `within` kT rms where they are many."""
    x, asked = window.live.potential.asked.getData()
    known = np.isfinite(asked)
    assert asked[known] == pytest.approx(energy(x[known]) - energy(x[known]).min(), abs=0.01)
    at, measured = window.live.potential.measured.dots.getData()
    misfit = (measured - np.interp(at, x, asked))[measured < 2.5]
    assert np.sqrt(np.mean(misfit**2)) < within


def test_the_free_oscillator_is_fitted_with_no_calibration(panel):
    user = panel()
    window, fit = user.window, user.findings(0.5).resonance
    assert_agrees(fit.f0, F0)
    assert str(fit.f0) in window.live.spectrum.caption.text()
    for curve in (window.live.spectrum.measured, window.live.spectrum.fit):
        frequency, psd = (10**each for each in curve.getData())
        assert np.trapezoid(psd, frequency) == pytest.approx(SIGMA0**2, rel=0.25)
    assert window.readouts.theta.detail.text() == "needs a calibration"
    assert window.readouts.loss.figure.text() == "0"


def test_a_double_well_is_shown_as_theory_has_it(panel):
    user = panel(
        "&gain=-0.8&offset=0.1",
        calibrated=True,
        prepare=lambda c: c.double_well(1, 0.25),
        track=True,
    )
    window, analysis = user.window, user.findings(1.0).analysis
    assert_agrees(analysis.theta, 1)
    assert_agrees(
        analysis.switch_rate, 2 * math.sqrt(math.tau) * F0 * dw.theory.boltzmann_pdf(0.25, 1, 0.25)
    )
    assert window.readouts.theta.figure.text() == str(analysis.theta)
    assert window.readouts.switching.figure.text() == str(analysis.switch_rate)
    assert_potential(window, lambda x: dw.theory.double_well_potential(x, 1, 0.25), within=0.25)

    x, output = window.live.trace.position.yData, window.live.trace.output.yData
    assert window.live.trace.threshold.yData == pytest.approx(0.25, abs=0.01)
    assert np.median(np.abs(output)) == pytest.approx(1, abs=0.01)
    assert np.mean((x > 0.25) == (output > 0)) > 0.97
    x, v = window.live.portrait.orbit.getData()
    assert np.polyfit(v, np.gradient(x) * 50e3 / (math.tau * F0), 1)[0] == pytest.approx(1, abs=0.1)

    user.choose(user.form.units, "V")
    user.until(
        lambda: window.live.trace.threshold.yData[0] == pytest.approx(0.25 * SIGMA0, rel=0.01)
    )
    user.enter("x0", "0")
    assert window.findings is None, "figures from before a change are not shown after it"


def test_a_potential_from_a_file_is_made_and_drawn(panel, tmp_path):
    def energy(x):
        return x**2 / 3 + 0.6 * np.cos(1.5 * x) + 0.2 * x

    x = np.linspace(6, -6, 61)
    np.savetxt(tmp_path / "u.csv", np.column_stack([x, energy(x)]), delimiter=",")
    user = panel(calibrated=True)
    user.will_pick(tmp_path / "u.csv")
    user.choose(user.form.shape.editor, "file")
    user.apply()
    user.findings(0.8)
    assert_potential(user.window, energy, within=0.25)


def test_a_faint_higher_mode_is_not_given_as_the_resonance(panel, monkeypatch):
    fits = []

    def astray(recording):
        """As when a triple well has spread the first mode out."""
        fits.append(dw.analysis.fit_resonance(recording, band=(6e3, 10e3)))
        return dataclasses.replace(fits[-1], misfit=1.0)

    monkeypatch.setattr("doublewell.panel.engine.analyst.fit_resonance", astray)
    user = panel("&bench=lab", calibrated=True, prepare=lambda ctl: ctl.double_well(0))
    user.until(lambda: fits)
    assert user.findings(0.5).resonance is None
    assert fits[0].f0 > 6e3
    assert "calibration's fit" in user.window.live.spectrum.caption.text()


def test_names_are_quoted_and_files_are_left_alone():
    assert sentence("give more `seconds`, or (`a b`)") == "Give more “seconds”, or (“a b”)."
    assert sentence("my`own`.csv or `x`.csv exists") == "my`own`.csv or `x`.csv exists."


def test_clipping_and_a_trip_are_shown(panel):
    user = panel()
    clipping = user.window.readouts.clipping
    user.enter("v1", "0.99")
    user.enter("x0", "-1")
    user.ctl.set(output_max=0.5)
    user.apply()
    user.until(lambda: (clipping.figure.text(), clipping.detail.text()) == ("now", "output"))
    user.ctl.set(guard=0.1)
    user.until(lambda: "Tripped by the guard" in user.window.top.output.text())
    user.until(lambda: clipping.figure.text() == "earlier")
    user.click(user.window.bottom.clear_button)
    user.until(lambda: clipping.figure.text() == "none")


def test_off_is_in_view_on_a_small_screen_with_the_longest_form(panel):
    user = panel(calibrated=True)
    user.choose(user.form.shape.editor, "washboard")
    user.window.resize(1024, 600)
    user.qtbot.wait(20)
    assert (user.window.width(), user.window.height()) == (1024, 600)
    off = user.window.top.off_button
    assert off.visibleRegion().boundingRect() == off.rect()


def test_the_history_counts_loss_and_keeps_thirty_seconds():
    history = History()
    history.restart("state")
    for start in range(0, 5000, 100):
        index = np.arange(start + 3, start + 100)
        arrays = dict.fromkeys(("x", "v", "output"), index * 1.0)
        history.append(dw.Recording(index=index, **arrays, rate=100, start=start, stop=start + 100))
    assert (history.received, history.lost) == (4850, 150)
    assert history.latest(99)[0].start == 2000
    assert history.latest(1.5)[0].x.tolist() == [*range(4850, 4900), *range(4903, 5000)]


def test_a_long_trace_keeps_a_single_spike():
    values = np.zeros(100_000)
    values[[12_345, -1]] = 7, -3
    _, drawn = envelope(np.arange(len(values)), values)
    assert len(drawn) <= 1500 and (drawn.max(), drawn.min()) == (7, -3)
