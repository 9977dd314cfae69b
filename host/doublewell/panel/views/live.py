"""The first view. The trace and the portrait move with each frame, the rest with each analysis."""

import math
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout

from ... import Calibration, Recording
from ...support.arrays import Array
from ..engine.analyst import Findings
from ..engine.history import History
from ..engine.state import State
from .fields import Menu
from .plot import DASHED, DecadeAxis, Plot, Points, SteadyRange, draw_signal
from .scale import Scale
from .theme import BLUE, INK, ORANGE, FittedLabel, restyle
from .view import View

_SPANS = {0.002: "2 ms", 0.005: "5 ms", 0.02: "20 ms", 0.1: "100 ms", 0.5: "500 ms", 2.0: "2 s"}
_PORTRAIT_POINTS = 1000
_SPECTRUM_POINTS = 900
_MOST_INSTANTS, _SMALL_DOT = 500, 2.5
_HIGHEST_ENERGY = 8.6
_FLAT_BAND = 0.3
"""The share of the stream's band in which the decimator's droop does not show."""


class TracePlot(Plot):
    def __init__(self) -> None:
        super().__init__("Position")
        self.key("— x", BLUE)
        self._output_key = self.key("— output", ORANGE)
        self._threshold_key = self.key("- - threshold", INK)
        self.span = Menu(_SPANS, 0.02)
        self.header.addWidget(self.span)
        self.position, self.output = self.curve(BLUE), self.curve(ORANGE)
        self.threshold = self.curve(INK, style=DASHED)
        self.instants = Points(self, BLUE, _SMALL_DOT)
        self.reset()

    def reset(self) -> None:
        self.instants.put()
        self._range = SteadyRange()

    def draw(self, recording: Recording, state: State, scale: Scale) -> None:
        settings, span = state.settings, 1e3 * self.span.currentData()
        t = 1e3 * (recording.index - recording.stop) / recording.rate
        x, output = scale.position(recording.x), recording.output * scale.per_output
        self.state, self.columns = state, {"t (ms)": t, **scale.signal_columns(x, output)}
        if recording.sampling == "instants":  # Lines between them would be made up.
            few = slice(None, None, math.ceil(len(t) / _MOST_INSTANTS))
            self.instants.put(t[few], x[few])
            for curve in (self.position, self.output):
                curve.setData([], [])
        else:
            draw_signal(self.position, recording.index, t, x)
            draw_signal(self.output, recording.index, t, output)
        drawn = x.min(), x.max(), output.min(), output.max()
        levels = scale.position(settings.x0 + settings.hysteresis * np.array([-1, -1, 1, 1]))
        shown = 0 if state.borrowed else 4 if settings.hysteresis else 2
        self._threshold_key.setVisible(bool(shown))
        self.threshold.setData(
            np.array([-span, 0, -span, 0])[:shown], levels[:shown], connect="pairs"
        )
        limits = self._range.around(min(*drawn, *levels), max(*drawn, *levels))
        self.view.setRange(xRange=(-span, 0), yRange=limits, padding=0)
        self._output_key.setText(f"— {scale.output_name}")
        self.name_axes(left=f"x ({scale.unit})", bottom="time (ms)")


class PortraitPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Phase portrait")
        self.orbit = self.curve(BLUE)
        self.threshold = self.curve(INK, style=DASHED)
        self.instants = Points(self, BLUE, _SMALL_DOT)
        self.reset()

    def reset(self) -> None:
        self.instants.put()
        self._ranges = SteadyRange(), SteadyRange()

    def draw(self, recording: Recording, state: State, scale: Scale) -> None:
        last = slice(-_PORTRAIT_POINTS, None)
        x, v = scale.position(recording.x[last]), recording.v[last] / scale.speed
        if recording.sampling == "instants":
            self.orbit.setData([], [])
            self.instants.put(x[-_MOST_INSTANTS:], v[-_MOST_INSTANTS:])
        else:
            self.orbit.setData(x, v, connect=np.diff(recording.index[last], append=0) == 1)
        self.state, self.columns = state, {f"x ({scale.unit})": x, f"v ({scale.speed_unit})": v}
        fastest = np.abs(v).max()
        across, up = (
            self._ranges[0].around(x.min(), x.max()),
            self._ranges[1].around(-fastest, fastest),
        )
        self.threshold.setVisible(not state.borrowed)
        self.threshold.setData(np.full(2, scale.position(state.settings.x0)), np.array(up))
        self.view.setRange(xRange=across, yRange=up, padding=0)
        self.name_axes(left=f"v ({scale.speed_unit})", bottom=f"x ({scale.unit})")


def _free_psd(frequency: Array, calibration: Calibration) -> Array:
    u, q = frequency / calibration.f0, calibration.q
    line = 2 / (math.pi * calibration.f0 * q) / ((1 - u**2) ** 2 + (u / q) ** 2)
    return calibration.sigma0**2 * (line + calibration.floor)


class SpectrumPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Spectrum", left=DecadeAxis, bottom=DecadeAxis)
        self.caption = FittedLabel(12)
        self.caption.setAlignment(Qt.AlignmentFlag.AlignRight)
        restyle(self.caption, "tone", "fit")
        self.header.addWidget(self.caption, 100)
        self.allow_zoom()
        self.measured, self.fit = self.curve(BLUE), self.curve(ORANGE, width=1.5)

    def draw(self, findings: Findings | None, scale: Scale) -> None:
        self.name_axes(left=f"PSD ({scale.unit}²/Hz)", bottom="frequency (Hz)")
        self.fit.setData([], [])
        self.caption.setText("")
        self.columns = {}
        if findings is None or findings.spectrum is None or not findings.spectrum.psd.any():
            self.measured.setData([], [])
            self.caption.setText("none: Messages says why" if findings else "")
            return
        frequency, psd = findings.spectrum.frequency[2:], findings.spectrum.psd[2:]
        resonance, calibration = findings.resonance, findings.state.calibration
        heading = f"PSD ({scale.unit}²/Hz)"
        self.columns = {"f (Hz)": frequency, heading: psd / scale.length**2}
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
            if curve is self.fit:
                self.columns |= {"fit's f (Hz)": f, f"fit's {heading}": density / scale.length**2}

        plot(self.measured, frequency, psd)
        if resonance is not None:
            fitted = frequency[(resonance.band[0] <= frequency) & (frequency <= resonance.band[1])]
            plot(self.fit, fitted, resonance.psd(fitted))
            hint = " (see Messages)" if resonance.notes else ""
            # Feedback moves the peak away from the oscillator's own f0.
            name = "peak at" if findings.state.settings.enabled else "f0 ="
            self.caption.setText(f"— fit: {name} {resonance.f0}, Q = {resonance.q}{hint}")
        elif calibration is not None:
            frequency = np.sort(
                np.append(frequency[frequency < _FLAT_BAND * frequency[-1]], calibration.f0)
            )
            plot(self.fit, frequency, _free_psd(frequency, calibration))
            self.caption.setText("— the calibration's fit, with no feedback")


class PotentialPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Potential")
        self.key("• measured", BLUE)
        self._asked_key = self.key("— asked for", ORANGE)
        self.asked = self.curve(ORANGE, width=2)
        self.measured = Points(self, BLUE)
        self.view.setYRange(-0.4, _HIGHEST_ENERGY, padding=0)

    def draw(self, findings: Findings | None, scale: Scale) -> None:
        self.name_axes(left="U (kT)", bottom=f"x ({scale.unit})")
        self.asked.setData([], [])
        self.measured.put()
        self.columns = {}
        if findings is None or findings.analysis is None:
            return
        state, potential = findings.state, findings.analysis.potential
        seen = np.isfinite(potential.energy)
        x, energy, error = potential.x[seen], potential.energy[seen], potential.energy_error[seen]
        fine = np.linspace(x[0], x[-1], 400)
        asked = state.asked_potential(fine)
        drawable = asked is not None and bool(np.isfinite(asked).any())
        self._asked_key.setVisible(drawable)
        natural = state.temperature in (None, 1)
        self._asked_key.setText("— asked for" if natural else "— asked for, over θ")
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
        self.measured.put(x, energy, error)
        self.columns = {f"x ({scale.unit})": x, "U (kT)": energy, "U error (kT)": error}
        if asked is not None and drawable:
            self.asked.setData(fine, asked, connect="finite")
            self.columns["U asked for (kT)"] = np.interp(x, fine, asked)
        self.view.setXRange(x[0], x[-1], padding=0.03)


class LiveView(View):
    def __init__(self, history: History) -> None:
        super().__init__("Live")
        self._history, self._drawn = history, 0
        self._findings: Findings | None = None
        self._findings_drawn = self._ever_found = False
        self.trace, self.portrait = TracePlot(), PortraitPlot()
        self.spectrum, self.potential = SpectrumPlot(), PotentialPlot()
        upper, lower = QHBoxLayout(), QHBoxLayout()
        upper.addWidget(self.trace, 2)
        upper.addWidget(self.portrait, 1)
        lower.addWidget(self.spectrum, 1)
        lower.addWidget(self.potential, 1)
        self.body.addLayout(upper, 1)
        self.body.addLayout(lower, 1)

    def show_state(self, state: State, unit: str) -> None:
        if state is not self.state:
            self._findings = None
        super().show_state(state, unit)
        self.trace.reset()
        self.portrait.reset()
        self._drawn, self._findings_drawn = 0, False

    def show_findings(self, findings: Findings) -> None:
        self._findings, self._findings_drawn = findings, False

    def draw_frame(self) -> None:
        if not self._findings_drawn:
            self._findings_drawn = True
            for plot in (self.spectrum, self.potential):
                plot.state = self.state
                plot.draw(self._findings, self.scale)
                self._ever_found |= self._findings is not None
                plot.show_scales(self._ever_found)
        received = self._history.received
        if received == self._drawn:
            return
        latest = self._history.latest(self.trace.span.currentData())
        if latest and len(latest[0]) and (latest[1] is self.state or latest[1].borrowed):
            self._drawn, scale = received, Scale.of(latest[1], self.scale.unit)
            self.trace.draw(*latest, scale)
            self.portrait.draw(*latest, scale)
