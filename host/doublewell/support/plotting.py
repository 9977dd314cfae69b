"""Figures that need no window."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(width: float = 6.4, height: float = 4.2) -> "Figure":
    """A figure of pyplot's if the caller uses pyplot, so that `show` finds it, else a bare one."""
    from matplotlib.figure import Figure

    make = getattr(sys.modules.get("matplotlib.pyplot"), "figure", Figure)
    return make(figsize=(width, height), layout="constrained")


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the only axes of a new figure."""
    return new_figure().add_subplot() if ax is None else ax


def label(name: str, unit: str) -> str:
    return plain(f"{name} ({unit})" if unit else name)


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not take for a formula."""
    return text.replace("$", r"\$")
