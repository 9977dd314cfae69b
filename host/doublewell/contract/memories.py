"""The memories that the host fills. They share the registers' address space, and are not read."""

from typing import NamedTuple

from .formats import BIT, BLEND, SAMPLE, Fixed, Layout
from .frames import SEGMENT_NUMBER

TABLE_INTERVALS = 1024
TABLE_INTERVAL = Layout(left=SAMPLE, right=SAMPLE)
"""The output at both ends of an interval, so that one read serves the interpolation."""

RATE = Layout(step=Fixed(40), slow=BIT)
PHASE_BITS = (42, 60)
"""By `slow`. A segment lasts 1 + ⌈2 to this power / step⌉ cycles."""
MIN_SEGMENT_CYCLES = 8
SEGMENT = Layout(
    x0=SAMPLE,
    v1=SAMPLE,
    output_offset=SAMPLE,
    blend=BLEND,
    ramp=BIT,
    rate=Fixed(RATE.width),
    mark=BIT,
    trigger=BIT,
    extended=BIT,
)
"""The values to reach, by a ramp or else at once. Its 108 bits fill whole block RAMs."""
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
    SEGMENT_WORDS << SEGMENT_NUMBER.width,
    "The segments. Write the words of each in order, lowest first. Writes are ignored while the "
    "sequencer is busy.",
)


def segment_rate(cycles: int) -> int:
    """The `rate` of a segment of so many cycles: exact to 2³⁰, and within 2⁻²⁶ to 2³⁴."""
    slow = cycles > 1 << PHASE_BITS[0] // 2
    return RATE.pack(step=-(-(1 << PHASE_BITS[slow]) // (cycles - 1)), slow=slow)


def segment_cycles(rate: int) -> int:
    step, slow = RATE.unpack(rate).values()
    return 1 - (-(1 << PHASE_BITS[slow]) // step)
