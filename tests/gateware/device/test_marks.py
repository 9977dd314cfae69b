"""The player, the work meter and the streamer together, read from the frames that they send."""

from itertools import accumulate, pairwise
from random import Random

import pytest

from doublewell.contract.formats import SAMPLE
from doublewell.contract.frames import STREAM_MARK, WORK, Kind
from doublewell.contract.memories import BLEND_ENERGY
from doublewell.contract.reactions import CONTROL_LAGS
from doublewell.contract.registers import Action
from tests.gateware.bench import bench, edges
from tests.gateware.device.session import FOLLOWING, Session, core
from tests.gateware.link.framed import Framed, received
from tests.gateware.sequencer.sequences import (
    CONTROLS,
    TARGETS,
    any_segment,
    energy,
    played,
    sequence_entries,
)
from tests.gateware.signal.tables import locate

PATH_CONTROLS = [f"path.{name}" for name in CONTROLS]
WELL = "path.comparator.well"
X = "metering.interpolator.x"
TAPS = 5
ENERGIES = {510: SAMPLE.lowest, 511: 77, 512: -1234, 513: SAMPLE.highest}
LEVELS = [-127, -100, 100, 127]
START = {"table_enable": 1, "stream_enable": 1, "stream_last_phase": 999}
START |= FOLLOWING | {"meter_taps": TAPS - 1, "meter_delay": TAPS - 1}
START["action"] = Action.START_SEQUENCE | Action.RESTART_STREAM


def check(rng, segments, repeats, abort_after=None):
    """Each mark's sums, less the first's, are the work done between the ends of their segments."""
    energies = [(BLEND_ENERGY.base + i, SAMPLE.to_bits(d)) for i, d in ENERGIES.items()]
    session = Session(energies + sequence_entries(segments))
    session.write(START | {"sequence_last": len(segments) - 1, "sequence_repeats": repeats})
    if abort_after is not None:
        session.wait(abort_after).write({"action": Action.ABORT_SEQUENCE})
    session.wait(110 * len(segments) * repeats)
    samples = [x for _ in range(session.end // 6 + 1) for x in [rng.choice(LEVELS)] * 6]
    watch = [*Framed.TX, *PATH_CONTROLS, X, WELL, "trigger_out"]
    seen = session.trace(bench(core), {"adc.payload": samples}, watch)

    first = edges(seen["trigger_out"])[0]
    controls = list(zip(*(seen[n] for n in PATH_CONTROLS), strict=True))
    ends = list(accumulate((s["cycles"] for s in segments * repeats), initial=first - 1))[1:]
    frames = [frame for frame in received(seen) if frame.kind == Kind.MARK]
    marks = [STREAM_MARK.unpack(int.from_bytes(frame.payload, "little")) for frame in frames]
    numbers = [mark["cycle"] * len(segments) + mark["segment"] for mark in marks]
    rows = played(dict.fromkeys(TARGETS, 0), segments * repeats)[: ends[numbers[-1]] + 1 - first]
    assert controls[first : first + len(rows)] == rows

    def word(t):
        """The controls that make the same word of the DAC as the well of cycle t."""
        x0, *others = (controls[t - lag][n] for n, lag in enumerate(CONTROL_LAGS.values()))
        return x0 >> 8, *others

    for (before, start), (mark, stop) in pairwise(zip(marks, numbers, strict=True)):
        work = blend_work = 0
        for t in range(ends[start] + 1, ends[stop] + 1):
            t += CONTROL_LAGS["x0"]
            x, well = seen[X][t + TAPS], seen[WELL][t - 1]
            work += energy(x, well, *word(t)) - energy(x, well, *word(t - 1))
            blend_work += (word(t)[3] - word(t - 1)[3]) * ENERGIES[locate(x, 512)[0]]
        assert (mark["x"], mark["well"]) == (x, seen[WELL][t])
        assert WORK.from_bits(mark["work"] - before["work"]) == work
        assert WORK.from_bits(mark["blend_work"] - before["blend_work"]) == blend_work
    return numbers


@pytest.mark.parametrize("seed", range(3))
def test_a_mark_carries_exactly_the_work_up_to_its_segments_end(seed):
    rng = Random(seed)
    segments = [any_segment(rng, mark=1, trigger=1, ramp=1), any_segment(rng, mark=0)]
    segments += [any_segment(rng, mark=1, ramp=0, cycles=8), any_segment(rng, mark=1, ramp=1)]
    assert check(rng, segments, repeats=2) == [0, 2, 3, 4, 6, 7]


@pytest.mark.parametrize("wait", range(0, 16, 3))
def test_an_abort_leaves_no_mark_with_part_of_its_work(wait):
    rng = Random(0)
    segments = [any_segment(rng, mark=1, trigger=1, ramp=1, cycles=16, v1=v1) for v1 in (9, 9000)]
    numbers = check(rng, segments, repeats=3, abort_after=wait)
    assert numbers == list(range(len(numbers))) and 2 <= len(numbers) < 6
