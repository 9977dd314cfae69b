"""How samples reach the host, by the stream or in bursts, and what that does to a spectrum."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..contract.capture import CAPTURE_SAMPLES, MOST_AVERAGED
from ..contract.frames import DECIMATOR_ORDER, MAX_DECIMATION
from ..control.device import Device
from ..control.streaming.decimation import nearest_factor, smallest_factor
from ..support.arrays import Array


@dataclass(frozen=True)
class Sampling:
    """One sample for every `factor` of the ADC's."""

    adc_rate: float
    factor: int
    captured: bool = False

    @classmethod
    def near(cls, device: Device, rate: float, least: float = 0.0) -> Self:
        """The stream, unless it cannot reach the rate `least`."""
        identity = device.identity
        if fastest_stream(device) >= least:
            return cls(identity.sample_rate, nearest_factor(identity, rate))
        factor = min(max(math.floor(identity.sample_rate / rate), 1), MOST_AVERAGED)
        return cls(identity.sample_rate, factor, captured=True)

    @property
    def rate(self) -> float:
        return self.adc_rate / self.factor

    @property
    def boxcars(self) -> int:
        return 1 if self.captured else DECIMATOR_ORDER

    @property
    def largest_factor(self) -> int:
        return MOST_AVERAGED if self.captured else MAX_DECIMATION

    @property
    def most_samples(self) -> float:
        """In one gap-free record."""
        return CAPTURE_SAMPLES if self.captured else math.inf

    def droop(self, frequency: Array) -> Array:
        """The response of the averaging, in amplitude."""
        one = np.sinc(frequency / self.rate) / np.sinc(frequency / self.adc_rate)
        return one**self.boxcars

    def folded_white(self, frequency: Array) -> Array:
        """The power of unit white noise after the averaging, with all its aliases."""
        if self.captured:
            return np.ones_like(frequency)
        angle = 2 * np.pi * frequency / self.rate
        return (33 + 26 * np.cos(angle) + np.cos(2 * angle)) / 60

    def alias(self, frequency: float) -> float:
        """Where a tone shows."""
        return abs(frequency - self.rate * round(frequency / self.rate))


def fastest_stream(device: Device) -> float:
    return device.identity.sample_rate / smallest_factor(device.identity)
