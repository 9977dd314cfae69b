"""Hypothesis strategies for codes and waves, which favour the ends of their range."""

import random

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from doublewell.contract.registers import REGISTERS

randoms = st.integers(0, 2**32).map(random.Random)


def examples(count):
    """The same examples on every run. A simulation is too slow to be shrunk."""
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        phases=(Phase.explicit, Phase.generate),
        suppress_health_check=list(HealthCheck),
    )


def codes(number):
    ends = st.sampled_from([number.lowest, number.highest])
    return st.one_of(ends, st.integers(number.lowest, number.highest))


def registers(*names):
    return st.fixed_dictionaries({name: codes(REGISTERS[name].format) for name in names})


def any_code(rng, number):
    """An end of the range, or a code of any order of magnitude."""
    code = rng.randint(number.lowest, number.highest)
    return rng.choice(
        [number.lowest, number.highest, code, code, code >> rng.randrange(number.width)]
    )


def wave(rng, number, length, *, hold=3):
    """Codes held for up to `hold` cycles. It starts with the largest jump, to the most negative."""
    values = [number.highest, number.lowest]
    while len(values) < length:
        values += [any_code(rng, number)] * rng.randint(1, hold)
    return values[:length]


def coin(rng, length, chance=0.5):
    return [int(rng.random() < chance) for _ in range(length)]


def with_gaps(rng, words, chance=0.3):
    """Words for `Bench.trace` to send, with idle cycles among them."""
    return [item for word in words for item in [*[None] * (rng.random() < chance), word]]
