import pytest
from hypothesis import given

from doublewell.contract.formats import MAGNITUDE, OPERAND, SAMPLE, Fixed
from doublewell.contract.timing import SETTLE
from doublewell_gateware.signal.output import OutputStage
from tests.gateware.bench import bench
from tests.gateware.integers import at
from tests.gateware.stimuli import coin, examples, randoms, wave

CYCLES = 120
PART = Fixed(21, signed=True)


def output_stage(inputs, dac_bits):
    def past(name, cycles):
        return at(inputs[name], len(rows) - 1 - cycles)

    step = 2 ** (16 - dac_bits)
    word, rows = 0, [(0, 0)]
    while len(rows) < CYCLES:
        sign = 1 if past("well", 0) else -1
        total = 16 * (past("offset", 3) + past("damping", 3) + sign * past("amplitude", 3))
        total += past("table_first", 1) + past("table_second", 1)
        wanted = (total + 8 * step) // (16 * step) * step
        top = min(past("limit_above", 1), SAMPLE.highest) // step * step
        bottom = -(min(past("limit_below", 1), -SAMPLE.lowest) // step * step)
        limited, clipped = max(bottom, min(wanted, top)), False
        if past("tripped", 0):
            word = 0
        elif not any(past("changing", age + 1) for age in range(SETTLE)):
            word, clipped = (limited, limited != wanted) if past("enable", 0) else (0, False)
        rows.append((word, clipped))
    return rows


@pytest.mark.parametrize("dac_bits", [8, 14, 16])
@examples(12)
@given(rng=randoms)
def test_bit_for_bit(dac_bits, rng):
    quiet = rng.choice([0, 3])
    terms = {"offset": SAMPLE, "amplitude": SAMPLE, "damping": OPERAND}
    terms |= {"table_first": PART, "table_second": PART}
    inputs = {n: [code >> quiet for code in wave(rng, f, CYCLES)] for n, f in terms.items()}
    inputs |= {n: wave(rng, MAGNITUDE, CYCLES, hold=9) for n in ("limit_above", "limit_below")}
    chances = {"well": 0.5, "enable": 0.9, "tripped": 0.05, "changing": 0.02}
    inputs |= {name: coin(rng, CYCLES, chance) for name, chance in chances.items()}
    inputs["enable"][:4] = [0] * 4
    seen = bench(OutputStage, dac_bits=dac_bits).trace(CYCLES, inputs, ["o", "clipped"])
    assert list(zip(*seen.values(), strict=True)) == output_stage(inputs, dac_bits)
