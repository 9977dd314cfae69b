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
        self._model_key = self.key("— the calibration's model", ORANGE)
        self.measured, self.model = Points(self, BLUE), self.curve(ORANGE, width=1.2)
        self.model.setZValue(1)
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
        self.show_scales(bool(len(f)))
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
        self.view.enableAutoRange()

    def _placed(self, values: Array) -> Array:
        return np.log10(values) if self._logarithmic else values


class Bode:
    """The size and the phase of a response."""

    def __init__(self) -> None:
        self.size = SpectralPlot("Size", "|x / output| (V/V)", logarithmic=True)
        self.phase = SpectralPlot("Phase", "phase (degrees)")

    def draw(self, f: Array, h: np.ndarray, error: Array, known: Calibration | None) -> None:
        curves = bode_curves(f, h, error, known)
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
            "seconds": OptionalNumber("for", "s", "The time for all the tones", step=1),
            "max_drive": OptionalNumber("drive", "V", "The most that the output may be"),
        }
        self.measure_button = button("Measure", self._measure, "main")
        self.measure_button.setToolTip("Plays tones with no feedback, and leaves the output off")
        self.save_button = button("Save…", self._save)
        self.save_button.setEnabled(False)
        self.starters += [*(n.in_a_row(68) for n in self.numbers.values()), self.measure_button]
        self.add_controls(*self.starters, None, self.save_button)
        self.bode, self.coherence = Bode(), SpectralPlot("Coherence", "coherence")
        self.coherence.view.setLimits(minYRange=0.1)
        self.add_plots([self.bode.size], [self.bode.phase, self.coherence])

    def show_product(self, product: object) -> None:
        if isinstance(product, Response):
            self.response = product
            self.bode.draw(product.f, product.h, product.error, product.calibration)
            self.coherence.draw(product.f, product.coherence)
            self.save_button.setEnabled(True)
            for plot in self.plots:
                plot.state = self.state

    def _measure(self) -> None:
        with suppress(SettingError):
            options = {name: field.accept() for name, field in self.numbers.items()}
            self._worker.perform(tasks.response(options))

    def _save(self) -> None:
        if self.response is not None:
            save_as(self, self._worker, "the response", "response.csv", self.response.save)
