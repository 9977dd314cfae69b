"""The delays in the contract, measured at the converters' words."""

from random import Random

import numpy as np
import pytest

from doublewell.contract import timing
from doublewell.contract.formats import FILTER_GAIN, MODEL_GAIN, OBSERVER_GAIN
from doublewell.contract.registers import Action, Source
from tests.gateware.bench import bench, edges, high, pulses
from tests.gateware.device.session import Session, core, device
from tests.gateware.signal.tables import table_entries

STEP = 16
"""From just below zero, so that the first stir of a filter crosses the threshold."""
BY_COMPARATOR = {"enable": 1, "v1": 1000}
BY_TABLE = {"enable": 1, "table_enable": 1, "table_bank": 1}
TABLE = table_entries({512: (0, 32000, 0, 0)})
PATHS = [(BY_COMPARATOR, timing.COMPARATOR_LATENCY), (BY_TABLE, timing.TABLE_LATENCY)]
FILTER = {"source": Source.FILTER, "filter_gain": FILTER_GAIN.highest}
OBSERVER = {
    "source": Source.OBSERVER,
    "observer_enable": 1,
    "observer_p_e": OBSERVER_GAIN.encode(1),
}


def respond(settings, period=1, offset=0):
    """The DAC's words and strobes, from the ADC word that brings a step."""
    session = Session(TABLE, settings)
    strobes = range(0, session.end + 80, period)
    step = next(strobe for strobe in strobes if strobe >= session.end) + offset
    inputs = {"adc.valid": pulses(*strobes), "adc.payload": {step: STEP}}
    seen = session.trace(bench(core), inputs, ["dac.payload", "dac.valid"], more=80)
    return seen["dac.payload"][step:], seen["dac.valid"][step:]


def latency(settings, period=1, offset=0):
    return edges(respond(settings, period, offset)[0])[0]


def test_the_comparator_takes_3_cycles_at_most():
    assert latency(BY_COMPARATOR) == timing.COMPARATOR_LATENCY <= 3


def test_the_table_takes_8_cycles_at_most():
    assert latency(BY_TABLE) == timing.TABLE_LATENCY <= 8


@pytest.mark.parametrize(("path", "plain"), PATHS)
@pytest.mark.parametrize("order", [1, 2])
def test_the_filter(path, plain, order):
    measured = latency(path | FILTER | {"filter_second_order": order - 1})
    assert measured == plain + timing.FILTER_LATENCY[order] < timing.DAC_LAG


@pytest.mark.parametrize(("path", "plain"), PATHS)
def test_the_observer(path, plain):
    assert latency(path | OBSERVER, period=8) == plain + timing.OBSERVER_LATENCY < timing.DAC_LAG


def test_the_observer_from_each_sample_of_a_block():
    settings = BY_COMPARATOR | OBSERVER | {"observer_block": 3}
    measured = sorted(latency(settings, offset=offset) for offset in range(timing.OBSERVER_BLOCK))
    least = timing.COMPARATOR_LATENCY + timing.OBSERVER_LATENCY
    assert measured == list(range(least, least + timing.OBSERVER_BLOCK))


@pytest.mark.parametrize(("path", "plain"), PATHS)
@pytest.mark.parametrize("period", [1, 3, 7, 25])
def test_the_strobe_that_takes_the_result(path, plain, period):
    words, strobes = respond(path, period)
    assert high(strobes)[0] == timing.DAC_LAG % period
    taken = next(cycle for cycle in high(strobes) if words[cycle] != words[0])
    assert taken == timing.cycles_to_dac(plain, period)


@pytest.mark.parametrize("period", [1, 3, 7, 25])
def test_the_age_of_the_output_that_is_streamed(period):
    session, rng = Session(TABLE, BY_TABLE), Random(period)
    strobes = range(0, session.end + 150, period)
    inputs = {"adc.valid": pulses(*strobes), "adc.payload": {t: rng.randrange(64) for t in strobes}}
    watch = ["dac.payload", "dac.valid", "path.strobe", "path.applied"]
    seen = session.trace(bench(core), inputs, watch, more=152)
    assert len(set(seen["path.applied"])) > 4
    for strobe in strobes[-5:]:
        then = strobe - timing.output_age(period)
        assert seen["path.strobe"][strobe + 1] and seen["dac.valid"][then]
        assert seen["path.applied"][strobe + 1] == seen["dac.payload"][then]


@pytest.mark.parametrize("delay", [0, 0.25, 5.5])
def test_the_model(delay):
    """A free mass: a step of the force, half way between two DAC words, starts a parabola."""
    model = {"use_cantilever": 1, "model_force": MODEL_GAIN.encode(2**-6), "model_shift": 2}
    model |= {"model_delay": int(delay), "model_delay_fraction": round(delay % 1 * 2**16)}
    session = Session(
        model | {"action": Action.RESTART_MODEL}, {"enable": 1, "output_offset": 4096}
    )
    seen = session.trace(bench(device), {}, ["core.dac.payload", "core.adc.payload"], more=30)
    [step] = edges(seen["core.dac.payload"])
    cycles = np.arange(step + 20, step + 45)
    curvature, slope, _ = np.polyfit(cycles, np.array(seen["core.adc.payload"])[cycles], 2)
    start = -slope / (2 * curvature)
    assert start - (step - 0.5) == pytest.approx(timing.MODEL_LATENCY + delay, abs=0.01)
