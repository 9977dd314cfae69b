"""Figures of protocols and of their work."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Array
from ..support.estimate import Estimate
from ..support.plotting import new_figure, plain
from ..support.units import format_quantity
from ..tuning.force_table import VISITED
from .controls import ControlledPotential, Controls, Path, controls_at, described, knots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HIGHEST = 1.5 * VISITED
_SEARCHED = 50.0
_MOST_NAMES = 12
_CYCLES_DRAWN = 12
_FEWEST_IN_BIN = 5
_TWIN = "ideal twin"

Spread = tuple[Array, Estimate]
"""Each cycle's value, and the mean."""


def plot_protocol(
    figure: "Figure | None", start: Controls, path: Path, potential: ControlledPotential
) -> "Figure":
    figure = figure or new_figure(7, 5.6)
    _draw_protocol(start, path, potential, *figure.subplots(2, sharex=True))
    return figure


def plot_result(
    figure: "Figure | None",
    title: str,
    protocol: tuple[Controls, Path, ControlledPotential],
    energies: Mapping[str, Spread],
    ideal: Mapping[str, Spread],
) -> "Figure":
    """`energies` has the work and the heat by their labels, and `ideal` the twin's, if any."""
    figure = figure or new_figure(10, 6)
    (controls, work), (heights, heat) = figure.subplots(2, 2)
    controls.sharex(heights)
    _draw_protocol(*protocol, controls, heights)
    for ax, (name, (values, mean)) in zip((work, heat), energies.items(), strict=True):
        ax.hist(values, _bins(values), density=True, color="C0", alpha=0.6)
        ax.axvline(mean, color="k", label=f"mean {mean}")
        if ideal:
            _draw_twin(ax, ideal[name][0], "C1", f"{_TWIN}, mean {ideal[name][1]}")
        ax.set(xlabel=f"{name} (kT)", ylabel="probability density (1/kT)")
        ax.margins(y=0.35)  # For the legend.
        ax.legend()
    figure.suptitle(title)
    return figure


def plot_fit(
    figure: "Figure | None",
    title: str,
    taus: Array,
    runs: Sequence[Spread],
    ideal: Sequence[Spread],
    w_infinity: Estimate,
    b: float,
) -> "Figure":
    """`runs` has the works at each τ, and `ideal` the twin's, if any."""
    figure = figure or new_figure(10, 4.2)
    means, spread = figure.subplots(1, 2)
    speeds = np.array([0, 1.05 / taus.min()])
    works = [mean for _, mean in runs]
    means.errorbar(1 / taus, works, [work.error for work in works], fmt="o", capsize=3)
    means.plot(speeds, w_infinity + b * speeds, "C0", label=f"W∞ = {w_infinity}")
    if ideal:
        means.plot(1 / taus, [mean for _, mean in ideal], "C1x", label=_TWIN)
    means.axhline(math.log(2), color="k", linestyle="--", label="ln 2")
    means.set(xlabel="1/τ (1/s)", ylabel="mean work (kT)", xlim=speeds)
    means.legend()
    for order, place in enumerate(np.argsort(taus).tolist()):
        values, label = runs[place][0], f"τ = {format_quantity(taus[place], 's', 3)}"
        spread.hist(values, _bins(values), density=True, histtype="step", label=label)
        if ideal:
            _draw_twin(
                spread, ideal[place][0], f"C{order}", _TWIN if order == len(taus) - 1 else ""
            )
    spread.axvline(math.log(2), color="k", linestyle="--")
    spread.set(xlabel="work (kT)", ylabel="probability density (1/kT)")
    spread.legend()
    figure.suptitle(title)
    return figure


