"""The environment's processor against plain integers, its reports, and its place in the device."""

from random import Random

import numpy as np
import pytest

from doublewell.contract.environment import (
    DEVIATE_RMS,
    DEVIATE_TERMS,
    ENVIRONMENT_PROGRAM,
    ENVIRONMENT_STEP,
    FORCE_LATENCY,
    REPORTED,
    REPORTED_STATES,
    RING_LATENCY,
    STATE,
    STATE_LATENCY,
    WEIGHT,
    Input,
    Result,
    Start,
    Store,
)
from doublewell.contract.formats import MANTISSA, OPERAND
from doublewell.contract.frames import FrameParser, Kind
from doublewell.contract.registers import Action
from doublewell_gateware.environment.processor import OBSERVED, Processor
from tests.gateware.bench import bench, edges, handshake, pulses, taken, writing
from tests.gateware.device.session import Session, core
from tests.gateware.integers import clamp
from tests.gateware.stimuli import any_code

WINDOW, FIRST = 24, 60
WATCHED = ["stores.valid", "stores.target", "stores.value", "push", "saturated"]
RUNNING = {"observer_enable": 1, "environment_bank": {FIRST - 9: 1}, "environment_last_block": 0}
RUNNING |= {"environment_action": pulses(FIRST - 8)}


def entries(steps, length=WINDOW):
    words = [ENVIRONMENT_STEP.pack(**step) for step in steps] + [0] * (length - len(steps))
    halves = [word >> shift & 0xFFFFFFFF for word in words for shift in (0, 32)]
    return list(enumerate(halves, ENVIRONMENT_PROGRAM.base))


def copying(source, target, weight=1.0, **more):
    step = {"store": Store.INPUT, "place": source, "weight": WEIGHT.encode(weight)}
    return step | {"start": Start.ZERO, "result": Result.STORE, "target": target} | more


def trace(steps, windows, inputs):
    updates = pulses(*range(FIRST, FIRST + windows * WINDOW, WINDOW))
    inputs = RUNNING | writing(entries(steps)) | {"updated": updates} | inputs
    return bench(Processor, dac_bits=14).trace(FIRST + windows * WINDOW + 11, inputs, WATCHED)


def any_step(rng):
    store, paired = rng.choice(list(Store)), rng.random() < 0.3
    mantissa = rng.randrange(4) if paired else MANTISSA.to_bits(any_code(rng, MANTISSA))
    return {
        "store": store,
        "place": rng.randrange(len(OBSERVED) if store is Store.INPUT else 4),
        "weight": rng.choice([0, 4, 5, 6, 8, rng.randrange(32)]) << MANTISSA.width | mantissa,
        "paired": paired,
        "start": rng.choice(list(Start)),
        "result": rng.choice(list(Result)),
        "target": rng.randrange(4),
        "to_ring": rng.getrandbits(1),
        "ring_place": rng.randrange(4),
    }


def model(steps, observed):
    """For each step: its target and what it stores, the push, and whether it saturates."""
    writes, total, push, rows = [], 0, 0, []

    def read(place, latency):
        return next(
            (v for t, p, v in reversed(writes) if p == place and t <= len(rows) - latency), 0
        )

    for window, inputs in enumerate(observed):
        for step in steps:
            first = [
                read(step["place"], STATE_LATENCY) >> 22,
                read(("ring", step["place"] - window), RING_LATENCY) >> 22,
                inputs[step["place"]],
            ][step["store"]]
            second = MANTISSA.from_bits(step["weight"])
            second = read(second, STATE_LATENCY) >> 22 if step["paired"] else second
            total = [total, 0, read(step["target"], STATE_LATENCY - 2)][step["start"]]
            total += first * second << 10 >> (step["weight"] >> MANTISSA.width)
            result, fitted = step["result"], clamp(total, STATE.width)
            value = STATE.from_bits(total) if result is Result.COUNT else fitted
            if result and step["to_ring"]:
                writes.append((len(rows), ("ring", step["ring_place"] - window), value))
            if result is Result.EMIT:
                push, value = divmod(value, 2**24)
            if result:
                writes.append((len(rows), step["target"], value))
            saturated = result in (Result.STORE, Result.EMIT) and fitted != total
            rows.append(((step["target"], value) if result else None, push, saturated))
    return rows


