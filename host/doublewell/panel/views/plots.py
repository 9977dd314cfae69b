"""The plots. The trace and the portrait move with each frame, the others with each analysis."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ... import Calibration, Recording
from ..engine.analyst import Findings
from ..engine.requests import Array
from ..engine.state import State
from .cards import Card
from .fields import Menu
from .scale import Scale
from .theme import BLUE, INK, LINE, MUTED, ORANGE, label

_SPANS = {0.002: "2 ms", 0.005: "5 ms", 0.02: "20 ms", 0.1: "100 ms", 0.5: "500 ms", 2.0: "2 s"}
_TRACE_POINTS = 1500
_PORTRAIT_POINTS = 1000
_SPECTRUM_POINTS = 900
_HIGHEST_ENERGY = 8.6
_FLAT_BAND = 0.3
"""The share of the stream's band in which the decimator's droop does not show."""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DASHED = Qt.PenStyle.DashLine


class _Plot(Card):
    def __init__(self, title: str, axis_type: Any = pg.AxisItem) -> None:
        super().__init__(title)
        axes = {side: axis_type(side, pen=LINE, textPen=MUTED) for side in ("left", "bottom")}
        self.view = pg.PlotWidget(background="white", enableMenu=False, axisItems=axes)
        self.view.setMinimumSize(200, 130)
        self.view.setMouseEnabled(False, False)
        self.view.hideButtons()
        self.view.disableAutoRange()
        self.body.addWidget(self.view, 1)
        self._axis_names: dict[str, str] = {}
        for axis in axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0)
            axis.setTickDensity(1.6)
        axes["left"].setWidth(58)

    def _key(self, text: str, colour: str) -> Any:
        """An entry of the legend, which stands in the header and so hides no data."""
        key = label(text, "muted")
        key.setStyleSheet(f"color: {colour}")
        self.header.addWidget(key)
        self.header.addSpacing(6)
        return key

    def _curve(self, colour: str, **pen: Any) -> Any:
        curve = pg.PlotCurveItem(pen=pg.mkPen(colour, **pen), antialias="width" in pen)
        self.view.addItem(curve)
        return curve

    def _name_axes(self, **names: str) -> None:
        if names != self._axis_names:
            self._axis_names = names
            for side, name in names.items():
                self.view.setLabel(side, name)


class _SteadyRange:
    """Limits that grow at once and shrink only when they have long been too wide."""

    _PATIENCE = 60

    def __init__(self) -> None:
        self._limits = (math.inf, -math.inf)
        self._too_wide = 0

    def around(self, low: float, high: float) -> tuple[float, float]:
        bottom, top = self._limits
        self._too_wide = self._too_wide + 1 if top - bottom > 1.7 * (high - low) else 0
        if self._too_wide > self._PATIENCE:
            bottom, top, self._too_wide = math.inf, -math.inf, 0
        if low < bottom or high > top:
            margin = 0.06 * (high - low) or 1e-3
            self._limits = min(low - margin, bottom), max(high + margin, top)
        return self._limits


def envelope(t: Array, values: Array) -> tuple[Array, Array]:
    """Few enough points to draw quickly, with every extreme kept."""
    if len(t) <= _TRACE_POINTS:
        return t, values
    starts = np.linspace(0, len(t), _TRACE_POINTS // 2, endpoint=False).astype(int)
    extremes = [each.reduceat(values, starts) for each in (np.minimum, np.maximum)]
    return np.repeat(t[starts], 2), np.column_stack(extremes).ravel()


class TracePlot(_Plot):
    def __init__(self) -> None:
        super().__init__("Position")
        self._key("— x", BLUE)
        self._output_key = self._key("— output", ORANGE)
        self._key("- - threshold", INK)
        self.span = Menu(_SPANS, 0.02)
        self.header.addWidget(self.span)
        self.position, self.output = self._curve(BLUE), self._curve(ORANGE)
        self.threshold = self._curve(INK, style=_DASHED)
        self.reset()

    def reset(self) -> None:
        self._range = _SteadyRange()

    def draw(self, recording: Recording, state: State, scale: Scale) -> None:
        settings, span = state.settings, 1e3 * self.span.currentData()
        t = 1e3 * (recording.index - recording.stop) / recording.rate
        drawn = []
        for curve, values in (
            (self.position, scale.position(recording.x)),
            (self.output, recording.output * scale.per_output),
        ):
            times, values = envelope(t, values)
            # A line across a gap would be made up.
            joined = np.diff(recording.index, append=0) == 1 if times is t else "all"
            curve.setData(times, values, connect=joined)
            drawn += [values.min(), values.max()]
        levels = scale.position(settings.x0 + settings.hysteresis * np.array([-1, -1, 1, 1]))
        shown = 4 if settings.hysteresis else 2
        self.threshold.setData(
            np.array([-span, 0, -span, 0])[:shown], levels[:shown], connect="pairs"
        )
        limits = self._range.around(min(*drawn, *levels), max(*drawn, *levels))
        self.view.setRange(xRange=(-span, 0), yRange=limits, padding=0)
        self._output_key.setText("— output" if scale.unit == "V" else "— output × gain")
        self._name_axes(left=f"x ({scale.unit})", bottom="time (ms)")


class PortraitPlot(_Plot):
    def __init__(self) -> None:
        super().__init__("Phase portrait")
        self.orbit = self._curve(BLUE)
        self.threshold = self._curve(INK, style=_DASHED)
        self.reset()

    def reset(self) -> None:
        self._ranges = _SteadyRange(), _SteadyRange()

    def draw(self, recording: Recording, state: State, scale: Scale) -> None:
        last = slice(-_PORTRAIT_POINTS, None)
        x, v = scale.position(recording.x[last]), recording.v[last] / scale.speed
        self.orbit.setData(x, v, connect=np.diff(recording.index[last], append=0) == 1)
        fastest = np.abs(v).max()
        across, up = (
            self._ranges[0].around(x.min(), x.max()),
            self._ranges[1].around(-fastest, fastest),
        )
        self.threshold.setData(np.full(2, scale.position(state.settings.x0)), np.array(up))
        self.view.setRange(xRange=across, yRange=up, padding=0)
        self._name_axes(left=f"v ({scale.speed_unit})", bottom=f"x ({scale.unit})")


class _DecadeAxis(pg.AxisItem):
    """Labels whole decades alone, when there are enough of them."""

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if abs(self.range[1] - self.range[0]) < 1.5:
            return [f"{10**value:.5g}" for value in values]
        return [
            f"10{str(round(value)).translate(_RAISED)}" if abs(value - round(value)) < 1e-6 else ""
            for value in values
        ]


def _free_psd(frequency: Array, calibration: Calibration) -> Array:
    u, q = frequency / calibration.f0, calibration.q
    line = 2 / (math.pi * calibration.f0 * q) / ((1 - u**2) ** 2 + (u / q) ** 2)
    return calibration.sigma0**2 * (line + calibration.floor)


class SpectrumPlot(_Plot):
    """The wheel zooms it, and the button in its corner undoes that."""

    def __init__(self) -> None:
        super().__init__("Spectrum", _DecadeAxis)
        self.caption = self._key("", ORANGE)
        self.view.setLogMode(True, True)
        self.view.setMouseEnabled(True, True)
        self.view.showButtons()
        self.view.enableAutoRange()
        self.measured, self.fit = self._curve(BLUE), self._curve(ORANGE, width=1.5)

    def draw(self, findings: Findings | None, scale: Scale) -> None:
        self._name_axes(left=f"PSD ({scale.unit}²/Hz)", bottom="frequency (Hz)")
        self.fit.setData([], [])
        self.caption.setText("")
        if findings is None or findings.spectrum is None or not findings.spectrum.psd.any():
            self.measured.setData([], [])
            return
        frequency, psd = findings.spectrum.frequency[2:], findings.spectrum.psd[2:]
        resonance, calibration = findings.resonance, findings.state.calibration
        edges = np.geomspace(frequency[0], frequency[-1], _SPECTRUM_POINTS, endpoint=False)
        if resonance is not None:  # However narrow the peak, it is not averaged away.
            near = resonance.f0 * (1 + np.linspace(-4, 4, 41) / resonance.q)
            edges = np.append(edges, near[near < frequency[-1]])
        starts = np.unique(np.searchsorted(frequency, edges))
        counts = np.diff(starts, append=len(frequency))
        frequency, psd = (np.add.reduceat(each, starts) / counts for each in (frequency, psd))

        def plot(curve: Any, f: Array, density: Array) -> None:
            seen = density > 0
            curve.setData(np.log10(f[seen]), np.log10(density[seen] / scale.length**2))

        plot(self.measured, frequency, psd)
        if resonance is not None:
            fitted = frequency[(resonance.band[0] <= frequency) & (frequency <= resonance.band[1])]
            plot(self.fit, fitted, resonance.psd(fitted))
            self.caption.setText(f"— fit: f0 = {resonance.f0}, Q = {resonance.q}")
        elif calibration is not None:
            frequency = np.sort(
                np.append(frequency[frequency < _FLAT_BAND * frequency[-1]], calibration.f0)
            )
            plot(self.fit, frequency, _free_psd(frequency, calibration))
            self.caption.setText("— the calibration's fit, with no feedback")


class PotentialPlot(_Plot):
    def __init__(self) -> None:
        super().__init__("Potential")
        self._key("• measured", BLUE)
        self._asked_key = self._key("— asked for", ORANGE)
        self.asked = self._curve(ORANGE, width=2)
        self._errors = self._curve(BLUE)
        self.measured = pg.ScatterPlotItem(pen=None, brush=BLUE, size=4.5, antialias=True)
        self.view.addItem(self.measured)
        self.view.setYRange(-0.4, _HIGHEST_ENERGY, padding=0)

    def draw(self, findings: Findings | None, scale: Scale) -> None:
        self._name_axes(left="U (kT)", bottom=f"x ({scale.unit})")
        for item in (self.asked, self._errors, self.measured):
            item.setData([], [])
        if findings is None or findings.analysis is None:
            return
        state, potential = findings.state, findings.analysis.potential
        seen = np.isfinite(potential.energy)
        x, energy, error = potential.x[seen], potential.energy[seen], potential.energy_error[seen]
        fine = np.linspace(x[0], x[-1], 400)
        asked = state.asked_potential(fine)
        drawable = asked is not None and bool(np.isfinite(asked).any())
        self._asked_key.setVisible(drawable)
        if asked is not None and drawable:
            asked = asked - np.nanmin(asked)
            # Only differences of energy are measured: the constant is that of the best match.
            excess = energy - np.interp(x, fine, asked)
            if (both := np.isfinite(excess)).any():
                energy = energy - np.average(excess[both], weights=np.exp(-energy[both]))
        if (calibration := state.calibration) is not None:
            rest = calibration.rest - state.settings.input_offset
            x, fine = (rest + calibration.sigma0 * each for each in (x, fine))
        x, fine = scale.position(x), scale.position(fine)
        if drawable:
            self.asked.setData(fine, asked, connect="finite")
        self.measured.setData(x, energy)
        bars = energy[:, None] + np.nan_to_num(error)[:, None] * [-1, 1]
        self._errors.setData(np.repeat(x, 2), bars.ravel(), connect="pairs")
        self.view.setXRange(x[0], x[-1], padding=0.03)
