"""Running a protocol from the panel."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.panel.views.protocol_plots import Trajectories
from doublewell.protocols.results.ensemble import CHANNELS, Ensemble


def test_a_protocol_from_a_file_costs_what_theory_says(panel, tmp_path):
    path = tmp_path / "jump.csv"
    path.write_text("t,x0,x1\n0,-9,0\n0,-9,1\n0.001,-9,1\n")  # One well jumps by 1 σ0.
    user = panel(calibrated=True, track=True)
    view = user.look_at(user.window.protocol)
    user.will_pick(path)
    user.choose(view.kind, "file")
    assert view.controls.columns["x1"].tolist() == [0, 1, 1]
    user.type(view.cycles, "100")
    user.click(view.run_button)
    user.told("Ran 100 cycles")
    work = view.result.work
    assert abs(work - 0.5) < 4 * work.error < 0.5
    assert str(work) in view.summary.text.toPlainText()
    user.until(lambda: view.work.bars.yData.sum() == 100)
    assert np.array_equal(view.work.columns["W of each cycle (kT)"], view.result.works)
    mean = view.position.columns["mean x (σ0)"]
    assert mean == pytest.approx(view.result.ensemble.x.mean(axis=0))
    user.will_pick(tmp_path / "cycles.csv")
    user.click(view.save_button)
    assert len((tmp_path / "cycles.csv").read_text().splitlines()) == 101


@pytest.mark.verify
def test_a_sweep_is_fitted_saved_and_matched_by_the_twin(panel, tmp_path):
    user = panel(calibrated=True)
    view = user.look_at(user.window.protocol)
    user.choose(view.kind, "sweep")
    user.type(view.taus, "5ms, 10ms")
    user.type(view.cycles, "40")
    user.click(view.run_button)
    user.told("Swept 2 values")
    assert str(view.series.fit.w_infinity) in view.summary.text.toPlainText()
    user.click(view.twin_button)
    user.until(lambda: "twin's ⟨W⟩ (kT)" in view.means.columns)
    taus, works, errors, ideal, _ = map(np.array, view.means.columns.values())
    assert taus.tolist() == [0.005, 0.01] and (abs(works - ideal) < 4 * errors).all()
    for name in ("mean x (σ0)", "twin's mean x (σ0)"):
        assert view.position.columns[name][-1] == pytest.approx(-5, abs=0.7)
    assert view.work.twin.yData.sum() == pytest.approx(40, rel=0.2)

    user.will_pick(tmp_path / "sweep.h5")
    user.click(view.save_button)
    assert np.array_equal(
        dw.ProtocolResult.load(tmp_path / "sweep-10ms.h5").works, view.result.works
    )
    user.click(view.save_button)
    user.told("sweep-5ms.h5 exists")


def test_a_sweep_that_could_not_be_fitted_is_refused_before_it_starts(panel):
    user = panel(calibrated=True)
    view = user.look_at(user.window.protocol)
    user.choose(view.kind, "sweep")
    for text, reason in (("5ms, soon", "not a finite number"), ("5ms, 5ms", "two or more")):
        user.type(view.taus, text)
        user.click(view.run_button)
        assert reason in view.taus.refusal.text()
    user.type(view.taus, "5ms, 1ms")
    user.click(view.run_button)
    user.told("too quick for the bath")
    assert view.result is None and not user.ctl.settings.enabled


def test_the_mean_trajectory_takes_cycles_of_any_length():
    def cycles(*rows):
        channels = dict.fromkeys(CHANNELS, np.array(rows, float))
        return Ensemble(t=np.arange(len(rows[0])), **channels)

    both = Trajectories(cycles([1, 2], [3, np.nan]), None, cycles([5, 4, 7, np.nan]))
    assert both.mean == pytest.approx([3, 3, 7, np.nan], nan_ok=True)
    assert both.last.shape == (3, 4)


def test_erasures_back_to_back_all_start_on_the_left(panel):
    user = panel(calibrated=True)
    view = user.look_at(user.window.protocol)
    user.choose(view.pace, "continuous")
    user.type(view.cycles, "60")
    user.click(view.run_button)
    user.told("Ran 60 cycles")
    assert view.result.continuous and view.result.started_left.all()


def test_what_cannot_be_run_is_explained_and_leaves_the_output_off(panel):
    user = panel()
    view = user.look_at(user.window.protocol)
    user.click(view.run_button)
    user.told("needs a calibration")
    user.until(view.run_button.isEnabled)
    user.type(view.cycles, "0")
    user.click(view.run_button)
    assert "must be from 1" in view.cycles.refusal.text()
    user.submit(view.tau, "-1")
    user.told("must be from")
    assert not user.ctl.settings.enabled and not view.controls.columns


@pytest.mark.parametrize("ending", ["stop", "trip"])
def test_a_run_that_is_cut_short_ends_with_the_output_off_and_the_link_up(panel, ending):
    user = panel(calibrated=True)
    window, view = user.window, user.look_at(user.window.protocol)
    user.type(view.cycles, "1000")
    user.click(view.run_button)
    user.until(lambda: len(view.work.columns.get("W of each cycle (kT)", ())) >= 3)
    first = view.work.columns["W of each cycle (kT)"]
    trace = user.look_at(window.live).trace
    user.until(lambda: trace.state and trace.state.borrowed and trace.position.yData.any())
    assert np.abs(trace.columns["x (σ0)"]).max() < 12
    user.look_at(view)
    assert "driven" in window.top.output.text() and not view.run_button.isEnabled()
    if ending == "stop":
        user.click(window.bottom.cancel_button)
    else:
        dw.controller.device_of(user.ctl).link.write({"guard": 1})
    user.told("Cancelled" if ending == "stop" else "guard")
    received = window.history.received
    user.until(lambda: window.history.received > received and view.run_button.isEnabled())
    assert not user.ctl.settings.enabled and not user.ctl.status().running
    assert window.banner.isHidden()
    assert view.result.cycles < 1000 and np.array_equal(view.result.works[: len(first)], first)