@pytest.mark.parametrize("seed", range(4))
def test_any_program_gives_the_bits_of_plain_integers(seed):
    rng, windows = Random(seed), 12
    steps = [any_step(rng) for _ in range(WINDOW)]
    steps[0]["start"] = Start.ZERO
    observed = [[any_code(rng, OPERAND) for _ in OBSERVED] for _ in range(windows)]
    inputs = {
        name: {FIRST + WINDOW * n: values[source] for n, values in enumerate(observed)}
        for source, name in OBSERVED.items()
    }
    seen = trace(steps, windows, inputs)
    valid, target, value, push, saturated = (seen[name][FIRST + 11 :] for name in WATCHED)
    stores, pushes, rails = map(list, zip(*model(steps, observed), strict=True))
    assert [(t, v) if ok else None for ok, t, v in zip(valid, target, value, strict=True)] == stores
    assert push[1:] == pushes[:-1] and saturated == rails and any(rails)


def stored(seen):
    rows = zip(seen["stores.valid"], seen["stores.value"], strict=True)
    return np.array([STATE.decode(value) for valid, value in rows if valid])


def test_the_deviates_are_white_and_nearly_gaussian():
    z = stored(trace([copying(Input.DEVIATE, 0), {}, {}] * 8, 300, {})) / DEVIATE_RMS
    error = len(z) ** -0.5
    assert abs(z.mean()) < 4 * error and z.var() == pytest.approx(1, abs=4 * 2**0.5 * error)
    assert np.mean(z**4) == pytest.approx(3 - 1.2 / DEVIATE_TERMS, abs=4 * 96**0.5 * error)
    assert all(abs(np.mean(z[lag:] * z[:-lag])) < 4 * error for lag in range(1, 17))


@pytest.mark.parametrize("rise", [3, 4, 5])
def test_each_edge_of_the_trigger_is_seen_by_one_window(rise):
    trigger = {FIRST + rise: 1, FIRST + WINDOW + rise: 0}
    steps = [copying(Input.ROSE, 0), copying(Input.FELL, 1), copying(Input.COUPLING, 2)]
    seen = trace(steps, 4, {"trigger": trigger, "coupling": trigger})
    rose, fell, coupling = (stored(seen).reshape(-1, 3).T / OPERAND.step).tolist()
    assert rose == coupling and sum(rose) == 1 and fell == [0, *rose[:-1]]


def test_the_latency_to_the_dac_and_an_abort():
    emitting = copying(Input.INNOVATION, 0, result=Result.EMIT)
    on = {"enable": 1, "observer_enable": 1, "environment_bank": 1, "environment_action": 1}
    session = Session(entries([emitting], 16), on).wait(60)
    step = session.end // 16 * 16
    session.wait(60).write({"action": Action.ABORT_SEQUENCE})
    inputs = {"adc.valid": pulses(*range(0, session.end, 16)), "adc.payload": {step: 1000}}
    words = session.trace(bench(core), inputs, ["dac.payload"])["dac.payload"]
    assert edges(words)[0] - step == FORCE_LATENCY and (max(words), words[-1]) == (1000, 0)


def test_a_report_has_the_states_of_one_window_with_no_time_to_spare():
    steps = [{}] * 6 + [copying(Input.ONE, 0, 0.0)]
    for state in range(1, REPORTED_STATES):
        steps.append(copying(Input.ONE, state, state / 8, start=Start.TARGET, result=Result.COUNT))
    on = {"observer_enable": 1, "observer_block": 3, "environment_last_block": 1}
    on |= {"environment_bank": 1, "environment_action": 1, "environment_report": 7}
    session = Session(entries(steps, 16), on | {"stream_enable": 1, "stream_last_phase": 9999})
    seen = session.trace(bench(core), {}, handshake("tx"), more=500)
    frames = [f for f in FrameParser().feed(bytes(taken(seen, "tx"))) if f.kind == Kind.REPORT]
    bits = [int.from_bytes(frame.payload, "little") for frame in frames]
    rows = [[REPORTED.from_bits(b >> REPORTED.width * n) for n in range(10)] for b in bits]
    counts = [row[1] // 128 for row in rows]
    assert len(rows) >= 3 and set(np.diff(counts)) == {7}
    assert rows == [[128 * count * state for state in range(10)] for count in counts]
