"""The figures' common look. Points are measured, and lines are theory."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from doublewell import theory
from doublewell.support.arrays import Array
from doublewell.support.estimate import Estimate

from .study import Run

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, RED, GREEN, ORANGE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#707070"
WIDTH = 7.0
"""Inches: two columns of a journal."""
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}
X, X0, X1 = r"$x/\sigma_0$", r"$x_0/\sigma_0$", r"$x_1/\sigma_0$"
ENERGY, THETA = r"$U/k_\mathrm{B}T$", r"$\theta$"

_ROUGHEST_BIN = 0.5
"""A bin whose relative error is larger than this is not drawn."""


def panels(figure: Figure, rows: int, columns: int, **options: Any) -> list[Axes]:
    """Axes row by row, each with its letter."""
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for letter, ax in zip(ascii_lowercase, axes, strict=False):
        ax.set_title(f"({letter})")
    return axes


def caption(ax: Axes, text: str) -> None:
    ax.set_title(f"{ax.get_title('left')} {text}")


def column(runs: Sequence[Run], name: str) -> Array:
    """NaN where a run could not tell."""
    return np.array([run.get(name) for run in runs], float)


def points(ax: Axes, x: ArrayLike, runs: Sequence[Run], name: str, **style: Any) -> None:
    look: dict[str, Any] = {"fmt": "o", "color": BLUE, "elinewidth": 0.8, **style}
    ax.errorbar(x, column(runs, name), column(runs, f"{name}_error"), **look)


def quoted(run: Run, name: str) -> str:
    return "unknown" if run[name] is None else str(Estimate(run[name], run[f"{name}_error"]))


def known_bins(density: dict[str, list[float]]) -> tuple[Array, Array, Array]:
    centres, pdf, error = (np.array(density[name]) for name in ("centres", "pdf", "pdf_error"))
    known = error < _ROUGHEST_BIN * pdf
    return centres[known], pdf[known], error[known]


def draw_density(ax: Axes, density: dict[str, list[float]], color: Any) -> None:
    ax.errorbar(*known_bins(density), fmt="o", ms=1.8, elinewidth=0.5, color=color)


def draw_potential(ax: Axes, run: Run, color: Any, line: Any = None) -> None:
    """−ln(PDF) on the potential that was asked for. Both are normalised: no offset is fitted."""
    x = np.linspace(-9, 9, 1441)
    asked = -np.log(theory.boltzmann_pdf(x, run["x1"], run.get("x0", 0.0)))
    centres, pdf, error = known_bins(run["position"])
    energy = -np.log(pdf) - asked.min()
    ax.errorbar(centres, energy, error / pdf, fmt="o", ms=1.8, elinewidth=0.5, color=color)
    ax.plot(x, asked - asked.min(), color=line or color, lw=0.8, zorder=3)
    ax.set(xlabel=X, ylabel=ENERGY)
