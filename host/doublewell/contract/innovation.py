"""The correlator, which sums the observer's innovation against what it should be independent of.

Once a window of the observer's blocks, it runs the host's program of multiplications on that
window's `Input`s. The program filters them through a ring of words, and adds products to sums.
"""

import enum

from .features import Feature
from .formats import BIT, OPERAND, WORD, Fixed, Layout
from .memories import Region
from .section import Section

PROGRAM_STEPS = 64
"""One a cycle, so a window must last as many cycles."""
RING_WORDS = 32
"""What is stored at a place is found one place further on in the next window."""
STORE_LATENCY = 4
"""A word or a sum that one step writes can be read so many steps later."""
SUM_COUNT = 32
SUM = Fixed(56, signed=True)
"""A counter of products of codes, modulo its width."""
WINDOW_WEIGHT = Fixed(17, 15)


class Operation(enum.IntEnum):
    IDLE = 0
    ADD = 1
    """Add the product to the accumulator."""
    STORE = 2
    """The same, then move all its whole steps to the ring, as an OPERAND."""
    SUM = 3
    """Add the product to a sum."""


class Input(enum.IntEnum):
    """The first factors that lie beyond the ring."""

    MEAN_INNOVATION = RING_WORDS
    MEAN_FORCE = RING_WORDS + 1
    LAST_INNOVATION = RING_WORDS + 2
    LAST_POSITION = RING_WORDS + 3
    ONE = RING_WORDS + 4
    """The code 1."""


STEP = Layout(operation=Fixed(2), first=Fixed(6), paired=BIT, second=OPERAND, target=Fixed(5))
"""`first` × `second`, which is a place in the ring if `paired`, and else a weight."""

PROGRAM = Region(0x3000, PROGRAM_STEPS, "The correlator's steps.")

CORRELATOR = Section(
    "Correlator",
    0x180,
    Feature.CORRELATOR,
    writable=True,
    correlator_enable=(BIT, "1 runs the program. 0 also forgets any saturation."),
    correlator_last_block=(Fixed(16), "The observer's blocks in a window, less 1."),
    correlator_innovation_weight=(WINDOW_WEIGHT, "Of each block's e in the window's."),
    correlator_force_weight=(WINDOW_WEIGHT, "Of each block's u0 in the window's."),
    correlator_hold=(BIT, "1 keeps the readings as one window left them. The sums go on."),
)

SUMS_LOW = Section(
    "The correlator's sums, low words",
    0x1A0,
    Feature.CORRELATOR,
    writable=False,
    **{f"sum_{i}_low": (WORD, f"Sum {i}.") for i in range(SUM_COUNT)},
)

SUM_HIGH = Layout(bits=Fixed(SUM.width - WORD.width), saturated=BIT)
"""`saturated` is 1 once a window's mean or a stored word has been held on its rail."""

SUMS_HIGH = Section(
    "The correlator's sums, high words",
    0x1C0,
    Feature.CORRELATOR,
    writable=False,
    **{
        f"sum_{i}_high": (Fixed(SUM_HIGH.width), f"Sum {i}, under a bit that tells of saturation.")
        for i in range(SUM_COUNT)
    },
)
