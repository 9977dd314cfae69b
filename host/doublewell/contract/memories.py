"""The memories that the host fills. They share the registers' address space, and are not read."""

from typing import NamedTuple

from .formats import BIT, BLEND, SAMPLE, Fixed, Layout
from .frames import SEGMENT_NUMBER

TABLE_INTERVALS = 1024
TABLE_INTERVAL = Layout(left=SAMPLE, right=SAMPLE)
"""The output at both ends of an interval, so that one read serves the interpolation."""

SEQUENCE_SEGMENTS = 1 << SEGMENT_NUMBER.width
SEGMENT_PHASE_BITS = 60
MIN_SEGMENT_CYCLES = 8
SEGMENT = Layout(
    x0=SAMPLE,
    v1=SAMPLE,
    output_offset=SAMPLE,
    blend=BLEND,
    ramp=BIT,
    rate=Fixed(SEGMENT_PHASE_BITS - 2),
    mark=BIT,
    trigger=BIT,
    extended=BIT,
)
"""The values to reach, by a ramp or else at once. It lasts 1 + ⌈2⁶⁰ / rate⌉ cycles."""
SEGMENT_WORDS = 4


class Region(NamedTuple):
    base: int
    words: int
    meaning: str


TABLES = Region(
    0x0800,
    2 * TABLE_INTERVALS,
    "The first table, then the second. Writes go to the bank that is not in use.",
)
BLEND_ENERGY = Region(
    0x1000,
    TABLE_INTERVALS,
    "In the middle of each interval, the second table's potential less the first's.",
)
SEQUENCE = Region(
    0x4000,
    SEQUENCE_SEGMENTS * SEGMENT_WORDS,
    "The segments. Write the words of each in order, lowest first. Writes are ignored while the "
    "sequencer is busy.",
)


def segment_rate(cycles: int) -> int:
    """The `rate` of a segment of so many cycles: exact to 2³⁰, and within 2⁻²⁶ to 2³⁴."""
    return -(-(1 << SEGMENT_PHASE_BITS) // (cycles - 1))


def segment_cycles(rate: int) -> int:
    return 1 - (-(1 << SEGMENT_PHASE_BITS) // rate)
