"""A spectrum analyser: every bin, with a span and a resolution to choose."""

from contextlib import suppress
from typing import Any

import numpy as np

from ... import SettingError
from ...analysis import Spectrum
from ...support.arrays import Array
from ...support.units import format_quantity
from ..engine.analyst import Analyst, Findings
from ..engine.state import State
from .fields import OptionalNumber
from .markers import Markers, Reference, reference_button
from .plot import DecadeAxis, Plot
from .scale import Scale
from .theme import BLUE, FittedLabel
from .view import View

_COLUMNS = 900
"""About the plot's width in pixels."""
_LOWEST, _HIGHEST = 1e-3, 1e9
"""Hz. Beyond what any stream holds."""
_FIRST_BIN = 2
"""Those before it hold the mean, which a Hann window spreads."""


def _thinned(places: Array, values: Array, in_sight: list[float]) -> tuple[Array, Array]:
    """The lowest and the highest value in each column of the plot, and coarser ones beside it."""
    if not len(places):
        return places, values
    edges = [np.linspace(low, high, _COLUMNS) for low, high in (in_sight, places[[0, -1]])]
    starts = np.unique(np.searchsorted(places, np.concatenate(edges)).clip(max=len(places) - 1))
    extremes = [each.reduceat(values, starts) for each in (np.minimum, np.maximum)]
    return np.repeat(places[starts], 2), np.column_stack(extremes).ravel()


class AnalyserPlot(Plot):
    def __init__(self) -> None:
        super().__init__("Spectrum", left=DecadeAxis, bottom=DecadeAxis)
        self.measured, self.reference = self.curve(BLUE), Reference(self)
        self.markers = Markers(self, self._describe, decibels=10)
        self.reference_button = reference_button(self._keep)
        self.header.addWidget(self.reference_button)
        self.allow_zoom()
        self.view.setMouseEnabled(True, False)
        self.view.setAutoVisible(y=True)
        self._scale = Scale()
        self._now = self._kept = np.empty((2, 0))
        """Frequencies, and densities in V²/Hz."""
        self.view.sigXRangeChanged.connect(self._draw_in_sight)
        self.draw(None, self._scale)

    def draw(self, spectrum: Spectrum | None, scale: Scale) -> None:
        both = np.array([spectrum.frequency, spectrum.psd]) if spectrum else np.empty((2, 0))
        both = both[:, _FIRST_BIN:]
        self._now, self._scale = both[:, both[1] > 0], scale
        self._redraw()

    def _keep(self) -> None:
        self._kept = self._now if self.reference_button.isChecked() else np.empty((2, 0))
        self.reference.stamp(bool(self._kept.size))
        self._redraw()

    def _columns(self, trace: Array) -> dict[str, Any]:
        f, psd = trace
        return {"f (Hz)": f, self._heading: psd / self._scale.length**2} if len(f) else {}

    @property
    def _heading(self) -> str:
        return f"PSD ({self._scale.unit}²/Hz)"

    def _redraw(self) -> None:
        self.columns = self._columns(self._now) | Reference.named(self._columns(self._kept))
        self.show_scales(bool(self.columns))
        self.name_axes(left=self._heading, bottom="frequency (Hz)")
        self.reference_button.setEnabled(bool(self.columns) or self.reference_button.isChecked())
        self.markers.put(self._now[0], self._now[1] / self._scale.length**2)
        self._draw_in_sight()

    def _draw_in_sight(self) -> None:
        for curve, (f, psd) in ((self.measured, self._now), (self.reference.curve, self._kept)):
            places, values = _thinned(np.log10(f), psd, self.in_sight)
            curve.setData(places, np.log10(values / self._scale.length**2))

    def _describe(self, number: int) -> str:
        return f"{self._now[1, number] / self._scale.length**2:.3g} {self._scale.unit}²/Hz"


class SpectrumView(View):
    def __init__(self, analyst: Analyst) -> None:
        super().__init__("Spectrum")
        self._analyst = analyst
        self._findings: Findings | None = None
        self._drawn = True
        self.low = OptionalNumber("from", "Hz", "The wheel zooms too", step=100).in_a_row(76)
        self.high = OptionalNumber("to", "Hz", "The wheel zooms too", step=100).in_a_row(76)
        self.resolution = OptionalNumber("resolution", "Hz", "The bins' spacing", step=1)
        self.status, self.plot = FittedLabel(12, "muted"), AnalyserPlot()
        controls = self.add_controls(self.low, self.high, self.resolution.in_a_row(76))
        controls.addWidget(self.status, 1)
        self.body.addWidget(self.plot, 1)
        for field in (self.low, self.high):
            field.entered.connect(self._enter_span)
        self.resolution.entered.connect(self._enter_resolution)

    def show_state(self, state: State, unit: str) -> None:
        if state is not self.state:
            self._findings = None
        super().show_state(state, unit)
        self._drawn = False

    def show_findings(self, findings: Findings) -> None:
        self._findings, self._drawn = findings, False

    def draw_frame(self) -> None:
        if not self._drawn:
            self._drawn, self.plot.state = True, self.state
            self.plot.draw(self._findings.resolved if self._findings else None, self.scale)
            self.status.setText(self._status())

    def _status(self) -> str:
        if (findings := self._findings) is None:
            return ""
        if findings.resolved is None:
            return "none: Messages says why"
        spacing, seconds = findings.resolved.frequency[1], findings.seconds
        text = (
            f"bins of {format_quantity(spacing, 'Hz', 3)}, over {format_quantity(seconds, 's', 2)}"
        )
        too_fine = (self._analyst.resolution or spacing) < 1 / seconds
        return f"{text}: finer ones need a longer average" if too_fine else text

    def _enter_span(self) -> None:
        with suppress(SettingError):
            low = self.low.accept("it", _LOWEST, _HIGHEST)
            high = self.high.accept("it", _LOWEST, _HIGHEST)
            if low is None and high is None:
                self.plot.view.enableAutoRange()
                return
            first, last = self.plot.measured.dataBounds(0)
            left = np.log10(low or _LOWEST) if low or first is None else first
            right = np.log10(high or _HIGHEST) if high or last is None else last
            if left < right:
                self.plot.view.setXRange(left, right, padding=0)
            else:
                (self.high if high else self.low).explain("the span must rise")

    def _enter_resolution(self) -> None:
        with suppress(SettingError):
            self._analyst.resolution = self.resolution.accept("it", _LOWEST, _HIGHEST)
