"""The weak drive that shows the gain while the output is off."""

import numpy as np

from ..contract.memories import MIN_SEGMENT_CYCLES
from ..contract.registers import Action
from ..control.device import Device
from ..control.memories import Segment, load_sequence, sequence_words
from ..model.calibration import Calibration
from ..support.arrays import Array

_SLOW = np.array([0.5, 1, 0.5, 0, -0.5, -1, -0.5, 0])
_FAST = np.array([1, -1] * 4)
"""The corners of two triangles. One below the resonance shows the gain, one above it the delay."""
_FREQUENCY = 0.56
"""The slow one's, in f0. No harmonic of either is near the resonance."""
_COARSEST_WINDOW = 1.0
"""Radians. The correlator would see an alias of the fast one in any longer."""
_AMPLITUDE = 2.0
"""σ0 of force in each."""
_THERMAL_REACH = 6.0
"""σ0 of the input's range that are left for the thermal motion."""
_REACH_PER_AMPLITUDE = 3.0
"""The two forces add, and the slow one moves x by 1/(1 − 0.56²) = 1.5 times its own size."""


def start_tone(device: Device, known: Calibration, window: float) -> None:
    """It has no feedback, so it is safe with either sign. `window` is the correlator's."""
    settings = device.settings()
    corners = _SLOW + _FAST if window <= _COARSEST_WINDOW else _SLOW
    reach = min(known.input_range - abs(known.rest), settings.guard or np.inf) / known.sigma0
    force = np.clip((reach - _THERMAL_REACH) / _REACH_PER_AMPLITUDE, _AMPLITUDE / 8, _AMPLITUDE)
    # Half the limits leave room for the correction of the actuator's curvature.
    low, high = settings.output_min / 2, settings.output_max / 2
    volts = min(force * known.sigma0 / abs(known.gain), (high - low) / np.ptp(corners)) * corners
    volts += max(low - volts.min(), 0) + min(high - volts.max(), 0)
    cycles = round(device.identity.clock / (_FREQUENCY * known.f0 * len(corners)))
    segments = [
        Segment(cycles=max(cycles, MIN_SEGMENT_CYCLES), output_offset=level)
        for level in volts.tolist()
    ]
    start = load_sequence(device, sequence_words(segments, settings), repeats=0)
    start |= {"enable": 1, "action": start["action"] | Action.REARM}
    quiet = {"v1": 0.0, "output_offset": 0.0, "table": False, "source": "observer"}
    device.apply(quiet, start)


def tone_harmonics(window: float) -> tuple[Array, Array]:
    """The tone's frequencies in f0, and the force at each in σ0, as far as the third harmonics."""
    triangles = [1, 4] if window <= _COARSEST_WINDOW else [1]
    harmonics = np.outer(triangles, [1, 3])
    force = _AMPLITUDE * 8 / np.pi**2 * np.tile([1, 1 / 9], len(triangles))
    return _FREQUENCY * harmonics.ravel(), force
