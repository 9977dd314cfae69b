from itertools import accumulate
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from doublewell.contract.features import Contents
from doublewell.contract.memories import RATE, segment_cycles, segment_rate
from doublewell.contract.registers import Trigger
from doublewell_gateware.sequencer.player import DRAIN_CYCLES, Player
from tests.gateware.bench import bench, edges, high, pulses, writing
from tests.gateware.sequencer.sequences import (
    CONTROLS,
    TARGETS,
    any_segment,
    controls_of,
    played,
    sequence_entries,
)
from tests.gateware.stimuli import examples, randoms

START = 30
SEQUENCE_SEGMENTS = Contents().sequence_segments
FIRST = START + 11
"""When the first segment reaches the controls, if it waits for no trigger."""
TRIGGER_LATENCY = 5
SETTINGS = {"x0": -700, "v1": 1200, "output_offset": -90, "blend": 4000}
STATUS = [
    "mark",
    "marked_cycle",
    "marked_segment",
    "trigger_out",
    "sequence_busy",
    "sequence_cycle",
]


def play(segments, cycles, settings=SETTINGS, **inputs):
    given = dict(zip(TARGETS, controls_of(settings), strict=True))
    given |= writing(sequence_entries(segments))
    given |= {"start": pulses(START), "sequence_last": len(segments) - 1}
    seen = bench(Player, contents=Contents()).trace(cycles, given | inputs, CONTROLS + STATUS)
    return seen | {"controls": list(zip(*(seen[name] for name in CONTROLS), strict=True))}


def some_segments(count=2, **fields):
    rng = Random(count)
    return [any_segment(rng, **fields) for _ in range(count)]


@examples(25)
@given(rng=randoms, count=st.integers(1, 5), repeats=st.integers(1, 3))
def test_bit_for_bit(rng, count, repeats):
    settings, *segments = (any_segment(rng) for _ in range(count + 1))
    rows = played(settings, segments * repeats)
    end = FIRST + len(rows)
    seen = play(segments, end + DRAIN_CYCLES + 5, settings, sequence_repeats=repeats)

    assert set(seen["controls"][1:FIRST]) == {controls_of(settings)}
    assert seen["controls"][FIRST:end] == rows
    [rise, fall] = edges(seen["sequence_busy"])
    assert (rise, seen["sequence_cycle"][fall]) == (START + 1, repeats)
    assert set(seen["controls"][end : fall + 1]) == {rows[-1]}
    assert set(seen["controls"][fall + 1 :]) == {controls_of(settings)}

    # Both come a cycle before the controls that they belong to.
    levels = [s["trigger"] for s in segments * repeats for _ in range(s["cycles"])]
    assert high(seen["trigger_out"]) == [FIRST - 1 + cycle for cycle in high(levels)]
    lasts = accumulate((s["cycles"] for s in segments * repeats), initial=FIRST - 1)
    marks = [
        (t + 1, seen["marked_cycle"][t], seen["marked_segment"][t]) for t in high(seen["mark"])
    ]
    assert marks == [
        (last, *divmod(number, count))
        for number, last in enumerate(list(lasts)[1:])
        if segments[number % count]["mark"]
    ]


def test_a_ramp_is_within_a_step_of_the_straight_line():
    low, top = {"x0": -32768, "v1": 32767}, {"x0": 32767, "v1": -32768}
    seen = play(some_segments(1, cycles=301, ramp=1, **top), FIRST + 301, SETTINGS | low)
    for cycle, (x0, v1, _, _) in enumerate(seen["controls"][FIRST:]):
        assert abs(x0 / 256 - (-32768 + 65535 * cycle / 300)) <= 1.5
        assert abs(v1 - (32767 - 65535 * cycle / 300)) <= 1.5


@examples(200)
@given(cycles=st.integers(2**20, 2**22) | st.integers(8, 2**30) | st.integers(2**30, 2**34))
def test_durations_are_as_exact_as_the_contract_says(cycles):
    error = abs(segment_cycles(segment_rate(cycles)) - cycles)
    assert error <= (cycles > 2**30) * cycles * 2**-26


