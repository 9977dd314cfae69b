"""The bursts of two tones that measure the actuator, Q and the loop's delay.

Neither tone is on resonance, so the response does not depend on Q and needs no time to ring up.
The near one gives a large velocity for a small force, which measures the damping. The far one
gives a large force for a small motion, which measures the gain and the delay.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from ..contract.memories import MIN_SEGMENT_CYCLES
from ..control.memories import Segment

NEAR, FAR = 1.17, 2.4
"""The tones, in units of f0."""
BURST_PERIODS = 150.5
"""The half makes each burst undo whatever ringing the one before left."""
_TAPER = 0.25
_POINTS_PER_PERIOD = 24


def stiffness(tone: float, damping: float) -> float:
    """The force that a unit amplitude takes."""
    return math.hypot(1 - tone**2, damping * tone)


@dataclass(frozen=True)
class Burst:
    f0: float
    near_volts: float
    far_volts: float = 0.0
    far: float = FAR

    @property
    def seconds(self) -> float:
        return BURST_PERIODS / self.f0

    def segments(self, clock: int) -> list[Segment]:
        cycles = round(self.seconds * clock)
        per_period = _POINTS_PER_PERIOD if self.far_volts else _POINTS_PER_PERIOD // 2
        count = min(round(BURST_PERIODS * per_period), cycles // MIN_SEGMENT_CYCLES)
        ends = np.arange(count + 1) * cycles // count
        phase = 2 * np.pi * self.f0 * ends / clock
        tones = self.near_volts * np.sin(NEAR * phase) + self.far_volts * np.sin(self.far * phase)
        volts = tones * signal.windows.tukey(count + 1, _TAPER)
        return [
            Segment(cycles=length, output_offset=level)
            for length, level in zip(np.diff(ends).tolist(), volts[1:].tolist(), strict=True)
        ]
