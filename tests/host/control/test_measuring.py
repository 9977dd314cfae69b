"""`settle` and `measure`, on the emulator with its true parameters."""

import math
from unittest.mock import patch

import numpy as np
import pytest

import doublewell as dw
from doublewell.controller import device_of
from doublewell.forces.damping import settling_time
from doublewell_sim.truth import TruthProbe, use_true_parameters

F0 = 400
W0 = math.tau * F0


def connected(**query):
    more = "".join(f"&{name}={value}" for name, value in query.items())
    ctl = dw.connect(f"sim://?clock=4e5&f0={F0}&seed=1{more}")
    use_true_parameters(ctl)
    return ctl


def radians_to_settle(ctl):
    """In its waits. Its commands take some of the emulator's time too."""
    with patch.object(device_of(ctl), "wait", wraps=device_of(ctl).wait) as wait:
        ctl.settle()
    return sum(call.args[0] for call in wait.call_args_list) * W0


@pytest.mark.parametrize(("q", "radians"), [(10, 80), (100, 800), (10_000, 960)])
def test_settling_takes_out_a_large_swing_and_is_quick_at_any_q(q, radians):
    with connected(q=q, sigma0=0.01) as ctl:
        ctl.double_well(0)
        ctl.set(output_offset=8 * 0.01 / ctl.calibration.gain)  # A step of 8 σ0, and so 32 kT.
        before = ctl.settings
        assert radians_to_settle(ctl) == pytest.approx(radians)
        end = TruthProbe(ctl)
        ctl.wait(0.001)
        end = end.sample()
        assert ctl.settings == before
    assert ((end.x - 8) ** 2 + end.v**2) / 2 < 7, "thermal motion has more once in 1000 times"


def test_with_no_help_from_the_output_it_waits_for_the_bath():
    with connected(q=300) as ctl:
        assert radians_to_settle(ctl) == pytest.approx(8 * 300)
        assert not ctl.settings.enabled
        ctl.double_well(0)
        ctl.set(output_min=-0.002, output_max=0.002)
        with pytest.raises(dw.SettingError, match="random force"):
            ctl.thermalize()
        assert radians_to_settle(ctl) == pytest.approx(8 * 300)
        assert ctl.settings.enabled


def test_an_added_bath_sets_the_settling_time_and_is_left_alone():
    with connected(q=1000) as ctl:
        ctl.double_well(1)
        before = ctl.set_damping(0.019, temperature=2)
        assert radians_to_settle(ctl) == pytest.approx(8 * 50)
        assert ctl.settings == before and ctl.temperature == pytest.approx(2, rel=0.01)


def test_an_overdamped_oscillator_gets_the_time_of_its_slow_root():
    with connected() as ctl:
        seconds = settling_time(ctl.calibration.with_values({"q": 0.1}), ctl.settings)
    slowest = np.abs(np.roots([1, 1 / 0.1, 1])).min()
    assert seconds * W0 * slowest == pytest.approx(8, rel=0.02)


def test_measure_is_the_analysis_of_its_record_in_memory_or_in_a_file(tmp_path):
    def measured(**options):
        with connected() as ctl:
            made = ctl.double_well(1)
            ctl.settle()
            found = ctl.measure(3, **options)
        assert found.expected_theta == made.theta and not found.flags
        return found

    held, filed = measured(), measured(output=tmp_path / "run.h5")
    assert isinstance(held, dw.analysis.Analysis) and filed.recording is None
    assert held.theta == dw.analyze(held.recording).theta == pytest.approx(filed.theta)
    assert abs(held.theta - 1) < 4 * held.theta.error < 0.25
    assert np.array_equal(dw.load(tmp_path / "run.h5").x, held.recording.x)


def test_a_theta_that_contradicts_the_tuning_is_a_warning_and_a_note():
    with connected() as ctl:
        ctl.calibration = ctl.calibration.with_values({"sigma0": ctl.calibration.sigma0 / 1.4})
        ctl.double_well(1)
        ctl.set(guard=0.9)
        ctl.thermalize()
        with pytest.warns(dw.DoublewellWarning) as caught:
            found = ctl.measure(3)
    [warning] = [each.message for each in caught if each.message.kind == "theta_contradicted"]
    assert str(found.theta) in str(warning) and str(warning) in found.notes


@pytest.mark.parametrize(
    "change",
    [lambda ctl: ctl.set(hysteresis=0.02), lambda ctl: ctl.set_damping(0.1), dw.Controller.off],
)
def test_a_loop_that_was_changed_is_not_compared_with_its_tuning(change):
    with connected() as ctl:
        ctl.double_well(1)
        change(ctl)
        ctl.settle()
        assert ctl.measure(3).expected_theta is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"seconds": -1}, "seconds must be"),
        ({"seconds": 1e6}, "would fit in memory"),
        ({"output": "run.csv"}, "cannot be saved as .csv"),
        ({"output": "missing/run.h5"}, "does not exist"),
        ({"output": __file__}, "already exists"),
    ],
)
def test_a_mistake_is_refused_before_any_record(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with connected() as ctl, pytest.raises(dw.DoublewellError, match=cause):
        ctl.measure(**arguments, progress=lambda *_: pytest.fail("it has begun"))
    assert not list(tmp_path.iterdir())


def test_both_need_a_calibration():
    with dw.connect("sim://?clock=4e5&f0=400") as ctl:
        for call in (ctl.settle, ctl.measure):
            with pytest.raises(dw.CalibrationError, match="needs a calibration"):
                call()
