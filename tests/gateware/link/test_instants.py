import numpy as np
import pytest
from scipy import stats

from doublewell.contract.frames import SAMPLES_PER_FRAME, STREAM_WORD_BYTES
from doublewell.contract.instants import INSTANT
from doublewell_gateware.link.instants import Instants
from tests.gateware.bench import bench, pulses
from tests.gateware.link.boxcars import UNSETTLED, opened
from tests.gateware.link.framed import received
from tests.gateware.link.test_streamer import FACTOR, FIRST_CLOSE, PACKET, check_samples, run


@pytest.mark.parametrize(("factor", "period", "blocks"), [(17, 1, 340), (20, 3, 100)])
def test_each_block_gives_one_of_its_own_values_from_any_place_alike(factor, period, blocks):
    strobes = range(1, 1 + period * factor * blocks, period)
    ends = [cycle + 1 for cycle in strobes[factor - 1 :: factor]]
    inputs = {"stream_last_phase": factor - 1, "strobe": pulses(*strobes), "ended": pulses(*ends)}
    inputs["value"] = {cycle: number for number, cycle in enumerate(strobes)}
    inputs["phase"] = {cycle + 1: (number + 1) % factor for number, cycle in enumerate(strobes)}
    seen = bench(Instants).trace(ends[-1] + 4, inputs, ["sample"])

    block, place = np.divmod([seen["sample"][cycle + 3] for cycle in ends], factor)
    assert block.tolist() == list(range(blocks))
    assert set(place) == set(range(factor))
    assert stats.chisquare(np.bincount(place)).pvalue > 1e-3
    assert abs(np.corrcoef(place[1:], place[:-1])[0, 1]) < 3.3 / blocks**0.5


def test_the_mode_lasts_for_the_stream_that_asked_for_it():
    again = FIRST_CLOSE + PACKET
    ramp = list(range(2 * again))
    inputs = {"restart": pulses(0, again), "instants_action": pulses(0), "decimator.x": ramp}
    inputs |= {"observer_x": ramp, "decimator.observer_v": [-value for value in ramp]}
    first, *_, last = received(run(len(ramp), 1, inputs))

    for number in range(SAMPLES_PER_FRAME):
        word = first.payload[number * STREAM_WORD_BYTES :][:STREAM_WORD_BYTES]
        instant = INSTANT.unpack(int.from_bytes(word, "little"))
        assert (instant["x"] - 1) // FACTOR == number + UNSETTLED
        assert instant["v"] == -instant["x"]
    check_samples([opened(last)], ramp[again + 1 :])
