"""Figures of protocols and of their work."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..support.plotting import new_figure, plain
from ..support.units import format_quantity
from ..tuning.force_table import VISITED
from .controls import Controls
from .protocol import controls_at, described, knots, landscape_of, reacts
from .results.ensemble import CHANNELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .crooks import Crooks
    from .erasure import WorkFit
    from .protocol import Protocol
    from .results.ensemble import Ensemble
    from .results.result import ProtocolResult

_HIGHEST = 1.5 * VISITED
_SEARCHED = 50.0
_MOST_NAMES = 12
_CYCLES_DRAWN = 12
_FEWEST_IN_BIN = 5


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


def plot_ensemble(ensemble: "Ensemble", figure: "Figure | None") -> "Figure":
    figure = figure or new_figure(10, 6)
    known = np.isfinite(ensemble.x).sum(axis=0)
    # Where few cycles are still waiting, their mean says little.
    shown = slice(np.flatnonzero(known >= known[0] / 20).max(initial=0) + 1)
    per_second, unit = _time_unit(ensemble.t[shown][-1])
    t, grid = ensemble.t[shown] * per_second, figure.subplots(2, 2, sharex=True)
    some = slice(None, None, max(len(ensemble.x) // _CYCLES_DRAWN, 1))

    label = f"mean of {len(ensemble.x):,} cycles" + ", while they last" * bool(known[-1] < known[0])

    def mean(name: str) -> np.ndarray:
        return np.ma.masked_invalid(getattr(ensemble, name)[:, shown]).mean(axis=0)

    for ax, name in zip(grid.flat, ("x", "work", "v", "heat"), strict=True):
        ax.plot(t, getattr(ensemble, name)[some, shown].T, color="C0", alpha=0.35, linewidth=0.7)
        ax.plot(t, mean(name), "k", label=label)
        ax.set_ylabel(f"{name} ({CHANNELS[name]})")
    if np.ptp(feedback := mean("feedback_work")) > 0.02:
        grid[0, 1].plot(t, feedback, "C3", label="mean work of the switches")
    grid[0, 1].legend()
    for ax in grid[-1]:
        ax.set_xlabel(f"t ({unit})")
    return figure


def plot_crooks(found: "Crooks", figure: "Figure | None") -> "Figure":
    figure = figure or new_figure(10, 4.2)
    spread, ratio = figure.subplots(1, 2)
    works = {"W, forward": found.forward.works, "−W, backward": -found.backward.works}
    both = np.concatenate(list(works.values()))
    low, high = np.quantile(both, [0.002, 0.99]).tolist()
    edges = np.linspace(low, high, _bins(both) + 1)
    counts = [np.histogram(values, edges)[0] for values in works.values()]
    for (label, values), count in zip(works.items(), counts, strict=True):
        spread.stairs(count / len(values) / np.diff(edges), edges, label=label)
    spread.axvline(found.free_energy, color="k", linestyle="--", label=f"ΔF = {found.free_energy}")
    spread.set(xlabel="work (kT)", ylabel="probability density (1/kT)")
    spread.legend()

    filled = np.minimum(*counts) >= _FEWEST_IN_BIN
    middles, (forward, backward) = (edges[1:] + edges[:-1])[filled] / 2, (c[filled] for c in counts)
    logarithm = np.log(forward / backward * len(found.backward.works) / len(found.forward.works))
    ratio.errorbar(middles, logarithm, np.sqrt(1 / forward + 1 / backward), fmt="o", capsize=3)
    ratio.plot(middles, middles - found.free_energy, "k", label="W − ΔF")
    ratio.set(xlabel="work (kT)", ylabel="ln (forward / backward)")
    ratio.legend()
    figure.suptitle(found._title())
    return figure


def _time_unit(seconds: float) -> tuple[float, str]:
    return (1, "s") if seconds >= 1 else (1e6, "µs") if 0 < seconds < 1e-3 else (1e3, "ms")


def _bins(values: np.ndarray) -> int:
    return min(max(round(math.sqrt(len(values))), 1), 60)


def _draw_protocol(protocol: "Protocol", controls: "Axes", landscape: "Axes") -> None:
    columns, [steps, *_] = protocol.arrays(), protocol._paths
    t, rows = knots(protocol._start, steps)
    per_second, unit = _time_unit(duration := t[-1])
    for name, idle in Controls()._asdict().items():
        values = columns.get(name, np.array(idle))
        if (values != idle).any() or (name == "x1" and not protocol._potentials):
            controls.plot(t * per_second, values, label=name)
    named = [(k, text) for k, step in enumerate(steps) if (text := step.name or described(step))]
    if 0 < len(named) <= _MOST_NAMES:
        places = [(t[k] + t[k + 1]) / 2 * per_second for k, _ in named]
        controls.secondary_xaxis("top").set_ticks(places, [plain(name) for _, name in named])
    unitless = [
        name for name in ("blend", "damping", "temperature") if np.any(columns.get(name, 0))
    ]
    controls.set_ylabel(", ".join(["control (σ0)", *unitless]))
    if controls.lines:
        controls.legend()

    # A margin on either side shows the potential before the first jump and after the last.
    shown = np.linspace(-0.04, 1.04, 217) * (duration or 1 / per_second)
    states = [controls_at(t, rows, time) if time >= 0 else protocol._start for time in shown]
    shapes = landscape_of(protocol)

    def heights(x: np.ndarray) -> np.ndarray:
        energies = [shapes.energy(x, state) for state in states]
        return np.transpose(energies) - np.nanmin(energies, axis=1)

    x = np.linspace(-_SEARCHED, _SEARCHED, 1001)
    low, high = x[(heights(x) < _HIGHEST).any(axis=1)][[0, -1]]
    x = np.linspace(low - 0.1, high + 0.1, 301)
    image = landscape.pcolormesh(
        shown * per_second, x, heights(x), vmin=0, vmax=_HIGHEST, cmap="magma", rasterized=True
    )
    landscape.figure.colorbar(image, label="U − lowest U (kT)", extend="max", location="bottom")
    path = ", with each wait at its timeout and each branch taken" * reacts(protocol)
    landscape.set(xlabel=f"t ({unit}){path}", ylabel="x (σ0)")
