"""The last word on the prediction's taps: they take up what the observer's model leaves out."""

import math

import numpy as np

from ...contract.formats import OBSERVER_GAIN
from ...support.arrays import Array
from ..orbits import Orbits
from .loop import PREDICTION_TAPS, Predictor, SampledPlant

_FITTED_FREQUENCIES = 32
_ABOVE_RESONANCE = 1.2
_IN_PHASE_WEIGHT = 0.03
_BEND_WEIGHT = 1.0
"""Against the share by which the damping is off."""
_PENALTIES = np.geomspace(1e-6, 1, 40)
_MOST_ECHO = 0.8
"""Of a disturbance that goes round through the taps and the table's steepest part."""
_LEAST_ROOM = 1.2


def steady_taps(observer: Predictor, plant: SampledPlant) -> dict[str, float]:
    """For a comparator: exact under a steady force, and as near as can be after a jump of it.

    Taps that extrapolate the force would turn each of its jumps into a spike of the prediction,
    and a random force would then trip the comparator.
    """
    taps = np.array([observer.weights[name] for name in PREDICTION_TAPS])
    taps[-1] -= float((observer.error(0j, plant, 0.0) / plant.output(0j)).real)
    highest = math.pi / plant.timing.step
    band = np.geomspace(min(_ABOVE_RESONANCE, highest / 2), highest, _FITTED_FREQUENCIES)
    s, given = 1j * band, [observer.weights[name] for name in PREDICTION_TAPS]
    effects = observer.taps(s)
    error = observer.error(s, plant, 0.0) / plant.output(s) + effects @ (taps - given)
    # A jump has the power 1/ω per unit of ln ω. What a tap gains, the last one loses.
    rows = np.column_stack([effects[:, :-1] - effects[:, -1:], -error]) / np.sqrt(band)[:, None]
    rows = np.vstack([rows.real, rows.imag])
    moves = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    *others, last = taps + np.append(moves, -moves.sum())
    # The last takes up the others' rounding.
    rounded = [OBSERVER_GAIN.nearest(tap) for tap in others]
    return dict(zip(PREDICTION_TAPS, [*rounded, last + sum(others) - sum(rounded)], strict=True))


def lossless_taps(
    observer: Predictor, plant: SampledPlant, early: float, orbits: Orbits | None
) -> dict[str, float]:
    """For a table: the taps with which its force does least work on these `orbits`.

    Without them, any force up to a radian per loop delay is allowed for.
    """
    timing, gain = plant.timing, abs(plant.drive(0j))
    taps = np.array([observer.weights[name] for name in PREDICTION_TAPS])
    # The output comes back through the taps, so large ones would make a stiff table howl.
    # Only the extrapolation over the newest blocks needs more than the force's own travel.
    unseen = timing.middle + timing.pipeline + timing.age + early
    largest = gain * ((unseen + plant.delay - timing.age) ** 2 + 2 * unseen**2)
    if orbits is None:
        rows = _over_band(observer, plant, early)
    else:
        rows = _over_orbits(observer, plant, early, orbits)
        quiet = _MOST_ECHO * gain / max(orbits.steepest, 1.0)
        largest = max(min(largest, quiet), _LEAST_ROOM * abs(taps.sum()))
    small = np.column_stack([np.eye(len(taps)), -taps]) * np.linalg.norm(rows[:, :-1])
    for penalty in _PENALTIES:
        system = np.vstack([rows, penalty * small])
        moved = taps + np.linalg.lstsq(system[:, :-1], system[:, -1])[0]
        if np.abs(moved).sum() <= largest:
            break
    return dict(zip(PREDICTION_TAPS, moved.tolist(), strict=True))


def _errors(
    observer: Predictor, plant: SampledPlant, early: float, frequencies: Array
) -> np.ndarray:
    """Along a new last axis, as shares of x: what each tap adds, and what the prediction lacks."""
    s = 1j * frequencies
    effects = observer.taps(s) * plant.output(s)[..., None]
    lacking = -observer.error(s, plant, early)[..., None]
    return (
        np.concatenate([effects, lacking], -1) / (plant.landing(s) * np.exp(s * early))[..., None]
    )


def _over_band(observer: Predictor, plant: SampledPlant, early: float) -> Array:
    """The error in quadrature with the force heats or cools. That in phase only bends U."""
    highest = max(1 / (max(plant.delay, 0) + plant.timing.pipeline), 2 * _ABOVE_RESONANCE)
    band = np.linspace(_ABOVE_RESONANCE, highest, _FITTED_FREQUENCIES)
    errors = _errors(observer, plant, early, band) / plant.force(1j * band)[:, None]
    return np.vstack([errors.imag / band[:, None], _IN_PHASE_WEIGHT * errors.real])


def _over_orbits(observer: Predictor, plant: SampledPlant, early: float, orbits: Orbits) -> Array:
    """On each orbit, the damping that the error adds, over the bath's; and the stiffness."""
    errors = _errors(observer, plant, early, orbits.frequencies) * orbits.cross[..., None]
    damping = plant.calibration.q * (errors.imag * orbits.frequencies[..., None]).sum(axis=1)
    weights = np.sqrt(orbits.thermal_weights / orbits.kinetic)[:, None]
    return np.vstack([weights * damping, _BEND_WEIGHT * weights * errors.real.sum(axis=1)])
