"""The Bode plot, from the output to the input."""

from contextlib import suppress

import numpy as np

from ... import Calibration, SettingError
from ...model.plots import bode_curves
from ...model.response import Response
from ...support.arrays import Array
from ..engine import tasks
from ..engine.worker import Worker
from .cards import button
from .fields import OptionalNumber
from .markers import Markers, Reference, reference_button
from .plot import DecadeAxis, Plot, Points
from .saving import save_as
from .theme import BLUE, ORANGE
from .view import View


class SpectralPlot(Plot):
    """Measured points against frequency, and a model through them."""

    def __init__(self, title: str, quantity: str, *, logarithmic: bool = False) -> None:
        super().__init__(title, bottom=DecadeAxis, **({"left": DecadeAxis} if logarithmic else {}))
        self._quantity, self._logarithmic = quantity, logarithmic
        self.key("• measured", BLUE)
        self._model_key = self.key("— calibration", ORANGE)
        self.measured, self.model = Points(self, BLUE), self.curve(ORANGE, width=1.2)
        self.model.setZValue(1)
        self.reference = Reference(self)
        self._now = self._kept = np.empty(0), np.empty(0)
        self.name_axes(left=quantity, bottom="frequency (Hz)")
        self.allow_zoom()
        self.draw(np.empty(0), np.empty(0))

    def draw(
        self,
        f: Array,
        values: Array,
        error: Array | None = None,
        model: tuple[Array, Array] | None = None,
    ) -> None:
        self.columns = {"f (Hz)": f, self._quantity: values} if len(f) else {}
        self._now = f, values
        self._model_key.setVisible(model is not None)
        self.model.setData([], [])
        if error is not None:
            self.columns["its error"] = error
        if model is not None:
            self.columns |= {"model's f (Hz)": model[0], f"model's {self._quantity}": model[1]}
            self.model.setData(np.log10(model[0]), self._placed(model[1]))
        if error is not None and self._logarithmic:
            error = np.log10(1 + error / values)
        self.measured.put(np.log10(f), self._placed(values), 0.0 if error is None else error)
        self._draw_reference()
        self.view.enableAutoRange()

    def keep(self, kept: bool) -> None:
        """Make the present points the reference, or drop that."""
        self._kept = self._now if kept else (np.empty(0), np.empty(0))
        self._draw_reference()

    def _draw_reference(self) -> None:
        f, values = self._kept
        columns = Reference.named({"f (Hz)": f, self._quantity: values})
        own = {name: each for name, each in self.columns.items() if name not in columns}
        self.columns = own | columns if len(f) else own
        self.reference.curve.setData(np.log10(f), self._placed(values))
        self.show_scales(bool(self.columns))

    def _placed(self, values: Array) -> Array:
        return np.log10(values) if self._logarithmic else values


class Bode:
    """The size and the phase of a response."""

    def __init__(self) -> None:
        self.size = SpectralPlot("Size", "|x / output| (V/V)", logarithmic=True)
        self.phase = SpectralPlot("Phase", "phase (degrees)")
        self.h = self.degrees = np.empty(0)

    def draw(self, f: Array, h: np.ndarray, error: Array, known: Calibration | None) -> None:
        curves = bode_curves(f, h, error, known)
        self.h, self.degrees = h, curves.phase
        size, phase = ((curves.model_f, each) for each in (curves.model_size, curves.model_phase))
        self.size.draw(f, np.abs(h), error, size if known else None)
        self.phase.draw(f, curves.phase, curves.phase_error, phase if known else None)


class ResponseView(View):
    def __init__(self, worker: Worker) -> None:
        super().__init__("Response")
        self._worker = worker
        self.response: Response | None = None
        self.numbers = {
            "low": OptionalNumber("from", "Hz", "The lowest tone", step=100),
            "high": OptionalNumber("to", "Hz", "The highest tone", step=1e3),
            "points": OptionalNumber("tones", "", "How many, evenly spaced in log f", step=10),
            "seconds": OptionalNumber("for", "s", "The time for all the tones", step=1),
            "max_drive": OptionalNumber("drive", "V", "The most that the output may be"),
        }
        self.measure_button = button("Measure", self._measure, "main")
        self.measure_button.setToolTip("Plays tones with no feedback, and leaves the output off")
        self.save_button = button("Save…", self._save)
        self.save_button.setEnabled(False)
        fields = (n.in_a_row(64 if n.unit in ("Hz", "V") else 46) for n in self.numbers.values())
        self.starters += [*fields, self.measure_button]
        self.add_controls(*self.starters, None, self.save_button)
        self.bode, self.coherence = Bode(), SpectralPlot("Coherence", "coherence")
        self.coherence.view.setLimits(minYRange=0.1)
        self.markers = Markers(self.bode.size, self._describe, decibels=20)
        self.reference_button = reference_button(self._keep)
        self.reference_button.setEnabled(False)
        self.bode.size.header.addWidget(self.reference_button)
        self._tones: tasks.Tones | None = None
        """Those that have come since the last frame."""
        self.add_plots([self.bode.size], [self.bode.phase, self.coherence])
        for row, share in ((1, 3), (2, 2)):
            self.body.setStretch(row, share)

    def show_product(self, product: object) -> None:
        if isinstance(product, tasks.Tones):
            self.response, self._tones = None, product
            self.save_button.setEnabled(False)
        elif isinstance(product, Response):
            self.response, self._tones = product, None
            self._draw(product.f, product.h, product.error, product.calibration)
            self.coherence.draw(product.f, product.coherence)
            self.save_button.setEnabled(True)

    def draw_frame(self) -> None:
        tones, self._tones = self._tones, None
        if tones is not None:
            known = self.state.calibration if self.state else None
            self._draw(tones.f, tones.h, np.full(len(tones.f), np.nan), known)
            self.coherence.draw(np.empty(0), np.empty(0))

    def _draw(self, f: Array, h: np.ndarray, error: Array, known: Calibration | None) -> None:
        self.markers.put(np.empty(0), np.empty(0))  # Drawing moves the range, which they read.
        self.bode.draw(f, h, error, known)
        self.markers.put(f, np.abs(h))
        self.reference_button.setEnabled(True)
        for plot in self.plots:
            plot.state = self.state

    def _describe(self, number: int) -> str:
        return f"{abs(self.bode.h[number]):.4g} V/V, {self.bode.degrees[number]:.1f}°"

    def _keep(self) -> None:
        kept = self.reference_button.isChecked()
        self.bode.size.reference.stamp(kept)
        for plot in (self.bode.size, self.bode.phase):
            plot.keep(kept)

    def _measure(self) -> None:
        with suppress(SettingError):
            options = {name: field.accept() for name, field in self.numbers.items()}
            self._worker.perform(tasks.response(options))

    def _save(self) -> None:
        if self.response is not None:
            save_as(self, self._worker, "the response", "response.csv", self.response.save)
