"""A burst of samples, kept in the device's memory until the link has time for it."""

import enum

from .features import Feature
from .formats import BIT, WORD, Fixed, Layout
from .frames import FAULTS, SEGMENT_NUMBER
from .section import Section

CAPTURE_ADDRESS = Fixed(15)
CAPTURE_PLACES = 1 << CAPTURE_ADDRESS.width
"""A smaller memory answers to each of its places several times over."""
CAPTURE_PHASE = Fixed(15)
MOST_AVERAGED = 1 << CAPTURE_PHASE.width

CAPTURE_SAMPLE = Layout(x=Fixed(18, 16, signed=True), output=Fixed(18, 17, signed=True))
CAPTURE_SERIAL = Fixed(4)
CAPTURE_WORD = Layout(**CAPTURE_SAMPLE.fields, serial=CAPTURE_SERIAL)
"""A sample on the link. The serial tells a late frame of an earlier capture."""
CAPTURE_WORD_BYTES = CAPTURE_WORD.width // 8

CAPTURE_BLOCK = Fixed(8)
"""A block's number is its frame's tag."""
CAPTURE_BLOCKS = 1 << CAPTURE_BLOCK.width
SAMPLES_PER_BLOCK = CAPTURE_PLACES // CAPTURE_BLOCKS


class CaptureTrigger(enum.IntEnum):
    NOW = 0
    RISING = 1
    FALLING = 2
    SWITCH = 3
    MARK = 4
    PIN = 5


class CaptureState(enum.IntEnum):
    IDLE = 0
    """Not armed."""
    FILLING = 1
    """Taking the samples that must come before a trigger."""
    WAITING = 2
    """Writing round the memory until the trigger."""
    TRIGGERED = 3
    """Taking the samples after it."""
    DONE = 4
    """Keeping the memory for SEND."""


class CaptureAction(enum.IntEnum):
    ARM = 1
    STOP = 2
    SEND = 3


CAPTURE = Section(
    "Capture",
    0x280,
    Feature.CAPTURE,
    writable=True,
    capture_action=(Fixed(2), "A `CaptureAction`. Each ends a SEND that is under way."),
    capture_serial=(CAPTURE_SERIAL, "Labels the frames."),
    capture_last_phase=(CAPTURE_PHASE, "R − 1, where each sample is the sum of R ADC samples."),
    capture_shift=(Fixed(4), "⌈log₂ R⌉: the sum is divided by 2 to this power."),
    capture_trigger=(Fixed(3), "A `CaptureTrigger`."),
    capture_level=(CAPTURE_SAMPLE.fields["x"], "RISING is the first x at or above it,"),
    capture_primer=(CAPTURE_SAMPLE.fields["x"], "after one below this. FALLING is the reverse."),
    capture_before=(CAPTURE_ADDRESS, "Samples to take before a trigger counts."),
    capture_after=(CAPTURE_ADDRESS, "Samples to take after the trigger's own."),
    capture_first_block=(CAPTURE_BLOCK, "SEND starts with this block."),
    capture_last_block=(CAPTURE_BLOCK, "It ends with this one, going round if need be."),
)

CAPTURE_STATUS = Section(
    "Capture's status",
    0x2A0,
    Feature.CAPTURE,
    writable=False,
    capture_state=(Fixed(3), "A `CaptureState`."),
    capture_sending=(BIT, "1 until the last block that was asked for has left."),
    capture_end=(CAPTURE_ADDRESS, "The place after the newest sample."),
    capture_faults=(FAULTS, "Faults since the memory's start was passed last but one."),
    capture_cycle=(WORD, "The cycle of the MARK that triggered."),
    capture_segment=(SEGMENT_NUMBER, "Its segment."),
)
