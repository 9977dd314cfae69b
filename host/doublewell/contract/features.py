"""What a bitstream may be built with. A feature's bit keeps its meaning for ever."""

import enum
from dataclasses import dataclass


class Feature(enum.IntFlag):
    CORRECTIONS = 1 << 2
    CORRELATOR = 1 << 5
    REACTIONS = 1 << 7
    CAPTURE = 1 << 11
    INSTANTS = 1 << 12
    CANTILEVER = 1 << 13
    ENVIRONMENT = 1 << 14

    def names(self) -> tuple[str, ...]:
        return tuple(str(feature.name).lower() for feature in self)


NO_FEATURES = Feature(0)
ALL_FEATURES = ~NO_FEATURES

FEATURE_MEANINGS = {
    Feature.CORRECTIONS: "the corrections for the detector, the actuator and driven modes",
    Feature.REACTIONS: "protocols that react or move the hysteresis, and the added bath",
    Feature.CAPTURE: "the capture of a burst of samples",
    Feature.INSTANTS: "the stream of single instants",
    Feature.CORRELATOR: "the correlator, which `check` and `track` need",
    Feature.CANTILEVER: "the built-in cantilever",
    Feature.ENVIRONMENT: "the ghost, coloured noise and delayed feedback",
}

CAPTURE_DEPTHS = (4096, 8192, 16384, 32768)
SEQUENCE_DEPTHS = (2048, 4096)
"""With less than the first of either, a calibration's tones could not lie close to f0."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The optional blocks of one bitstream, and the depths of its memories."""

    features: Feature = ALL_FEATURES
    capture_samples: int = 16384
    sequence_segments: int = 4096


VARIANTS = ("full", "lean")
SMALL_CHIP = Contents(capture_samples=8192)
LARGE_CHIP = Contents(capture_samples=32768)
LEAN = Contents(
    features=ALL_FEATURES & ~(Feature.CANTILEVER | Feature.REACTIONS | Feature.ENVIRONMENT),
    capture_samples=4096,
    sequence_segments=2048,
)
