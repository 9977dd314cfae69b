"""The environment: a ghost oscillator, coloured noise and delayed feedback.

All three are linear, so one multiplier runs them from the host's program, one step a cycle, once a
window of the observer's blocks. docs/method/environment.md gives the program.
"""

import enum
import math

from .features import Feature
from .formats import BIT, SAMPLE, WORD, Fixed, Layout, Scaled
from .memories import Region
from .section import Section

STEPS = 64
STATES = 32
STATE = Fixed(40, 37, signed=True)
"""Fine enough that a ghost's drag has no dead band. A factor is its top bits, as an OPERAND."""
RING_PLACE = Fixed(12)
"""What is stored at a place of the ring is found one place further on in the next window."""
WEIGHT = Scaled(headroom=5)
STATE_LATENCY = 6
RING_LATENCY = 8
"""What one step stores can be read so many steps later."""
SHORTEST_WINDOW = 16
"""Cycles. A report takes most of them."""
FORCE_LATENCY = 19
"""From a window's last ADC word to the DAC word, if step 0 emits and there are no corrections."""

DEVIATE_TERMS = 4
"""A deviate is the sum of so many uniform numbers, each within ±1."""
DEVIATE_RMS = math.sqrt(DEVIATE_TERMS / 3)


class Store(enum.IntEnum):
    """Where a step's first factor is."""

    STATE = 0
    RING = 1
    INPUT = 2


class Input(enum.IntEnum):
    """OPERANDs, as they were at the window's start. The first five are the observer's."""

    X = 0
    V = 1
    INNOVATION = 2
    FORCE = 3
    """u0."""
    OUTPUT = 4
    """a0."""
    COUPLING = 5
    GHOST_NOISE = 6
    ROSE = 7
    """The code 1, if the sequencer's trigger has risen since the last window began."""
    FELL = 8
    CYCLE = 9
    """The low bits of `sequence_cycle`."""
    ONE = 10
    """The code 1."""
    DEVIATE = 11
    """A new one on each step."""


class Start(enum.IntEnum):
    """What a step's product is added to."""

    TOTAL = 0
    """That of the step before."""
    ZERO = 1
    TARGET = 2


class Result(enum.IntEnum):
    """What becomes of the total."""

    NONE = 0
    STORE = 1
    """It goes into the state `target`, saturated."""
    COUNT = 2
    """The same, modulo the state's width."""
    EMIT = 3
    """Its whole steps of the DAC are added to the output, and the rest is stored."""


ENVIRONMENT_STEP = Layout(
    store=Fixed(2),
    place=RING_PLACE,
    weight=Fixed(WEIGHT.width),
    paired=BIT,
    start=Fixed(2),
    result=Fixed(2),
    target=Fixed((STATES - 1).bit_length()),
    to_ring=BIT,
    ring_place=RING_PLACE,
)
"""The factor at `place` × `weight`. If `paired`, the mantissa is the state that it numbers."""
STEP_WORDS = 2
CYCLE_BITS = 16

ENVIRONMENT_PROGRAM = Region(
    0x3800,
    STEP_WORDS * STEPS,
    "The environment's steps, each with its low word first. Writes go to the bank that is not in "
    "use.",
)

REPORTED = Fixed(28, STATE.fraction - STATE.width + 28, signed=True)
"""The top bits of a state."""
REPORTED_STATES = 10
"""A report has the first so many, as one window left them, two in each word."""
REPORT_WORDS = REPORTED_STATES // 2
REPORT_QUEUE_WORDS = 512

NOTED = (
    *("coupling", "ghost_f0", "ghost_q", "ghost_temperature"),
    *("noise_rms", "correlation_time", "delay_gain", "delay"),
)

ENVIRONMENT = Section(
    "Environment",
    0x300,
    Feature.ENVIRONMENT,
    writable=True,
    environment_action=(BIT, "1 runs it, until an abort or the observer's end. Reads as 0."),
    environment_bank=(BIT, "The program in use, from the next window on."),
    environment_last_block=(Fixed(16), "The observer's blocks in a window, less 1."),
    environment_report=(
        Fixed(16),
        "Windows between two reports, or 0. A window that stores a factor other than 0 in state 0 "
        "is reported too. The stream must be on.",
    ),
    ghost_coupling=(SAMPLE, "The input COUPLING, while no sequence plays."),
    ghost_noise=(SAMPLE, "The same for GHOST_NOISE."),
    **{
        f"note_environment_{name}": (WORD, f"For hosts: `{name}`, as a 32-bit float.")
        for name in NOTED
    },
)

ENVIRONMENT_STATUS = Section(
    "Status of the environment",
    0x320,
    Feature.ENVIRONMENT,
    writable=False,
    environment_on=(BIT, "1 while it runs."),
)
