"""Tells a fault, such as a blocked beam, from drift."""

from .criteria import beyond, force_ratio
from .drift_filter import Drift
from .model import DELAY, F0, GAIN, NAMES, REST, Reference
from .regression import Evidence

_JUMPS = {REST: 0.25, GAIN: 0.03, F0: 0.005, DELAY: 0.02}
_CERTAIN_JUMP = 6.0
_NOISE_JUMP, _FORCE_JUMP = 10.0, 3.0


def find_jump(latest: Evidence, recent: Evidence, drift: Drift, reference: Reference) -> str | None:
    """What has changed too much in the `latest` interval, if anything has."""
    noise = latest.noise / latest.duration * recent.duration / recent.noise
    if not 1 / _NOISE_JUMP < noise < _NOISE_JUMP:
        return f"the detector's noise has jumped to {noise:.2g} of what it was"
    change, errors = drift.departure(latest, latest.duration / reference.w0)
    for index, limit in _JUMPS.items():
        if abs(change[index]) > max(limit, _CERTAIN_JUMP * errors[index]):
            return f"the {NAMES[index]} has jumped"
    force = force_ratio(latest, reference)
    if force + _CERTAIN_JUMP * force.error < 1 / _FORCE_JUMP:
        return "the thermal motion has vanished"
    return "the thermal motion has jumped" if beyond(force, _FORCE_JUMP) else None
