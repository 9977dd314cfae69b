"""How samples reach the host, by the stream or in bursts, and the records that they make."""

import math
from dataclasses import dataclass
from typing import Self

from ..analysis.series import Averaging
from ..contract.capture import MOST_AVERAGED
from ..contract.features import Feature
from ..contract.frames import DECIMATOR_ORDER, MAX_DECIMATION
from ..control.streaming.decimation import nearest_factor, smallest_factor
from ..settings.identity import Identity, require
from ..support.arrays import Array


@dataclass(frozen=True)
class Sampling:
    """One sample for every `factor` of the ADC's."""

    adc_rate: float
    factor: int
    burst: int = 0
    """The most samples in one, or 0 for the stream."""

    @classmethod
    def near(cls, identity: Identity, rate: float, least: float = 0.0) -> Self:
        """The stream, unless it cannot reach the rate `least`."""
        if fastest_stream(identity) >= least:
            return cls(identity.sample_rate, nearest_factor(identity, rate))
        require(identity, Feature.CAPTURE)
        factor = min(max(math.floor(identity.sample_rate / rate), 1), MOST_AVERAGED)
        return cls(identity.sample_rate, factor, identity.capture_samples)

    @property
    def captured(self) -> bool:
        return self.burst > 0

    @property
    def rate(self) -> float:
        return self.adc_rate / self.factor

    @property
    def averaging(self) -> Averaging:
        return Averaging(1 if self.captured else DECIMATOR_ORDER, self.factor)

    @property
    def largest_factor(self) -> int:
        return MOST_AVERAGED if self.captured else MAX_DECIMATION

    @property
    def most_samples(self) -> float:
        """In one gap-free record."""
        return self.burst or math.inf

    def droop(self, frequency: Array) -> Array:
        """The response of the averaging, in amplitude."""
        return self.averaging.gain(frequency, self.rate)

    def alias(self, frequency: float) -> float:
        """Where a tone shows."""
        return abs(frequency - self.rate * round(frequency / self.rate))


@dataclass(frozen=True, eq=False)
class Record:
    """Samples with no gap."""

    time: float
    """Of its middle, in s on the device's clock."""
    x: Array
    output: Array
    follows: bool = False
    """Whether it goes on from the one before, and is as long."""


def fastest_stream(identity: Identity) -> float:
    return identity.sample_rate / smallest_factor(identity)
