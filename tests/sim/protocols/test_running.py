"""A run's beginning and end: refusals, triggers, interruptions and lost marks.

The controller is handed the model's true parameters.
"""

import numpy as np
import pytest

import doublewell as dw
from doublewell.control.streaming.stream import Stream
from doublewell.controller import device_of
from doublewell.potentials import box, harmonic, washboard
from doublewell.protocols import erasure
from doublewell_sim.url import REAL_TIME_CLOCK
from tests.sim.protocols.rig import PERIOD, with_true_parameters

QUICK = {"equilibration": 2 * PERIOD}
NUDGE = dw.Protocol(x1=1).ramp(PERIOD, force=1)


@pytest.fixture
def controller():
    with with_true_parameters("seed=1") as controller:
        yield controller


def test_the_first_potential_stays_in_force(controller):
    controller.potential(harmonic(2))
    result = controller.run(dw.Protocol(x0=0.5, x1=2, force=1).ramp(PERIOD, x1=0), cycles=3)
    settings = controller.settings
    assert result.cycles == 3 and result.simulated and not result.flags
    assert settings.enabled and not settings.table and not controller.status().running
    levels = (settings.x0, settings.v1, settings.output_offset)
    assert levels == pytest.approx((0.025, 0.125, 0.0625), abs=1e-4)
    assert settings.guard > 7 * 0.05


def test_the_record_shows_the_protocol_on_time(controller):
    """A thousand steps of 10.3 cycles each: rounded one by one, they would end 3 % early."""
    t = np.arange(1001) * 10.3 / REAL_TIME_CLOCK
    protocol = dw.Protocol.from_arrays(t, force=np.linspace(0, 2, 1001))
    recording = controller.run(protocol, cycles=1, record=True, **QUICK).recording
    first, last = recording.marks["t"][[0, -1]]
    # The first mark is 8 cycles early, and the last waits for 18.
    assert last - first == pytest.approx(t[-1] + 26 / REAL_TIME_CLOCK, abs=1 / REAL_TIME_CLOCK)
    during = (recording.t > first + 1e-4) & (recording.t < last - 1e-4)
    expected = 0.125 * (recording.t[during] - first) / t[-1]
    assert recording.output[during] == pytest.approx(expected, abs=5e-4)


def test_a_staircase_of_2048_jumps_fits(controller):
    t = np.repeat(np.arange(2049) * 8 / REAL_TIME_CLOCK, 2)[1:-1]
    protocol = dw.Protocol.from_arrays(t, force=np.repeat(0.5 * (np.arange(2048) % 2), 2))
    result = controller.run(protocol, cycles=3, **QUICK)
    assert (result.cycles, result.lost, result.flags) == (3, 0, frozenset())


def test_only_the_first_cycle_waits_for_its_trigger(controller):
    machine, waits = device_of(controller).link.port.machine, []

    def progress(stage, fraction):
        if "trigger" in stage:
            waits.append(stage)
            machine.trigger(len(waits) == 3)

    result = controller.run(erasure(PERIOD), cycles=4, trigger="first", progress=progress, **QUICK)
    assert len(waits) >= 3 and result.cycles == 4


def test_ctrl_c_turns_the_output_off_and_keeps_the_cycles(controller):
    def progress(stage, fraction):
        if fraction:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        controller.run(NUDGE, cycles=1000, progress=progress, **QUICK)
    assert "The output is off, at 0 V." in caught.value.__notes__
    assert 0 < caught.value.result.cycles < 1000
    status = controller.status()
    assert not status.running and status.output == 0
    assert controller.run(NUDGE, cycles=2, **QUICK).cycles == 2


def test_a_trip_ends_the_run(controller):
    def progress(stage, fraction):
        if fraction:
            device_of(controller).apply({"guard": 0.01})

    with pytest.warns(dw.DoublewellWarning, match="guard"):
        with pytest.raises(dw.DeviceError, match=r"stopped after \d+ of 1,000 cycles: guard"):
            controller.run(NUDGE, cycles=1000, progress=progress, **QUICK)
    assert not controller.settings.enabled


