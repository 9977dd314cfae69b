"""Controls that are set once in a while, and are folded away meanwhile."""

import math
from collections.abc import Mapping
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from ... import Exchange, SettingError
from ...support.units import format_quantity
from ..engine import requests, tasks
from ..engine.state import State
from ..engine.worker import Worker
from .cards import Card, button, row
from .fields import Number, OptionalNumber
from .saving import save_as
from .theme import label

_PARTS = {"coupling": "A ghost", "noise_rms": "Coloured noise", "delay_gain": "Delayed feedback"}
"""Of an environment, by the value that turns each on."""


class _FoldedCard(Card):
    """Enter applies every edit in it. None of them turns the output on."""

    answered = Signal(object)
    opened = Signal()

    def __init__(self, title: str, worker: Worker, numbers: Mapping[str, Number]) -> None:
        super().__init__(title)
        self._worker, self.numbers = worker, numbers
        self._sent: dict[str, str] | None = None
        self._again = False
        self.fold_button, self.summary = button("", self._fold, "fold"), label("", "muted")
        self.title.hide()
        self.header.insertWidget(0, self.fold_button)
        self.header.addWidget(self.summary)
        self.inside = QWidget()
        self.inside.setProperty("role", "plain")
        self.rows = QVBoxLayout(self.inside)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setSpacing(4)
        for field in numbers.values():
            self.rows.addWidget(field)
            field.entered.connect(self._apply)
        self.body.addWidget(self.inside)
        self.answered.connect(self._answered)
        self._fold(open_it=False)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            for field in self.numbers.values():
                field.revert()
        else:
            super().keyPressEvent(event)

    def _request(self, values: dict[str, Any]) -> requests.Request:
        raise NotImplementedError

    def _fold(self, open_it: bool | None = None) -> None:
        open_it = self.inside.isHidden() if open_it is None else open_it
        self.inside.setVisible(open_it)
        self.fold_button.setText(f"{'▾' if open_it else '▸'} {self.title.text()}")
        if open_it:
            self.opened.emit()

    def _apply(self) -> None:
        edited = {name: field for name, field in self.numbers.items() if field.edited}
        self._again = self._sent is not None  # A held arrow key must not pile up requests.
        if self._again or not edited:
            return
        for field in self.numbers.values():
            field.explain("")
        try:
            values = {name: field.checked_value() for name, field in self.numbers.items()}
        except SettingError:
            return
        self._sent = {name: field.editor.text() for name, field in edited.items()}
        self._worker.apply(self._request(values), self.answered.emit)

    def _answered(self, answer: requests.Made | str | None) -> None:
        sent, self._sent = self._sent or {}, None
        if isinstance(answer, str):
            words = answer.replace("_", " ")
            missing = (name for name, field in self.numbers.items() if field.known == 0)
            named = (name for name in (*sent, *missing) if name.replace("_", " ") in words)
            blamed = next(named, next(iter(sent)))
            self.numbers[blamed].explain(answer)
        elif answer is not None:
            for name, text in sent.items():
                if (field := self.numbers[name]).editor.text() == text:
                    field.settle(field.value())
        if self._again and answer is not None:
            self._apply()


class LimitsCard(_FoldedCard):
    def __init__(self, worker: Worker) -> None:
        numbers = {
            "output_min": Number("lowest", "V", "The output never goes below this"),
            "output_max": Number("highest", "V", "The output never goes above this"),
            "guard": Number("guard", "V", "The output trips when |x| passes this. 0 is no guard"),
        }
        super().__init__("Limits", worker, numbers)

    def show_state(self, state: State) -> None:
        settings = state.settings
        for name, field in self.numbers.items():
            field.follow(getattr(settings, name))
        low, high = (format_quantity(v, "V", 3) for v in (settings.output_min, settings.output_max))
        self.summary.setText(f"±{high}" if low == f"-{high}" else f"{low} to {high}")

    def _request(self, values: dict[str, Any]) -> requests.Request:
        changes = {name: value for name, value in values.items() if self.numbers[name].edited}
        return requests.in_volts(changes, enable=False)


