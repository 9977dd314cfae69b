"""A protocol, as its user writes it: in σ0 and seconds, with no device."""

import copy
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ..model.environment import HOTTEST_GHOST, STRONGEST_COUPLING, Environment
from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.files import PathLike
from ..support.printing import Tabulated
from ..support.units import checked, format_quantity
from ..tuning.force_table import PotentialLike, as_potential
from ..tuning.theta.bath import HOTTEST, MOST_DAMPING
from .controls import (
    FURTHEST,
    GHOST_CONTROLS,
    PLAIN,
    ControlledPotential,
    Controls,
    Path,
    Step,
    ask,
    controls_at,
    described,
    forks,
    knots,
    shared,
)
from .plots import plot_protocol
from .sines import MOST_PERIODS, sine_period

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST_STEP = 1e5
"""Seconds: a day and more. It only catches a wrong unit."""
MOST_ROWS = 1_000_000
"""More would take longer to compile, and the sequencer holds far fewer."""
MOST_BRANCHES = 6
"""On any one path."""
_NEWER_STEPS = 1000
"""Kept apart, so that adding a step does not copy a long path. It is the root of MOST_ROWS."""
_ROWS_SHOWN = 12
_ALWAYS_SHOWN = 4
_RANGES = {"blend": (0, 1), "damping": (0, MOST_DAMPING), "temperature": (1e-3, HOTTEST)}
_RANGES |= {"coupling": (0, STRONGEST_COUPLING), "ghost_temperature": (0, HOTTEST_GHOST)}


