"""What a bitstream can do beyond the first release. A bit keeps its meaning for ever."""

import enum


class Feature(enum.IntFlag):
    WIDE_MAP = 1 << 0
    NOTES = 1 << 1
    CORRECTIONS = 1 << 2
    CORRELATOR = 1 << 5
    REACTIONS = 1 << 7
    CAPTURE = 1 << 11
    INSTANTS = 1 << 12

    def names(self) -> tuple[str, ...]:
        return tuple(str(feature.name).lower() for feature in self)


NO_FEATURES = Feature(0)
ALL_FEATURES = ~NO_FEATURES

FEATURE_MEANINGS = {
    Feature.WIDE_MAP: "the map's hash, and registers above 0xff",
    Feature.NOTES: "the notes that tell an automatic guard and watchdog from the user's own",
    Feature.CORRECTIONS: "the corrections for the detector, the actuator and driven modes",
    Feature.REACTIONS: "protocols that react, the added bath, and events",
    Feature.CAPTURE: "the capture of a burst of samples",
    Feature.INSTANTS: "the stream of single instants",
    Feature.CORRELATOR: "the correlator, which `check` and `track` need",
}
"""Each completes the sentence "This bitstream lacks …"."""
