"""Resets, cables, other programs, Ctrl-C, and programs that stall or die."""

import gc
import itertools
import signal
import sys
import threading
import time

import numpy as np
import pytest

import doublewell as dw
from doublewell.contract.frames import Kind
from doublewell.recording.recording import concatenate
from tests.host.link.rig import (
    CLOCK,
    COMMAND,
    GENEROUS_SECONDS,
    SLOW,
    TAPPED_RATE,
    Served,
    Wire,
    assert_true_to_the_device,
    at_call,
    cut,
    emulate,
    eventually,
    interrupt,
    needs_terminals,
    running,
)

LEVEL = 0.125
RATE = 2000
"""The terminal holds over 5 s of this, so a loaded machine loses nothing."""


@pytest.fixture
def served():
    if sys.platform == "win32":
        pytest.skip("no pseudo-terminals")
    with Served() as served:
        yield served


@pytest.fixture(params=["emulator", "terminal"])
def rig(request):
    """A cable of either kind, and a controller on it whose output is at LEVEL."""
    cable = Wire() if request.param == "emulator" else request.getfixturevalue("served")
    with cable.connect() if isinstance(cable, Wire) else dw.connect(cable.path) as ctl:
        ctl.set(output_offset=LEVEL)
        ctl.enable()
        yield cable, ctl


def once_past(fraction, action):
    """A progress callback that does `action` once."""
    actions = [action]
    return lambda _stage, done: done >= fraction and actions and actions.pop()()


def python(script, *arguments):
    return running(sys.executable, "-c", f"import sys, doublewell as dw\n{script}", *arguments)


def test_a_reset_in_mid_record_is_noticed_and_the_data_kept(rig):
    cable, ctl = rig
    with pytest.raises(dw.DeviceError, match="was reset or reflashed") as failure:
        ctl.record(20, rate=RATE, progress=once_past(0.01, cable.reset_device))
    kept = failure.value.recording
    assert len(kept) >= 400 and not kept.lost and set(kept.output) == {LEVEL}
    for call in (ctl.enable, ctl.status, lambda: ctl.set(v1=0.1)):
        with pytest.raises(dw.DeviceError, match="was reset or reflashed"):
            call()
    ctl.close()
    with cable.connect() if isinstance(cable, Wire) else dw.connect(cable.path) as again:
        assert not again.settings.enabled and again.status().output == 0


def test_a_device_that_falls_silent_in_mid_record_gives_an_error_in_3_s():
    def fall_silent():
        wire.down = cut
        times.append(wire.now())

    wire, times = Wire(), []
    with pytest.raises(dw.DeviceError, match="stopped answering") as failure, wire.connect() as ctl:
        ctl.record(20, rate=RATE, progress=once_past(0.01, fall_silent))
    assert wire.now() - times[0] < 3 and len(failure.value.recording) >= 400


def test_unplugging_keeps_the_data_and_the_output(served, tmp_path):
    with dw.connect(served.path) as ctl:
        ctl.set(output_offset=LEVEL)
        before = ctl.enable()
        with pytest.raises(dw.DeviceError, match="was it unplugged") as failure:
            progress = once_past(0.01, served.unplug)
            ctl.record_to(tmp_path / "run.h5", 30, rate=RATE, progress=progress)
        with pytest.raises(dw.DeviceError, match="was it unplugged"):
            ctl.status()
    kept = dw.load(tmp_path / "run.h5")
    assert len(kept) >= 600 and not kept.lost
    assert f"The {len(kept):,} samples that came before" in failure.value.__notes__[0]

    served.plug_in()
    served.commands.clear()
    with dw.connect(served.path) as ctl:
        assert ctl.settings == before and not served.written()
        assert set(ctl.record(0.1, rate=RATE).output) == {LEVEL}


def test_a_second_process_is_refused_and_harms_nothing(served):
    with dw.connect(served.path) as ctl:
        ctl.set(output_offset=LEVEL)
        ctl.enable()
        speed, stream = served.speed(), ctl.stream(rate=RATE)
        blocks = [next(stream)]
        with running(*COMMAND, "off", "--port", served.path) as second:
            while second.poll() is None:
                blocks.append(next(stream))
            assert second.returncode == 1 and "it is in use" in second.stderr.read()
        with pytest.raises(dw.DeviceError, match="a connection of this one that is still open"):
            dw.connect(served.path)
        whole = concatenate([*blocks, next(stream)])
        assert not whole.lost and set(whole.output) == {LEVEL} and served.speed() == speed


