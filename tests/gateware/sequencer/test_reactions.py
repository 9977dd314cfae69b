"""Waits, branches, the hysteresis, the switches' work and events, on the whole core."""

import pytest

from doublewell.contract import reactions
from doublewell.contract.corrections import OUTPUT_LATENCY
from doublewell.contract.frames import FEEDBACK_WORK, STREAM_MARK, WORK, Kind
from doublewell.contract.reactions import STREAM_EVENT, Condition
from doublewell.contract.registers import Action
from doublewell.contract.timing import COMPARATOR_LATENCY
from tests.gateware.bench import bench, edges
from tests.gateware.device.session import FOLLOWING, Session, core
from tests.gateware.link.framed import Framed, received
from tests.gateware.sequencer.sequences import sequence_entries

START = {"enable": 1, "stream_enable": 1, "stream_last_phase": 999, "sequence_repeats": 1}
START |= {"action": Action.START_SEQUENCE | Action.RESTART_STREAM, "event_enable": 1}


def hold(cycles=8, **fields):
    return {"cycles": cycles, "trigger": 1} | fields


def play(segments, x, more=200, pin=None, **settings):
    """`x` and `pin` are changes, by cycles after the starting frame's session has ended."""
    segments = [hold(90, trigger=0), *segments, hold(30, trigger=0)]
    session = Session(sequence_entries(segments))
    session.write(START | {"sequence_last": len(segments) - 1} | settings)
    inputs = {
        name: {session.end + cycle: value for cycle, value in changes.items()}
        for name, changes in (("adc.payload", x), ("trigger_in", pin or {}))
    }
    watch = [*Framed.TX, "dac.payload", "trigger_out", "metering.events.event_count"]
    seen = session.trace(bench(core), inputs, watch, more=more)
    frames = received(seen)
    found = {
        kind: [layout.unpack(int.from_bytes(f.payload, "little")) for f in frames if f.kind == kind]
        for kind, layout in ((Kind.MARK, STREAM_MARK), (Kind.EVENT, STREAM_EVENT))
    }
    output = seen["dac.payload"][session.end :]
    # The trigger's pin rises with the controls, which take four cycles to the DAC.
    began = edges(seen["trigger_out"][session.end :])[0] + 4
    count = seen["metering.events.event_count"][-1]
    return output, began, found[Kind.MARK], found[Kind.EVENT], count


def landing(event, phase, lateness):
    return (event["slot"] - 1) * reactions.EVENT_SLOT + event[phase] + lateness


@pytest.mark.parametrize("crossing", range(100, 100 + reactions.EVENT_SLOT))
def test_a_wait_reacts_within_16_cycles_and_says_when(crossing):
    wait = hold(500, condition=Condition.X_ABOVE, level=100, until=1, mark=1)
    x = {crossing - 10: 99, crossing: 100}
    output, began, [mark], [event], count = play([wait, hold(output_offset=77)], x, more=320)
    reaction = output.index(77)
    assert reaction - crossing == reactions.REACTION_LATENCY
    # The prediction comes a cycle after the ADC's word.
    assert reactions.REACTION_LATENCY - 1 + OUTPUT_LATENCY <= 16
    assert landing(event, "reaction_phase", reactions.REACTION_LANDING) == reaction - began
    assert mark["met"] == event["met"] == event["reacted"] == count == 1
    assert event["segment"] == 1


def test_a_wait_ends_at_its_timeout_and_is_marked():
    wait = hold(40, condition=Condition.X_ABOVE, level=-5, inverted=1, until=1, mark=1)
    output, began, [mark], [event], _ = play([wait, hold(output_offset=77)], {}, more=320)
    assert output.index(77) - began == 40
    assert mark["met"] == event["met"] == 0


