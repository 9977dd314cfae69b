"""The plain filter's cutoff and delay, from its gain and back."""

import math

from ..contract.formats import FILTER_GAIN
from ..contract.timing import FILTER_LATENCY, FILTER_STRIDE

_LOWEST_GAIN = 16 * FILTER_GAIN.step


def _boxcar(angle: float) -> float:
    return math.sin(FILTER_STRIDE * angle / 2) / (FILTER_STRIDE * math.sin(angle / 2))


def filter_gain(cutoff: float, order: int, clock: float) -> float:
    """The gain that puts the whole filter's −3 dB point at `cutoff`."""
    angle = 2 * math.pi * cutoff / clock
    excess = (2 * _boxcar(angle) ** 2) ** (1 / order) - 1
    if excess <= 0:
        return 1.0
    # A section's power response is 1 / (1 + swing × (1 − gain) / gain²).
    swing = 4 * math.sin(FILTER_STRIDE * angle / 2) ** 2
    return 2 / (1 + math.sqrt(1 + 4 * excess / swing))


def filter_cutoff(gain: float, order: int, clock: float) -> float:
    low, high = 0.0, clock / (2 * FILTER_STRIDE)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if filter_gain(middle, order, clock) < gain else (low, middle)
    return high


def cutoff_range(order: int, clock: float) -> tuple[float, float]:
    highest = FILTER_GAIN.decode(FILTER_GAIN.highest)
    return filter_cutoff(_LOWEST_GAIN, order, clock), filter_cutoff(highest, order, clock)


def filter_delay(gain: float, order: int) -> float:
    """Cycles that the filter adds at low frequency, its pipeline included."""
    poles = order * FILTER_STRIDE * (1 - gain) / gain
    return FILTER_LATENCY[order] + (FILTER_STRIDE - 1) / 2 + poles
