import random

import pytest

from doublewell.contract.formats import OPERAND
from doublewell.contract.innovation import (
    PROGRAM,
    PROGRAM_STEPS,
    RING_WORDS,
    STEP,
    STORE_LATENCY,
    SUM,
    SUM_COUNT,
    SUM_HIGH,
    Input,
    Operation,
)
from doublewell.contract.timing import OBSERVER_BLOCK
from doublewell_gateware.signal.innovation import Correlator
from tests.gateware.bench import bench, writing

WINDOWS = 4
START = PROGRAM_STEPS + 4
WEIGHTS = (9001, 3333)


def random_program(rng):
    """Steps that read nothing sooner than the contract allows after it was written."""
    steps = []
    for _ in range(PROGRAM_STEPS):
        recent = {step["target"] for step in steps[1 - STORE_LATENCY :]}
        # The first steps follow the last of the window before, whose places have moved by one.
        places = range(6) if len(steps) >= STORE_LATENCY else [0]
        free = [place for place in places if place not in recent] or [0]
        operation = rng.choice(list(Operation))
        paired = operation == Operation.SUM and rng.random() < 0.7
        last = len(steps) >= PROGRAM_STEPS - STORE_LATENCY
        targets = range(SUM_COUNT - 8, SUM_COUNT - 1) if last else range(6)
        steps.append(
            {
                "operation": operation,
                "first": rng.choice([*free, *Input]),
                "paired": paired,
                "second": rng.choice(free) if paired else rng.randint(-20_000, 20_000),
                "target": rng.choice([place for place in targets if place not in recent]),
            }
        )
    return steps


class Model:
    """The contract, one step after another, in Python's integers."""

    def __init__(self):
        self.ring, self.sums = [0] * RING_WORDS, [0] * SUM_COUNT
        self.totals, self.saturated = [0, 0, 0], False

    def take(self, which):
        whole, self.totals[which] = divmod(self.totals[which], 1 << OPERAND.fraction)
        held = min(max(whole, OPERAND.lowest), OPERAND.highest)
        self.saturated |= held != whole
        return held

    def window(self, steps, blocks):
        innovations, estimates, forces = zip(*blocks, strict=True)
        self.totals[0] += WEIGHTS[0] * sum(innovations)
        self.totals[1] += WEIGHTS[1] * sum(forces)
        inputs = [self.take(0), self.take(1), innovations[-1], estimates[-1], 1]
        self.ring = [self.ring[-1], *self.ring[:-1]]
        for step in steps:
            second = self.ring[step["second"]] if step["paired"] else step["second"]
            product = [*self.ring, *inputs][step["first"]] * second
            if step["operation"] == Operation.SUM:
                self.sums[step["target"]] += product
            elif step["operation"] != Operation.IDLE:
                self.totals[2] += product
            if step["operation"] == Operation.STORE:
                self.ring[step["target"]] = self.take(2)


def play(steps, blocks, per_window, *, hold_at=None):
    """The readings after `blocks`, and whether they tell of saturation."""
    times = [START + OBSERVER_BLOCK * n for n in range(len(blocks))]
    end = times[-1] + PROGRAM_STEPS + 10
    inputs = writing((PROGRAM.base + n, STEP.pack(**step)) for n, step in enumerate(steps))
    for name, values in zip(("innovation", "estimate", "force"), zip(*blocks), strict=True):  # noqa: B905
        inputs[name] = {t + 1: 0 for t in times} | dict(zip(times, values, strict=True))
    inputs |= {
        "updated": dict.fromkeys(times, 1) | {t + 1: 0 for t in times},
        "correlator_enable": 1,
        "correlator_last_block": per_window - 1,
        "correlator_innovation_weight": WEIGHTS[0],
        "correlator_force_weight": WEIGHTS[1],
        "correlator_hold": {hold_at: 1} if hold_at else 0,
        "place": {end + n: n for n in range(SUM_COUNT)},
    }
    seen = bench(Correlator).trace(end + SUM_COUNT, inputs, ["sum_0_low", "sum_7_high"])
    highs = [SUM_HIGH.unpack(word) for word in seen["sum_7_high"][end:]]
    lows = seen["sum_0_low"][end:]
    sums = [SUM.from_bits(high["bits"] << 32 | low) for high, low in zip(highs, lows, strict=True)]
    return sums, bool(highs[0]["saturated"])


@pytest.mark.parametrize(("seed", "per_window", "kept"), [(1, 8, 4), (2, 11, 4), (3, 8, 3)])
def test_bit_for_bit_and_a_hold_keeps_whole_windows(seed, per_window, kept):
    rng = random.Random(seed)
    steps = random_program(rng)
    blocks = [[rng.randint(-30_000, 30_000) for _ in range(3)] for _ in range(WINDOWS * per_window)]
    model = Model()
    for n in range(kept):
        model.window(steps, blocks[n * per_window :][:per_window])
    in_mid_program = START + OBSERVER_BLOCK * per_window * kept + PROGRAM_STEPS // 2
    sums, saturated = play(steps, blocks, per_window, hold_at=in_mid_program)
    assert sum(map(bool, model.sums)) >= 5
    assert (sums, saturated) == (model.sums, False)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mean_beyond_its_range_stays_on_the_rail_and_says_so(sign):
    steps = [{"operation": Operation.SUM, "first": Input.MEAN_INNOVATION, "second": 1}]
    steps += [{"operation": Operation.IDLE}] * (PROGRAM_STEPS - 1)
    sums, saturated = play(steps, [[sign * OPERAND.highest, 0, 0]] * 150, 150)
    assert (sums[0], saturated) == (OPERAND.highest if sign > 0 else OPERAND.lowest, True)