@pytest.mark.parametrize(
    ("x", "pin", "expected"), [(9, 0, [1]), (-9, 0, [2]), (-9, 1, [3]), (9, 1, [1])]
)
def test_branches_nest(x, pin, expected):
    leave = {"condition": Condition.ALWAYS}
    segments = [
        hold(condition=Condition.X_ABOVE, inverted=1, skip=1),
        hold(output_offset=1, skip=3, **leave),
        hold(condition=Condition.PIN_HIGH, skip=1),
        hold(output_offset=2, skip=1, **leave),
        hold(output_offset=3),
    ]
    output, *_ = play(segments, {0: x}, more=150, pin={0: pin})
    assert sorted(set(output) - {0}) == expected


def test_a_skip_takes_no_time_and_may_lead_to_another_or_to_a_ramp():
    skip = {"condition": Condition.ALWAYS, "skip": 1}
    never = hold(50, output_offset=-1)
    ramp = hold(9, ramp=1, output_offset=10)
    segments = [hold(output_offset=1, **skip), never, hold(output_offset=2, **skip), never, ramp]
    output, began, *_ = play(segments, {}, more=180)
    assert output[began : began + 26] == [1] * 8 + [2] * 8 + list(range(2, 11)) + [0]


def test_a_wait_that_is_met_at_once_lasts_as_long_as_the_shortest_segment():
    wait = hold(500, output_offset=5, condition=Condition.X_ABOVE, until=1)
    output, began, *_ = play([wait, hold(20, output_offset=77), wait], {0: 9}, more=200)
    assert output[began : began + 37] == [5] * 8 + [77] * 20 + [5] * 8 + [0]


def test_a_wait_for_a_switch_ignores_earlier_ones():
    wait = hold(500, condition=Condition.SWITCHED, until=1)
    output, began, *_ = play([hold(30), wait, hold(output_offset=77)], {80: 5, 140: -5})
    assert began < 80 < began + 25 and 140 < output.index(77) <= 140 + COMPARATOR_LATENCY + 16


def test_a_switch_under_hysteresis_is_metered_and_reported():
    wells = {"v1": 4096, "hysteresis": 1024}
    segments = [hold(**wells), hold(mark=1, **wells), hold(120, mark=1, v1=4096)]
    # The observer's x has reached each level by the time that the delay line gives the switch back.
    x = {0: -9, 80: 1024, 100: 1056, 150: -1024 + 1, 165: -1056}
    options = FOLLOWING | {"event_switches": 1, "meter_taps": 39, "meter_delay": 39}
    output, began, (first, last), events, count = play(segments, x, more=560, **options)
    switches = [cycle for cycle in edges(output) if 80 < cycle < 180]
    assert switches == [100 + COMPARATOR_LATENCY, 165 + COMPARATOR_LATENCY]
    times = [landing(event, "switch_phase", reactions.SWITCH_LANDING) for event in events]
    assert times == [cycle - began for cycle in switches] and count == 2
    assert [event["well"] for event in events] == [1, 0]
    gained = FEEDBACK_WORK.from_bits(last["feedback_work"] - first["feedback_work"])
    assert FEEDBACK_WORK.decode(gained) == WORK.decode(2 * -2 * 4096 * 1056)
    assert last["work"] == first["work"]


def test_a_tick_has_the_work_up_to_its_own_time():
    ramp = hold(65, ramp=1, output_offset=64 * 128)
    *_, events, count = play([ramp], {0: 1000}, more=560, event_tick=3, **FOLLOWING)
    assert [event["slot"] for event in events] == [0, 3, 6, 9] and count == 0
    # On its cycle n the ramp is at 128 n, and a tick at n has the cycles before n − 1.
    assert [event["work"] for event in events[:3]] == [0, -22 * 1000, -46 * 1000]


def test_wells_that_come_during_a_lock_up_find_the_comparator_free():
    """x touches the threshold while V1 is 0, and is long back when V1 jumps."""
    segments = [hold(mark=1), hold(40), hold(mark=1, v1=4096)]
    x = {0: -2000, 75: 5, 78: -2000}
    output, _, (first, last), *_ = play(segments, x, more=400, lockup=500)
    assert set(output) == {0, -4096} and first["feedback_work"] == last["feedback_work"]
