from fractions import Fraction
from random import Random

from hypothesis import example, given

from doublewell.contract.formats import BLEND, OPERAND, SAMPLE, TABLE_SCALE
from doublewell.contract.memories import TABLES
from doublewell_gateware.signal.table import Table
from tests.gateware.bench import bench, edges, writing
from tests.gateware.signal.tables import ONE, blended, locate, table_entries
from tests.gateware.stimuli import any_code, codes, examples, randoms, wave

LATENCY = 5


def exact(corners, along, share):
    a, b, c, d = corners
    along, share = Fraction(along, ONE), Fraction(share, ONE)
    return 16 * ((1 - share) * (a + (b - a) * along) + share * (c + (d - c) * along))


def run(cycles, inputs):
    seen = bench(Table).trace(cycles, inputs, ["first", "second"])
    return [a + b for a, b in zip(seen["first"], seen["second"], strict=True)]


@examples(25)
@given(rng=randoms, scale=codes(TABLE_SCALE))
@example(rng=Random(0), scale=512)
def test_bit_for_bit_with_a_moving_blend_and_beyond_the_ends(rng, scale):
    end = min(2**24 // max(scale, 1), OPERAND.highest - 1)
    xs = wave(rng, OPERAND, 12, hold=1) + [rng.randint(-end, end) for _ in range(20)]
    xs += [side * end + step for side in (-1, 0, 1) for step in (-1, 0, 1)]
    shares = wave(rng, BLEND, len(xs))
    places = [locate(x, scale) for x in xs]
    table = {interval: [any_code(rng, SAMPLE) for _ in range(4)] for interval, _ in places}
    start = 2 * len(table)
    inputs = {"x": dict(enumerate(xs, start)), "share": dict(enumerate(shares, start + 1))}
    inputs |= {"table_scale": scale, "table_enable": 1, "table_bank": {start: 1}}
    sums = run(start + len(xs) + LATENCY, inputs | writing(table_entries(table)))

    for cycle, ((interval, along), share) in enumerate(zip(places, shares, strict=True), start):
        assert sums[cycle + LATENCY] == blended(table[interval], along, share)
        # A weight is rounded once, which shows only if the corners are far apart.
        a, b, c, d = table[interval]
        error = sums[cycle + LATENCY] - exact(table[interval], along, share)
        assert abs(error) <= 4 + 16 * abs(a - b - c + d) / ONE


def test_writes_do_not_show_until_the_bank_flips_and_then_on_one_edge():
    interval, along = locate(1000, 512)
    old, new = (100, 200, -300, 400), (-5000, 6000, 7000, SAMPLE.lowest)
    inputs = {"x": 1000, "share": 9000, "table_enable": 1, "table_bank": {4: 1, 30: 0}}
    writes = table_entries({interval: old}) + [(0, 0)] * 10 + table_entries({interval: new})
    sums = run(50, inputs | writing(writes))
    assert edges(sums) == [4 + LATENCY - 1, 30 + LATENCY - 1]
    assert [sums[20], sums[-1]] == [blended(old, along, 9000), blended(new, along, 9000)]


def test_it_gives_zero_while_off():
    inputs = {"table_enable": {0: 1, 15: 0}, "table_bank": {4: 1}}
    sums = run(25, inputs | writing(table_entries({512: (7, 7, 7, 7)})))
    assert sums[15:] == [7 * 16] + [0] * 9


def test_other_addresses_do_not_reach_it():
    strays = [(TABLES.base + 512 ^ 1 << bit, 0x7FFF7FFF) for bit in range(11, 16)]
    sums = run(20, {"table_enable": 1, "share": 9000, "table_bank": {8: 1}} | writing(strays))
    assert not any(sums)
