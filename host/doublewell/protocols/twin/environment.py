"""The twin's ghost, coloured noise and delayed feedback, compiled by Numba."""

import math
from typing import Any, NamedTuple

from ...model.environment import Reduced
from ...support.arrays import Array
from .noise import compiled, deviate, remaining


class Around(NamedTuple):
    """An environment. Its coupling and the ghost's temperature are among the controls.

    Where None stands in for it, Numba compiles the steps without it, and they are quicker.
    """

    values: Reduced
    past: Array
    """A ring of x, at times that lie `spacing` apart."""
    spacing: float


@compiled
def _delayed_force(state: Any, around: Around, x: float) -> float:
    if not around.values.delay_gain:
        return 0.0
    past, newest = around.past, state.kept - 1
    place = max(state.age - around.values.delay, 0.0) / around.spacing
    before = min(int(place), newest)
    earlier, share = past[before % len(past)], place - before
    if before < newest:
        x = past[(before + 1) % len(past)]
    elif share > 0:
        share /= state.age / around.spacing - newest
    return around.values.delay_gain * (earlier + share * (x - earlier))


@compiled
def outer_force(state: Any, around: Around, x: float, coupling: float) -> float:
    return coupling * (state.ghost_x - x) + state.noise + _delayed_force(state, around, x)


@compiled
def move_around(
    state: Any, around: Around, x: float, moved: float, step: float, controls: tuple[float, ...]
) -> None:
    """A step of the environment, in which the oscillator has `moved` on from `x`.

    `controls` are the coupling at the step's start, its change, and the ghost's temperature.
    """
    (coupling, change, temperature), values = controls, around.values
    pull, stiffness = coupling * (state.ghost_x - x), values.ghost_frequency**2
    noise, delayed = state.noise, _delayed_force(state, around, x)
    if coupling or change or values.coupling:
        keep, stretch = remaining(values.ghost_drag, step), state.ghost_x - x
        ahead = state.ghost_v - step / 2 * (stiffness * state.ghost_x + pull)
        state.random, kick = deviate(state.random)
        v = keep * ahead + math.sqrt((1 - keep**2) * max(temperature, 0.0)) * kick
        state.ghost_x += step / 2 * (ahead + v)
        stretched = state.ghost_x - x - moved
        later = (coupling + change) * stretched
        state.ghost_v = v - step / 2 * (stiffness * state.ghost_x + later)
        state.ghost_work += moved * (pull + later) / 2
        state.coupling_work += change * stretch * stretched / 2
    if values.noise_rms:
        keep = remaining(1 / values.correlation_time, step)
        state.random, kick = deviate(state.random)
        state.noise = keep * noise + math.sqrt(1 - keep**2) * values.noise_rms * kick
        state.noise_work += moved * (noise + state.noise) / 2
    if values.delay_gain:
        while state.kept * around.spacing <= state.age + step:
            share = (state.kept * around.spacing - state.age) / step
            around.past[state.kept % len(around.past)] = x + moved * share
            state.kept += 1
        state.age += step
        state.delay_work += moved * (delayed + _delayed_force(state, around, x + moved)) / 2
