"""Records and streams: their numbers, their response, and their flags."""

import itertools
import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.control.memories import Segment, load_sequence, sequence_words
from doublewell.controller import device_of
from doublewell.recording.recording import concatenate
from doublewell_sim.truth import use_true_parameters
from tests.host.link.rig import CLOCK, SLOW, interrupt
from tests.host.recording.samples import assert_same


def test_record_stream_and_file_give_the_same_samples(tmp_path):
    def run(take):
        with dw.connect(f"{SLOW}&seed=5") as ctl:
            use_true_parameters(ctl)
            ctl.set(v1=0.06, lockup=2e-4)
            ctl.enable()
            return take(ctl)

    def via_file(ctl):
        done = ctl.record_to(tmp_path / "direct.h5", 0.3)
        assert (done.samples, done.lost, done.rate) == (3000, 0, 10_000)
        return dw.load(done.path)

    recording = run(lambda ctl: ctl.record(0.3))
    assert recording.t == pytest.approx(np.arange(3000) / 10_000)
    assert recording.settings["lockup"] == 2e-4 and recording.identity["simulated"]
    assert recording.calibration.f0 == 1270 and np.ptp(recording.output) > 0.11
    recording.save(tmp_path / "saved.h5")
    assert_same(dw.load(tmp_path / "saved.h5"), recording)
    assert_same(run(via_file), recording)
    blocks = run(lambda ctl: list(itertools.islice(ctl.stream(block_seconds=0.0075), 40)))
    assert_same(concatenate(blocks), recording)


