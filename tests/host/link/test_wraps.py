"""Counters that wrap. The cable adds to them, so that days pass in no time."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.contract.frames import SAMPLES_PER_FRAME, STREAM_WORD_BYTES, Kind
from doublewell.contract.registers import STATUS
from tests.host.link.rig import SLOW, Served, Wire, add_to_word, by_frame, needs_terminals

TRAILER = SAMPLES_PER_FRAME * STREAM_WORD_BYTES


def add_to_status(name, amount):
    def change(frame):
        if frame.kind == Kind.REPLY and len(frame.payload) == 4 * len(STATUS):
            return add_to_word(frame, 4 * (STATUS[name].address - STATUS.base), amount)
        return frame

    return by_frame(change)


@pytest.mark.parametrize("wraps", [1, 3])
def test_the_sample_index_wraps_also_in_an_outage_of_days(wraps):
    """The samples come back 2048 short of a wrap, go through it, and stop 2048 after it."""
    rate, resume = 1e5, wraps * 2**32 - 2048

    def outage(frame):
        if frame.kind != Kind.SAMPLES:
            return frame
        index = int.from_bytes(frame.payload[TRAILER : TRAILER + 4], "little")
        if index == 0:
            wire.skip(1.001 * resume / rate)  # No two clocks agree.
        return add_to_word(frame, TRAILER, resume + (index >= 4096) * 2 * 10**7)

    wire, indices, position = Wire("sim://?clock=2e6"), [], 0
    with wire.connect() as ctl:
        wire.down = by_frame(outage)
        for block in ctl.stream(rate=rate, block_seconds=100):
            assert block.start == position
            position = block.stop
            indices.append(block.index)
            if position > resume + 4096:
                break
    np.testing.assert_array_equal(np.concatenate(indices), resume + np.arange(4096))


def test_the_switch_count_goes_on_past_its_wrap():
    counts = {}
    for start in (0, 2**32 - 200):
        wire = Wire()
        wire.down = add_to_status("switches", start)
        with wire.connect() as ctl:
            first = ctl.status().switches
            ctl.wait(0.3)
            counts[start] = (first - start, ctl.status().switches - start)
    assert counts[0] == counts[2**32 - 200] and counts[0][0] < 200 < counts[0][1]


@needs_terminals
def test_a_wait_spans_the_wrap_of_the_uptime():
    with Served() as served, dw.connect(served.path) as ctl:
        machine = served.emulator.machine
        served.down = add_to_status("uptime", -machine.cycles // 1024 - 60)
        before = machine.cycles
        ctl.wait(0.5)
        assert 0.49 < (machine.cycles - before) / machine.clock < 30


def test_tags_and_epochs_wrap():
    with dw.connect(SLOW) as ctl:
        ctl.enable()
        for step in range(260):
            level = ctl.set(output_offset=step / 1024).output_offset
            assert level == step / 1024
            recording = ctl.record(1e-3)
            # A frame left from an earlier stream would hold an earlier level.
            assert len(recording) == 10 and set(recording.output) == {level}
