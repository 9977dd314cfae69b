"""The blocks that a bitstream may be built with. A bit keeps its meaning for ever."""

import enum


class Feature(enum.IntFlag):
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
    Feature.CORRECTIONS: "the corrections for the detector, the actuator and driven modes",
    Feature.REACTIONS: "protocols that react, the added bath, and events",
    Feature.CAPTURE: "the capture of a burst of samples",
    Feature.INSTANTS: "the stream of single instants",
    Feature.CORRELATOR: "the correlator, which `check` and `track` need",
}
