"""Which other modes the observer follows, and how the force drives its copies of them."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.calibration import Calibration
from ...model.plant import HigherMode
from .kalman import Recursion, ThermalMode

_BANDWIDTH = 3.0
"""In f0. Beyond it, less and less of a mode leaks into the estimate."""
_BELOW_NYQUIST = 0.95
_STIFF = 4.0
"""In f0. A mode this fast follows the force at once, so it can stand in for a feedthrough."""
_LEAST_FEEDTHROUGH = 1e-6
_ECHO = Recursion(advance=1.0, spring=-1.0, drag=-2.0, x_gain=0.0, v_gain=0.0)
"""Gives back its force two blocks later, which is one later than a mode does."""


def amplitude(mode: HigherMode, calibration: Calibration) -> float:
    """In σ0 rms: the bath's share, or else about what the feedback's own force excites."""
    return max(mode.sigma, abs(mode.gain / calibration.gain))


def followed_modes(calibration: Calibration, step: float, most: int) -> list[HigherMode]:
    """Those that would disturb most, by rising frequency."""

    def harm(mode: HigherMode) -> float:
        return amplitude(mode, calibration) * min(_BANDWIDTH * calibration.f0 / mode.f, 1)

    # Past the blocks' Nyquist frequency a mode is mostly averaged away.
    highest = _BELOW_NYQUIST * math.pi / step * calibration.f0
    seen = [mode for mode in calibration.modes if mode.f < highest and harm(mode)]
    return sorted(sorted(seen, key=harm, reverse=True)[:most], key=lambda mode: mode.f)


def thermal_mode(mode: HigherMode, calibration: Calibration, step: float) -> ThermalMode:
    frequency = mode.f / calibration.f0
    passed = float(np.sinc(frequency * step / (2 * math.pi)))
    return ThermalMode(frequency, mode.q, (passed * amplitude(mode, calibration)) ** 2)


def driven_pairs(
    modes: Sequence[HigherMode],
    recursions: Sequence[Recursion],
    *,
    f0: float,
    scale: float,
    unexplained: float,
    lag: float,
) -> list[tuple[Recursion, dict[str, float]]]:
    """Up to two recursions, each with the two taps that give its static gain and its delay.

    `unexplained` is the static gain that the first mode's copy lacks, between full scales. What
    the modes do not explain of it is a feedthrough. `lag` is in blocks, counted from u0.
    """
    pairs, gains, lags = list(recursions), [scale * mode.gain for mode in modes], [lag] * len(modes)
    feedthrough = unexplained - sum(gains)
    if abs(feedthrough) > _LEAST_FEEDTHROUGH * scale:
        if len(pairs) < 2:
            pairs, gains, lags = [*pairs, _ECHO], [*gains, feedthrough], [*lags, lag - 1]
        elif modes[-1].f > _STIFF * f0:
            gains[-1] += feedthrough
    return [
        (pair, {"u1": -gain * pair.spring * (2 - age), "u2": -gain * pair.spring * (age - 1)})
        for pair, gain, age in zip(pairs, gains, lags, strict=True)
    ]
