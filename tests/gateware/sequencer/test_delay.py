"""The delays that pair the controls with the x that they act on, and that x."""

import numpy as np
import pytest
from hypothesis import given

from doublewell.contract.formats import BLEND, OPERAND, SAMPLE
from doublewell.contract.reactions import CONTROL_LAGS, METER_DEPTH, NEWS_LATENCY
from doublewell_gateware.sequencer.delay import ControlDelay, NewsDelay
from doublewell_gateware.sequencer.interpolator import Interpolator
from tests.gateware.bench import bench, edges, high, pulses
from tests.gateware.sequencer.sequences import METERED
from tests.gateware.stimuli import coin, examples, randoms, wave


@pytest.mark.parametrize(
    ("period", "stride", "taps"), [(1, 1, 1), (1, 1, METER_DEPTH), (1, 3, 7), (4, 3, 2)]
)
@examples(2)
@given(rng=randoms)
def test_each_word_comes_back_with_a_later_state(period, stride, taps, rng):
    take, cycles = period * stride, period * stride * (taps + 12) + 10
    waves = [wave(rng, number, cycles, hold=1) for number in (SAMPLE, SAMPLE, SAMPLE, BLEND)]
    state = {name: wave(rng, OPERAND, cycles, hold=1) for name in "xv"}
    inputs = {f"controls.{name}": each for name, each in zip(METERED, waves, strict=True)}
    inputs["controls.threshold"] = [x0 << 8 for x0 in waves[0]]
    inputs |= state | {"well": coin(rng, cycles), "strobe": pulses(*range(0, cycles, period))}
    inputs |= {"active": 1, "meter_stride": stride - 1, "meter_taps": taps - 1}
    watch = [f"metered.{name}" for name in (*METERED, "well", *state)]
    seen = bench(ControlDelay).trace(cycles, inputs, watch)
    for cycle in range(take * (taps + 6), cycles - 1):
        taken = cycle // take * take
        made = taken - taps * take
        expected = [w[made - lag] for w, lag in zip(waves, CONTROL_LAGS.values(), strict=True)]
        expected += [inputs["well"][made], *(each[taken] for each in state.values())]
        assert [seen[name][cycle + 1] for name in watch] == expected


def news(delay, **inputs):
    given = {"busy": 1, "meter_delay": delay - 1, "i.mark": pulses(10, 18, 26)}
    given |= {"i.reacted": pulses(18), "i.trigger": {11: 1, 27: 0}}
    given |= {"i.segment": {8: 1, 16: 2, 24: 3}, "i.met": {16: 1, 24: 0}, "i.cycle": 2**32 - 1}
    names = ("mark", "reacted", "trigger", "segment", "met", "cycle")
    seen = bench(NewsDelay).trace(delay + 80, given | inputs, [f"o.{name}" for name in names])
    return {name: seen[f"o.{name}"] for name in names}


@pytest.mark.parametrize("delay", [1, 2, 8, 300])
def test_news_is_late_by_the_delay_and_keeps_its_details(delay):
    seen, late = news(delay), delay + NEWS_LATENCY
    assert high(seen["mark"]) == [10 + late, 18 + late, 26 + late]
    assert high(seen["reacted"]) == [18 + late] and edges(seen["trigger"]) == [11 + late, 27 + late]
    details = [
        [seen[name][at] for name in ("segment", "met", "cycle")] for at in high(seen["mark"])
    ]
    assert details == [[1, 0, 2**32 - 1], [2, 1, 2**32 - 1], [3, 0, 2**32 - 1]]


def test_an_abort_drops_the_news_that_is_waiting():
    seen = news(40, busy={0: 1, 56: 0, 58: 1})
    assert high(seen["mark"]) == [53] and not any(seen["trigger"][58:])


@pytest.mark.parametrize(("period", "block"), [(1, 3), (3, 2), (9, 0)])
def test_the_line_runs_from_one_estimate_to_the_next(period, block):
    estimates, length = [0, OPERAND.highest, OPERAND.lowest, 801, -3, 0], period << block
    updates, cycles = [2 + n * length for n in range(len(estimates))], len(estimates) * length
    inputs = {"active": 1, "observer_block": block, "strobe": pulses(*range(0, cycles, period))}
    inputs |= {"updated": pulses(*updates), "innovation": 10, "meter_widening": 2**8}
    for name in ("estimate", "velocity"):
        inputs[name] = dict(zip(updates, estimates, strict=True))
    seen = bench(Interpolator).trace(cycles, inputs, ["x", "v"])
    for cycle in range(updates[1] + 2, cycles):
        blocks = (cycle - updates[1] - 2) // period * period / length
        assert seen["x"][cycle] == np.floor(np.interp(blocks, range(6), estimates) + 0.5)
        assert seen["v"][cycle] == min(estimates[int(blocks)] + 5, OPERAND.highest)


def test_the_line_is_moved_on_by_its_lead():
    inputs = {"active": 1, "updated": pulses(0, 8), "estimate": 1000, "velocity": -320}
    assert (
        bench(Interpolator).trace(20, inputs | {"meter_lead": 2**11}, ["x"])["x"][-1] == 1000 - 20
    )
