"""The stream's second mode, for an oscillator that is faster than the link."""

from .features import Feature
from .formats import BIT, OPERAND, SAMPLE, Layout
from .section import Section

INSTANT = Layout(x=OPERAND, v=OPERAND, output=SAMPLE)
"""What a word of a SAMPLES frame holds in this mode: the observer's states, and the output."""

INSTANTS = Section(
    "Instants",
    0x2C0,
    Feature.INSTANTS,
    writable=True,
    instants_action=(BIT, "With RESTART_STREAM: that stream is one of single instants."),
)
