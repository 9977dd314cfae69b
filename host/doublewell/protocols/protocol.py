"""A protocol, as its user writes it: in σ0 and seconds, with no device."""

import copy
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError, SettingError
from ..files import PathLike
from ..printing import Tabulated
from ..tuning.force_table import PotentialLike, as_potential
from ..units import checked, format_quantity
from .landscape import Array, Controls, Landscape, Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FURTHEST = 1e4
"""σ0. Only a device knows the real limit."""
LONGEST_STEP = 1e5
MOST_ROWS = 1_000_000
_ROWS_SHOWN = 12
_SIGMA_SPELLINGS = {"", "σ", "σ0", "σ₀", "sigma", "sigma0", "s0"}


class Protocol(Tabulated):
    """A start, and the steps that follow it. Each method returns a new, longer protocol.

    There are four controls. The comparator gives wells at `force` ± `x1`, either side of the
    threshold `x0`, all in σ0; x1 may be negative. A `potential` (as for `Controller.potential`,
    with its `span`) replaces the spring's, and `blend` goes from it, at 0, to `second`, at 1.

        Protocol(x1=5).ramp(0.01, x1=0, name="merge").hold(0.002).step(force=-5)
    """

    def __init__(
        self,
        *,
        x0: float = 0.0,
        x1: float = 0.0,
        force: float = 0.0,
        blend: float = 0.0,
        potential: PotentialLike | None = None,
        second: PotentialLike | None = None,
        span: float | None = None,
    ) -> None:
        if potential is None and (second is not None or span is not None):
            raise SettingError("`second` and `span` go with a `potential`, and there is none")
        self._potentials = tuple(given for given in (potential, second) if given is not None)
        self._span = span
        self._landscape(FURTHEST)
        self._start = self._changed(Controls(), Controls(x0, x1, force, blend)._asdict())
        self._steps: tuple[Step, ...] = ()

    @classmethod
    def from_arrays(
        cls,
        t: ArrayLike,
        *,
        x0: ArrayLike = 0.0,
        x1: ArrayLike = 0.0,
        force: ArrayLike = 0.0,
        blend: ArrayLike = 0.0,
        potential: PotentialLike | None = None,
        second: PotentialLike | None = None,
        span: float | None = None,
    ) -> Self:
        """Straight lines between rows, from the first. Two rows with the same `t` make a jump.

        Each control is one number, or one for each time.
        """
        times = _column("t", t, None)
        given = {"x0": x0, "x1": x1, "force": force, "blend": blend}
        columns = [_column(name, values, len(times)) for name, values in given.items()]
        lengths = np.diff(times)
        if (lengths < 0).any():
            row = int(np.argmax(lengths < 0)) + 1
            raise SettingError(
                f"t must not go back, and in row {row + 1} it goes from "
                f"{times[row - 1]:g} s to {times[row]:g} s"
            )
        checked("the longest time between two rows", lengths.max(), 0, LONGEST_STEP, "s")
        rows = [Controls(*row) for row in np.column_stack(columns).tolist()]
        protocol = cls(**rows[0]._asdict(), potential=potential, second=second, span=span)
        for name, values in zip(given, columns, strict=True):
            for row in (int(values.argmin()), int(values.argmax())):
                protocol._check(name, values[row], f" in row {row + 1}")
        protocol._steps = tuple(map(Step, lengths.tolist(), rows[1:]))
        return protocol

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """From a table of t (s), x0 and x1 (σ0), as for `from_arrays`."""
        from ..importing import read_table

        table = read_table(path, 3)
        if table.units[0] not in ("", "s"):
            raise DataError(f"{path}: t must be in a unit of time, not in {table.units[0]}")
        for name, unit in zip(("x0", "x1"), table.units[1:], strict=True):
            if unit.lower().replace("_", "").replace(" ", "") not in _SIGMA_SPELLINGS:
                raise DataError(f"{path}: {name} must be in σ0, not in {unit}")
        t, x0, x1 = table.values.T
        try:
            return cls.from_arrays(t, x0=x0, x1=x1)
        except SettingError as error:
            raise DataError(f"{path}: {error}") from None

    def ramp(self, seconds: float, *, name: str = "", **controls: float) -> Self:
        """Take the `controls` that are named to new values, linearly. The others stay."""
        seconds = checked("a step's duration", seconds, 0, LONGEST_STEP, "s")
        longer = copy.copy(self)
        longer._steps += (Step(seconds, self._changed(self._end, controls), str(name)),)
        return longer

    def step(self, *, name: str = "", **controls: float) -> Self:
        """Change the `controls` that are named, at once."""
        return self.ramp(0, name=name, **controls)

    def hold(self, seconds: float, *, name: str = "") -> Self:
        """Change nothing for a while."""
        return self.ramp(seconds, name=name)

    @property
    def duration(self) -> float:
        """Seconds."""
        return math.fsum(step.seconds for step in self._steps)

    def arrays(self) -> dict[str, Array]:
        """t and each control at the start and after each step, as `from_arrays` takes them."""
        t = np.cumsum([0.0, *(step.seconds for step in self._steps)])
        rows = np.array([self._start, *(step.controls for step in self._steps)])
        return {"t": t} | dict(zip(Controls._fields, rows.T, strict=True))

    def energy(self, x: ArrayLike, t: float) -> Array:
        """U in kT at `x` (σ0) and time `t`, after any jump at that time."""
        columns = self.arrays()
        times = columns.pop("t")
        t = checked("t", t, 0, self.duration * (1 + 1e-9), "s")
        row = int(np.searchsorted(times, t, side="right")) - 1
        line = slice(row, row + 2)
        now = Controls(*(float(np.interp(t, times[line], c[line])) for c in columns.values()))
        return self._landscape(FURTHEST).energy(np.asarray(x, float), now)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the controls and U(x, t). It needs no device."""
        from .plots import plot_protocol

        return plot_protocol(self, figure)

    @property
    def _end(self) -> Controls:
        return self._steps[-1].controls if self._steps else self._start

    def _landscape(self, reach: float) -> Landscape:
        return Landscape(tuple(as_potential(u, self._span, reach) for u in self._potentials))

    def _changed(self, controls: Controls, changes: Mapping[str, float]) -> Controls:
        return controls._replace(**{n: self._check(n, value) for n, value in changes.items()})

    def _check(self, name: str, value: float, where: str = "") -> float:
        if name not in Controls._fields:
            raise SettingError(f"{name} is not a control. They are: {', '.join(Controls._fields)}")
        if name != "blend":
            return checked(f"{name} (σ0){where}", value, -FURTHEST, FURTHEST)
        share = checked(f"blend{where}", value, 0, 1)
        if share and len(self._potentials) < 2:
            raise SettingError("a blend needs both a `potential` and a `second`")
        return share

    def _title(self) -> str:
        return f"Protocol of {format_quantity(self.duration, 's')}"

    def _rows(self) -> list[list[str]]:
        shown = [Step(0, self._start, "start"), *self._steps[:_ROWS_SHOWN]]
        rows = [["", "takes", *Controls._fields]]
        for number, (seconds, controls, name) in enumerate(shown):
            values = (f"{value:.4g}" for value in controls)
            rows.append([name or f"step {number}", format_quantity(seconds, "s"), *values])
        if more := len(self._steps[_ROWS_SHOWN:]):
            rows.append([f"and {more:,} more"])
        return rows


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
