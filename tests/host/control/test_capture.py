import json

import numpy as np
import pytest
from click.testing import CliRunner

import doublewell as dw
from doublewell.cli.main import cli
from doublewell.contract.capture import CAPTURE_STATUS, CaptureState
from doublewell.contract.features import Contents
from doublewell.contract.frames import Kind
from doublewell.control.memories import Segment, load_sequence, sequence_words
from doublewell.controller import device_of
from tests.host.link.rig import CLOCK, SLOW, Damage, by_frame, intact


def play_staircase(ctl, cycles, *, steps=100):
    """A ramp of the output without end, 2⁻¹⁰ of full scale a step, with a mark at its top."""
    device = device_of(ctl)
    segments = [
        Segment(cycles=cycles, output_offset=step / 1024, ramp=False, mark=step == steps - 1)
        for step in range(steps)
    ]
    codes = load_sequence(device, sequence_words(segments, ctl.settings), repeats=0)
    device.apply({}, codes | {"enable": 1})


def assert_unbroken_staircase(burst):
    steps = np.round(burst.output * 1024).astype(int)
    changes = np.flatnonzero(np.diff(steps)) + 1
    assert set(np.diff(changes)) == {9}
    assert set(np.diff(steps[changes]) % 100) == {1}


def test_a_full_memory_that_has_wrapped_comes_back_in_order_with_its_mark_at_zero(ctl):
    play_staircase(ctl, 9)
    burst = ctl.capture(trigger="mark", before=5003)
    assert (len(burst), burst.lost, burst.rate) == (Contents().capture_samples, 0, CLOCK)
    assert (burst.sampling, burst.boxcars, burst.t[5003]) == ("burst", 1, 0)
    assert_unbroken_staircase(burst)
    drops = burst.index[1:][np.diff(burst.output) < 0]
    assert abs(drops).min() < 30
    assert burst.marks[["t", "segment"]].tolist() == [(0, 99)]


def test_volts_are_the_same_as_the_streams_at_a_rate_that_needs_scaling(ctl):
    ctl.set(output_offset=0.25, input_offset=-0.1)
    ctl.enable()
    ctl.wait(0.1)
    pending = ctl.arm_capture(1000, rate=CLOCK / 25)
    streamed = ctl.record(1000 * 25 / CLOCK, rate=CLOCK / 25)
    burst = pending.fetch()
    assert burst.rate == streamed.rate
    assert burst.output == pytest.approx(0.25, abs=2**-17)
    # The two cover nearly the same time, so they agree far better than chance would have them.
    assert burst.x.mean() == pytest.approx(streamed.x.mean(), abs=0.002)
    assert streamed.x.mean() > 0.2


@pytest.mark.parametrize(("trigger", "sign"), [("rising", 1), ("falling", -1)])
def test_a_level_is_crossed_between_the_last_sample_before_zero_and_zero(ctl, trigger, sign):
    burst = ctl.capture(200, rate=CLOCK / 5, trigger=trigger, level=0.03, before=70)
    assert sign * burst.x[69] < sign * 0.03 < sign * burst.x[70]


def test_a_switch_is_at_zero(ctl):
    ctl.set(v1=0.02, x0=0.01, lockup=2e-4)
    ctl.enable()
    burst = ctl.capture(100, trigger="switch", before=50)
    assert (burst.x[49] > 0.01) != (burst.x[50] > 0.01)
    # The output follows by the comparator's latency, and by a cycle into the DAC's register.
    first_change = np.flatnonzero(np.diff(burst.output[49:]))[0]
    assert first_change == pytest.approx(ctl.identity.latency_cycles, abs=1)


def test_without_a_trigger_it_says_why_and_stays_armed_for_the_pin(ctl, wire):
    pending = ctl.arm_capture(100, trigger="pin", before=10)
    with pytest.raises(TimeoutError, match="within 50 ms: the trigger pin did not rise"):
        pending.fetch(0.05)
    assert not pending.ready()
    wire.emulator.machine.trigger(True)
    assert len(pending.fetch(0.05)) == 100


def test_a_capture_that_times_out_leaves_the_device_at_rest(ctl):
    with pytest.raises(dw.DeviceError, match="x did not rise through 900 mV"):
        ctl.capture(100, trigger="rising", level=0.9, timeout=0.02)
    assert device_of(ctl).link.read(CAPTURE_STATUS)["capture_state"] == CaptureState.IDLE


@pytest.mark.parametrize("more", [1, 16])
def test_a_later_capture_ends_the_first(ctl, more):
    first, *_, second = (ctl.arm_capture(100) for _ in range(1 + more))
    with pytest.raises(dw.DeviceError, match="another was armed"):
        first.fetch()
    first.cancel()
    assert len(second.fetch()) == 100


