"""The stream's rates, scales and response."""

import math
from dataclasses import dataclass

from ...contract.frames import (
    DECIMATOR_ORDER,
    MAX_DECIMATION,
    MIN_DECIMATION,
    SAMPLE_FRAME_BYTES,
    SAMPLES_PER_FRAME,
)
from ...state.encoding import reachable
from ...state.identity import Identity

DEFAULT_RATE = 50e3
_LINK_SHARE = 0.98
"""The rest is for replies."""


@dataclass(frozen=True)
class Decimation:
    """One stream sample for every `factor` ADC samples."""

    factor: int
    observer_v: bool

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
        return float(2**shift / self.factor**DECIMATOR_ORDER)

    def registers(self) -> dict[str, int]:
        return {
            "stream_last_phase": self.factor - 1,
            "stream_shift": self.shift,
            "stream_v_shift": self.v_shift,
        }


def smallest_factor(identity: Identity) -> int:
    carried = _LINK_SHARE * identity.link_rate * SAMPLES_PER_FRAME / SAMPLE_FRAME_BYTES
    return min(max(math.ceil(identity.sample_rate / carried), MIN_DECIMATION), MAX_DECIMATION)


def nearest_factor(identity: Identity, rate: float) -> int:
    """The factor whose rate is nearest to `rate`, among those that the link can carry."""
    return min(max(round(identity.sample_rate / rate), smallest_factor(identity)), MAX_DECIMATION)


def checked_factor(identity: Identity, rate: float) -> int:
    """The same, but a rate out of reach is refused."""
    slowest, fastest = (
        identity.sample_rate / f for f in (MAX_DECIMATION, smallest_factor(identity))
    )
    return nearest_factor(identity, reachable("rate", rate, slowest, fastest, "S/s"))
