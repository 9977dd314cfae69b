"""Sequences that wait and branch, the added bath, and the events that they report."""

import enum
import math

from .features import Feature
from .formats import BIT, OPERAND, SAMPLE, WORD, Fixed, Layout
from .frames import FEEDBACK_WORK, SEGMENT_NUMBER, STREAM_WORD_BYTES
from .memories import SEGMENT_WORDS, Region
from .section import Section

DAMPING_WEIGHT = Fixed(16, 13, signed=True)
"""Output per predicted velocity."""
FORESIGHT = Fixed(18, 15, signed=True)
"""A short time in 1/ω0, or that times the actuator's gain."""
WIDENING = Fixed(18, 9, signed=True)
"""Velocity per innovation."""

NOISE_TERMS = 6
"""The random force is the sum of so many uniform numbers, so it has a highest value."""
NOISE_PEAK = NOISE_TERMS / 4
NOISE_RMS = math.sqrt(NOISE_TERMS / 48)
"""Both are per unit of `noise`."""
LEAST_NOISE_HOLD = 8

REACTION_LATENCY = 11
"""From the cycle before a position to the DAC word that reacts to it. The comparator takes 3."""
CONTROL_LAGS = {"x0": 2, "x1": 3, "force": 3, "blend": 5}
"""Cycles from each control until the comparator's state that makes the same word of the DAC."""
METER_DEPTH = 64
"""Words in the meter's delay line. Through a longer delay it takes only every so many."""
METER_DELAY = Fixed(19)
"""Over a radian of an oscillator at 100 Hz, at 125 MHz."""
NEWS_LATENCY = 3
"""Cycles by which marks and events are late, besides the time that the delay line takes."""
EVENT_SLOT = 8
"""Cycles. One event frame reports all that happened in a slot."""
SWITCH_LANDING = -2
"""Cycles from a switch's slot and phase to when its force acts, on the protocol's own clock."""
REACTION_LANDING = 7
"""The same for a reaction."""


class Condition(enum.IntEnum):
    NONE = 0
    X_ABOVE = 1
    V_ABOVE = 2
    SWITCHED = 3
    PIN_HIGH = 4
    ALWAYS = 5
    CHANCE = 6
    """A random OPERAND, evenly spread, is at or above the level."""
    CLOSES = 7
    """It always holds, and the cycle ends here. The skip, modulo 4096, must lead to segment 0."""


EXTENSION = Layout(
    hysteresis=SAMPLE,
    damping=DAMPING_WEIGHT,
    noise=SAMPLE,
    coupling=SAMPLE,
    ghost_noise=SAMPLE,
    level=OPERAND,
    condition=Fixed(3),
    inverted=BIT,
    until=BIT,
    skip=SEGMENT_NUMBER,
)
"""What an `extended` segment has besides. The others keep the first five as they are.

`hysteresis` is added to the register of that name. If the `condition` holds at the segment's end,
`skip` segments are left out. With `until`, the segment ends as soon as it holds. SWITCHED looks
back to the last condition, the rise of `trigger` or the start of this wait, whichever is latest.
"""
EXTENDED_SEGMENTS = 1024
EXTENSIONS = Region(
    0x8000,
    EXTENDED_SEGMENTS * SEGMENT_WORDS,
    "Segment n has extension n modulo 1024, whose four words are to be written in order. "
    "Writes are ignored while the sequencer is busy.",
)

REACTIONS = Section(
    "Reactions and the added bath",
    0x200,
    Feature.REACTIONS,
    writable=True,
    bath_action=(BIT, "1 puts the next two in force, until a sequence is aborted. Reads as 0."),
    bath_damping=(DAMPING_WEIGHT, "Times the predicted velocity, it is added to the output."),
    bath_noise=(SAMPLE, f"Adds a white force of {NOISE_RMS:.4f} times this, rms."),
    bath_hold=(Fixed(16), "Cycles for which each value of that force is held, less 1; 7 or more."),
    react_lead=(FORESIGHT, "X_ABOVE tests the position plus this × the velocity."),
    react_pull=(FORESIGHT, "V_ABOVE tests the velocity plus this × the position,"),
    react_push=(FORESIGHT, "and this × the output."),
)

METER = Section(
    "The work meter and the events",
    0x240,
    writable=True,
    meter_stride=(Fixed(12), "The meter's delay line leaves out so many words after each."),
    meter_taps=(Fixed((METER_DEPTH - 1).bit_length()), "Its length in words, less 1."),
    meter_delay=(METER_DELAY, "Its length in cycles, less 1, by which marks and events wait."),
    meter_lead=(FORESIGHT, "The meter's x is the estimate plus this × the velocity,"),
    meter_widening=(WIDENING, "and its v is the velocity plus this × the innovation."),
    event_enable=(BIT, "1 sends reactions and ticks, while `trigger` is high and the stream on."),
    event_switches=(BIT, "1 sends switches too, unless V1 is 0."),
    event_tick=(Fixed(24), "Slots from one tick to the next, from each rise of `trigger`; or 0."),
)

REACTION_STATUS = Section(
    "Status of the reactions",
    0x220,
    Feature.REACTIONS,
    writable=False,
    bath_on=(BIT, "1 while `bath_damping` and `bath_noise` are in force."),
)

EVENT_STATUS = Section(
    "Status of the events",
    0x260,
    writable=False,
    event_count=(WORD, "Switches and reactions that were to be sent, modulo 2³²."),
)

SHORT_WORK = Fixed(32, FEEDBACK_WORK.fraction, signed=True)
STREAM_EVENT = Layout(
    slot=Fixed(36),
    cycle=Fixed(16),
    tick=BIT,
    switched=BIT,
    switch_phase=Fixed(3),
    well=BIT,
    reacted=BIT,
    reaction_phase=Fixed(3),
    met=BIT,
    segment=SEGMENT_NUMBER,
    x=OPERAND,
    v=OPERAND,
    work=SHORT_WORK,
    blend_work=SHORT_WORK,
    feedback_work=FEEDBACK_WORK,
)
"""The works are those `slot` slots after `trigger` rose. A phase counts from one slot earlier."""
EVENT_WORDS = -(-STREAM_EVENT.width // (8 * STREAM_WORD_BYTES))
EVENT_QUEUE_WORDS = 512
