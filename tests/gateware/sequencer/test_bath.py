"""The added bath, and the player's part in it."""

import math

import numpy as np
import pytest

from doublewell.contract.features import Contents
from doublewell.contract.reactions import NOISE_PEAK, NOISE_RMS, NOISE_TERMS, Condition
from doublewell_gateware.sequencer.conditions import Conditions
from doublewell_gateware.sequencer.player import Player
from doublewell_gateware.signal.bath import Bath
from tests.gateware.bench import bench, edges, pulses, writing
from tests.gateware.sequencer.sequences import sequence_entries


def test_the_drag_is_rounded_saturates_and_ends_at_zero():
    inputs = {"damping": {0: -3000, 30: 0}, "velocity": {0: 1001, 10: -1001, 20: 0}}
    force = bench(Bath).trace(45, inputs, ["force"])["force"]
    assert force[Bath.LATENCY - 1 : Bath.LATENCY + 1] == [0, round(-3000 * 1001 / 2**13)]
    assert force[15] == -force[5] and force[-1] == 0
    seen = bench(Bath).trace(9, {"damping": 30000, "velocity": 100000}, ["force", "saturated"])
    assert (seen["force"][-1], seen["saturated"][-1]) == (2**17 - 1, 1)


def test_the_force_is_white_and_nearly_gaussian():
    count, hold, noise = 2500, 8, 20000
    inputs = {"noise": noise, "bath_hold": hold - 1}
    force = bench(Bath).trace(hold * (count + 3), inputs, ["force"])["force"]
    assert set(np.diff(edges(force)) % hold) == {0}
    z = np.array(force[3 * hold :: hold]) / (noise * NOISE_RMS)
    error = 1 / math.sqrt(count)
    assert abs(z.mean()) < 4 * error and abs(z).max() < NOISE_PEAK / NOISE_RMS
    assert z.var() == pytest.approx(1, abs=4 * math.sqrt(2) * error)
    assert np.mean(z**4) == pytest.approx(3 - 1.2 / NOISE_TERMS, abs=4 * math.sqrt(96) * error)
    assert all(abs(np.mean(z[lag:] * z[:-lag])) < 4 * error for lag in range(1, 12))


def test_an_extensions_controls_ramp_and_plain_segments_keep_them():
    more = {"hysteresis": -80, "damping": 160, "noise": 900, "coupling": 80, "ghost_noise": 0}
    segments = [{"cycles": 9, "ramp": 1, "output_offset": 8} | more, {"cycles": 20, "ramp": 1}]
    inputs = writing(sequence_entries(segments))
    inputs |= {"start": pulses(30), "sequence_last": 1, "sequence_repeats": 1, "abort": pulses(110)}
    inputs |= {"hysteresis": 5, "bath_noise": 100, "bath_action": pulses(20), "bath_force": 3}
    inputs |= {"ghost_noise": 16}
    seen = bench(Player, contents=Contents()).trace(
        115, inputs, ["band", "damping", "noise", "pushed", "coupling", "warmth"]
    )
    first = seen["pushed"].index(4) - 1
    ramps = {name: wave[first : first + 29] for name, wave in seen.items()}
    shares = [min(cycle, 8) for cycle in range(29)]
    assert ramps["band"] == [5 - 10 * 256 * share for share in shares]
    assert ramps["damping"] == [20 * share for share in shares]
    assert ramps["noise"] == [100 + 100 * share for share in shares]
    assert ramps["coupling"] == [10 * share for share in shares]
    assert ramps["warmth"] == [16 - 2 * share for share in shares]
    assert [seen["noise"][cycle] for cycle in (19, 25, 108, 114)] == [0, 100, 100, 0]


@pytest.mark.parametrize(
    ("condition", "reached"),
    [(Condition.X_ABOVE, 4000 + 100), (Condition.V_ABOVE, 800 - 500 + 400)],
)
def test_a_condition_looks_ahead(condition, reached):
    inputs = {"active": 1, "x": 4000, "v": 800, "force": 1600}
    inputs |= {"react_lead": 2**12, "react_pull": -(2**12), "react_push": 2**13}
    inputs |= {"question.condition": condition, "question.level": {0: reached + 1, 20: reached}}
    seen = bench(Conditions).trace(25, inputs, ["question.holds"])
    assert seen["question.holds"][15:] == [0] * 7 + [1] * 3
