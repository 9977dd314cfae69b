import numpy as np
from hypothesis import given
from scipy import stats

from doublewell.contract.formats import GAUSSIAN, WORD
from doublewell_gateware.cantilever.noise import OCTAVES, START, STEPS, Noise, magnitudes
from tests.gateware.bench import bench, pulses
from tests.gateware.stimuli import codes, examples

LATENCY = 6
MASK = 2**64 - 1


def xoroshiro(a, b):
    def rotated(value, bits):
        return (value << bits | value >> 64 - bits) & MASK

    while True:
        yield a, b
        b ^= a
        a, b = rotated(a, 24) ^ b ^ b << 16 & MASK, rotated(b, 37)


def deviate(a, b):
    bits = (a + b) % 2**32 >> 10
    octave = next(i for i in range(OCTAVES) if (bits | 2**15) >> i & 1)
    return magnitudes()[STEPS * octave + (bits >> 15) % STEPS] * (-1 if bits >> 21 else 1)


@examples(5)
@given(seed=codes(WORD))
def test_bit_for_bit_from_the_seed(seed):
    inputs = {"model_seed": seed, "restart": pulses(seed % 7)}
    seen = bench(Noise).trace(400, inputs, ["detector", "thermal"])
    rows = list(zip(*seen.values(), strict=True))[seed % 7 + LATENCY :]
    for row, (a, b) in zip(rows, xoroshiro(START[0] ^ seed, START[1]), strict=False):
        assert row == (deviate(a >> 32, b >> 32), deviate(a, b))


def test_every_octave_is_reached_with_either_sign():
    sums = [(sign << 21 | 5 << 15 | 2**i % 2**15) << 10 for i in range(OCTAVES) for sign in (0, 1)]
    seeds = [((total - START[1]) ^ START[0]) % 2**32 for total in sums]
    seen = bench(Noise).trace(
        len(seeds) + LATENCY, {"model_seed": seeds, "restart": 1}, ["thermal"]
    )
    sizes = magnitudes()[5::STEPS]
    assert seen["thermal"][LATENCY:] == [sign * size for size in sizes for sign in (1, -1)]


def test_the_table_gives_a_normal_distribution_of_unit_variance():
    sizes = np.array(magnitudes()) * GAUSSIAN.step
    chances = np.repeat(0.5 ** np.minimum(np.arange(OCTAVES) + 1, OCTAVES - 1), STEPS) / STEPS
    assert abs(chances @ sizes**2 - 1) < GAUSSIAN.step
    for level in (0.5, 1, 2, 3, 4):
        # A tail is right to within the step of the table that holds its level.
        assert abs(chances[sizes > level].sum() / (2 * stats.norm.sf(level)) - 1) < 1 / STEPS
    assert sizes.max() > 5