def test_another_programs_capture_ends_it_too(ctl, wire):
    first = ctl.arm_capture(100)
    with wire.connect() as other:
        other.arm_capture(100)
    with pytest.raises(dw.DeviceError, match="another was armed"):
        first.fetch()


def test_a_lossy_link_gives_the_same_samples_as_a_clean_one(ctl, wire):
    pending = ctl.arm_capture(4000, before=1000)
    clean = pending.fetch()
    wire.up, wire.down = Damage(1e-3, seed=1), Damage(2e-3, seed=2)
    damaged = pending.fetch()
    assert wire.down.count > 40
    np.testing.assert_array_equal(damaged.x, clean.x)


def test_samples_that_never_arrive_are_an_error(ctl, wire, monkeypatch):
    monkeypatch.setattr("doublewell.control.streaming.download._PATIENCE_SECONDS", 0.2)
    wire.down = by_frame(lambda frame: None if frame.kind == Kind.CAPTURE else frame)
    with pytest.raises(dw.DeviceError, match="do not get through"):
        ctl.capture(100)
    wire.down = intact


def test_it_takes_nothing_from_a_stream_that_fills_the_link():
    with dw.connect(f"{SLOW}&link=20000") as ctl:
        blocks = ctl.stream()
        next(blocks)
        assert len(ctl.capture(64)) == 64
        assert sum(next(blocks).lost for _ in range(30)) == 0


def test_a_fault_is_flagged_only_if_it_came_near_the_samples(ctl, wire):
    ctl.set(output_offset=0.2)
    ctl.enable()
    pending = ctl.arm_capture(100, trigger="pin")
    ctl.set(output_max=0.1)
    ctl.set(output_max=0.9)
    ctl.wait(2.1 * Contents().capture_samples / CLOCK)
    wire.emulator.machine.trigger(True)
    burst = pending.fetch()
    assert not burst.flags
    assert [event.details.keys() for event in burst.events] == [{"output_max"}]
    ctl.set(output_max=0.1)
    assert ctl.capture(100).flags == {"output_clipped"}


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (
            {"samples": Contents().capture_samples + 1},
            "samples must be a whole number from 2 to 16384",
        ),
        ({"samples": 10.5}, "samples must be a whole number"),
        ({"samples": 10, "before": 10}, "before must be a whole number from 0 to 9"),
        ({"rate": 2 * CLOCK}, "rate must be from 6.10352 S/s to 200 kS/s"),
        ({"trigger": "level"}, "one of now, rising, falling, switch, mark, pin"),
        ({"level": 0.1}, "a level needs the trigger rising or falling"),
        ({"trigger": "rising", "level": 1.5}, "level must be from -1 V to"),
        ({"timeout": float("nan")}, "timeout must be"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(ctl, wire, request_, message):
    with pytest.raises(dw.SettingError, match=message):
        ctl.capture(**request_)
    assert not wire.written()


def test_the_command_saves_a_burst_that_loads_with_its_times(tmp_path):
    path, plot = tmp_path / "burst.h5", tmp_path / "burst.png"
    arguments = ["capture", "--port", SLOW, "--samples", "300", "--rate", "50k", "--before", "40"]
    arguments += ["--trigger", "falling", "-o", str(path), "--plot", str(plot), "--json"]
    result = CliRunner().invoke(cli, arguments)
    printed, burst = json.loads(result.stdout), dw.load(path)
    assert (printed["samples"], printed["before"], printed["simulated"]) == (300, 40, True)
    assert printed["x_std"] == burst.x.std()
    assert burst.sampling == "burst" and burst.t[0] == -40 / 50e3
    assert burst.x[39] >= 0 > burst.x[40]
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("trigger", "sign"), [("rising", 1), ("falling", -1)])
def test_noise_on_the_wrong_edge_does_not_trigger(trigger, sign):
    def right_edges(**options):
        with dw.connect("sim://?clock=5e6&seed=3") as ctl:
            bursts = [ctl.capture(400, trigger=trigger, before=200, **options) for _ in range(30)]
        return sum(sign * (burst.x[200:].mean() - burst.x[:200].mean()) > 0 for burst in bursts)

    # An oscillator that turns round just at the level is rare, and the only way to be wrong.
    assert right_edges() >= 29
    assert right_edges(hysteresis=0) < 26


def test_a_hysteresis_that_is_never_passed_is_named(ctl):
    with pytest.raises(TimeoutError, match=r"from 900 mV below it.*`hysteresis`"):
        ctl.capture(10, trigger="rising", hysteresis=0.9, timeout=0.01)
    with pytest.raises(dw.SettingError, match="a hysteresis needs the trigger rising or falling"):
        ctl.capture(10, hysteresis=0.1)
