"""Double wells in equilibrium: their shape, their tuning and their switching rate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from doublewell import theory

from .drawing import (
    BLUE,
    GREEN,
    RED,
    WIDTH,
    X0,
    X1,
    X,
    caption,
    column,
    draw_density,
    draw_potential,
    panels,
    points,
    quoted,
)
from .runs import FINE_CLOCK, PAPER, double_well
from .study import Run, Study, plan

_FIVE_KT = round(math.sqrt(10), 5)
_LOW = plan(double_well, 16, x1=1.0, clock=FINE_CLOCK, trace_seconds=0.012)
_HIGH = plan(double_well, 40, x1=_FIVE_KT, trace_seconds=1.0)
# A higher barrier is crossed less often, and needs a longer record.
_BY_X1 = [
    plan(double_well, 8, x1=0.0),
    plan(double_well, 8, x1=0.5, clock=FINE_CLOCK),
    _LOW,
    *(plan(double_well, 12, x1=x1, clock=FINE_CLOCK) for x1 in (1.5, 2.0, 2.5)),
    plan(double_well, 20, x1=3.0),
    _HIGH,
    *(plan(double_well, seconds, x1=x1) for x1, seconds in ((3.5, 30), (4.0, 70))),
]
FREE, TUNED = _BY_X1[0], _LOW
_RATES = {"rice": theory.rice_rate, "paper": theory.paper_rate, "kramers": theory.kramers_rate}


def _shape(run: Run) -> dict[str, float]:
    x1, x0 = run["x1"], run.get("x0", 0.0)
    return {"barrier": theory.barrier(x1, x0), "energy_step": theory.energy_step(x1, x0)}


def _rates(run: Run) -> dict[str, float]:
    rates = {f"{name}_rate": rate(run["x1"], f0=PAPER.f0) for name, rate in _RATES.items()}
    return _shape(run) | rates


def _draw_wells(figure: Figure, runs: list[Run]) -> None:
    axes = panels(figure, 2, 3)
    for (trace, density, potential), run in zip((axes[:3], axes[3:]), runs, strict=True):
        x1, samples = run["x1"], run["trace"]["x"]
        t = 1e3 * np.arange(len(samples)) / run["trace"]["rate"]
        trace.plot(t, samples, color=BLUE, lw=0.8 if x1 < 2 else 0.25)
        for level in (-x1, x1):
            trace.axhline(level, color="k", ls="--", lw=0.5)
        reach = x1 + 4.2
        trace.set(xlabel="time (ms)", ylabel=X, xlim=(0, t[-1]), ylim=(-reach, reach))
        caption(trace, rf"{run['theory_barrier']:.2g} $k_\mathrm{{B}}T$ barrier")

        x = np.linspace(-reach, reach, 601)
        draw_density(density, run["position"], BLUE)
        density.plot(x, theory.boltzmann_pdf(x, x1), "k", lw=0.8, zorder=3)
        density.set(xlabel=X, ylabel="probability density", xlim=(-reach, reach), ylim=(0, None))
        caption(density, rf"$\theta$ = {quoted(run, 'theta')}")

        draw_potential(potential, run, BLUE, "k")
        potential.set(xlim=(-reach, reach), ylim=(-0.4, 3.0 if x1 < 2 else 7.0))
        caption(potential, f"barrier {quoted(run, 'barrier')}")


def _draw_family(ax: Axes, runs: Sequence[Run], name: str, colors: Sequence[Any]) -> None:
    for run, color in zip(runs, colors, strict=True):
        draw_potential(ax, run, color)
        ax.plot([], [], "o-", ms=3, color=color, label=f"{run[name]:g}".replace("-", "−"))
    options: dict[str, Any] = {"columnspacing": 0.7, "handlelength": 1.1, "handletextpad": 0.3}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(runs), borderaxespad=0, **options)
    caption(ax, {"x0": X0, "x1": X1}[name] + " =")


def _family_panels(figure: Figure) -> tuple[Axes, Axes, Axes]:
    axes = figure.subplot_mosaic("ab;ac", width_ratios=(1.7, 1))
    for letter, ax in axes.items():
        ax.set_title(f"({letter})")
    return axes["a"], axes["b"], axes["c"]


def _draw_by_x1(figure: Figure, runs: list[Run]) -> None:
    family, distance, barrier = _family_panels(figure)
    whole = [run for run in runs if run["x1"] % 1 == 0]
    _draw_family(family, whole, "x1", list(colormaps["viridis"](np.linspace(0, 0.85, len(whole)))))
    family.set(xlim=(-8, 8), ylim=(-0.6, 9))
    x1 = np.linspace(0, 4.2, 100)
    distance.plot(x1, x1, "k")
    points(distance, column(runs, "x1"), runs, "fitted_x1")
    distance.set(xlabel=f"set {X1}", ylabel=f"fitted {X1}")
    barrier.plot(x1, theory.barrier(x1), "k", label="$x_1^2/2$")
    points(barrier, column(runs, "x1"), runs, "barrier")
    barrier.set(xlabel=f"set {X1}", ylabel=r"barrier ($k_\mathrm{B}T$)")
    barrier.legend()


def _draw_by_x0(figure: Figure, runs: list[Run]) -> None:
    family, threshold, step = _family_panels(figure)
    shown = runs[::2]
    _draw_family(family, shown, "x0", ["#053061", "#4393c3", "#707070", "#e08214", "#a50f15"])
    family.set(xlim=(-6, 6), ylim=(-0.5, 7.5))
    x0 = np.array([-1.35, 1.35])
    threshold.plot(x0, x0, "k")
    points(threshold, column(runs, "x0"), runs, "fitted_x0")
    threshold.set(xlabel=f"set {X0}", ylabel=f"fitted {X0}")
    step.plot(x0, theory.energy_step(runs[0]["x1"], x0), "k", label="$2x_0x_1$")
    points(step, column(runs, "x0"), runs, "energy_step")
    step.set(xlabel=f"set {X0}", ylabel=r"energy step ($k_\mathrm{B}T$)")
    step.legend()


def _draw_rate(figure: Figure, runs: list[Run]) -> None:
    rate, ratio = panels(figure, 1, 2, sharex=True)
    x1 = np.linspace(0, 4.15, 100)
    rice = theory.rice_rate(x1, f0=PAPER.f0)
    looks = (("Rice", "k", "-"), ("the paper", RED, "--"), ("Kramers", GREEN, ":"))
    for formula, (label, color, dashes) in zip(_RATES.values(), looks, strict=True):
        curve = formula(x1, f0=PAPER.f0)
        rate.semilogy(theory.barrier(x1), curve, dashes, color=color, label=label)
        ratio.plot(theory.barrier(x1), curve / rice, dashes, color=color)
    barrier, expected = column(runs, "theory_barrier"), column(runs, "theory_rice_rate")
    points(rate, barrier, runs, "switch_rate", label="measured")
    measured, error = column(runs, "switch_rate"), column(runs, "switch_rate_error")
    ratio.errorbar(barrier, measured / expected, error / expected, fmt="o", color=BLUE, lw=0.8)
    rate.set(xlabel=r"barrier ($k_\mathrm{B}T$)", ylabel="switches per second")
    ratio.set(xlabel=rate.get_xlabel(), ylabel="rate / Rice's rate", ylim=(0.5, 1.5))
    rate.legend()


WELLS = Study(
    name="wells",
    title="Wells with barriers of 0.5 and 5 kT",
    plans=[_LOW, _HIGH],
    curves=("trace", "position"),
    theory=_rates,
    draw=_draw_wells,
    size=(WIDTH, 4.4),
)
TUNING_X1 = Study(
    name="tuning-x1",
    title="Tuning the barrier by x1",
    plans=_BY_X1,
    curves=("position",),
    theory=_shape,
    draw=_draw_by_x1,
    size=(WIDTH, 4.0),
)
TUNING_X0 = Study(
    name="tuning-x0",
    title="Tuning the energy step by x0",
    plans=[plan(double_well, 4 + step**2, x1=2.0, x0=step * 1.25 / 4) for step in range(-4, 5)],
    curves=("position",),
    theory=_shape,
    draw=_draw_by_x0,
    size=(WIDTH, 4.0),
)
RATE = Study(
    name="rate",
    title="Switching rate against barrier",
    plans=_BY_X1[1:],
    theory=_rates,
    draw=_draw_rate,
    size=(WIDTH, 3.0),
)
