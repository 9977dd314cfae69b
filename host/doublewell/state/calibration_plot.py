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
    _draw_response(calibration, data, panels["size"], panels["phase"])
    _draw_misses(calibration, data, panels["misses"])
    _draw_spectrum(data, panels["psd"], panels["ratio"])
    for name in ("misses", "ratio"):
        panels[name].axhspan(-_PLAUSIBLE, _PLAUSIBLE, color="0.92", zorder=0)
        panels[name].set(xlabel="frequency (Hz)", ylabel="data − model (errors)")
    figure.suptitle(f"misfit {calibration.misfit}" + ", with warnings" * bool(calibration.warnings))
    return figure


def _draw_response(calibration: "Calibration", data: FitData, size: "Axes", phase: "Axes") -> None:
    f = model_frequencies(calibration, 0.8 * data.tone_f[0], 1.1 * data.tone_f[-1])
    model = calibration.response(f)
    size.errorbar(
        data.tone_f, np.abs(data.response), data.response_error, fmt="o", ms=4, label="tones"
    )
    size.loglog(f, np.abs(model), lw=1, label="model")
    size.set(ylabel="|x / output| (V/V)", title="driven")
    size.legend()

    curve = np.unwrap(np.angle(model))
    beside = np.angle(data.response / calibration.response(data.tone_f))
    measured = np.degrees(np.interp(data.tone_f, f, curve) + beside)
    error = np.degrees(data.response_error / np.abs(data.response))
    phase.errorbar(data.tone_f, measured, error, fmt="o", ms=4)
    phase.plot(f, np.degrees(curve), lw=1)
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
