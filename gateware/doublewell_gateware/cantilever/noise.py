"""White Gaussian noise."""

from functools import cache
from math import sqrt
from statistics import NormalDist, fmean

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import GAUSSIAN

from ..arithmetic import BLOCK_ROM, delayed, registered, shape
from ..ports import settings

OCTAVES = 16
STEPS = 64
START = (0x9E3779B97F4A7C15, 0xD1B54A32D192ED03)


@cache
def magnitudes() -> list[int]:
    """|z| by octave of its tail probability, then by step within it. The variance is 1."""
    normal = NormalDist()
    values, variance = [], 0.0
    for octave in range(OCTAVES):
        high = 2.0**-octave
        low = 0.0 if octave == OCTAVES - 1 else high / 2
        tails = [low + (high - low) * (step + 0.5) / STEPS for step in range(STEPS)]
        row = [-normal.inv_cdf(tail / 2) for tail in tails]
        values += row
        variance += (high - low) * fmean(z * z for z in row)
    return [GAUSSIAN.encode(z / sqrt(variance)) for z in values]


class Noise(wiring.Component):
    """Two independent normal deviates per cycle, with true tails to 5 σ.

    xoroshiro128+ gives the bits. The count of zeros at the end of some of them picks an octave
    of the tail probability, and a table of the inverse distribution does the rest.

    Members
    -------
    restart : In, loads the seed
    detector, thermal : Out, GAUSSIAN
    """

    restart: Signal
    model_seed: Signal
    detector: Signal
    thermal: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("model_seed")
            | {"restart": In(1), "detector": Out(shape(GAUSSIAN)), "thermal": Out(shape(GAUSSIAN))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        a, b = Signal(64, init=START[0]), Signal(64, init=START[1])
        mixed = a ^ b
        m.d.sync += [
            a.eq(a.rotate_left(24) ^ mixed ^ mixed.shift_left(16)[:64]),
            b.eq(mixed.rotate_left(37)),
        ]
        with m.If(self.restart):
            m.d.sync += [a.eq(START[0] ^ self.model_seed), b.eq(START[1])]

        memory: Memory = Memory(
            shape=GAUSSIAN.width - 1, depth=OCTAVES * STEPS, init=magnitudes(), attrs=BLOCK_ROM
        )
        m.submodules.magnitudes = memory
        # Each half is summed by itself, and its weak low bits are left out.
        for name, half in (("detector", slice(32, 64)), ("thermal", slice(0, 32))):
            bits = registered(m, (a[half] + b[half])[10:32], f"{name}_bits")
            read = memory.read_port()
            m.d.sync += read.addr.eq(Cat(bits[15:21], _trailing_zeros(bits[:15])))
            negative = delayed(m, bits[21], 3, f"{name}_sign")
            magnitude = registered(m, read.data, f"{name}_magnitude")
            m.d.sync += getattr(self, name).eq((magnitude ^ Mux(negative, -1, 0)) + negative)
        return m


def _trailing_zeros(bits: Value) -> Value:
    capped = Cat(bits, 1)
    lowest = capped & (-capped)[: len(capped)]
    masks = (sum(1 << i for i in range(len(capped)) if i >> bit & 1) for bit in range(4))
    return Cat((lowest & mask).any() for mask in masks)
