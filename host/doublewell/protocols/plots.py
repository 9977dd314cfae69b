"""Figures of protocols and of their work."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..plotting import new_figure
from ..tuning.force_table import VISITED
from ..units import format_quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .erasure import WorkFit
    from .protocol import Protocol
    from .result import ProtocolResult

_HIGHEST = 1.5 * VISITED
_SEARCHED = 50.0
_MOST_NAMES = 12


def plot_protocol(protocol: "Protocol", figure: "Figure | None") -> "Figure":
    figure = figure or new_figure(7, 5.6)
    _draw_protocol(protocol, *figure.subplots(2, sharex=True))
    return figure


def plot_result(result: "ProtocolResult", figure: "Figure | None") -> "Figure":
    figure = figure or new_figure(10, 6)
    (controls, work), (landscape, heat) = figure.subplots(2, 2)
    controls.sharex(landscape)
    _draw_protocol(result.protocol, controls, landscape)
    for ax, name, values, mean in (
        (work, "work", result.works, result.work),
        (heat, "heat to the bath", result.heats, result.heat),
    ):
        ax.hist(values, _bins(values), density=True, color="C0", alpha=0.6)
        ax.axvline(mean, color="k", label=f"mean {mean}")
        ax.set(xlabel=f"{name} (kT)", ylabel="probability density (1/kT)")
        ax.legend()
    figure.suptitle(result._title())
    return figure


def plot_fit(fit: "WorkFit", figure: "Figure | None") -> "Figure":
    figure = figure or new_figure(10, 4.2)
    means, spread = figure.subplots(1, 2)
    speeds = np.array([0, 1.05 / fit.taus.min()])
    works = [result.work for result in fit.results]
    means.errorbar(1 / fit.taus, works, [work.error for work in works], fmt="o", capsize=3)
    means.plot(speeds, fit.w_infinity + fit.b * speeds, "C0", label=f"W∞ = {fit.w_infinity}")
    means.axhline(math.log(2), color="k", linestyle="--", label="ln 2")
    means.set(xlabel="1/τ (1/s)", ylabel="mean work (kT)", xlim=speeds)
    means.legend()
    for place in np.argsort(fit.taus).tolist():
        values, label = fit.results[place].works, f"τ = {format_quantity(fit.taus[place], 's', 3)}"
        spread.hist(values, _bins(values), density=True, histtype="step", label=label)
    spread.axvline(math.log(2), color="k", linestyle="--")
    spread.set(xlabel="work (kT)", ylabel="probability density (1/kT)")
    spread.legend()
    figure.suptitle(fit._title())
    return figure


def _bins(values: np.ndarray) -> int:
    return min(max(round(math.sqrt(len(values))), 1), 60)


def _draw_protocol(protocol: "Protocol", controls: "Axes", landscape: "Axes") -> None:
    columns = protocol.arrays()
    t, duration = columns.pop("t"), protocol.duration
    per_second, unit = (1, "s") if duration >= 1 else (1e3, "ms")
    for name, values in columns.items():
        if values.any() or (name == "x1" and not protocol._potentials):
            controls.plot(t * per_second, values, label=name)
    named = [(k, step.name) for k, step in enumerate(protocol._steps) if step.name]
    if 0 < len(named) <= _MOST_NAMES:
        places = [(t[k] + t[k + 1]) / 2 * per_second for k, _ in named]
        controls.secondary_xaxis("top").set_ticks(places, [name for _, name in named])
    controls.set_ylabel("control (σ0)" + " or blend" * bool(columns["blend"].any()))
    if controls.lines:
        controls.legend()

    # A margin on either side shows the potential before the first jump and after the last.
    shown = np.linspace(-0.04, 1.04, 217) * (duration or 1 / per_second)
    at_rest = protocol._landscape(_SEARCHED)

    def heights(x: np.ndarray) -> np.ndarray:
        rows = [
            protocol.energy(x, min(time, duration))
            if time >= 0
            else at_rest.energy(x, protocol._start)
            for time in shown
        ]
        return np.transpose(rows) - np.nanmin(rows, axis=1)

    x = np.linspace(-_SEARCHED, _SEARCHED, 1001)
    low, high = x[(heights(x) < _HIGHEST).any(axis=1)][[0, -1]]
    x = np.linspace(low - 0.1, high + 0.1, 301)
    image = landscape.pcolormesh(
        shown * per_second, x, heights(x), vmin=0, vmax=_HIGHEST, cmap="magma", rasterized=True
    )
    landscape.figure.colorbar(image, label="U − lowest U (kT)", extend="max", location="bottom")
    landscape.set(xlabel=f"t ({unit})", ylabel="x (σ0)")
