"""A calibration's data, its model, and what the model leaves."""

from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError
from ..plotting import new_figure
from .calibration_parts import FitData

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .calibration import Calibration

_PLAUSIBLE = 3
"""Errors."""
_GROUPS = 60


def model_frequencies(calibration: "Calibration", low: float, high: float) -> np.ndarray:
    """From `low` to `high`, and close enough together about each resonance to draw it."""
    modes = [(calibration.f0, calibration.q), *((mode.f, mode.q) for mode in calibration.modes)]
    near = [f * (1 + np.sinh(np.linspace(-6, 6, 121)) / (2 * q)) for f, q in modes]
    return np.unique(np.clip(np.concatenate([np.geomspace(low, high, 600), *near]), low, high))


def plot_calibration(calibration: "Calibration") -> "Figure":
    data = calibration.fit_data
    if data is None:
        raise DataError(
            "this calibration has no data to plot: one from a recording, or from the first "
            "release, holds only its numbers"
        )
    figure = new_figure(10.5, 7.5)
    panels = figure.subplot_mosaic(
        [["size", "psd"], ["phase", "psd"], ["misses", "ratio"]],
        height_ratios=[3, 2, 2],
        sharex=True,
    )
    tones = data.tone_f, data.response, data.response_error
    draw_bode(panels["size"], panels["phase"], *tones, calibration)
    panels["size"].set_title("driven")
    _draw_misses(calibration, data, panels["misses"])
    _draw_spectrum(data, panels["psd"], panels["ratio"])
    for name in ("misses", "ratio"):
        panels[name].axhspan(-_PLAUSIBLE, _PLAUSIBLE, color="0.92", zorder=0)
        panels[name].set(xlabel="frequency (Hz)", ylabel="data − model (errors)")
    figure.suptitle(f"misfit {calibration.misfit}" + ", with warnings" * bool(calibration.warnings))
    return figure


def draw_bode(
    size: "Axes",
    phase: "Axes",
    f: np.ndarray,
    h: np.ndarray,
    error: np.ndarray,
    calibration: "Calibration | None",
) -> None:
    """A measured response, with the model of `calibration` if there is one."""
    size.errorbar(f, np.abs(h), error, fmt="o", ms=4, label="tones")
    size.set(xscale="log", yscale="log", ylabel="|x / output| (V/V)")
    # A step of half a turn between two tones is a resonance, across which the phase falls.
    steps = np.arange(len(f)) * 0.5
    angle = np.unwrap(np.angle(h) + steps) - steps
    if calibration:
        fine = model_frequencies(calibration, 0.9 * f[0], 1.1 * f[-1])
        model = calibration.response(fine)
        curve = np.unwrap(np.angle(model))
        size.plot(fine, np.abs(model), lw=1, color="C1", label="model")
        size.legend()
        phase.plot(fine, np.degrees(curve), lw=1, color="C1")
        angle = np.interp(f, fine, curve) + np.angle(h / calibration.response(f))
    turn = np.minimum(error / np.abs(h), np.pi)
    phase.errorbar(f, np.degrees(angle), np.degrees(turn), fmt="o", ms=4, color="C0")
    phase.set(ylabel="phase (degrees)")


def _draw_misses(calibration: "Calibration", data: FitData, ax: "Axes") -> None:
    model = calibration.response(data.tone_f)
    pulls = (data.response - model) * np.exp(-1j * np.angle(model)) / data.response_error
    ax.plot(data.product_f, data.product_pulls.real, ".", ms=2, color="0.6", label="their products")
    ax.plot(data.tone_f, pulls.real, "o", ms=4, color="C0", label="tones' size")
    ax.plot(data.tone_f, pulls.imag, "s", ms=4, color="C2", label="tones' phase")
    ax.legend(ncols=3, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def _draw_spectrum(data: FitData, psd: "Axes", ratio: "Axes") -> None:
    psd.loglog(data.psd_f, data.psd, ".", ms=3, label="spectrum")
    psd.plot(data.psd_f, data.psd_model, lw=1, label="model")
    psd.set(ylabel="PSD of x (V²/Hz)", title="thermal motion and noise")
    psd.legend()
    starts = np.arange(0, len(data.psd), max(len(data.psd) // _GROUPS, 1))
    weight = np.add.reduceat(data.psd_averages, starts)
    f, mean = (
        np.add.reduceat(data.psd_averages * values, starts) / weight
        for values in (data.psd_f, data.psd / data.psd_model)
    )
    ratio.plot(f, (mean - 1) * np.sqrt(weight), "o", ms=3)
