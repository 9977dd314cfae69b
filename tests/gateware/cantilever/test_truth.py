from itertools import pairwise

import pytest
from hypothesis import given

from doublewell.contract.formats import MODEL_FORCE, OPERAND, POSITION, Fixed
from doublewell.contract.registers import TRUTH
from doublewell_gateware.cantilever.mechanics import FirstMode
from doublewell_gateware.cantilever.truth import TruthMeter
from tests.gateware.bench import bench, pulses
from tests.gateware.integers import at
from tests.gateware.stimuli import examples, randoms, wave

CYCLES = 90
PIPELINE = 2
LONG = Fixed(64, signed=True)


def sums(seen, cycle):
    return {
        name: LONG.from_bits(
            seen[f"truth_{name}_high"][cycle] << 32 | seen[f"truth_{name}_low"][cycle]
        )
        for name in ("cycles", "v_squared", "balance")
    }


@examples(15)
@given(rng=randoms)
def test_every_cycle_counts_in_one_snapshot(rng):
    xs, vs, forces = (wave(rng, number, CYCLES) for number in (POSITION, OPERAND, MODEL_FORCE))
    snapshots = sorted({20, 21, *rng.sample(range(PIPELINE, CYCLES - 1), 4)})
    inputs = {"x": xs, "v": vs, "force": forces, "snapshot": pulses(*snapshots)}
    seen = bench(TruthMeter).trace(CYCLES, inputs, list(TRUTH))

    def between(n):
        return xs[n] + at(xs, n - 1) >> 9

    def change(n):
        return at(forces, n - FirstMode.FORCE_LATENCY) - at(forces, n - FirstMode.FORCE_LATENCY - 1)

    for start, stop in pairwise(snapshots):
        span = range(start - PIPELINE, stop - PIPELINE)
        assert sums(seen, stop + 1) == {
            "cycles": stop - start,
            "v_squared": sum(vs[n] ** 2 for n in span),
            "balance": sum(between(n) * change(n) for n in span),
        }
        state = [seen[f"truth_{name}"][stop + 1] for name in ("x", "v", "overflow")]
        assert state == [between(stop - 1), vs[stop - 1], 0]


@pytest.mark.parametrize(
    ("name", "start"), [("cycles", 2**61 - 3), ("v_squared", 2**61 - 2**35), ("balance", -(2**61))]
)
def test_a_full_sum_stops_them_all_and_says_so(name, start):
    inputs = {"x": POSITION.lowest, "v": OPERAND.lowest, "force": list(range(60))}
    inputs |= {f"{name}_sum": {10: start}, "snapshot": pulses(40, 50)}
    seen = bench(TruthMeter).trace(52, inputs, list(TRUTH))
    stopped = sums(seen, 41)
    assert seen["truth_overflow"][41] and 1 < stopped[name] / start + 1e-7 < 1.001
    assert stopped["cycles"] - (start - 10) * (name == "cycles") < 20
    assert (seen["truth_overflow"][51], sums(seen, 51)["cycles"]) == (0, 10)