class Protocol(Tabulated):
    """A start, and the steps that follow it. Each method returns a new, longer protocol.

        Protocol(x1=5).ramp(0.01, x1=0, name="merge").hold(0.002).step(force=-5)

    Args:
        x0: The comparator's threshold, in σ0.
        x1: The wells are at `force` ± `x1`, either side of the threshold. In σ0, of either sign.
        force: A uniform force, as the distance in σ0 by which it moves the spring's well.
        blend: From `potential`, at 0, to `second`, at 1.
        hysteresis: The comparator switches this far beyond the threshold, in σ0, of either sign.
        damping: What is added to 1/Q.
        temperature: In units of the bath's own. It needs some `damping` to go below 1.
        coupling: To a ghost, as for `Controller.set_ghost`.
        ghost_temperature: That of the ghost's bath.
        potential: U in kT against x in σ0, as for `Controller.potential`. It replaces the spring's.
        second: Another, to blend to.
        span: In σ0, as for `Controller.potential`.
    """

    def __init__(
        self,
        *,
        x0: float = 0.0,
        x1: float = 0.0,
        force: float = 0.0,
        blend: float = 0.0,
        hysteresis: float = 0.0,
        damping: float = 0.0,
        temperature: float = 1.0,
        coupling: float = 0.0,
        ghost_temperature: float = 1.0,
        potential: PotentialLike | None = None,
        second: PotentialLike | None = None,
        span: float | None = None,
    ) -> None:
        if potential is None and (second is not None or span is not None):
            raise SettingError("`second` and `span` go with a `potential`, and there is none")
        self._potentials = tuple(given for given in (potential, second) if given is not None)
        self._span = span
        self._environment: Environment | None = None
        """What `within` was given, less the ghost's two controls."""
        potential_of(self)
        given = Controls(
            x0, x1, force, blend, hysteresis, damping, temperature, coupling, ghost_temperature
        )
        self._start = self._changed(Controls(), given._asdict())
        self._paths = ((),)

    @classmethod
    def from_arrays(
        cls,
        t: ArrayLike,
        *,
        x0: ArrayLike = 0.0,
        x1: ArrayLike = 0.0,
        force: ArrayLike = 0.0,
        blend: ArrayLike = 0.0,
        hysteresis: ArrayLike = 0.0,
        damping: ArrayLike = 0.0,
        temperature: ArrayLike = 1.0,
        coupling: ArrayLike = 0.0,
        ghost_temperature: ArrayLike = 1.0,
        potential: PotentialLike | None = None,
        second: PotentialLike | None = None,
        span: float | None = None,
    ) -> Self:
        """Straight lines between rows, from the first. Two rows with the same `t` make a jump.

        Each control is one number, or one for each time, in the units of `Protocol`.

        Args:
            t: The rows' times in s.
        """
        times = _column("t", t, None)
        given = (
            x0,
            x1,
            force,
            blend,
            hysteresis,
            damping,
            temperature,
            coupling,
            ghost_temperature,
        )
        columns = {
            name: _column(name, values, len(times))
            for name, values in zip(Controls._fields, given, strict=True)
        }
        lengths = np.diff(times)
        if (lengths < 0).any():
            row = int(np.argmax(lengths < 0)) + 1
            raise SettingError(
                f"t must not go back, and in row {row + 1} it goes from "
                f"{times[row - 1]:g} s to {times[row]:g} s"
            )
        checked("the longest time between two rows", lengths.max(), 0, LONGEST_STEP, "s")
        rows = list(map(Controls._make, np.column_stack(list(columns.values())).tolist()))
        protocol = cls(**rows[0]._asdict(), potential=potential, second=second, span=span)
        for name, values in columns.items():
            for row in (int(values.argmin()), int(values.argmax())):
                protocol._check(name, values[row], f" in row {row + 1}")
        protocol._paths = (tuple(map(Step, lengths.tolist(), rows[1:])),)
        return protocol

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """From a table of t (s) and the controls that its headings name, as for `from_arrays`.

        Three columns with no such headings are t, x0 and x1.
        """
        from .columns import read_columns

        t, controls = read_columns(path)
        try:
            return cls.from_arrays(t, **controls)
        except SettingError as error:
            raise DataError(f"{path}: {error}") from None

    def ramp(self, seconds: float, *, name: str = "", **controls: float) -> Self:
        """Take some controls to new values, linearly. The others stay.

        Args:
            seconds: The length in s.
            name: A label for tables and plots.
            **controls: The values to reach, named and in units as for `Protocol`.
        """
        seconds = checked("a step's duration", seconds, 0, LONGEST_STEP, "s")
        return self._then(lambda end: Step(seconds, self._changed(end, controls), str(name)))

    def step(self, *, name: str = "", **controls: float) -> Self:
        """Change some controls at once. They are named and in units as for `Protocol`."""
        return self.ramp(0, name=name, **controls)

    def hold(self, seconds: float, *, name: str = "") -> Self:
        """Change nothing for so many `seconds`."""
        return self.ramp(seconds, name=name)

    def sine(
        self, seconds: float, *, periods: int = 1, name: str = "", **amplitudes: float
    ) -> Self:
        """Swing some controls about their present values, upwards first, and back to those.

        For a steady drive, play it with `continuous`.

        Args:
            seconds: The period in s.
            periods: How many, up to 120.
            **amplitudes: Named and in units as for `Protocol`.
        """
        seconds = checked("a sine's period", seconds, 1e-9, LONGEST_STEP, "s")
        if checked("periods", periods, 1, MOST_PERIODS) % 1:
            raise SettingError(f"periods must be a whole number, not {periods!r}")
        if not amplitudes:
            raise SettingError("a sine needs the amplitude of a control, such as force=0.2")
        paths = []
        for path in self._paths:
            middle = path[-1].controls if path else self._start
            for key, size in amplitudes.items():
                size = checked(f"the amplitude of {key}", size, -FURTHEST, FURTHEST)
                for peak in (size, -size):
                    self._check(key, getattr(middle, key, 0) + peak, " at the sine's peak")
            paths.append(
                path + int(periods) * (*sine_period(seconds, middle, amplitudes, str(name)),)
            )
        return self._with(paths)

    def wait_until(
        self, *, timeout: float | None = None, name: str = "", **condition: float
    ) -> Self:
        """Hold until a condition is met or the time is up, and then go on.

        Args:
            timeout: The longest wait in s. It must be given.
            **condition: One of `x_above`, `x_below` (σ0), `v_above`, `v_below` (σ0·ω0),
                `switch=True` (the comparator's next) and `pin` (the trigger pin's level).
        """
        asked = ask(condition, waits=True)
        if timeout is None:
            raise SettingError("a wait needs a `timeout` in s, or the protocol might never end")
        seconds = checked("timeout", timeout, 1e-9, LONGEST_STEP, "s")
        return self._then(lambda end: Step(seconds, end, str(name), asked))

    def branch(
        self,
        *,
        then: Callable[[Self], Self] | None = None,
        otherwise: Callable[[Self], Self] | None = None,
        name: str = "",
        **condition: float,
    ) -> Self:
        """Look once, and take one of two arms. Later steps follow either.

        Args:
            then: Adds the steps for a condition that is met, as `lambda p: p.step(force=1)` does.
            otherwise: Adds those for one that is not. A path may pass six branches.
            **condition: As for `wait_until`. `switch` asks whether there was one since the start
                or the last condition. Or `chance`, the probability of `then`.
        """
        asked, paths = ask(condition, waits=False), list[Path]()
        if then is None and otherwise is None:
            raise SettingError("a branch needs `then`, `otherwise` or both")
        # Before the arms are grown, since one may branch again without end.
        if max(sum(map(forks, path)) for path in self._paths) >= MOST_BRANCHES:
            raise SettingError(
                f"a path through a protocol may pass {MOST_BRANCHES} branches at most"
            )
        for met, arm in ((True, then), (False, otherwise)):
            fork = Step(0, self._start, str(name), asked, met)
            paths += _grown(self._then(lambda end: fork._replace(controls=end)), arm)  # noqa: B023
        return self._with(paths)

    def within(self, environment: Environment) -> Self:
        """The same with a ghost, coloured noise or delayed feedback, in place of a device's.

        The `coupling` and the `ghost_temperature` are the environment's, unless this protocol
        gives them values of its own.
        """
        if not isinstance(environment, Environment):
            raise SettingError(f"this takes an Environment, not {environment!r:.60}")
        idle = {name: getattr(Controls(), name) for name in GHOST_CONTROLS}
        given = {name: getattr(environment, name) for name in idle if name not in self._used()}
        if not (environment.coupling or "coupling" in self._used()):
            given, idle = {}, idle | {"ghost_f0": None, "ghost_q": None}
        other = self._with(
            tuple(step._replace(controls=step.controls._replace(**given)) for step in path)
            for path in self._paths
        )
        other._start, other._environment = (
            self._start._replace(**given),
            replace(environment, **idle),
        )
        return other

    @property
    def environment(self) -> Environment:
        """As it is at the start."""
        controls = {name: getattr(self._start, name) for name in GHOST_CONTROLS}
        return replace(self._environment or Environment(), **controls)

    def reversed(self) -> Self:
        """The same controls backwards in time, from this one's end: for `protocols.crooks`."""
        if reacts(self):
            raise SettingError("a protocol that waits or branches has no reverse")
        [path] = self._paths
        origins = (self._start, *(step.controls for step in path))
        back = [step._replace(controls=to) for step, to in zip(path, origins, strict=False)]
        reverse = self._with([tuple(back[::-1])])
        reverse._start = origins[-1]
        return reverse

    @property
    def duration(self) -> float:
        """Seconds. If it reacts, the longest that it can take."""
        return max(math.fsum(step.seconds for step in path) for path in self._paths)

    def arrays(self) -> dict[str, Array]:
        """t and each control at the start and after each step, as `from_arrays` takes them.

        The controls after `blend` are left out unless they are used. If the protocol
        reacts, each wait lasts to its timeout and each branch takes its `then`.
        """
        t, rows = knots(self._start, self._paths[0])
        columns = dict(zip(Controls._fields, rows.T, strict=True))
        return {"t": t} | {name: columns[name] for name in self._used()}

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `arrays` as a table, which `from_file` and `doublewell run` read."""
        from .columns import write_columns

        if reacts(self) or self._potentials or self._environment:
            raise SettingError("a table cannot hold waits, branches, a potential or an environment")
        write_columns(self.arrays(), path, overwrite=overwrite)

    def energy(self, x: ArrayLike, t: float) -> Array:
        """The potential U, in kT.

        Args:
            x: Positions in σ0.
            t: The time in s from the start. A jump at that time has been made.
        """
        t = checked("t", t, 0, self.duration * (1 + 1e-9), "s")
        now = controls_at(*knots(self._start, self._paths[0]), t)
        return potential_of(self).energy(np.asarray(x, float), now)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the controls and U(x, t). It needs no device."""
        return plot_protocol(figure, self._start, self._paths[0], potential_of(self))

    @property
    def _paths(self) -> tuple[Path, ...]:
        return tuple(map(operator.add, self._older, self._newer))

    @_paths.setter
    def _paths(self, paths: tuple[Path, ...]) -> None:
        self._older = paths
        self._newer: tuple[Path, ...] = ((),) * len(paths)

    def _with(self, paths: Iterable[Path]) -> Self:
        other = copy.copy(self)
        other._paths = tuple(paths)
        return other

    def _then(self, make: Callable[[Controls], Step]) -> Self:
        other = self._with(self._paths) if len(self._newer[0]) >= _NEWER_STEPS else copy.copy(self)
        other._newer = tuple(
            (*newer, make((newer or older)[-1].controls if newer or older else self._start))
            for older, newer in zip(other._older, other._newer, strict=True)
        )
        return other

    def _changed(self, controls: Controls, changes: Mapping[str, float]) -> Controls:
        return controls._replace(**{n: self._check(n, value) for n, value in changes.items()})

    def _check(self, name: str, value: float, where: str = "") -> float:
        if name not in Controls._fields:
            raise SettingError(f"{name} is not a control. They are: {', '.join(Controls._fields)}")
        if name not in _RANGES:
            return checked(f"{name} (σ0){where}", value, -FURTHEST, FURTHEST)
        value = checked(name + where, value, *_RANGES[name])
        if name == "blend" and value and len(self._potentials) < 2:
            raise SettingError("a blend needs both a `potential` and a `second`")
        return value

    def _used(self) -> list[str]:
        extras = zip(Controls._fields[_ALWAYS_SHOWN:], PLAIN, *all_extras(self), strict=True)
        used = [name for name, *values in extras if len(set(values)) > 1]
        return [*Controls._fields[:_ALWAYS_SHOWN], *used]

    def _title(self) -> str:
        duration = format_quantity(self.duration, "s")
        return f"Protocol of up to {duration}" if reacts(self) else f"Protocol of {duration}"

    def _rows(self) -> list[list[str]]:
        steps, before = [Step(0, self._start, "start")], self._paths[0][:0]
        for path in self._paths:
            for lines, run in groupby(path[shared(path, before) :], lambda step: step.lines):
                alike = list(run)
                steps += [_whole_sine(alike)] if lines else alike
            before = path
        used = self._used()
        rows = [["", "takes", *used]]
        for number, step in enumerate(steps[: _ROWS_SHOWN + 1]):
            values = (f"{getattr(step.controls, name):.4g}" for name in used)
            title = ": ".join(filter(None, [step.name, described(step)])) or f"step {number}"
            rows.append([title, format_quantity(step.seconds, "s"), *values])
        if more := len(steps[_ROWS_SHOWN + 1 :]):
            rows.append([f"and {more:,} more"])
        if self._environment:
            rows += [[f"{name}: {text}"] for name, text in self.environment._rows()]
        return rows