def test_a_controller_that_is_dropped_or_closed_frees_its_port_and_threads(served):
    dw.connect(served.path).set(v1=0.25)
    with dw.connect(served.path) as ctl:
        assert ctl.settings.v1 == 0.25
    ctl.close()
    with pytest.raises(dw.DeviceError, match="the connection is closed"):
        ctl.status()
    eventually(lambda: not any(t.name.startswith("doublewell") for t in threading.enumerate()))


def test_a_stream_left_running_by_a_killed_process_is_not_mistaken_for_ours(served):
    script = """
ctl = dw.connect(sys.argv[1])
ctl.set(output_offset=0.125)
ctl.enable()
for block in ctl.stream():
    print(flush=True)
"""
    with python(script, served.path) as process:
        process.stdout.readline()
    served.emulator.machine.receive(b"\xd7\x5a\x05\x09\xff\x03half a frame")
    sent = len(served.sent_by_device)
    eventually(lambda: len(served.sent_by_device) > sent + 100)
    with dw.connect(served.path) as ctl:
        assert ctl.status().output == LEVEL
        ctl.set(output_offset=0.25)
        recording = ctl.record(0.2, rate=RATE)
    assert recording.index.tolist() == list(range(400)) and set(recording.output) == {0.25}


def test_a_program_that_ends_in_mid_stream_exits_cleanly(served):
    script = """
def blocks():
    with dw.connect(sys.argv[1]) as ctl:
        yield from ctl.stream()
unfinished = blocks()
next(unfinished)
"""
    with python(script, served.path) as process:
        assert process.communicate(timeout=GENEROUS_SECONDS) == ("", "")
        assert process.returncode == 0


def moments(ctl, cable):
    """Calls into the link during a `set`: each one on the emulator, some on a terminal."""
    with at_call(10**9, None) as calls:
        ctl.set(x0=0.0, v1=0.0)
    return range(1, len(calls), 1 if isinstance(cable, Wire) else 11)


def test_ctrl_c_anywhere_in_a_command_leaves_it_whole_and_the_link_working(rig):
    cable, ctl = rig
    held, outcomes = 0.0, set()
    for moment in moments(ctl, cable):
        wanted = moment / 4096
        try:
            with at_call(moment, interrupt):
                ctl.set(x0=wanted, v1=wanted)
        except KeyboardInterrupt:
            settings = ctl.settings
            assert settings.x0 == settings.v1 in (held, wanted) and settings.enabled
            outcomes.add(settings.x0 == wanted)
        held = ctl.settings.x0
    assert outcomes == {False, True}


def test_a_generator_may_be_dropped_in_the_middle_of_any_command(rig):
    cable, ctl = rig
    for moment in moments(ctl, cable)[::3]:
        holder = [ctl.stream(block_seconds=1e-3)]
        next(holder[0])
        with at_call(moment, holder.clear):
            assert ctl.set(x0=moment / 4096).x0 == moment / 4096
    holder.clear()
    ctl.status()
    assert cable.written("stream_enable")[-1] == 0


def test_a_dropped_generator_stops_the_stream_with_no_further_call(served):
    with dw.connect(served.path) as ctl:
        cycle = [ctl.stream()]
        cycle.append(cycle)
        next(cycle[0])
        del cycle
        gc.collect()
        eventually(lambda: served.written("stream_enable")[-1] == 0)


def test_closing_stops_a_stream_and_wakes_its_reader(served):
    def read():
        with pytest.raises(dw.DeviceError, match=r"has ended|is closed") as failure:
            blocks.extend(ctl.stream(rate=RATE))
        errors.append(failure.value)

    blocks, errors = [], []
    with dw.connect(served.path) as ctl:
        reader = threading.Thread(target=read)
        reader.start()
        eventually(lambda: blocks)
    reader.join(GENEROUS_SECONDS)
    assert errors and served.written("stream_enable")[-1] == 0


def test_commands_from_other_threads_while_one_streams(rig):
    def change(name):
        for step in range(10):
            results.append(getattr(ctl.set(**{name: step / 1024}), name) == step / 1024)

    ctl, results, blocks = rig[1], [], []
    threads = [threading.Thread(target=change, args=[name]) for name in ("x0", "hysteresis")]
    stream = ctl.stream(rate=RATE, block_seconds=0.02)
    blocks.append(next(stream))
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        blocks.append(next(stream))
    assert results == [True] * 20 and not concatenate(blocks).lost


