"""The corrections against their equations in floating point, at the signal path's ports."""

import numpy as np
import pytest
from scipy.signal import lfilter

from doublewell.contract import timing
from doublewell.contract.corrections import CORRECTIONS, INPUT_LATENCY, OUTPUT_LATENCY
from doublewell.contract.formats import OBSERVER_GAIN, SAMPLE
from doublewell.contract.registers import Source
from doublewell_gateware.signal.path import SignalPath
from tests.gateware.bench import bench, edges, high, pulses
from tests.gateware.weights import Weighted

START = 40
"""Cycles by which the corrections have started."""
DAC_STEP = 4 * SAMPLE.step
ON = {
    "corrector.observer_enable": 1,
    "corrector.correct_signals": 1,
    "output_stage.enable": 1,
    "source": Source.OBSERVER,
    "adc.valid": 1,
}


def encoded(block, **values):
    return {f"{block}.{name}": CORRECTIONS[name].format.encode(v) for name, v in values.items()}


def codes(values):
    return [SAMPLE.encode(value) for value in values]


def run(cycles, inputs, *watch):
    seen = bench(Weighted, kind=SignalPath, adc_bits=14, dac_bits=14).trace(
        cycles, ON | inputs, watch
    )
    return [np.array(seen[name]) for name in watch]


@pytest.mark.parametrize(
    ("rate", "depth", "square", "cube"),
    [(0.07, 0.3, 0, 0), (0, 0, 0.05, -0.125), (0.2, -0.4, -0.03, 0.06), (2**-10, 0.07, 0, 0.03)],
)
def test_x_follows_the_equations(rate, depth, square, cube):
    moves = np.repeat(np.random.default_rng(0).integers(-12_000, 12_000, 20), 5)
    samples = np.r_[np.zeros(START, int), moves] + 5000
    inputs = {"adc.payload": samples.tolist(), "input_offset": 4000}
    inputs |= encoded("corrector", equaliser_rate=rate, equaliser_depth=depth)
    inputs |= encoded("corrector", detector_square=square, detector_cube=cube)
    x, saturated = run(len(samples), inputs, "x", "saturated")

    high_passed = lfilter([1.0, -1], [1, -1, 0, rate], samples - samples[0])
    y = (samples - 4000 - depth * high_passed) * SAMPLE.step
    factor = square + cube * y
    late = 1 + INPUT_LATENCY
    error = x[START + late :] * SAMPLE.step - (y + y**2 * factor)[START:-late]
    assert np.abs(error).max() < 2.2 * SAMPLE.step
    assert not saturated.any()


def taken(samples, period, settings):
    """What the observer is given for each of `samples`, which come every `period` cycles."""
    lead = np.full(START, samples[0])
    held = np.repeat(np.r_[lead, samples, lead[: 1 + INPUT_LATENCY]], period)
    valid = [int(cycle % period == 0) for cycle in range(len(held))]
    inputs = {"adc.payload": held.tolist(), "adc.valid": valid} | settings
    x, strobe = run(len(held), inputs, "x", "strobe")
    first = START * period + 1 + INPUT_LATENCY
    return x[first:][strobe[first:] == 1][: len(samples)]


WELL = 1632
"""In steps: about 1 σ0 of 50 mV."""


@pytest.mark.parametrize("period", [1, 2, 3, 4])
@pytest.mark.parametrize("well", [WELL, -WELL])
def test_the_mean_of_x_has_a_bend_of_under_a_step(period, well):
    """With a carry on every cycle, the samples of an even period would all see one phase of it."""
    count, bend = 128, 0.25 * np.sign(well)
    cube = bend / well**3 / SAMPLE.step**2
    x = taken(np.full(count, well), period, encoded("corrector", detector_cube=cube))
    assert x.mean() == pytest.approx(well + bend, abs=1 / count + 0.003)


@pytest.mark.parametrize("period", [1, 2, 4])
@pytest.mark.parametrize("slope", [4, -4])
def test_the_mean_of_x_has_a_boost_of_under_a_step(period, slope):
    """On a ramp the boost is a small delay, which rounding would leave in the loop."""
    count, rate, depth = 128, 1 / 8, 1 / 128
    samples = WELL + slope * np.arange(count)
    x = taken(samples, period, encoded("corrector", equaliser_rate=rate, equaliser_depth=depth))
    held = np.repeat(samples - WELL, period)
    boost = depth * lfilter([1.0, -1], [1, -1, 0, rate], held)[::period]
    assert 0.05 < abs(boost.mean()) < 0.5
    assert x.mean() == pytest.approx((samples - boost).mean(), abs=1 / count + 0.005)


@pytest.mark.parametrize("well", [WELL, -WELL])
def test_the_observers_mean_of_a_block_keeps_that_bend(well):
    """With no weights, the innovation is the block's mean."""
    blocks, bend = 64, 0.25 * np.sign(well)
    inputs = {"adc.payload": well, "observer.observer_enable": 1, "observer.observer_block": 3}
    inputs |= encoded("corrector", detector_cube=bend / well**3 / SAMPLE.step**2)
    e, updated = run(START + 8 * blocks, inputs, "observer.innovation", "observer.updated")
    means = e[START:][updated[START:] == 1]
    assert means.mean() == pytest.approx(well + bend, abs=1 / blocks + 0.005)


