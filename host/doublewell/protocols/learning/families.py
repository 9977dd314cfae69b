"""Families of protocols to search in."""

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.errors import SettingError
from ...support.units import checked
from ..controls import Controls, Step, controls_at, knots
from ..protocol import LONGEST_STEP, Protocol, reacts

_MOST_KNOTS = 100
"""With more, a search would take thousands of generations."""
_SAME_TIME = 1e-9
"""A share of the duration."""


class PiecewiseLinear:
    """Protocols that start, end and last as `guess` does, with some controls on free paths.

    A free path is straight between evenly spaced knots, and jumps at both ends. Call the family
    with the values at the knots, control after control, to get the `Protocol`.

    Args:
        guess: It gives the other controls, and the `start` of a search.
        knots: How many there are, with one at each end.
        rest: A time in s for which the last controls then hold, so that a loss sees what follows.
        **bounds: The lowest and highest value of each free control, such as `x1=(0, 6)`.
    """

    start: Array
    """The values that follow the `guess`."""
    bounds: tuple[Array, Array]
    """The lowest and highest of each value."""

    def __init__(
        self, guess: Protocol, *, knots: int = 9, rest: float = 0.0, **bounds: tuple[float, float]
    ) -> None:
        if not isinstance(guess, Protocol) or reacts(guess) or not guess.duration:
            raise SettingError("the guess must be a Protocol that takes time, and does not react")
        if checked("knots", knots, 2, _MOST_KNOTS) % 1:
            raise SettingError(f"knots must be a whole number, not {knots!r}")
        if not bounds:
            raise SettingError("give the bounds of each control that is free, such as x1=(0, 6)")
        for name, pair in bounds.items():
            if np.shape(pair) != (2,) or not guess._check(name, pair[0]) < guess._check(
                name, pair[1]
            ):
                raise SettingError(f"{name} takes its lowest and its highest value, not {pair!r}")
        self._guess, self._free = guess, [Controls._fields.index(name) for name in bounds]
        end, rest = guess._paths[0][-1].controls, checked("rest", rest, 0, LONGEST_STEP, "s")
        self._ending = (Step(0, end), *[Step(rest, end, "rest")] * bool(rest))
        self._knots = np.linspace(0, guess.duration, int(knots))
        low, high = np.repeat(np.transpose(list(bounds.values())), int(knots), axis=1)
        self.bounds = low.astype(float), high.astype(float)
        self._times, self._rows, at_knots = _resampled(guess, self._knots, self._free)
        self.start = at_knots[:, self._free].T.ravel().clip(low, high)

    def __call__(self, parameters: ArrayLike) -> Protocol:
        """The protocol with these values at the knots."""
        values, rows = np.asarray(parameters, float), self._rows.copy()
        if values.shape != self.start.shape or not np.isfinite(values).all():
            raise SettingError(f"this family takes {len(self.start)} finite numbers")
        for column, path in zip(self._free, values.reshape(len(self._free), -1), strict=True):
            for extreme in (path.min(), path.max()):
                self._guess._check(Controls._fields[column], extreme)
            rows[:, column] = np.interp(self._times, self._knots, path)
        lengths = np.diff(self._times, prepend=0).tolist()
        steps = map(Step, lengths, map(Controls._make, rows.tolist()))
        return self._guess._with([(*steps, *self._ending)])


def _resampled(guess: Protocol, at: Array, free: list[int]) -> tuple[Array, Array, Array]:
    """The times and rows that hold `at` and the other controls' corners; and the rows `at`."""
    times, rows = knots(guess._start, guess._paths[0])
    slack = _SAME_TIME * guess.duration
    inside = np.clip(at, slack, guess.duration - slack)
    found = np.array([controls_at(times, rows, t) for t in inside])
    if not np.ptp(np.delete(rows, free, axis=1), axis=0).any():
        return at, np.tile(rows[0], (len(at), 1)), found
    new = np.abs(at[:, None] - times).min(axis=1) > slack
    order = np.argsort(merged := np.append(times, at[new]), kind="stable")
    return merged[order], np.vstack([rows, found[new]])[order], found


def either_way(erasure: Protocol) -> Protocol:
    """An erasure to the left, or by an even chance its mirror image: a link for a chain."""
    if not isinstance(erasure, Protocol) or reacts(erasure) or erasure._potentials:
        raise SettingError("this takes a Protocol that does not react, and has no `potential`")

    def mirrored(step: Step) -> Step:
        controls = step.controls
        return step._replace(controls=controls._replace(x0=-controls.x0, force=-controls.force))

    if erasure._start.x0 or erasure._start.force:
        raise SettingError("the erasure must start with its wells evenly about 0")
    [path], chance = erasure._paths, erasure._with([()]).branch(chance=0.5, then=lambda p: p)
    to_left, to_right = chance._paths
    return chance._with([(*to_left, *path), (*to_right, *map(mirrored, path))])
