from itertools import pairwise
from random import Random

import pytest

from doublewell.contract.capture import (
    CAPTURE_BLOCKS,
    CAPTURE_SAMPLE,
    CAPTURE_WORD,
    CAPTURE_WORD_BYTES,
    MOST_AVERAGED,
    SAMPLES_PER_BLOCK,
    CaptureAction,
    CaptureState,
    CaptureTrigger,
)
from doublewell.contract.formats import CENTERED, SAMPLE
from doublewell.contract.frames import BYTES_PER_CYCLE, OVERHEAD, Kind
from doublewell_gateware.link.averager import Averager
from doublewell_gateware.link.capturer import Capturer
from tests.gateware.bench import bench, high, pulses
from tests.gateware.link.framed import Framed, received
from tests.gateware.stimuli import coin, wave

FIRST_STROBE = 3
"""The first that counts, after an ARM on cycle 0."""
FRAME_CYCLES = round((OVERHEAD + SAMPLES_PER_BLOCK * CAPTURE_WORD_BYTES) / BYTES_PER_CYCLE)


def means(xs, outputs, factor):
    """The samples that the contract describes, in whole numbers."""
    shift = (factor - 1).bit_length()

    def mean(values, at, name):
        finer = CAPTURE_SAMPLE.fields[name].fraction - SAMPLE.fraction
        return (2 * (sum(values[at : at + factor]) << finer) + 2**shift) >> shift + 1

    starts = range(0, len(xs) - factor + 1, factor)
    return [{"x": mean(xs, at, "x"), "output": mean(outputs, at, "output")} for at in starts]


@pytest.mark.parametrize(
    "factor",
    [1, 2, 3, 7, 16, 25, 33, 125, 129, 600]
    + [pytest.param(r, marks=pytest.mark.verify) for r in (1500, 4000, 5000, 9999, MOST_AVERAGED)],
)
def test_means_are_exact_to_both_ends_of_the_range(factor):
    rng = Random(factor)
    xs, outputs = (
        [number.lowest] * factor + [number.highest] * factor + wave(rng, number, factor + 40)
        for number in (CENTERED, SAMPLE)
    )
    inputs = {"restart": pulses(0), "strobe": {1: 1, 1 + len(xs): 0}}
    inputs |= {"x": [0, *xs], "applied": [0, *outputs]}
    inputs |= {"capture_last_phase": factor - 1, "capture_shift": (factor - 1).bit_length()}
    seen = bench(Averager).trace(len(xs) + 6, inputs, ["valid", "sample"])
    got = [CAPTURE_SAMPLE.unpack(seen["sample"][cycle]) for cycle in high(seen["valid"])]
    assert got == means(xs, outputs, factor)


def capturer():
    source = Capturer(4096)
    return Framed(source, source.packets)


def run(cycles, actions, inputs, *, factor=1, ready=1):
    action = {cycle + 1: 0 for cycle in actions} | actions
    inputs = inputs | {"capture_action": action, "store.capture_action": action}
    inputs |= {"averager.capture_last_phase": factor - 1}
    inputs |= {"averager.capture_shift": (factor - 1).bit_length()}
    status = ["state", "end", "faults", "cycle"]
    watch = [*Framed.TX, "source.store.capture_sending", *(f"source.capture_{n}" for n in status)]
    inputs = {f"source.{name}": value for name, value in inputs.items()} | {"tx.ready": ready}
    return bench(capturer).trace(cycles, inputs, watch)


def words(frame):
    starts = range(0, len(frame.payload), CAPTURE_WORD_BYTES)
    pieces = (frame.payload[at : at + CAPTURE_WORD_BYTES] for at in starts)
    return [CAPTURE_WORD.unpack(int.from_bytes(piece, "little")) for piece in pieces]