class BathCard(_FoldedCard):
    def __init__(self, worker: Worker) -> None:
        numbers = {
            "damping": Number("damping", "", "Added to 1/Q by velocity feedback", step=0.01),
            "temperature": Number("θ", "", "The temperature to expect, over the natural bath's"),
        }
        super().__init__("Bath", worker, numbers)
        self.heater = QCheckBox("Hold θ by a random force")
        self.heater.setToolTip("Without it, damping cools")
        self.rows.addWidget(self.heater)
        self.heater.clicked.connect(self._switch_heater)
        numbers["temperature"].touched.connect(lambda: self.heater.setChecked(True))
        self._heated = False
        self.answered.connect(lambda: self.heater.setChecked(self._heated))

    def show_state(self, state: State) -> None:
        damping, theta = state.settings.damping, state.temperature
        self._heated = state.heated and state.settings.enabled
        self.heater.setChecked(self._heated)
        self.numbers["damping"].follow(damping)
        self.numbers["temperature"].follow(math.nan if theta is None else theta)
        added = [f"damping {damping:.3g}"] * bool(damping)
        added += [] if theta in (None, 1) else [f"θ = {theta:.3g}"]
        self.summary.setText(", ".join(added) or "the natural one")

    def _switch_heater(self) -> None:
        field = self.numbers["temperature"]
        if self.heater.isChecked() and not field.edited:
            field.editor.setText("1")  # What it showed is what it would be with no force.
        field.edited = True
        self._apply()

    def _request(self, values: dict[str, Any]) -> requests.Request:
        held = self.heater.isChecked()
        return requests.bath(values["damping"], values["temperature"] if held else None)


class EnvironmentCard(_FoldedCard):
    def __init__(self, worker: Worker) -> None:
        own = "Left empty, it is the oscillator's"
        numbers = {
            "coupling": Number("coupling", "", "The ghost's spring over the oscillator's"),
            "ghost_temperature": Number("θ", "", "That of the ghost's own bath"),
            "ghost_f0": OptionalNumber("f0", "Hz", own, step=10),
            "ghost_q": OptionalNumber("Q", "", own, step=1),
            "noise_rms": Number("rms", "σ0", "That of the force"),
            "correlation_time": Number("time", "s", "Its correlation time", step=1e-5),
            "delay_gain": Number("gain", "", "A force of this × x, delayed", step=0.01),
            "delay": Number("delay", "s", "From x to that force", step=1e-5),
        }
        super().__init__("Environment", worker, numbers)
        for first, part in _PARTS.items():
            self.rows.insertWidget(self.rows.indexOf(numbers[first]), label(part, "muted"))
        self._exchange: Exchange | None = None
        self.meter_button = button("Meter", lambda: worker.perform(tasks.exchange()))
        self.meter_button.setToolTip("Measures θ, and the power that each part gives")
        self.save_button = button("Save…", self._save)
        self.save_button.setToolTip("What was metered, with x and v beside the ghost's")
        self.save_button.setEnabled(False)
        self.rows.addLayout(row(self.meter_button, self.save_button))
        worker.produced.connect(self._keep)

    def show_state(self, state: State) -> None:
        now = state.environment
        for name, field in self.numbers.items():
            # A time that was typed ahead of its force is not yet the device's.
            if getattr(now, name) or name not in ("correlation_time", "delay") or not field.known:
                field.follow(getattr(now, name))
        parts = {"ghost": now.coupling, "noise": now.noise_rms, "delay": now.delay_gain}
        self.summary.setText(", ".join(filter(parts.get, parts)) or "none")
        self.meter_button.setEnabled(bool(now))

    def _request(self, values: dict[str, Any]) -> requests.Request:
        for name in ("correlation_time", "delay"):
            self.numbers[name].follow(values[name])
        return requests.environment(values)

    def _keep(self, product: object) -> None:
        if isinstance(product, Exchange):
            self._exchange = product
            self.save_button.setEnabled(True)

    def _save(self) -> None:
        if found := self._exchange:
            save_as(self, self._worker, "the exchange", "exchange.csv", found.to_csv)