@pytest.mark.parametrize("sample", [SAMPLE.lowest, SAMPLE.highest])
def test_x_saturates_and_says_so(sample):
    inputs = {"adc.payload": sample} | encoded("corrector", detector_cube=7.9)
    x, saturated = run(START, inputs, "x", "saturated")
    assert x[-1] == (2**16 - 1 if sample > 0 else -(2**16))
    assert saturated[-1]


@pytest.mark.parametrize("curvature", [0.05, -0.1, 0.24])
def test_the_word_makes_the_force_and_the_observer_is_told_that_force(curvature):
    forces = np.r_[np.zeros(START), np.random.default_rng(1).uniform(-0.7, 0.7, 60), np.zeros(20)]
    inputs = {"controls.offset": codes(forces)}
    inputs |= encoded("output_stage", actuator_curvature=curvature)
    word, told = (SAMPLE.step * wave for wave in run(len(forces), inputs, "dac.payload", "force"))
    made = word - curvature * word**2
    assert np.abs(made - np.roll(forces, 4 + OUTPUT_LATENCY)).max() < DAC_STEP + 2e-4
    assert np.abs(told - np.roll(made, 1 + INPUT_LATENCY)).max() < SAMPLE.step + 2e-4


@pytest.mark.parametrize("v1", [1400, 1536, 1632, 1800, 2048])
def test_the_step_between_two_wells_is_told_to_a_part_in_150_000(v1):
    """Half a step of the 16-bit force would be a part in 8000."""
    levels, words = [], 256  # After so many, the carry is where it began.
    curvature = CORRECTIONS["actuator_curvature"].format.decode(14_077)
    for amplitude in (v1, -v1):
        inputs = {"controls.amplitude": amplitude}
        inputs |= encoded("output_stage", actuator_curvature=curvature)
        waves = run(START + words, inputs, "dac.payload", "force")
        word, told = (SAMPLE.step * wave[START:] for wave in waves)
        levels.append(np.array([told.mean(), (word - curvature * word**2).mean()]))
    told, made = levels[0] - levels[1]
    assert told == pytest.approx(made, rel=1 / 150_000)


def test_the_force_is_that_of_the_limit_while_the_limit_holds():
    inputs = {"controls.offset": codes(np.linspace(0, 0.9, 150))}
    inputs |= {"output_stage.limit_above": SAMPLE.encode(0.5)}
    inputs |= encoded("output_stage", actuator_curvature=0.1)
    word, told = run(150, inputs, "dac.payload", "force")
    assert word.max() == word[-1] == SAMPLE.encode(0.5)
    assert told[-1] * SAMPLE.step == pytest.approx(0.5 - 0.1 * 0.5**2, abs=1e-3)


def test_a_write_takes_the_output_from_old_to_new_with_nothing_between():
    inputs = {"controls.offset": {0: 20_000, 60: 100, 100: -9000}, "changing": pulses(59, 99)}
    inputs |= {"output_stage.enable": {0: 0, 60: 1}}
    inputs |= encoded("output_stage", actuator_curvature=0.1)
    [word] = run(130, inputs, "dac.payload")
    rest = timing.SETTLE + OUTPUT_LATENCY + 1
    assert edges(word.tolist()) == [60 + rest, 100 + rest]


def test_off_takes_no_longer():
    inputs = {"controls.offset": 9000, "changing": pulses(59)}
    inputs |= {"output_stage.enable": {0: 1, 60: 0}}
    inputs |= encoded("output_stage", actuator_curvature=0.1)
    word, told = run(90, inputs, "dac.payload", "force")
    assert high(word)[-1] == 60 + timing.SETTLE
    assert high(told)[-1] == 60 + timing.SETTLE + 1 + INPUT_LATENCY


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, timing.OBSERVER_LATENCY + INPUT_LATENCY + OUTPUT_LATENCY),
        ({"output_stage.actuator_curvature": 0}, timing.OBSERVER_LATENCY + INPUT_LATENCY),
        ({"corrector.observer_enable": 0}, timing.OBSERVER_LATENCY),
        ({"corrector.correct_signals": 0}, timing.OBSERVER_LATENCY),
        ({"source": Source.ADC}, 0),
    ],
)
def test_latency_by_the_comparator(change, expected):
    inputs = {"adc.valid": pulses(*range(0, 100, 8)), "adc.payload": {48: 16}}
    inputs |= {"observer.observer_enable": 1, "observer_p_e": OBSERVER_GAIN.encode(1)}
    inputs |= {"controls.amplitude": 1000} | encoded("output_stage", actuator_curvature=0.1)
    [word] = run(90, inputs | change, "dac.payload")
    assert edges(word.tolist())[-1] == 48 + timing.COMPARATOR_LATENCY + expected


@pytest.mark.parametrize("period", [1, 3, 7, 25])
def test_x_and_the_force_stay_side_by_side(period):
    rng, cycles = np.random.default_rng(period), 140
    inputs = {"adc.valid": pulses(*range(0, cycles, period))}
    inputs |= {
        name: codes(rng.uniform(-1, 1, cycles)) for name in ("adc.payload", "controls.offset")
    }
    pairs = []
    for on in (0, 1):
        seen = run(cycles, inputs | {"corrector.correct_signals": on}, "strobe", "x", "force")
        pairs.append(np.array(seen)[:, START + on * INPUT_LATENCY :][:, :90])
    raw, corrected = (each[:, each[0] == 1] for each in pairs)
    assert len(set(raw[2])) > 2
    assert np.array_equal(raw, corrected)
