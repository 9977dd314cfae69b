"""A link that flips, drops, repeats and inserts bytes, or loses whole frames."""

import random

import numpy as np
import pytest

import doublewell as dw
from doublewell.contract.frames import Kind
from tests.host.link.rig import (
    TAPPED_RATE,
    Damage,
    Served,
    Wire,
    assert_true_to_the_device,
    by_frame,
    cut,
    intact,
    needs_terminals,
)


def exercise(ctl, cable, seed, *, changes, seconds):
    draw, asked = random.Random(seed), set()
    ctl.enable()
    for _ in range(changes):
        wanted = {"x0": draw.randrange(-99, 99) / 4096, "v1": draw.randrange(1, 99) / 4096}
        asked.add(wanted["v1"] * 2**15)
        before = vars(ctl.settings)
        assert vars(ctl.set(**wanted)) == before | wanted
    assert set(cable.written("v1")) == asked
    recording = ctl.record(seconds, rate=TAPPED_RATE)
    assert_true_to_the_device(recording, cable)
    assert len(recording) + recording.lost == round(seconds * TAPPED_RATE)
    return recording


@pytest.mark.parametrize("kind", Damage.KINDS)
def test_no_wrong_sample_and_no_wrong_setting(kind):
    wire = Wire()
    wire.up, wire.down = Damage(1e-3, 1, [kind]), Damage(1e-3, 2, [kind])
    with wire.connect() as ctl:
        recording = exercise(ctl, wire, 3, changes=25, seconds=1)
    assert wire.up.count and wire.down.count
    # Only the frames that were hit are lost: each has 241 bytes, and there are 195.
    survival = 0.999**241
    error = np.sqrt(survival * (1 - survival) / 195)
    assert len(recording) / TAPPED_RATE == pytest.approx(survival, abs=4 * error)


@needs_terminals
def test_the_same_on_a_terminal():
    with Served() as served:
        served.up, served.down = Damage(1e-3, 4), Damage(1e-3, 5)
        with dw.connect(served.path) as ctl:
            assert exercise(ctl, served, 6, changes=5, seconds=0.8).lost


@pytest.mark.verify
@pytest.mark.parametrize("rate", [1e-5, 1e-4, 1e-3])
def test_the_same_at_length(rate):
    wire = Wire()
    wire.up, wire.down = Damage(rate, 7), Damage(rate, 8)
    with wire.connect() as ctl:
        assert exercise(ctl, wire, 9, changes=300, seconds=30).lost


def test_a_table_arrives_whole():
    wire = Wire()
    with wire.connect() as ctl:
        wire.up, wire.down = Damage(1e-3, 10), Damage(1e-3, 11)
        ctl.upload_table([0.125, 0.125], 0.1)
        assert wire.up.count > 5
        wire.up = wire.down = intact
        ctl.set(input_offset=0.1)
        ctl.enable()
        assert set(ctl.record(0.5).output) == {0.125}


def test_frames_that_come_twice_count_once():
    wire = Wire()
    wire.up, wire.down = (by_frame(lambda frame: 2 * bytes(frame)) for _ in range(2))
    with wire.connect() as ctl:
        assert not exercise(ctl, wire, 12, changes=3, seconds=0.1).lost


def test_a_damaged_length_costs_one_frame_and_no_retry():
    def lengthen_the_second(frame):
        seen.append(frame.kind)
        if frame.kind == Kind.SAMPLES and seen.count(Kind.SAMPLES) == 2:
            return bytes(frame)[:4] + b"\xff\x03" + bytes(frame)[6:]
        return frame

    wire, seen = Wire(), []
    with wire.connect() as ctl:
        wire.down = by_frame(lengthen_the_second)
        assert ctl.record(0.96, rate=100).gaps == [(32, 32)]
        assert seen.count(Kind.SAMPLES) <= 4
    tags = [frame.tag for frame in wire.commands]
    assert len(set(tags)) == len(tags)


def test_a_write_whose_answer_is_lost_is_done_once():
    def lose_three(frame):
        if frame.kind == Kind.REPLY and not frame.payload and len(lost) < 3:
            return lost.append(frame)
        return frame

    wire, lost = Wire(), []
    with wire.connect() as ctl:
        wire.down = by_frame(lose_three)
        recording = ctl.record(0.5, rate=TAPPED_RATE)
    assert wire.written("stream_enable") == [1, 1, 1, 1, 0]
    # Had a repeat been done, the numbers would have started again from 0.
    assert_true_to_the_device(recording, wire)


@pytest.mark.parametrize("direction, left", [("up", 0.0), ("down", 0.25)])
def test_a_write_whose_answer_never_comes_is_whole_or_nothing(direction, left):
    def cut_at_the_write(data):
        if wire.written("v1"):
            return b""
        return data

    wire = Wire()
    with wire.connect() as ctl:
        setattr(wire, direction, cut_at_the_write)
        with pytest.raises(dw.DeviceError, match=r"stopped answering.*whole or not at all"):
            ctl.set(x0=0.25, v1=0.25)
        assert wire.now() < 3
        setattr(wire, direction, intact)
        assert (ctl.settings.x0, ctl.settings.v1) == (left, left)
        assert ctl.set(v1=0.5).v1 == 0.5


def test_off_is_not_taken_for_a_repeat_when_the_tags_wrap_unheard(monkeypatch):
    wire = Wire()
    with wire.connect() as ctl:
        ctl.enable()
        with monkeypatch.context() as patch:
            patch.setattr("doublewell.link.link.PATIENCE_SECONDS", 1e-4)
            patch.setattr("doublewell.link.link._RETRY_SECONDS", 0)
            wire.up = cut
            for _ in range(255):
                with pytest.raises(dw.DeviceError):
                    ctl.status()
        wire.up = intact
        assert not ctl.off().enabled


def test_stray_bytes_change_nothing():
    wire = Wire()
    with wire.connect() as ctl:
        ctl.set(output_offset=0.125)
        before = ctl.enable()
        wire.emulator.write(random.Random(13).randbytes(20_000) + b"\xd7\x5a\x05\x00\xff\x03")
        assert ctl.settings == before and ctl.status().output == 0.125
