"""From a potential to the output that makes it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from ..contract.memories import TABLE_INTERVALS
from ..model.calibration import Calibration
from ..settings.actuator import force_limits, force_of, output_for
from ..settings.settings import Settings
from ..support.arrays import Array
from ..support.errors import SettingError
from ..support.units import checked, format_quantity
from .feedback import Feedback

PotentialLike = Callable[[Any], Any] | tuple[ArrayLike, ArrayLike] | ArrayLike

MOST_POINTS = 1_000_000
WALL = 16.0
"""The table ends where U is this many kT above its lowest point."""
VISITED = 8.0
"""Up to this many kT the potential must be exact. Higher up, the output's limits may cut it."""
INPUT_MARGIN = 1.0
"""σ0 to keep between the visited range and the ADC's end."""
LEAST_SPAN = 0.1
WORST_MISFIT = 0.1
"""kT by which the table's potential may differ from the one asked for, where it is visited."""
_FRAGILITY = 0.05
"""Small, since a table's θ comes from its orbits at every energy."""
_SEARCH_POINTS = 8193
_DERIVATIVE_STEP = 1e-4


@dataclass(frozen=True)
class EnergyCurve:
    """U in kT against x in σ0, known from `low` to `high`. Beyond, the spring takes over."""

    energy: Callable[[Array], Array]
    low: float
    high: float
    bounded: bool

    def force(self, x: Array) -> Array:
        """The feedback that cancels the spring and leaves U. It holds its end values."""
        inside = np.clip(x, self.low, self.high)
        left = np.maximum(inside - _DERIVATIVE_STEP, self.low)
        right = np.minimum(inside + _DERIVATIVE_STEP, self.high)
        with np.errstate(invalid="ignore"):  # An infinite wall gives NaN, which is refused later.
            return inside - (self.energy(right) - self.energy(left)) / (right - left)

    def total_energy(self, x: Array) -> Array:
        """U at any x: beyond the ends it is the spring's, under the force that is held there."""
        inside = np.clip(x, self.low, self.high)
        energy = self.energy(np.ravel(inside)).reshape(np.shape(x))
        ends = self.force(np.array([self.low, self.high]))
        held = np.where(x == inside, 0, np.where(x < inside, *ends))
        return energy + (x - inside) * ((x + inside) / 2 - held)


def as_potential(given: PotentialLike, span: float | None, reach: float) -> EnergyCurve:
    """`reach` is how far the input sees, in σ0."""
    limit = reach if span is None else checked("span (σ0)", span, LEAST_SPAN, reach)
    if callable(given):
        return EnergyCurve(_vectorised(given), -limit, limit, bounded=span is not None)
    x, energy = _points(given)
    low, high = max(x[0], -limit), min(x[-1], limit)
    if not low < high:
        raise SettingError(f"the potential has no point within ±{limit:.3g} σ0, the input's range")
    if high - low < 2 * LEAST_SPAN:
        raise SettingError(
            f"the potential's points cover {high - low:.3g} σ0, and must cover "
            f"{2 * LEAST_SPAN:g} σ0 at least: is x in units of σ0?"
        )
    # A spline would ring after a corner, and dig wells that the points do not have.
    return EnergyCurve(PchipInterpolator(x, energy), low, high, bounded=True)


def _points(given: Any) -> tuple[Array, Array]:
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim == 2 and points.shape[0] != 2:
        points = points.T
    if points.ndim != 2 or len(points) != 2 or not 3 <= points.shape[1] <= MOST_POINTS:
        raise SettingError(
            f"a potential is a function, or x and U with 3 to {MOST_POINTS:,} points each"
        )
    if not np.isfinite(points).all():
        raise SettingError("the potential's points must all be finite numbers")
    x, energy = points[:, np.argsort(points[0])]
    if (np.diff(x) == 0).any():
        raise SettingError(f"the potential has two points at x = {x[np.argmin(np.diff(x))]:g}")
    return x, energy