@pytest.mark.parametrize(("factor", "period"), [(1, 1), (3, 1), (2, 5)])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (9, 6)])
@pytest.mark.parametrize("trigger", CaptureTrigger, ids=lambda trigger: trigger.name)
def test_it_stops_so_many_samples_after_the_first_trigger_that_counts(
    trigger, before, after, factor, period
):
    rng, count = Random(trigger + before + factor), 50 * factor
    xs, outputs = wave(rng, CENTERED, count, hold=2 * factor), wave(rng, SAMPLE, count)
    strobes = range(FIRST_STROBE - 2, FIRST_STROBE - 2 + count * period, period)
    expected = means(xs, outputs, factor)
    # Events follow their strobe by a cycle. The first is too early, if anything is wanted before.
    events = [strobes[n] + 1 for n in (2 * factor, 21 * factor - 1, 21 * factor + 4)]
    level = 12
    above = [sample["x"] >= level for sample in expected]
    crossings = [(n, now) for n, (was, now) in enumerate(pairwise(above), 1) if was != now]
    at = {
        CaptureTrigger.NOW: before,
        CaptureTrigger.RISING: next(n for n, up in crossings if up and n >= before),
        CaptureTrigger.FALLING: next(n for n, up in crossings if not up and n >= before),
    }.get(trigger, 20 if before else 2)

    inputs = {"strobe": pulses(*strobes), "x": dict(zip(strobes, xs, strict=True))}
    inputs |= {"applied": dict(zip(strobes, outputs, strict=True))}
    inputs |= {"capture_trigger": trigger, "capture_level": level, "capture_primer": level}
    inputs |= {"capture_before": before, "capture_after": after, "store.capture_serial": 5}
    # Each source is active only at its own times, so that a wrong choice shows.
    times = {kind: events if kind == trigger else [strobes[17 * factor]] for kind in CaptureTrigger}
    inputs["well"] = {0: 1} | {t: n % 2 for n, t in enumerate(times[CaptureTrigger.SWITCH])}
    inputs["pin"] = pulses(*times[CaptureTrigger.PIN])
    inputs["mark"] = pulses(*times[CaptureTrigger.MARK])
    inputs["cycle"] = {t: t for t in events}
    send = strobes[-1] + 10
    actions = {0: CaptureAction.ARM, send: CaptureAction.SEND}
    seen = run(send + FRAME_CYCLES, actions, inputs, factor=factor)

    assert seen["source.capture_state"][-1] == CaptureState.DONE
    assert seen["source.capture_end"][-1] == at + after + 1
    [frame] = received(seen)
    assert words(frame)[: at + after + 1] == [s | {"serial": 5} for s in expected[: at + after + 1]]
    if trigger == CaptureTrigger.MARK:
        assert seen["source.capture_cycle"][-1] == events[bool(before)]


def test_a_level_that_x_starts_beyond_is_no_crossing():
    inputs = {"strobe": 1, "x": 500, "capture_trigger": CaptureTrigger.RISING}
    seen = run(60, {0: CaptureAction.ARM, 40: CaptureAction.STOP}, inputs)
    assert set(seen["source.capture_state"][2:42]) == {CaptureState.WAITING}
    assert seen["source.capture_state"][-1] == CaptureState.IDLE


@pytest.mark.parametrize(("trigger", "sign"), [("RISING", 1), ("FALLING", -1)])
def test_a_crossing_counts_only_after_x_has_been_past_the_primer(trigger, sign):
    xs = [-60, 60, -20, 20, -20, 20, -60, -20, 20, 60]
    inputs = {"strobe": 1, "x": [0] + [sign * x for x in xs], "capture_before": 2}
    inputs |= {"capture_trigger": CaptureTrigger[trigger], "capture_primer": -100 * sign}
    assert run(40, {0: CaptureAction.ARM}, inputs)["source.capture_end"][-1] == 8 + 1


def test_blocks_go_round_the_memory_whole_to_a_link_that_stalls():
    cycles = 6 * FRAME_CYCLES
    inputs = {"store.capture_first_block": CAPTURE_BLOCKS - 2, "store.capture_last_block": 0}
    seen = run(cycles, {0: CaptureAction.SEND}, inputs, ready=coin(Random(1), cycles))
    assert [(frame.kind, frame.tag) for frame in received(seen)] == [
        (Kind.CAPTURE, number) for number in (CAPTURE_BLOCKS - 2, CAPTURE_BLOCKS - 1, 0)
    ]
    assert not seen["source.store.capture_sending"][-1]


def test_a_new_request_takes_over_after_the_frame_that_is_leaving_which_keeps_its_serial():
    inputs = {"store.capture_first_block": {0: 3, 100: 50}, "store.capture_serial": {0: 1, 100: 2}}
    inputs["store.capture_last_block"] = {0: 9, 100: 51}
    seen = run(3 * FRAME_CYCLES, {0: CaptureAction.SEND, 100: CaptureAction.SEND}, inputs)
    labels = [(frame.tag, {word["serial"] for word in words(frame)}) for frame in received(seen)]
    assert labels == [(3, {1}), (50, {2}), (51, {2})]
