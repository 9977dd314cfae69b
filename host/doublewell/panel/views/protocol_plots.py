"""The plots of a protocol: what is played, how x follows, and what it costs."""

import math
from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg

from ... import Protocol, ProtocolResult
from ...protocols import Ensemble
from ...support.arrays import Array
from ..engine.runs import Series
from .plot import DASHED, Plot, Points
from .theme import AMBER, BLUE, GREEN, INK, MUTED, ORANGE, PALE, RED

_COLOURS = (BLUE, ORANGE, GREEN, RED, AMBER, INK, MUTED)
_MOST_BINS = 80
_CYCLES_A_SIDE = 4
"""Few enough to follow each. The sides take long turns, so the very last would share one."""


class ControlsPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Protocol")
        self._lines = [(self.key("", each), self.curve(each, width=1.5)) for each in _COLOURS]
        self.allow_zoom()
        self.name_axes(left="control", bottom="time (ms)")

    def draw(self, protocol: Protocol | None) -> None:
        controls = protocol.arrays() if protocol else {"t": np.empty(0)}
        t = 1e3 * controls.pop("t")
        used = {name: c for name, c in controls.items() if c.any()}
        self.columns = {"t (ms)": t, **used} if protocol else {}
        for key, curve in self._lines:
            key.hide()
            curve.setData([], [])
        for (key, curve), (name, values) in zip(self._lines, used.items(), strict=False):
            key.setText(f"— {name}")
            key.show()
            curve.setData(t, values)


class Trajectories:
    """The mean of x over the cycles so far, and the last few that began on each side of 0."""

    def __init__(self, *parts: Ensemble | None) -> None:
        self.t = self._sum = self._count = np.empty(0)
        self.last = np.empty((0, 0))
        for part in parts:
            self.add(part)

    def add(self, part: Ensemble | None) -> None:
        if part is None:
            return
        self.t = max(self.t, part.t, key=len)  # A cycle that waits may outlast those before it.

        def widened(values: Array, fill: float) -> Array:
            more = [(0, 0)] * (values.ndim - 1) + [(0, len(self.t) - values.shape[-1])]
            return np.pad(values, more, constant_values=fill)

        x = widened(part.x, np.nan)
        self._sum = widened(self._sum, 0) + np.nansum(x, axis=0)
        self._count = widened(self._count, 0) + np.isfinite(x).sum(axis=0)
        x = np.vstack([widened(self.last, np.nan), x])
        left = x[:, 0] < 0
        self.last = np.vstack([x[side][-_CYCLES_A_SIDE:] for side in (left, ~left)])

    @property
    def mean(self) -> Array:
        return self._sum / np.where(self._count, self._count, np.nan)


class TrajectoryPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Position")
        self.caption, self._mean_key = self.key("", MUTED), self.key("— mean", BLUE)
        self._twin_key = self.key("- - twin", ORANGE)
        self.cycles, self.mean = self.curve(PALE), self.curve(BLUE, width=1.5)
        self.twin = self.curve(ORANGE, style=DASHED, width=1.5)
        self.allow_zoom()
        self.name_axes(left="x (σ0)", bottom="time (ms)")
        self.draw(Trajectories(), Trajectories())

    def draw(self, run: Trajectories, twin: Trajectories, absence: str = "") -> None:
        """`absence` says why there are none, if that is so."""
        t, self.columns = 1e3 * run.t, {}
        self.show_scales(bool(len(t)))
        self.caption.setText(f"— {len(run.last)} cycles" if len(t) else absence)
        apart = np.pad(run.last, [(0, 0), (0, 1)], constant_values=np.nan)
        self.cycles.setData(np.resize(np.append(t, 0), apart.size), apart.ravel(), connect="finite")
        lines = ("", run, self.mean, self._mean_key), ("twin's ", twin, self.twin, self._twin_key)
        for whose, each, curve, key in lines:
            curve.setData(1e3 * each.t, each.mean, connect="finite")
            key.setVisible(bool(len(each.t)))
            if len(each.t):
                self.columns |= {f"{whose}t (ms)": 1e3 * each.t, f"{whose}mean x (σ0)": each.mean}
        self.columns |= {f"x of a cycle, {n} (σ0)": x for n, x in enumerate(run.last, 1)}


class WorkPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Work")
        self.caption, self.twin_caption = self.key("", BLUE), self.key("", ORANGE)
        fill = pg.mkColor(BLUE)
        fill.setAlpha(70)
        self.bars = pg.PlotCurveItem(pen=BLUE, brush=fill, fillLevel=0)
        self.view.addItem(self.bars)
        self._mean = self.curve(BLUE, style=DASHED, width=1.5)
        self.twin = self.curve(ORANGE, width=1.5)
        self.allow_zoom()
        self.name_axes(left="cycles", bottom="W (kT)")
        self.show_scales(False)

    def draw(self, works: Array, twin: ProtocolResult | None) -> None:
        self.show_scales(bool(len(works)))
        self.twin.setData([], [])
        self.twin_caption.setText("")
        if not len(works):
            self.columns = {}
            self.caption.setText("")
            self.bars.setData([], [], stepMode=None)
            self._mean.setData([], [])
            return
        counts, edges = np.histogram(works, int(np.clip(np.sqrt(len(works)), 8, _MOST_BINS)))
        centres = (edges[1:] + edges[:-1]) / 2
        self.columns = {"W of each cycle (kT)": works, "bin (kT)": centres, "cycles": counts}
        self.bars.setData(edges, counts, stepMode="center")
        self._mean.setData(np.full(2, works.mean()), np.array([0, 1.05 * counts.max()]))
        self.caption.setText(f"- - mean of {len(works):,}: {works.mean():.2f} kT")
        if twin is not None:
            expected = np.histogram(twin.works, edges)[0] * len(works) / len(twin.works)
            self.columns["twin's cycles, scaled"] = expected
            self.twin.setData(centres, expected)
            self.twin_caption.setText(f"— twin: {float(twin.work):.2f} kT")


class SeriesPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Mean work")
        self.key("- - ln 2", MUTED)
        self.caption, self._twin_key = self.key("", BLUE), self.key("• twin", ORANGE)
        self.level(math.log(2))
        self.line = self.curve(BLUE, width=1.2)
        self.twin, self.measured = Points(self, ORANGE, 6), Points(self, BLUE, 6)
        self.allow_zoom()
        self.name_axes(left="⟨W⟩ (kT)", bottom="1/τ (1/s)")
        self.draw(Series(), ())

    def draw(self, series: Series, twins: Sequence[ProtocolResult]) -> None:
        speeds = 1 / np.array(series.taus)
        self.columns = {"τ (s)": series.taus} if series.taus else {}
        self.show_scales(bool(series.taus))
        self._twin_key.setVisible(bool(twins))
        for whose, points, runs in (
            ("", self.measured, series.runs),
            ("twin's ", self.twin, twins),
        ):
            works, errors = [float(r.work) for r in runs], [r.work.error for r in runs]
            points.put(speeds[: len(runs)], works, errors)
            if runs:
                self.columns |= {f"{whose}⟨W⟩ (kT)": works, f"{whose}error (kT)": errors}
        fit = series.fit
        ends = np.array([0, 1.05 * speeds.max()] if fit else [])
        self.line.setData(ends, float(fit.w_infinity) + float(fit.b) * ends if fit else ends)
        self.caption.setText(f"— W∞ = {fit.w_infinity}" if fit else "")