@pytest.mark.parametrize("factor", [20, 32, 45])
def test_the_decimator_has_its_documented_response(ctl, factor):
    """A square wave goes round the emulator's cable. Its harmonics cover the band and alias."""
    period, level, count = 1202, 0.25, 601
    halves = [Segment(cycles=period // 2, output_offset=s * level, ramp=False) for s in (1, -1)]
    settings = ctl.set(builtin_cantilever=False, input_range=2.0)
    device = device_of(ctl)
    device.link.write(load_sequence(device, sequence_words(halves, settings), repeats=0))
    ctl.enable()
    # An odd factor needs twice the samples to hold whole periods.
    recording = ctl.record((1 + factor % 2) * count * factor / CLOCK, rate=CLOCK / factor)
    assert not recording.flags

    for harmonic in (
        1,
        7,
        round(0.2 * period / factor) * 2 + 1,
        round(0.35 * period / factor) * 2 + 1,
    ):
        f = harmonic * CLOCK / period
        response = (math.sin(math.pi * f * factor / CLOCK) / math.sin(math.pi * f / CLOCK)) ** 3
        square = 4 * level / (period * math.sin(math.pi * harmonic / period))
        output = square * abs(response) / factor**3
        derivative = 2 * CLOCK * math.sin(math.pi * f / CLOCK)
        x, v, out = (
            2 * np.mean(signal * np.exp(-2j * np.pi * f * recording.t))
            for signal in (recording.x, recording.v, recording.output)
        )
        assert abs(out) == pytest.approx(output, rel=2e-3)
        assert abs(x) == pytest.approx(2 * output, rel=2e-3)
        # v is the difference of two samples, so it is half a sample older than x.
        assert v / x == pytest.approx(1j * derivative * np.exp(-1j * np.pi * f / CLOCK), rel=3e-3)


def test_rates(ctl):
    assert ctl.record(0.01, rate=3000).rate == CLOCK / 67
    for rate in (6, 10_001, 0, -1, math.nan, "5k"):
        with pytest.raises(dw.SettingError, match=r"rate must be .*from 6.10352 S/s to 10 kS/s"):
            ctl.record(1, rate=rate)
    assert ctl.stream(rate=6.10351) and next(ctl.stream(rate=10_000)).rate == 10_000


def test_bad_durations_and_paths_are_refused_before_the_stream_starts(ctl, wire, tmp_path):
    for seconds in (0, -1, 1e-5, math.inf, math.nan, "1", None):
        with pytest.raises(dw.SettingError, match="seconds must be"):
            ctl.record(seconds)
    with pytest.raises(dw.SettingError, match="too many to hold in memory"):
        ctl.record(1e6)
    with pytest.raises(dw.SettingError, match="block_seconds must be"):
        ctl.stream(block_seconds=0)
    (tmp_path / "old.h5").write_text("kept")
    with pytest.raises(FileExistsError):
        ctl.record_to(tmp_path / "old.h5", 1)
    assert not wire.written() and (tmp_path / "old.h5").read_text() == "kept"


def test_the_fastest_rate_leaves_room_for_commands(ctl):
    ctl.enable()
    stream, blocks = ctl.stream(rate=10_000), []
    for step in range(20):
        blocks.append(next(stream))
        assert ctl.set(output_offset=step / 256).output_offset == step / 256
    whole = concatenate([*blocks, *itertools.islice(stream, 3)])
    assert not whole.lost and not whole.flags
    assert np.all(np.diff(whole.output) >= 0) and set(whole.output) >= {s / 256 for s in range(20)}


def test_a_new_stream_ends_the_old_one_and_loses_nothing_to_it(ctl):
    old = ctl.stream()
    next(old)
    new = ctl.stream()
    blocks = [next(new)]
    ctl.wait(0.1)
    with pytest.raises(dw.DeviceError, match="another was started"):
        list(old)
    assert not concatenate([*blocks, *itertools.islice(new, 4)]).lost


def test_the_scale_of_the_samples_cannot_change_in_mid_stream():
    with dw.connect("sim://") as ctl:
        use_true_parameters(ctl)
        stream = ctl.stream(block_seconds=1e-3)
        next(stream)
        ctl.double_well(1)
        ctl.off()
        for change in ({"input_range": 2}, {"output_range": 2}, {"velocity_source": "observer"}):
            with pytest.raises(dw.SettingError, match="cannot change while a stream is open"):
                ctl.set(**change)
        stream.close()
        ctl.set(velocity_source="observer")
        stream = ctl.stream(block_seconds=1e-3)
        next(stream)
        ctl.set_damping(0.1)
        with pytest.warns(dw.DoublewellWarning, match="ended the added bath"):
            ctl.potential(lambda x: x**2 / 4)
        with pytest.raises(dw.SettingError, match="velocity_source cannot change"):
            ctl.double_well(1, source="adc")


def test_the_observers_v_is_in_volts_per_second_too():
    def record(source):
        with dw.connect("sim://?seed=2") as ctl:
            use_true_parameters(ctl)
            ctl.use_observer()
            ctl.set(velocity_source=source)
            return ctl.record(0.05).v

    assert record("observer").std() == pytest.approx(record("difference").std(), rel=0.02)


@pytest.mark.parametrize(
    "flag, fault, cure",
    [
        ("output_clipped", {"output_max": 0.1}, {"output_max": 1}),
        ("input_clipped", {"output_offset": 0.99}, {"output_offset": 0.25}),
    ],
)
def test_a_brief_fault_sticks_and_reaches_the_file(tmp_path, flag, fault, cure):
    def meddle(_stage, done):
        if done == 0.25:
            ctl.set(**fault)
            ctl.set(**cure)

    with dw.connect(f"{SLOW}&gain=1.5") as ctl:
        ctl.set(output_offset=0.25)
        ctl.enable()
        done = ctl.record_to(tmp_path / "run.h5", 0.3, progress=meddle)
        assert flag in done.flags and dw.load(done.path).flags == done.flags
        assert not ctl.record(0.05).flags and flag in ctl.status().flags
        ctl.clear_flags()
        assert not ctl.status().flags


def test_the_guard_stops_a_runaway_and_tells_the_host_each_time(tmp_path):
    """A restoring force that comes late pumps the oscillator, at this Q past the ADC's end."""
    with dw.connect(f"{SLOW}&q=1000") as ctl:
        ctl.set(v1=-0.02, guard=0.5)
        stream = ctl.stream()
        for _ in range(2):
            next(stream)
            with pytest.warns(dw.DoublewellWarning, match="passed the guard") as caught:
                ctl.enable()
                seen = concatenate(itertools.islice(stream, 30))
            assert len(caught) == 1 and seen.flags == {"guard_tripped"}
            assert 0.4 < np.abs(seen.x).max() < 0.55 and not seen.output[-5000:].any()
        assert ctl.status().tripped == {"guard_tripped"} and not ctl.set(v1=0.1).enabled
        with pytest.warns(dw.DoublewellWarning, match="passed the guard"):
            ctl.record_to(tmp_path / "run.h5", 0.01)
        assert dw.load(tmp_path / "run.h5").flags == {"guard_tripped"}


def test_ctrl_c_keeps_the_file_and_leaves_the_output(ctl, wire, tmp_path):
    ctl.enable()
    with pytest.raises(KeyboardInterrupt) as stop:
        ctl.record_to(tmp_path / "run.h5", 1, progress=lambda _, done: done == 0.2 and interrupt())
    assert "The 2,000 samples that came before" in stop.value.__notes__[0]
    assert len(dw.load(tmp_path / "run.h5")) == 2000
    assert ctl.settings.enabled and wire.written("stream_enable") == [1, 0]
