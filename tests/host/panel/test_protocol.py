"""Running a protocol from the panel."""

import numpy as np
import pytest

import doublewell as dw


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
    user.will_pick(tmp_path / "cycles.csv")
    user.click(view.save_button)
    assert len((tmp_path / "cycles.csv").read_text().splitlines()) == 101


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
