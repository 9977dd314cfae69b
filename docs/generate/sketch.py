"""Draws the sketch of idea.md: `python -m docs.generate.sketch`."""

from pathlib import Path

import numpy as np

from doublewell.support.plotting import new_figure

X1, X0, OVERSHOOT = 2.5, 0.15, 0.5


def span(axes, start, end, text, offset=(0, 4)):
    axes.annotate("", start, end, arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    middle = np.mean([start, end], axis=0)
    axes.annotate(text, middle, offset, textcoords="offset points", ha="center")


def draw():
    figure = new_figure(9.5, 3.6)
    well, late = figure.subplots(1, 2, sharey=True)
    x = np.linspace(-6, 6, 1201)
    left, right = (x + X1) ** 2 / 2, (x - X1) ** 2 / 2

    well.plot(x, x**2 / 2, ":", color="0.5")
    well.text(3.3, 5.2, "the spring\nalone", color="0.4", va="top")
    well.plot(x, np.where(x < X0, left, right + 2 * X0 * X1), lw=2)
    well.axvline(X0, color="C1", ls="--", lw=1)
    well.text(X0 + 0.1, 5.3, "$x_0$", color="C1")
    span(well, (-X1, -0.6), (0, -0.6), "$x_1$")
    span(well, (0, -0.6), (X1, -0.6), "$x_1$")
    span(well, (-X1 - 1, 0.5), (-X1, 0.5), "$σ_0$")
    well.set(title="A double well", ylabel="U (kT)", ylim=(-0.9, 6), xlim=(-6, 6))

    before, after = (x > -X1) & (x <= OVERSHOOT), (x >= OVERSHOOT) & (x < X1)
    late.plot(x, left, x, right, color="0.8")
    late.plot(x[before], left[before], "C0", x[after], right[after], "C0", lw=2)
    late.axvline(0, color="C1", ls="--", lw=1)
    top, bottom = (OVERSHOOT, left[before][-1]), (OVERSHOOT, right[after][0])
    late.annotate("", bottom, top, arrowprops={"arrowstyle": "->", "color": "C3", "lw": 2})
    late.text(OVERSHOOT + 0.15, 3.2, "the switch comes late:\nthis energy is lost", color="C3")
    late.annotate("moving right", (-0.9, 1.7), (-2.9, 0.9), arrowprops={"arrowstyle": "->"})
    late.set(title="Why a delay cools it", xlim=(-3, 3.6))
    for axes in (well, late):
        axes.set_xlabel("x ($σ_0$)")
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).parents[1] / "figures" / "idea.png", dpi=100)