def potential_of(
    protocol: Protocol, reach: float = FURTHEST, f0: float | None = None
) -> ControlledPotential:
    """Its free energies need the oscillator's `f0`, if the ghost has one of its own."""
    curves = tuple(as_potential(u, protocol._span, reach) for u in protocol._potentials)
    ghost_f0 = protocol._environment and protocol._environment.ghost_f0
    return ControlledPotential(curves, (ghost_f0 / f0) ** 2 if ghost_f0 and f0 else 1.0)


def reacts(protocol: Protocol) -> bool:
    return any(step.condition for step in protocol._paths[0])


def surrounded(protocol: Protocol) -> bool:
    """Whether a ghost, coloured noise or delayed feedback ever acts."""
    return is_driven(protocol) or any(state.coupling for state in all_states(protocol))


def is_driven(protocol: Protocol) -> bool:
    """Whether its environment ever keeps the oscillator from equilibrium."""
    around = protocol._environment or Environment()
    states = all_states(protocol)
    unequal = any(state.ghost_temperature != state.temperature for state in states)
    coupled = any(state.coupling for state in states)
    return bool(around.noise_rms or around.delay_gain or (coupled and unequal))


def all_states(protocol: Protocol) -> set[Controls]:
    return {protocol._start, *(step.controls for path in protocol._paths for step in path)}


