"""What a loop's defects do to the kinetic temperature."""

import math

import numpy as np
from matplotlib.figure import Figure

from doublewell import theory
from doublewell.support.units import format_quantity

from .drawing import (
    BLUE,
    GREEN,
    GREY,
    RED,
    THETA,
    WIDTH,
    X1,
    caption,
    column,
    draw_density,
    panels,
    points,
    quoted,
)
from .potentials import FREE, TUNED
from .runs import FINE_CLOCK, PAPER, double_well
from .study import Plan, Run, Study, plan

_PAPER_HYSTERESIS = 0.15
_X1 = [step / 4 for step in range(1, 13)]
_HYSTERESIS = [step / 20 for step in range(7)]
_H = r"$h/\sigma_0$"

_LOOPS = [
    ("feedback off", GREY, FREE),
    ("hysteresis of 0.15", BLUE, plan(double_well, 8, x1=1.0, hysteresis=_PAPER_HYSTERESIS)),
    ("early triggering", RED, plan(double_well, 2, x1=1.0, loop="plain", clock=20e6)),
    (
        "the paper's tuning",
        RED,
        plan(double_well, 1, x1=1.0, loop="plain", clock=125e6, cutoff=1e6, hysteresis=0.0074),
    ),
    ("tuned filter", GREEN, plan(double_well, 3, x1=1.0, loop="advised", clock=20e6)),
    ("observer", GREEN, TUNED),
]


def _cooled(x1: float, hysteresis: float) -> Plan:
    if hysteresis == _PAPER_HYSTERESIS:
        return plan(double_well, 4, x1=x1, hysteresis=hysteresis, clock=FINE_CLOCK)
    return plan(double_well, 1.5, x1=x1, hysteresis=hysteresis)


def _diffusion_theta(x1: float, hysteresis: float) -> float:
    return theory.plain_theta(f0=PAPER.f0, q=PAPER.q, x1=x1, hysteresis=hysteresis)


def _draw_velocities(figure: Figure, runs: list[Run]) -> None:
    axes = panels(figure, 2, 3, sharex=True, sharey=True)
    v = np.linspace(-6.5, 6.5, 400)

    def gaussian(theta: float) -> np.ndarray:
        return np.exp(-(v**2) / (2 * theta)) / math.sqrt(math.tau * theta)

    for ax, run, (name, color, _) in zip(axes, runs, _LOOPS, strict=True):
        draw_density(ax, run["velocity"], color)
        ax.semilogy(v, gaussian(1), "k--", lw=0.7, label=r"equilibrium, $\theta$ = 1")
        predicted = gaussian(run["theory_theta"])
        ax.plot(v, predicted, "k", lw=0.7, zorder=3, label=r"Gaussian at the predicted $\theta$")
        cutoff = f", {format_quantity(run['set_cutoff'], 'Hz', 2)}" if run["set_cutoff"] else ""
        caption(ax, name + cutoff)
        text = rf"$\theta$ = {quoted(run, 'theta')}" + f"\npredicted {run['theory_theta']:.2f}"
        ax.text(0.5, 0.96, text, transform=ax.transAxes, ha="center", va="top", fontsize=8)
        ax.set(xlabel=r"$v/\sigma_0\omega_0$", ylabel="probability density")
        ax.set(xlim=(v[0], v[-1]), ylim=(5e-5, 9))
        ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)


def _draw_against_x1(figure: Figure, runs: list[Run]) -> None:
    ax, h = figure.add_subplot(), runs[0]["hysteresis"]
    x1 = np.linspace(0, 1, 40) ** 1.5 * 3.15
    ax.axhline(1, color=GREY, lw=0.5)
    paper = theory.hysteresis_theta(x1, h, q=PAPER.q)
    ax.plot(x1, paper, "--", color=RED, label="the paper's equation")
    ax.plot(x1, [_diffusion_theta(each, h) for each in x1], "k", label="energy diffusion")
    at = column(runs, "x1")
    points(ax, at + 0.03, runs, "theta", fmt="s", color=GREY, mfc="w", label="from the stream")
    points(ax, at, runs, "true_theta", label="energy balance")
    ax.set(xlabel=X1, ylabel=THETA, xlim=(0, x1[-1]))
    ax.legend(loc="lower right", title=f"{_H} = {h:g}")


def _draw_map(figure: Figure, runs: list[Run]) -> None:
    measured, compared = panels(figure, 1, 2, width_ratios=(1.45, 1))
    theta, paper = column(runs, "true_theta"), column(runs, "theory_theta")
    grid = theta.reshape(len(_HYSTERESIS), len(_X1))
    mesh = measured.pcolormesh(_X1, _HYSTERESIS, grid, cmap="YlGnBu_r", vmin=0.58, vmax=1.02)
    figure.colorbar(mesh, label=THETA, pad=0.02)
    x1, h = np.linspace(0.125, 3.125, 37), np.linspace(0, 0.325, 14)
    expected = theory.hysteresis_theta(x1, h[:, None], q=PAPER.q)
    levels = [0.65, 0.7, 0.8, 0.9, 0.95, 0.99]
    colors = ["w", "w", "k", "k", "k", "k"]
    measured.contour(x1, h, expected, levels, colors=colors, linewidths=0.8).clabel(fontsize=8)
    measured.set(xlabel=X1, ylabel=_H)
    caption(measured, "measured, under the paper's contours")

    compared.axhline(0, color="k", lw=0.8)
    error = column(runs, "true_theta_error")
    compared.errorbar(paper, theta - paper, error, fmt="o", color=BLUE, ms=2.5, elinewidth=0.5)
    compared.set(xlabel=f"the paper's {THETA}", ylabel=f"measured {THETA} − the paper's")


def _by_diffusion(run: Run) -> dict[str, float]:
    return {"diffusion_theta": _diffusion_theta(run["x1"], run["hysteresis"])}


VELOCITIES = Study(
    name="velocities",
    title="Velocities with hysteresis, with early triggering, and tuned",
    plans=[planned for _, _, planned in _LOOPS],
    curves=("velocity",),
    draw=_draw_velocities,
    size=(WIDTH, 4.9),
)
THETA_X1 = Study(
    name="theta-x1",
    title="θ against x1 at h = 0.15",
    plans=[_cooled(x1, _PAPER_HYSTERESIS) for x1 in _X1],
    theory=_by_diffusion,
    draw=_draw_against_x1,
    size=(5.0, 3.4),
)
THETA_MAP = Study(
    name="theta-map",
    title="θ over x1 and h",
    plans=[_cooled(x1, h) for h in _HYSTERESIS for x1 in _X1],
    theory=_by_diffusion,
    draw=_draw_map,
    size=(WIDTH, 3.1),
)