def test_a_cycle_with_a_lost_mark_is_left_out(monkeypatch):
    def works():
        with with_true_parameters("seed=2") as controller:
            return controller.run(dw.Protocol().ramp(PERIOD, force=1), cycles=6, **QUICK)

    whole, decode = works(), Stream._decode_mark

    def lossy(stream, fields):
        if (fields["cycle"], fields["segment"]) not in [(0, 0), (2, 2), (5, 3)]:
            decode(stream, fields)

    monkeypatch.setattr(Stream, "_decode_mark", lossy)
    with pytest.warns(dw.DoublewellWarning, match="lost marks of 3 cycles"):
        holed = works()
    assert holed.lost == 3
    assert holed.works.tolist() == whole.works[[1, 3, 4]].tolist()


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        (dw.Protocol(), {}, "no steps"),
        ("protocol.csv", {}, "takes a Protocol"),
        (NUDGE, {"cycles": 0}, "cycles must be from 1"),
        (NUDGE, {"cycles": 2.5}, "whole number"),
        (NUDGE, {"trigger": True}, "trigger must be"),
        (NUDGE, {"equilibration": -1}, "equilibration must be"),
        (NUDGE, {"equilibration": 0}, "give `continuous`"),
        (NUDGE, {"v0": 1}, "the size of v0"),
        (NUDGE, {"cycles": 10**7, "record": True}, "memory"),
        (dw.Protocol().ramp(1e-6, x1=1, name="kick"), {}, "kick at t = 0 s.*6.4 µs.*clock=9e6"),
        (dw.Protocol().ramp(1e-3, x1=17), {}, r"at t = 1 ms, a force of -17 σ0 needs.*-1\.06"),
        (dw.Protocol().ramp(1e-3, x0=25), {}, "x0 is 25 σ0"),
        (dw.Protocol().step(force=9).hold(1e-3), {}, "to 22 σ0, with its swing"),
        (dw.Protocol(potential=harmonic(100)).hold(1e-3), {}, "DAC cannot make"),
        (dw.Protocol(potential=box()).ramp(1e-3, force=70), {}, "limits"),
        (dw.Protocol(potential=harmonic(0.5)).ramp(1e-2, force=7), {}, "force of 7 σ0.* at x = "),
        (dw.Protocol(potential=washboard(8, period=8, wells=3)).hold(1e-3), {}, "three or more"),
        (
            dw.Protocol.from_arrays(np.arange(5000) * 1e-5, x1=np.arange(5000) % 2),
            {},
            "4,999 segments.*4,000",
        ),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(controller, protocol, options, message):
    before = controller.double_well(1).settings
    with pytest.raises(dw.SettingError, match=message):
        controller.run(protocol, **options)
    assert controller.settings == before


def test_the_users_guard_is_kept(controller):
    controller.set(guard=0.4)
    with pytest.raises(dw.SettingError, match="beyond the guard at 8 σ0"):
        controller.run(erasure(PERIOD))
    controller.run(NUDGE, **QUICK)
    assert controller.settings.guard == pytest.approx(0.4, abs=1e-4)


def test_it_needs_a_calibration():
    with dw.connect("sim://") as controller, pytest.raises(dw.CalibrationError):
        controller.run(NUDGE)


@pytest.mark.parametrize("name", ["r.csv", "r.h5"])
def test_a_run_is_saved_as_it_goes_and_resumed_after_ctrl_c(controller, name, tmp_path):
    def interrupt(_part):
        raise KeyboardInterrupt

    options = {"output": tmp_path / name, "resume": True, "rate": 5e3, **QUICK}
    with pytest.raises(KeyboardInterrupt) as caught:
        controller.run(NUDGE, cycles=1000, watch=interrupt, **options)
    assert "resume=True" in caught.value.__notes__[-1]
    before = caught.value.result
    result = controller.run(NUDGE, cycles=before.cycles + 3, **options)
    assert result.cycles == len(result.ensemble.x) == before.cycles + 3
    assert result.works[:-3] == pytest.approx(before.works, rel=1e-8)
    assert np.isnan(result.ensemble.x[:-3]).all() == (name == "r.csv")

    content = (tmp_path / name).read_bytes()
    controller.off()
    again = controller.run(NUDGE, cycles=2, **options)
    assert again.works == pytest.approx(result.works, rel=1e-8)
    assert (tmp_path / name).read_bytes() == content and not controller.settings.enabled


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        (NUDGE, {}, "already exists"),
        (NUDGE, {"output": None, "resume": True}, "name it with `output`"),
        (NUDGE, {"output": 3}, "the name of a file"),
        (NUDGE, {"output": "r.mat"}, r"cannot be saved as \.mat"),
        (NUDGE, {"resume": True, "rate": 2e3}, "the same `rate`"),
        (NUDGE.hold(1e-3), {"resume": True}, "another protocol"),
        (NUDGE.step(x1=17), {"overwrite": True}, "a force of"),
    ],
)
def test_a_refused_run_leaves_its_file_alone(controller, protocol, options, message, tmp_path):
    controller.run(NUDGE, output=(path := tmp_path / "r.h5"), rate=5e3, **QUICK)
    content, before = path.read_bytes(), controller.off()
    with pytest.raises(dw.DoublewellError, match=message):
        controller.run(protocol, cycles=2, **{"output": path} | options)
    assert path.read_bytes() == content and controller.settings == before


def test_an_old_file_is_replaced_only_when_the_run_ends(controller, tmp_path):
    def progress(stage, fraction):
        if stage.startswith("Running") and len(list(tmp_path.iterdir())) == 2:
            assert dw.ProtocolResult.load(path).cycles == 1
            raise KeyboardInterrupt

    controller.run(NUDGE, output=(path := tmp_path / "r.h5"), **QUICK)
    with pytest.raises(KeyboardInterrupt) as caught:
        controller.run(NUDGE, cycles=10**4, output=path, overwrite=True, progress=progress, **QUICK)
    assert dw.ProtocolResult.load(path).works.tolist() == caught.value.result.works.tolist()
    assert list(tmp_path.iterdir()) == [path]


def test_a_boards_built_in_cantilever_is_stored_as_simulated(controller, tmp_path, monkeypatch):
    device = device_of(controller)
    assert device.settings().builtin_cantilever
    monkeypatch.setattr(type(device.identity), "simulated", False)
    assert controller.run(NUDGE, output=tmp_path / "r.h5", **QUICK).simulated
    assert dw.ProtocolResult.load(tmp_path / "r.h5").simulated