def least_damping(protocol: Protocol) -> float:
    return min(state.damping for state in all_states(protocol))


def all_extras(protocol: Protocol) -> set[tuple[float, ...]]:
    return {state.extras for state in all_states(protocol)}


def _whole_sine(lines: list[Step]) -> Step:
    return Step(sum(line.seconds for line in lines), lines[-1].controls, lines[0].name or "sine")


def _grown(stem: Protocol, arm: Callable[..., Protocol] | None) -> tuple[Path, ...]:
    grown = arm(stem) if callable(arm) else arm or stem
    if not isinstance(grown, Protocol) or not all(
        any(path[: len(first)] == first for first in stem._paths) for path in grown._paths
    ):
        raise SettingError(
            "`then` and `otherwise` are functions that add steps to the protocol that they are "
            "given, and return it: lambda p: p.step(force=1)"
        )
    return grown._paths


def _column(name: str, given: ArrayLike, length: int | None) -> Array:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise SettingError(f"{name} must be numbers") from None
    if length is None:
        if values.ndim != 1 or not 2 <= len(values) <= MOST_ROWS:
            raise SettingError(f"t must be a list of 2 to {MOST_ROWS:,} times")
    elif values.ndim == 0:
        values = np.full(length, values)
    elif values.shape != (length,):
        raise SettingError(f"{name} must be one number or {length}, as many as there are times")
    if not np.isfinite(values).all():
        raise SettingError(f"{name} in row {np.argmin(np.isfinite(values)) + 1} is not finite")
    return values
