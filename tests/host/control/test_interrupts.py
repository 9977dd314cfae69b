"""Ctrl-C, `kill` or a fault, while the host is driving the oscillator."""

import signal

import pytest

import doublewell as dw
from doublewell.contract.registers import Action
from doublewell.controller import device_of
from doublewell.protocols import erasure
from doublewell_sim.truth import true_calibration
from tests.host.link.rig import (
    COMMAND,
    GENEROUS_SECONDS,
    Served,
    Wire,
    cut,
    eventually,
    intact,
    interrupt,
    needs_terminals,
    running,
)

URL = "sim://?clock=4e5&f0=400&seed=1"
OFF = "The output is off, at 0 V."
JOBS = {
    "calibrate": lambda ctl, progress: ctl.calibrate(progress=progress),
    "run": lambda ctl, progress: ctl.run(erasure(0.02, x1=3), cycles=1000, progress=progress),
}


@pytest.fixture
def wire():
    return Wire(URL)


@pytest.fixture(params=JOBS)
def stop_job(request, ctl):
    """Does `action` once the job is playing a sequence at the output, and returns the exception."""

    def stop(action, expected):
        def progress(_stage, _done):
            status = ctl.status()
            if status.running and status.output:
                action()

        with pytest.raises(expected) as stopped:
            JOBS[request.param](ctl, progress)
        return stopped.value

    with dw.connect(URL) as twin:
        ctl.calibration = true_calibration(twin)
    ctl.track(False)
    return stop


def assert_at_rest(ctl):
    assert not ctl.settings.enabled and not ctl.status().running
    assert not ctl.record(0.02).output.any()


def test_ctrl_c_turns_the_output_off_and_says_so_even_if_pressed_again(ctl, wire, stop_job):
    def again(data):
        if presses:
            raise presses.pop()
        return data

    def press():
        wire.up = again
        interrupt()

    presses, calibration = [KeyboardInterrupt] * 2, ctl.calibration
    assert stop_job(press, KeyboardInterrupt).__notes__.count(OFF) == 1
    assert not presses and ctl.calibration is calibration
    assert_at_rest(ctl)


def test_an_interrupted_calibration_gives_the_settings_back(ctl):
    before = ctl.set(x0=0.01, v1=0.02, cutoff=5e3, guard=0.9, input_offset=0.1)
    ctl.enable()
    with pytest.raises(KeyboardInterrupt) as stopped:
        ctl.calibrate(progress=lambda _stage, done: done and interrupt())
    assert stopped.value.__notes__ == [OFF] and ctl.settings == before


def test_with_the_cable_out_it_does_not_claim_that_the_output_is_off(wire, stop_job):
    notes = stop_job(lambda: setattr(wire, "up", cut) or interrupt(), KeyboardInterrupt).__notes__
    assert OFF not in notes and "could NOT be turned off" in notes[0]


def test_after_a_reset_it_says_that_the_output_is_off(wire, stop_job):
    error = stop_job(wire.reset_device, dw.DeviceError)
    assert "was reset" in str(error) and error.__notes__[0] == OFF


def test_with_the_cable_out_the_watchdog_ends_it_and_spares_the_next_potential(ctl, wire, stop_job):
    def pull():
        wire.up = cut
        pulled.append(wire.now())
        interrupt()

    pulled, calibration = [], ctl.calibration
    stop_job(pull, KeyboardInterrupt)
    ctl.close()
    while wire.now() < pulled[0] + 5:
        wire.read()
    wire.up = intact
    with wire.connect() as again:
        assert again.status().tripped == {"watchdog_tripped"}
        assert not (again.status().output or again.status().running)
        again.calibration = calibration
        assert again.double_well(1).settings.watchdog == 0


@pytest.mark.parametrize("watchdog", [0, 1, 60])
def test_a_new_connection_ends_the_job_of_a_host_that_was_killed(ctl, wire, stop_job, watchdog):
    def kill():
        device_of(ctl).link.close()
        interrupt()

    before = ctl.set(watchdog=watchdog).watchdog
    stop_job(kill, KeyboardInterrupt)
    with wire.connect() as again:
        assert not again.status().tripped and again.settings.watchdog == before
        assert_at_rest(again)