def test_a_reader_that_is_too_far_behind_gets_an_exact_gap(monkeypatch):
    monkeypatch.setattr("doublewell.link.inbox.MOST_PACKETS", 100)
    with dw.connect(SLOW) as twin:
        whole = twin.record(2.5)
    with dw.connect(SLOW) as ctl:
        stream = ctl.stream(block_seconds=0.1)
        blocks = [next(stream)]
        ctl.wait(2)
        blocks += itertools.islice(stream, 24)
    seen = concatenate(blocks)
    assert len(seen.gaps) == 1 and len(seen) + seen.lost == len(whole)
    assert all(("samples_lost" in block.flags) == bool(block.lost) for block in blocks)
    np.testing.assert_array_equal(seen.x, whole.x[seen.index])


def test_a_process_that_is_stopped_for_seconds_gets_an_exact_gap(served, tmp_path):
    def frames():
        return sum(frame.kind == Kind.SAMPLES for frame in list(served.sent_by_device))

    path = tmp_path / "run.h5"
    arguments = ["record", "--port", served.path, "--seconds", "100", "-o", str(path)]
    arguments += ["--rate", str(TAPPED_RATE)]
    with running(*COMMAND, *arguments) as process:
        eventually(path.exists)
        process.send_signal(signal.SIGSTOP)
        first = frames()
        eventually(lambda: frames() > first + 550)
        process.send_signal(signal.SIGCONT)
        last = frames()
        eventually(lambda: path.stat().st_size and dw.load(path).stop > 32 * last)
        process.send_signal(signal.SIGINT)
        assert "samples that came before are in" in process.communicate()[1]
        assert process.returncode == 130
    kept = dw.load(path)
    assert "samples_lost" in kept.flags and kept.lost > 100 * 32
    assert all(first % 32 == length % 32 == 0 for first, length in kept.gaps)
    assert_true_to_the_device(kept, served)


@needs_terminals
def test_a_busy_main_thread_loses_nothing():
    """For twice as long as the terminal could hold the stream. bench_stream does it at speed."""
    with emulate() as (process, port), dw.connect(port) as ctl:
        stream = ctl.stream(block_seconds=0.1)
        blocks = [next(stream)]
        until = time.monotonic() + 2.3
        while time.monotonic() < until:
            pass
        blocks += itertools.islice(stream, 24)
        assert len(concatenate(blocks)) == 25_000
        ctl.close()
        process.send_signal(signal.SIGINT)
        assert process.wait(GENEROUS_SECONDS) == 0


def test_the_watchdog_is_fed_while_the_host_lives_and_trips_when_it_goes():
    wire = Wire()
    with wire.connect() as ctl:
        ctl.set(output_offset=LEVEL, watchdog=0.1)
        ctl.enable()
        ctl.wait(0.5)
        assert set(ctl.record(0.5).output) == {LEVEL}
    with wire.connect() as ctl:  # It finds the watchdog set, and feeds it.
        ctl.wait(0.5)
        assert ctl.status().output == LEVEL
    wire.emulator.machine.run(round(0.11 * CLOCK))
    with wire.connect() as ctl:
        status = ctl.status()
        assert status.output == 0 and status.tripped == {"watchdog_tripped"}
        with pytest.warns(dw.DoublewellWarning, match="the watchdog ran out"):
            assert not ctl.record(0.2).output.any()
        assert ctl.enable().enabled and ctl.status().output == LEVEL


def test_the_watchdog_on_a_terminal(served):
    def let_pass(seconds):
        until = served.emulator.now() + seconds
        eventually(lambda: served.emulator.now() > until)

    with dw.connect(served.path) as ctl:
        ctl.set(output_offset=LEVEL, watchdog=1.5)
        ctl.enable()
    with dw.connect(served.path) as ctl:
        let_pass(1.8)
        assert ctl.set(x0=0.25).x0 == 0.25 and ctl.status().output == LEVEL
        ctl.set(watchdog=0.1)
    let_pass(0.2)
    with dw.connect(served.path) as ctl:
        assert ctl.status().output == 0 and not ctl.settings.enabled