@pytest.mark.parametrize("cycles", [2**21, 2**21 + 1, 2**30])
def test_the_end_of_a_long_segment_comes_on_its_cycle(cycles):
    phase = {FIRST - 3: (cycles - 99) * RATE.unpack(segment_rate(cycles))["step"]}
    seen = play(some_segments(1, cycles=cycles, mark=1), FIRST + 110, phase=phase)
    assert high(seen["mark"]) == [FIRST + 100 - 2]


def test_no_repeats_is_without_end_even_when_the_counter_wraps():
    seen = play(some_segments(1, cycles=8, mark=1), FIRST + 80, sequence_cycle={FIRST: 2**32 - 3})
    cycles = [seen["marked_cycle"][cycle] for cycle in high(seen["mark"])]
    assert cycles == [number % 2**32 for number in range(-3, 7)]
    assert seen["sequence_busy"][-1]


def test_the_most_repeats_end():
    inputs = {"sequence_repeats": 2**32 - 1, "sequence_cycle": {FIRST: 2**32 - 3}}
    seen = play(some_segments(1, cycles=8, mark=1), FIRST + 80, **inputs)
    assert (len(high(seen["mark"])), seen["sequence_busy"][-1]) == (2, 0)


def test_the_last_segment_of_the_memory_leads_back_to_the_first():
    segments = some_segments(2)
    entries = sequence_entries(segments[:1], SEQUENCE_SEGMENTS - 1) + sequence_entries(segments[1:])
    inputs = {name: {START + 1: SEQUENCE_SEGMENTS - 1} for name in ("address", "following")}
    inputs |= {"sequence_last": SEQUENCE_SEGMENTS - 1}
    rows = played(SETTINGS, segments)
    seen = play([], FIRST + len(rows), **inputs, **writing(entries))
    assert seen["controls"][FIRST:] == rows


@pytest.mark.parametrize("mode", [Trigger.FIRST, Trigger.EACH])
def test_a_cycle_waits_for_a_rising_edge(mode):
    segments = some_segments(cycles=10)
    # High from the start, and an edge in mid-cycle: neither counts.
    level = {0: 1, 50: 0, 60: 1, 65: 0, 70: 1, 100: 0, 110: 1}
    seen = play(segments, 140, sequence_trigger=mode, sequence_repeats=2, trigger_in=level)
    rows, first = played(SETTINGS, segments * 2), 60 + TRIGGER_LATENCY
    if mode == Trigger.EACH:
        rows[20:20] = [rows[19]] * 30
    assert set(seen["controls"][1:first]) == {controls_of(SETTINGS)}
    assert seen["controls"][first : first + len(rows)] == rows


@pytest.mark.parametrize("abort", range(START, FIRST + 16))
def test_an_abort_on_any_cycle_restores_the_settings_and_leaves_no_trace(abort):
    segments = some_segments(cycles=8, mark=1, trigger=1)
    inputs = {"abort": pulses(abort), "start": pulses(START, 70), "trigger_in": {90: 1}}
    inputs["sequence_trigger"] = {0: Trigger.NONE, 65: Trigger.FIRST}
    settings = SETTINGS | {"v1": 77}
    seen = play(segments, 120, v1={0: SETTINGS["v1"], abort: settings["v1"]}, **inputs)
    first = 90 + TRIGGER_LATENCY
    assert not any(seen["sequence_busy"][abort + 1 : 70])
    assert not any(seen["mark"][abort + 1 : first] + seen["trigger_out"][abort + 1 : first - 1])
    assert set(seen["controls"][abort + 2 : first]) == {controls_of(settings)}
    assert seen["controls"][first : first + 16] == played(settings, segments)


def test_writes_and_starts_are_ignored_while_it_is_busy():
    segments = some_segments()
    entries = sequence_entries(segments)
    entries += [(0, 0)] * (START + 1 - len(entries)) + sequence_entries(some_segments(3))
    rows = played(SETTINGS, segments * 2)
    seen = play(segments, FIRST + len(rows), start=pulses(START, FIRST + 3), **writing(entries))
    assert seen["controls"][FIRST:] == rows
