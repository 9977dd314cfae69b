"""A calibration's data, its model, and what the model leaves."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..support.plotting import new_figure
from .parts import FitData
from .plant import Plant

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLAUSIBLE = 3
"""Errors."""
_GROUPS = 60


def model_frequencies(plant: Plant, low: float, high: float) -> np.ndarray:
    """From `low` to `high`, and close enough together about each resonance to draw it."""
    modes = [(plant.f0, plant.q), *((mode.f, mode.q) for mode in plant.modes)]
    near = [f * (1 + np.sinh(np.linspace(-6, 6, 121)) / (2 * q)) for f, q in modes]
    return np.unique(np.clip(np.concatenate([np.geomspace(low, high, 600), *near]), low, high))


class BodeCurves(NamedTuple):
    """Phases in degrees, unwrapped. The model's arrays are empty if there is no plant."""

    phase: np.ndarray
    phase_error: np.ndarray
    model_f: np.ndarray
    model_size: np.ndarray
    model_phase: np.ndarray


def bode_curves(f: np.ndarray, h: np.ndarray, error: np.ndarray, plant: Plant | None) -> BodeCurves:
    # A step of half a turn between two tones is a resonance, across which the phase falls.
    steps = np.arange(len(f)) * 0.5
    angle = np.unwrap(np.angle(h) + steps) - steps
    fine = size = curve = np.empty(0)
    if plant:
        fine = model_frequencies(plant, 0.9 * f[0], 1.1 * f[-1])
        model = plant.response(fine)
        size, curve = np.abs(model), np.unwrap(np.angle(model))
        angle = np.interp(f, fine, curve) + np.angle(h / plant.response(f))
    turn = np.minimum(error / np.abs(h), np.pi)
    return BodeCurves(np.degrees(angle), np.degrees(turn), fine, size, np.degrees(curve))


def tone_pulls(plant: Plant, data: FitData) -> np.ndarray:
    """Data less model, in errors: the size's as the real part, the phase's as the imaginary."""
    model = plant.response(data.tone_f)
    return (data.response - model) * np.exp(-1j * np.angle(model)) / data.response_error


def spectrum_pulls(data: FitData) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each group of the spectrum's points, and its data less model in errors."""
    starts = np.arange(0, len(data.psd), max(len(data.psd) // _GROUPS, 1))
    weight = np.add.reduceat(data.psd_averages, starts)
    f, mean = (
        np.add.reduceat(data.psd_averages * values, starts) / weight
        for values in (data.psd_f, data.psd / data.psd_model)
    )
    return f, (mean - 1) * np.sqrt(weight)


def plot_fit(plant: Plant, data: FitData) -> "Figure":
    figure = new_figure(10.5, 7.5)
    panels = figure.subplot_mosaic(
        [["size", "psd"], ["phase", "psd"], ["misses", "ratio"]],
        height_ratios=[3, 2, 2],
        sharex=True,
    )
    tones = data.tone_f, data.response, data.response_error
    draw_bode(panels["size"], panels["phase"], *tones, plant)
    panels["size"].set_title("driven")
    _draw_misses(plant, data, panels["misses"])
    _draw_spectrum(data, panels["psd"], panels["ratio"])
    for name in ("misses", "ratio"):
        panels[name].axhspan(-PLAUSIBLE, PLAUSIBLE, color="0.92", zorder=0)
        panels[name].set(xlabel="frequency (Hz)", ylabel="data − model (errors)")
    return figure


def draw_bode(
    size: "Axes",
    phase: "Axes",
    f: np.ndarray,
    h: np.ndarray,
    error: np.ndarray,
    plant: Plant | None,
) -> None:
    """A measured response, with the model of `plant` if there is one."""
    size.errorbar(f, np.abs(h), error, fmt="o", ms=4, label="tones")
    size.set(xscale="log", yscale="log", ylabel="|x / output| (V/V)")
    curves = bode_curves(f, h, error, plant)
    if plant:
        size.plot(curves.model_f, curves.model_size, lw=1, color="C1", label="model")
        size.legend()
        phase.plot(curves.model_f, curves.model_phase, lw=1, color="C1")
    phase.errorbar(f, curves.phase, curves.phase_error, fmt="o", ms=4, color="C0")
    phase.set(ylabel="phase (degrees)")


def _draw_misses(plant: Plant, data: FitData, ax: "Axes") -> None:
    pulls = tone_pulls(plant, data)
    ax.plot(data.product_f, data.product_pulls.real, ".", ms=2, color="0.6", label="their products")
    ax.plot(data.tone_f, pulls.real, "o", ms=4, color="C0", label="tones' size")
    ax.plot(data.tone_f, pulls.imag, "s", ms=4, color="C2", label="tones' phase")
    ax.legend(ncols=3, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def _draw_spectrum(data: FitData, psd: "Axes", ratio: "Axes") -> None:
    psd.loglog(data.psd_f, data.psd, ".", ms=3, label="spectrum")
    psd.plot(data.psd_f, data.psd_model, lw=1, label="model")
    psd.set(ylabel="PSD of x (V²/Hz)", title="thermal motion and noise")
    psd.legend()
    ratio.plot(*spectrum_pulls(data), "o", ms=3)
