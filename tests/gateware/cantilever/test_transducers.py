from random import Random

import pytest
from hypothesis import given

from doublewell.contract.formats import GAUSSIAN, OPERAND, POSITION, SAMPLE
from doublewell.contract.timing import MODEL_DELAY_LINE
from doublewell_gateware.cantilever.transducers import Actuator, Detector
from tests.gateware.bench import bench
from tests.gateware.integers import at, clamp
from tests.gateware.stimuli import examples, randoms, registers, wave


def actuator(voltages, model_dac_dropped, model_delay_fraction, model_quadratic):
    words = [voltage >> model_dac_dropped << model_dac_dropped for voltage in voltages]
    for n, u in enumerate(words):
        overdue, late = (word * model_delay_fraction >> 11 for word in (at(words, n - 1), u))
        bend = (u * u >> 14) * model_quadratic >> 14
        yield clamp(32 * u - late + overdue - bend + 8 >> 4, 17)


def detector(xs, modes, gaussians, model_noise, model_offset, model_adc_dropped):
    for n, x in enumerate(xs):
        noise = at(gaussians, n - 2) * model_noise >> 12
        word = (x >> 3) + noise + 32 * at(modes, n - 1) + model_offset >> 5
        clipped = clamp(word, 16)
        yield clipped if clipped != word else word >> model_adc_dropped << model_adc_dropped


@examples(30)
@given(rng=randoms, codes=registers("model_dac_dropped", "model_delay_fraction", "model_quadratic"))
def test_the_actuator_bit_for_bit(rng, codes):
    voltages = [0, *wave(rng, SAMPLE, 60)]
    forces = bench(Actuator).trace(
        len(voltages) + 4, codes | {"voltage": voltages, "taken": 1}, ["force"]
    )
    assert forces["force"][4:] == list(actuator(voltages, **codes))


def check_detector(rng, codes, delay, quiet):
    numbers = {"x": POSITION, "mode": OPERAND, "gaussian": GAUSSIAN}
    waves = {n: [c >> quiet for c in wave(rng, f, 60, hold=1)] for n, f in numbers.items()}
    seen = bench(Detector).trace(62 + delay, codes | waves | {"model_delay": delay}, ["sample"])
    assert seen["sample"][delay + 3 :] == list(detector(*waves.values(), **codes))[1:]


@examples(30)
@given(rng=randoms, codes=registers("model_noise", "model_offset", "model_adc_dropped"))
def test_the_detector_bit_for_bit(rng, codes):
    check_detector(rng, codes, rng.randrange(6), rng.choice([0, 3]))


@pytest.mark.parametrize("delay", [*range(6), 100, MODEL_DELAY_LINE - 1])
def test_the_detectors_delay(delay):
    codes = {"model_noise": 999, "model_offset": -999, "model_adc_dropped": 2}
    check_detector(Random(delay), codes, delay, 4)
