from random import Random

import pytest

from doublewell.contract.formats import CENTERED
from doublewell.contract.frames import (
    BYTES_PER_CYCLE,
    MARK_WORDS,
    SAMPLE_FRAME_BYTES,
    SAMPLES_PER_FRAME,
    STREAM_MARK,
    Kind,
)
from doublewell_gateware.link.streamer import MARK_DETAILS, MARK_QUEUE_WORDS, Streamer
from tests.gateware.bench import Bench, bench, high, pulses, taken
from tests.gateware.link.boxcars import UNSETTLED, decimated, differences, opened
from tests.gateware.link.framed import Framed, received
from tests.gateware.stimuli import any_code, coin, wave

FACTOR = 16
PACKET = FACTOR * SAMPLES_PER_FRAME
FIRST_INDEX = 2**32 - 2 * SAMPLES_PER_FRAME - 5
FIRST_CLOSE = UNSETTLED * FACTOR + PACKET + 12
"""The cycle, from a restart, on which the first packet gets its trailer."""
SHIFTS = {"x": 12, "v": 8, "output": 12}
SETTINGS = {"stream_enable": 1, "decimator.strobe": 1, "decimator.stream_last_phase": FACTOR - 1}
SETTINGS |= {"decimator.stream_shift": SHIFTS["x"], "decimator.stream_v_shift": SHIFTS["v"]}


def streamer():
    source = Streamer(first_index=FIRST_INDEX)
    return Framed(source, source.marks, source.samples)


def run(cycles, ready, inputs, on=None):
    inputs = {f"source.{n}": w for n, w in (SETTINGS | {"restart": pulses(0)} | inputs).items()}
    watch = [*Framed.TX, "source.lost", "source.produced"]
    return (on or bench(streamer)).trace(cycles, inputs | {"tx.ready": ready}, watch)


def check_samples(packets, xs):
    channels = {"x": xs, "v": differences(xs), "output": [0] * len(xs)}
    expected = [fields for fields, _ in decimated(channels, FACTOR, SHIFTS)]
    for samples, trailer in packets:
        first = (trailer["index"] - FIRST_INDEX) % 2**32
        assert samples == expected[first : first + SAMPLES_PER_FRAME]


@pytest.mark.parametrize("words", [128, pytest.param(None, marks=pytest.mark.verify)])
def test_received_and_lost_make_produced_across_the_wrap_and_no_fault_is_lost(words, monkeypatch):
    if words:
        monkeypatch.setattr("doublewell_gateware.link.streamer.SAMPLE_QUEUE_WORDS", words)
    room = (words or 2048) // (SAMPLES_PER_FRAME + 1)
    rng, count = Random(1), room + 11
    stall, stop = (room + 3) * PACKET, FIRST_CLOSE + (count - 1) * PACKET
    xs = wave(rng, CENTERED, stop, hold=20)
    ready = [0] * stall + coin(rng, stop - stall, 0.35) + [1] * (room + 1) * PACKET
    in_a_lost_packet = FIRST_CLOSE + room * PACKET - 100
    inputs = {"decimator.x": xs, "stream_enable": {0: 1, stop: 0}}
    inputs["faults"] = {in_a_lost_packet: 4, in_a_lost_packet + 1: 0}
    seen = run(len(ready), ready, inputs, Bench(streamer()))

    packets = [opened(frame) for frame in received(seen)]
    check_samples(packets, xs[1:])
    lost = [(cycle - FIRST_CLOSE) // PACKET for cycle in high(seen["source.lost"])]
    kept = [(t["index"] - FIRST_INDEX) % 2**32 // SAMPLES_PER_FRAME for _, t in packets]
    assert lost[0] == room and lost[-1] > kept[room]
    assert kept == [number for number in range(count) if number not in lost]
    assert seen["source.produced"][-1] == FIRST_INDEX + count * SAMPLES_PER_FRAME - 2**32
    assert [t["faults"] for _, t in packets] == [4 * (n == room) for n in range(len(packets))]


@pytest.mark.parametrize("restart", [300, *range(FIRST_CLOSE - 2, FIRST_CLOSE + 3)])
def test_a_restart_sends_an_old_packet_whole_or_not_at_all(restart):
    cycles = restart + FIRST_CLOSE + PACKET + 10
    xs = wave(Random(restart), CENTERED, cycles, hold=20)
    inputs = {"decimator.x": xs, "restart": pulses(0, restart), "stream_epoch": {restart: 1}}
    *old, new = [opened(frame) for frame in received(run(cycles, 1, inputs))]
    assert [trailer["epoch"] for _, trailer in old] == [0] * (restart > FIRST_CLOSE)
    assert new[1] == {"index": FIRST_INDEX, "epoch": 1, "faults": 0}
    check_samples(old, xs[1:])
    check_samples([new], xs[restart + 1 :])


def test_a_fault_of_a_packets_last_sample_is_in_that_packet():
    faults = {FIRST_CLOSE: 4, FIRST_CLOSE + 1: 1, FIRST_CLOSE + 2: 0}
    seen = run(FIRST_CLOSE + 2 * PACKET, 1, {"faults": faults})
    assert [opened(frame)[1]["faults"] for frame in received(seen)] == [4, 1]


def test_it_sends_as_fast_as_the_contract_says():
    stall, cycles = FIRST_CLOSE + 2 * PACKET, round(3 * SAMPLE_FRAME_BYTES / BYTES_PER_CYCLE)
    seen = run(stall + cycles, {stall: 1}, {})
    assert len(taken(seen, "tx")) >= 3 * SAMPLE_FRAME_BYTES


def test_marks_at_their_closest_carry_their_details_and_their_time_or_are_reported_lost():
    rng, room = Random(2), MARK_QUEUE_WORDS // MARK_WORDS
    times = range(101, 101 + 9 * (room + 20), 8)
    details = {t: {n: any_code(rng, STREAM_MARK.fields[n]) for n in MARK_DETAILS} for t in times}
    inputs = {f"details.{n}": {t: details[t][n] for t in times} for n in MARK_DETAILS}
    inputs |= {"mark": pulses(*times, times[-1] + 20), "stream_enable": {0: 1, times[-1] + 1: 0}}
    seen = run(times[-1] + 100 * (room + 10), 1, inputs | {"stream_epoch": 9})

    lost = [cycle - MARK_WORDS - 1 for cycle in high(seen["source.lost"])]
    marks = [frame.payload for frame in received(seen) if frame.kind == Kind.MARK]
    assert lost and set(lost) <= set(times)
    for time, mark in zip((t for t in times if t not in lost), marks, strict=True):
        results, phase = divmod(time - 2, FACTOR)
        when = {"index": (FIRST_INDEX + results - UNSETTLED) % 2**32, "phase": phase, "epoch": 9}
        assert STREAM_MARK.unpack(int.from_bytes(mark, "little")) == details[time] | when