def _vectorised(function: Callable[[Any], Any]) -> Callable[[Array], Array]:
    def one_by_one(x: Array) -> list[Any]:
        """Where `math` refuses an x, U is NaN, as it would be with numpy."""
        values, errors = [], []
        for each in x.tolist():
            try:
                values.append(function(each))
            except (ArithmeticError, ValueError) as error:
                values.append(np.nan)
                errors.append(error)
        if errors and len(errors) == len(values) > 2:
            raise SettingError(f"the potential's function fails at every x: {errors[0]}")
        return values

    def energy(x: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = np.broadcast_to(function(x), x.shape)
            except (TypeError, ValueError):  # Written for one number at a time.
                values = np.array(one_by_one(x))
        if values.dtype.kind not in "biuf" or values.shape != x.shape:
            raise SettingError(
                "the potential's function must give a real number for each x, "
                f"not {values.tolist()[len(x) // 2]!r:.60}"
            )
        return values.astype(float)

    return energy


@dataclass(frozen=True)
class Actuator:
    """Turns a force in σ0 into the volts of the registers and the tables.

    It undoes the curvature itself, unless `settings` say that the device does.
    """

    calibration: Calibration
    settings: Settings
    v0: float | None
    """Overrides the calibration's curvature."""

    @property
    def curvature(self) -> float:
        """In 1/V: an output u makes the force u − this × u²."""
        if self.v0 is None:
            return self.calibration.actuator_curvature or 0.0
        return 1 / (2 * self.v0)

    def volts(self, force: Array) -> Array:
        linear = force * self.calibration.sigma0 / self.calibration.gain
        return linear if self.settings.actuator_curvature else output_for(linear, self.curvature)

    def made(self, volts: Array, dac_step: float) -> Array:
        """The force that such `volts` really make, after the rounding to the DAC's step."""
        output = np.round(output_for(volts, self.settings.actuator_curvature) / dac_step) * dac_step
        return force_of(output, self.curvature) * self.calibration.gain / self.calibration.sigma0

    def excess(self, force: Array) -> Array:
        """Volts beyond what the output can make; negative within that."""
        volts, (least, most) = self.volts(force), force_limits(self.settings)
        return np.maximum(volts - most, least - volts)


@dataclass(frozen=True)
class TablePlan:
    """A potential, cut to what the loop can make of it."""

    potential: EnergyCurve
    feedback: Feedback
    extent: float
    """The furthest from the centre that the oscillator goes, in σ0."""

    @property
    def frequency(self) -> float:
        """That of small oscillations at the rms curvature, 1 − F', over ω0."""
        return float(max(1 - 2 * self.feedback.slope + self.feedback.slope_squared, 0) ** 0.25)

    @property
    def span(self) -> float:
        return max(-self.potential.low, self.potential.high)


def table_positions(span: float) -> Array:
    return np.linspace(-span, span, TABLE_INTERVALS + 1)


def plan_table(potential: EnergyCurve, actuator: Actuator, reach: float) -> TablePlan:
    x = np.linspace(potential.low, potential.high, _SEARCH_POINTS)
    energy = potential.energy(x)
    if not np.isfinite(energy).any():
        raise SettingError("the potential is nowhere a finite number")
    height = energy - energy[np.isfinite(energy)].min()
    inside = _hull(height <= WALL, margin=1)
    x, height = x[inside], height[inside]
    force = EnergyCurve(potential.energy, x[0], x[-1], True).force(x)
    if not np.isfinite(force).all():
        raise SettingError(
            f"the potential is not a finite number near x = {x[~np.isfinite(force)][0]:.3g} σ0: "
            f"it must rise smoothly to {WALL:g} kT before it ends, or be given as points"
        )
    if not potential.bounded and min(height[0], height[-1]) < VISITED:
        side = x[0] if height[0] < height[-1] else x[-1]
        raise SettingError(
            f"the potential does not confine: at x = {side:.3g} σ0, the end of the input's range, "
            f"it is {min(height[0], height[-1]):.2g} kT above its lowest point and needs "
            f"{VISITED:g} kT, or the oscillator would run away. Give it walls within that range, "
            "or a span beyond which the spring takes over."
        )

    visited, excess = _hull(height <= VISITED), actuator.excess(force)
    worst = visited.start + int(np.argmax(excess[visited]))
    if excess[worst] > 0:
        raise SettingError(
            f"the DAC cannot make this potential: at x = {x[worst]:.3g} σ0 it needs "
            f"{format_quantity(float(actuator.volts(force)[worst]), 'V')}, which is "
            f"{format_quantity(excess[worst], 'V')} beyond the output's limit"
        )
    cut = _cut(potential, x, excess <= 0, x[worst])
    knots = table_positions(max(-cut.low, cut.high))
    _check_resolution(knots, cut.force(knots), x[visited], height[visited])
    return TablePlan(cut, *assess_force(knots, cut.force(knots), reach))


def _check_resolution(knots: Array, values: Array, x: Array, wanted: Array) -> None:
    """A jump in U, or a ripple finer than the table, leaves no trace in the sampled force."""
    misfit = cumulative_trapezoid(x - np.interp(x, knots, values), x, initial=0) - wanted
    if np.ptp(misfit) > WORST_MISFIT:
        raise SettingError(
            f"the table cannot make this potential: it changes too sharply near "
            f"x = {x[np.abs(np.diff(misfit)).argmax()]:.3g} σ0 for points that are "
            f"{knots[1] - knots[0]:.2g} σ0 apart, and would be off by {np.ptp(misfit):.2g} kT"
        )


def widen(
    plan: TablePlan, whole: EnergyCurve, actuator: Actuator, low: float, high: float
) -> TablePlan:
    """`plan`, with as much more of the `whole` potential, from `low` to `high`, as can be made."""
    made = plan.potential
    x = np.linspace(
        max(min(low, made.low), whole.low), min(max(high, made.high), whole.high), _SEARCH_POINTS
    )
    possible = (actuator.excess(whole.force(x)) <= 0) | (x >= made.low) & (x <= made.high)
    return replace(plan, potential=_cut(whole, x, possible, (made.low + made.high) / 2))


def _cut(
    potential: EnergyCurve, x: Array, possible: NDArray[np.bool_], around: float
) -> EnergyCurve:
    """The unbroken stretch of `possible` places that holds `around`."""
    beyond = np.flatnonzero(~possible)
    first = beyond[x[beyond] < around].max(initial=-1) + 1
    last = beyond[x[beyond] > around].min(initial=len(x)) - 1
    return EnergyCurve(potential.energy, x[first], x[last], True)


def _hull(chosen: NDArray[np.bool_], margin: int = 0) -> slice:
    places = np.flatnonzero(chosen)
    return slice(max(places[0] - margin, 0), places[-1] + 1 + margin)


def assess_force(knots: Array, values: Array, reach: float) -> tuple[Feedback, float]:
    """The moments and the extent of the potential that a table and the spring make together."""
    x = np.linspace(-reach, reach, 4 * _SEARCH_POINTS)
    force = np.interp(x, knots, values)
    energy = cumulative_trapezoid(x - force, x, initial=0)
    height = energy - energy.min()
    visited = x[_hull(height <= VISITED)]
    extent = max(-visited[0], visited[-1])
    if extent > reach - INPUT_MARGIN:
        raise SettingError(
            f"the oscillator would run away: this potential, with the spring beyond its ends, lets "
            f"it reach {extent:.3g} σ0, and the input's range ends at {reach:.3g} σ0"
        )
    weight = np.exp(-height) / np.exp(-height).sum()
    slope = np.gradient(force, x)
    costly = weight * slope**2 / (weight @ slope**2 or 1)
    return Feedback(
        slope=float(weight @ slope),
        slope_squared=float(weight @ slope**2),
        x_mean=float(costly @ x),
        x_squared=float(costly @ x**2),
        force_mean=float(costly @ force),
        force_squared=float(costly @ force**2),
        fragility=_FRAGILITY,
        profile=(x, force, height),
    ), extent
