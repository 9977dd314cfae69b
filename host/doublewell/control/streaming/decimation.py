"""The stream's rates, scales and response."""

import math
from dataclasses import dataclass

from ...contract.formats import Layout
from ...contract.frames import (
    DECIMATOR_ORDER,
    MAX_DECIMATION,
    MIN_DECIMATION,
    SAMPLE_FRAME_BYTES,
    SAMPLES_PER_FRAME,
    STREAM_SAMPLE,
)
from ...contract.instants import INSTANT
from ...settings.codes import reachable
from ...settings.identity import Identity

DEFAULT_RATE = 50e3
_LINK_SHARE = 0.98
"""The rest is for replies."""
_FEWEST_PER_PERIOD = 6.25
"""With fewer filtered samples than this, the analysis cannot give θ."""


@dataclass(frozen=True)
class Decimation:
    """One stream sample for every `factor` ADC samples: filtered, or one of those `instants`."""

    factor: int
    observer_v: bool
    instants: bool = False

    @property
    def layout(self) -> Layout:
        return INSTANT if self.instants else STREAM_SAMPLE

    @property
    def span(self) -> int:
        """How many intervals of the stream a sample comes from."""
        return 1 if self.instants else DECIMATOR_ORDER

    @property
    def shift(self) -> int:
        return (self.factor**DECIMATOR_ORDER - 1).bit_length()

    @property
    def v_shift(self) -> int:
        # A difference of samples is `factor` times smaller than the change per stream sample.
        if self.observer_v:
            return self.shift + 1
        return (self.factor ** (DECIMATOR_ORDER - 1) - 1).bit_length()

    def scale(self, shift: int) -> float:
        """What undoes the decimator's gain, for a channel of that shift."""
        return 1.0 if self.instants else float(2**shift / self.factor**DECIMATOR_ORDER)

    def registers(self) -> dict[str, int]:
        return {
            "stream_last_phase": self.factor - 1,
            "stream_shift": self.shift,
            "stream_v_shift": self.v_shift,
            "instants_action": self.instants,
        }


def smallest_factor(identity: Identity) -> int:
    carried = _LINK_SHARE * identity.link_rate * SAMPLES_PER_FRAME / SAMPLE_FRAME_BYTES
    return min(max(math.ceil(identity.sample_rate / carried), MIN_DECIMATION), MAX_DECIMATION)


def nearest_factor(identity: Identity, rate: float) -> int:
    """The factor whose rate is nearest to `rate`, among those that the link can carry."""
    return min(max(round(identity.sample_rate / rate), smallest_factor(identity)), MAX_DECIMATION)


def too_slow(identity: Identity, f0: float) -> bool:
    """Whether even the fastest filtered stream cannot follow an oscillation at `f0`."""
    return identity.sample_rate / smallest_factor(identity) < _FEWEST_PER_PERIOD * f0


def checked_factor(identity: Identity, rate: float) -> int:
    """The same, but a rate out of reach is refused."""
    slowest, fastest = (
        identity.sample_rate / f for f in (MAX_DECIMATION, smallest_factor(identity))
    )
    return nearest_factor(identity, reachable("rate", rate, slowest, fastest, "S/s"))
