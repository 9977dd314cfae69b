"""Settings that are written together act together: nothing sees some of them without the rest."""

from itertools import pairwise
from random import Random

import pytest

from doublewell.contract.formats import OBSERVER_GAIN, SAMPLE
from doublewell.contract.registers import LOOP, Action, Source
from doublewell.contract.timing import SETTLE
from tests.gateware.bench import bench, edges, high
from tests.gateware.device.session import Session, core, device
from tests.gateware.sequencer.sequences import any_segment, sequence_entries
from tests.gateware.signal.tables import blended, locate, table_entries

LEVEL = 3000
OFFSETS, SCALES = [0, 1000, 5000], [512, 3000]
CHOICES = {
    "enable": [1, 1, 1, 0],
    "input_offset": OFFSETS,
    "source": [Source.ADC, Source.FILTER],
    "filter_second_order": [0, 1],
    "filter_gain": [16, 100_000],
    "x0": [code << 8 for code in (-4000, 0, 2500, 6000)],
    "hysteresis": [code << 8 for code in (0, 1200, 3500, 7500)],
    "v1": [0, 700, -4000],
    "output_offset": [0, 333, -2000],
    "table_enable": [0, 1, 1],
    "table_bank": [0, 1],
    "table_scale": SCALES,
    "blend": [0, 11111, 32767],
    "limit_above": [32768, 2000],
    "limit_below": [32768, 2500],
}
FOLLOWING = {"observer_enable": 1, "observer_block": 3, "observer_x_e": OBSERVER_GAIN.encode(1)}
FOLLOWING["observer_p_e"] = FOLLOWING["observer_x_e"]
NAMED = [
    {"enable": 1, "v1": 500},
    {"table_enable": 1, "v1": 0},
    {"table_bank": 1, "table_scale": SCALES[1]},
    {"table_enable": 0, "v1": 900},
    {"enable": 0, "v1": -900},
    {"enable": 1, "v1": 300, "hysteresis": 7500 << 8, "x0": 6000 << 8},
    # The old threshold with the new hysteresis would switch.
    {"hysteresis": 0, "x0": 0},
    {"hysteresis": 7500 << 8, "x0": 6000 << 8},
    {"hysteresis": 1200 << 8, "x0": 2500 << 8},
]


def steady(settings, well, banks):
    x = LEVEL - settings["input_offset"]
    gap = (x << 8) - settings["x0"]
    well = well if -settings["hysteresis"] < gap <= settings["hysteresis"] else gap > 0
    total = 16 * (settings["output_offset"] + settings["v1"] * (2 * well - 1)) + 8
    if settings["table_enable"]:
        interval, along = locate(x, settings["table_scale"])
        total += blended(banks[settings["table_bank"]][interval], along, settings["blend"])
    limited = max(-settings["limit_below"], min(total >> 4, settings["limit_above"]))
    return limited * settings["enable"], well


@pytest.mark.parametrize("observed", [False, True])
def test_the_dac_goes_from_the_old_word_to_the_new_on_one_edge(observed):
    rng, choices = Random(observed), dict(CHOICES)
    if observed:
        # A new input offset is a step to the observer, which follows it at its own pace.
        choices |= {"source": [*Source, Source.OBSERVER], "input_offset": [0]}
    changes = [{"source": Source.OBSERVER}] * observed + NAMED
    for _ in range(30):
        changes.append({name: rng.choice(choices[name]) for name in rng.sample(list(choices), 5)})
    used = [locate(LEVEL - offset, scale)[0] for offset in OFFSETS for scale in SCALES]
    banks = [{i: [rng.randint(-3000, 3000) for _ in range(4)] for i in used} for _ in range(2)]
    session = Session(FOLLOWING, table_entries(banks[1]), {"table_bank": 1})
    start = session.write(table_entries(banks[0])).write({"table_bank": 0}).end
    for change in changes:
        session.write(change)
    seen = session.trace(
        bench(core), {"adc.payload": LEVEL}, ["dac.payload", "well", "path.changing"]
    )

    settings, word, well = {name: register.default for name, register in LOOP.items()}, 0, True
    commits = [cycle + 1 for cycle in high(seen["path.changing"]) if cycle > start]
    for change, (commit, end) in zip(changes, pairwise([*commits, session.end]), strict=True):
        settings |= change
        old_word, old_well = word, well
        word, well = steady(settings, well, banks)
        words = seen["dac.payload"][commit:end]
        assert words == [old_word] * (SETTLE + 1) + [word] * (len(words) - SETTLE - 1), change
        assert len(edges(seen["well"][commit:end])) == (well != old_well), change


def test_an_abort_and_new_settings_reach_the_dac_on_one_edge():
    segment = any_segment(Random(0), x0=6000, v1=100, output_offset=0, blend=30000, ramp=0)
    table = table_entries({locate(LEVEL, 512)[0]: (800, 800, -800, -800)})
    playing = {"enable": 1, "table_enable": 1, "table_bank": 1, "hysteresis": 7500 << 8}
    session = Session(
        table, sequence_entries([segment]), playing | {"action": Action.START_SEQUENCE}
    )
    start = session.end
    session.write({"v1": 50, "hysteresis": 0, "action": Action.ABORT_SEQUENCE})
    seen = session.trace(bench(core), {"adc.payload": LEVEL}, ["dac.payload", "well"])
    assert (len(edges(seen["dac.payload"][start:])), seen["dac.payload"][-1]) == (1, 850)
    assert all(seen["well"][start:])


@pytest.mark.parametrize(
    ("before", "change", "trips"),
    [
        ({"enable": 1}, {"input_offset": LEVEL, "guard": 10}, False),
        ({"guard": 10}, {"enable": 1, "guard": LEVEL}, False),
        ({"guard": 10}, {"enable": 1, "guard": LEVEL - 1}, True),
    ],
)
def test_the_guard_trips_only_on_settings_that_were_in_force(before, change, trips):
    seen = Session(before, change).trace(bench(core), {"adc.payload": LEVEL}, ["enabled"])
    assert seen["enabled"][-1] != trips


def test_a_rearm_and_a_start_in_one_write_play_the_sequence():
    segment = any_segment(Random(0), v1=0, output_offset=1234, ramp=0)
    session = Session(sequence_entries([segment]), {"enable": 1, "guard": 10})
    tripped = session.end
    session.write({"guard": 0, "action": Action.REARM | Action.START_SEQUENCE})
    seen = session.trace(bench(core), {"adc.payload": LEVEL}, ["enabled", "dac.payload"])
    assert (seen["enabled"][tripped], seen["dac.payload"][-1]) == (0, 1234)


def test_no_word_meant_for_the_model_reaches_the_real_dac():
    session = Session(
        {"enable": 1, "output_offset": 100},
        {"use_cantilever": 1, "output_offset": SAMPLE.lowest},
        {"use_cantilever": 0, "output_offset": 200},
    )
    seen = session.trace(bench(device), {}, ["dac.payload", "core.dac.payload"])
    assert SAMPLE.lowest in seen["core.dac.payload"]
    assert [seen["dac.payload"][cycle] for cycle in edges(seen["dac.payload"])] == [100, 0, 200]