def plot_ensemble(
    figure: "Figure | None",
    arrays: Mapping[str, Array],
    ideal: Mapping[str, Array],
    units: Mapping[str, str],
) -> "Figure":
    """`arrays` has t and the channels, and `ideal` the twin's, if any."""
    figure = figure or new_figure(10, 6)
    times, known = arrays["t"], np.isfinite(arrays["x"]).sum(axis=0)
    # Where few cycles are still waiting, their mean says little.
    shown = slice(np.flatnonzero(known >= known[0] / 20).max(initial=0) + 1)
    per_second, unit = _time_unit(times[shown][-1])
    t, grid = times[shown] * per_second, figure.subplots(2, 2, sharex=True)
    some = slice(None, None, max(len(arrays["x"]) // _CYCLES_DRAWN, 1))

    label = f"mean of {len(arrays['x']):,} cycles"
    if known[-1] < known[0]:
        label += ", while they last"

    def mean(values: Array) -> np.ndarray:
        return np.ma.masked_invalid(values).mean(axis=0)

    for ax, name in zip(grid.flat, ("x", "work", "v", "heat"), strict=True):
        ax.plot(t, arrays[name][some, shown].T, color="C0", alpha=0.35, linewidth=0.7)
        ax.plot(t, mean(arrays[name][:, shown]), "k", label=label)
        if ideal:
            beside = ideal["t"] <= times[shown][-1] * (1 + 1e-9)
            theory = mean(ideal[name][:, beside])
            ax.plot(ideal["t"][beside] * per_second, theory, "C1--", label=_TWIN)
        ax.set_ylabel(f"{name} ({units[name]})")
    if np.ptp(feedback := mean(arrays["feedback_work"][:, shown])) > 0.02:
        grid[0, 1].plot(t, feedback, "C3", label="mean work of the switches")
    grid[0, 1].legend()
    for ax in grid[-1]:
        ax.set_xlabel(f"t ({unit})")
    return figure


def plot_crooks(
    figure: "Figure | None",
    title: str,
    runs: Sequence[Array],
    ideal: Sequence[Array],
    free_energy: Estimate,
) -> "Figure":
    """`runs` has the works forward and backward, and `ideal` the twin's, if any."""
    forward, backward = runs
    figure = figure or new_figure(10, 4.2)
    spread, ratio = figure.subplots(1, 2)
    works = {"W, forward": forward, "−W, backward": -backward}
    both = np.concatenate(list(works.values()))
    low, high = np.quantile(both, [0.002, 0.99]).tolist()
    edges = np.linspace(low, high, _bins(both) + 1)
    counts = [np.histogram(values, edges)[0] for values in works.values()]
    for (label, values), count in zip(works.items(), counts, strict=True):
        spread.stairs(count / len(values) / np.diff(edges), edges, label=label)
    if ideal:
        _draw_twin(spread, ideal[0], "C0", "")
        _draw_twin(spread, -ideal[1], "C1", _TWIN)
        spread.set_xlim(low, high)
    spread.axvline(free_energy, color="k", linestyle="--", label=f"ΔF = {free_energy}")
    spread.set(xlabel="work (kT)", ylabel="probability density (1/kT)")
    spread.legend()

    filled = np.minimum(*counts) >= _FEWEST_IN_BIN
    middles = (edges[1:] + edges[:-1])[filled] / 2
    there, back = (count[filled] for count in counts)
    logarithm = np.log(there / back * len(backward) / len(forward))
    ratio.errorbar(middles, logarithm, np.sqrt(1 / there + 1 / back), fmt="o", capsize=3)
    ratio.plot(middles, middles - free_energy, "k", label="W − ΔF")
    ratio.set(xlabel="work (kT)", ylabel="ln (forward / backward)")
    ratio.legend()
    figure.suptitle(title)
    return figure


def plot_search(
    figure: "Figure | None",
    title: str,
    history: np.ndarray,
    loss: Estimate,
    protocol: tuple[Controls, Path, ControlledPotential],
) -> "Figure":
    figure = figure or new_figure(10, 5.6)
    axes = figure.subplot_mosaic([["losses", "controls"], ["losses", "heights"]])
    axes["controls"].sharex(axes["heights"])
    _draw_protocol(*protocol, axes["controls"], axes["heights"])
    ax, generations = axes["losses"], np.arange(1, len(history) + 1)
    for stage in dict.fromkeys(history["stage"].tolist()):
        own = history["stage"] == stage
        ax.plot(generations[own], history["median"][own], ".-", label=f"median on the {stage}")
    ax.axhline(loss, color="k", linestyle="--", label=f"the winner afresh: {loss}")
    if (
        len(history)
        and 0 < 4 * loss < np.nanmax(history["median"])
        and np.nanmin(history["median"]) > 0
    ):
        ax.set_yscale("log")
    ax.set(xlabel="generation", ylabel=f"loss ({loss.unit})" if loss.unit else "loss")
    ax.legend()
    figure.suptitle(title)
    return figure


def _draw_twin(ax: "Axes", values: Array, colour: str, label: str) -> None:
    """Its density, as a line. Its rarest cycles are left out, since the data have none of those."""
    ends = np.quantile(values, [0.001, 0.999]).tolist()
    counts, edges = np.histogram(values, _bins(values), ends)
    density = counts / len(values) / np.diff(edges)
    ax.plot((edges[1:] + edges[:-1]) / 2, density, color=colour, linestyle=":", label=label)


def _time_unit(seconds: float) -> tuple[float, str]:
    return (1, "s") if seconds >= 1 else (1e6, "µs") if 0 < seconds < 1e-3 else (1e3, "ms")


def _bins(values: np.ndarray) -> int:
    return min(max(round(math.sqrt(len(values))), 1), 60)


def _draw_protocol(
    start: Controls, steps: Path, potential: ControlledPotential, controls: "Axes", ax: "Axes"
) -> None:
    t, rows = knots(start, steps)
    per_second, unit = _time_unit(duration := t[-1])
    unitless = []
    for (name, idle), values in zip(Controls()._asdict().items(), rows.T, strict=True):
        if (values != idle).any() or (name == "x1" and not potential.curves):
            controls.plot(t * per_second, values, label=name)
            if name in ("blend", "damping", "temperature", "coupling", "ghost_temperature"):
                unitless.append(name)
    named = [(k, text) for k, step in enumerate(steps) if (text := step.name or described(step))]
    if 0 < len(named) <= _MOST_NAMES:
        places = [(t[k] + t[k + 1]) / 2 * per_second for k, _ in named]
        controls.secondary_xaxis("top").set_ticks(places, [plain(name) for _, name in named])
    controls.set_ylabel(", ".join(["control (σ0)", *unitless]))
    if controls.lines:
        controls.legend()

    # A margin on either side shows the potential before the first jump and after the last.
    shown = np.linspace(-0.04, 1.04, 217) * (duration or 1 / per_second)
    states = [controls_at(t, rows, time) if time >= 0 else start for time in shown]

    def heights(x: np.ndarray) -> np.ndarray:
        energies = [potential.energy(x, state) for state in states]
        return np.transpose(energies) - np.nanmin(energies, axis=1)

    x = np.linspace(-_SEARCHED, _SEARCHED, 1001)
    low, high = x[(heights(x) < _HIGHEST).any(axis=1)][[0, -1]]
    x = np.linspace(low - 0.1, high + 0.1, 301)
    image = ax.pcolormesh(
        shown * per_second, x, heights(x), vmin=0, vmax=_HIGHEST, cmap="magma", rasterized=True
    )
    ax.figure.colorbar(image, label="U − lowest U (kT)", extend="max", location="bottom")
    label = f"t ({unit})"
    if any(step.condition for step in steps):
        label += ", with each wait at its timeout and each branch taken"
    ax.set(xlabel=label, ylabel="x (σ0)")