def test_if_the_cable_comes_back_in_time_the_job_does_not_play_on(ctl, wire, stop_job):
    stop_job(lambda: setattr(wire, "up", cut) or interrupt(), KeyboardInterrupt)
    wire.up = intact
    assert_at_rest(ctl)
    assert ctl.settings.watchdog == 0


@pytest.mark.parametrize("trip", [{"guard": 0.01}, {"watchdog": 0.1}], ids=str)
def test_after_a_trip_it_calibrates(ctl, wire, trip):
    ctl.set(**trip)
    ctl.enable()
    until = wire.now() + 0.3
    while wire.now() < until:
        wire.read()
    assert ctl.status().tripped
    found = ctl.calibrate(seconds=1)
    assert abs(found.f0 - 400) < 4 * found.f0.error


def test_ctrl_c_in_thermalize_leaves_no_damping(ctl, monkeypatch):
    with dw.connect(URL) as twin:
        ctl.calibration = true_calibration(twin)
    ctl.track(False)
    before = ctl.double_well(1).settings
    monkeypatch.setattr(device_of(ctl), "wait", lambda _seconds: interrupt())
    with pytest.raises(KeyboardInterrupt):
        ctl.thermalize()
    assert not ctl.settings.enabled
    assert ctl.enable() == before and ctl.temperature == 1


def test_ctrl_c_in_a_record_keeps_its_samples(ctl):
    with pytest.raises(KeyboardInterrupt) as stopped:
        ctl.record(1, progress=lambda _stage, done: done >= 0.1 and interrupt())
    kept = stopped.value.recording
    assert len(kept) / kept.rate == pytest.approx(0.1, abs=0.011)


def test_the_users_watchdog_comes_back(ctl, stop_job):
    before = ctl.set(watchdog=60).watchdog
    stop_job(interrupt, KeyboardInterrupt)
    assert ctl.settings.watchdog == before


@needs_terminals
@pytest.mark.parametrize(
    ("command", "name"),
    [("calibrate", "SIGINT"), ("calibrate", "SIGTERM"), ("run", "SIGINT"), ("run", "SIGHUP")],
)
def test_a_signal_to_a_command_turns_the_output_off(command, name, tmp_path):
    arguments, number = [command], getattr(signal, name)
    if command == "run":
        with dw.connect(URL) as twin:
            true_calibration(twin).save(tmp_path / "calibration.json")
        (tmp_path / "tilt.csv").write_text("t,x0,x1\n0,0,1\n1,0.5,1\n")
        arguments += [tmp_path / "tilt.csv", "--calibration", tmp_path / "calibration.json"]
    with Served(URL) as served:
        with dw.connect(served.path) as ctl:
            before = ctl.set(guard=0.9, x0=0.01, v1=0.02)
        with running(*COMMAND, *arguments, "--port", served.path) as process:
            eventually(
                lambda: (
                    process.poll() is not None
                    or any(action & Action.START_SEQUENCE for action in served.written("action"))
                )
            )
            process.send_signal(number)
            output, messages = process.communicate(timeout=GENEROUS_SECONDS)
        assert f"Interrupted.\n{OFF}\n" in messages and "Traceback" not in messages
        assert (process.returncode, output) == (128 + number, "") and 1 in served.written("enable")
        with dw.connect(served.path) as ctl:
            assert_at_rest(ctl)
            assert (ctl.settings.guard, ctl.settings.watchdog) == (before.guard, 0)
            assert command == "run" or ctl.settings == before


@needs_terminals
def test_in_a_script_too_and_only_while_a_tone_plays(ctl, stop_job):
    error = stop_job(lambda: signal.raise_signal(signal.SIGTERM), KeyboardInterrupt)
    assert OFF in error.__notes__ and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    assert_at_rest(ctl)
