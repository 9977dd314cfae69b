"""A triggered scope, with pause and cursors."""

from contextlib import suppress

import numpy as np
from PySide6.QtWidgets import QCheckBox

from ... import SettingError
from ...support.arrays import Array
from ...support.units import format_quantity
from ..engine import tasks
from ..engine.history import History
from ..engine.state import State
from ..engine.sweeps import BEFORE, Sweep, Sweeper, Trigger
from ..engine.worker import Worker
from .cards import button
from .cursors import Cursors
from .fields import Menu, Number
from .plot import DASHED, Plot, SteadyRange, draw_signal
from .scale import Scale
from .theme import BLUE, INK, ORANGE, FittedLabel
from .view import View

_TRIGGERS = {"now": "No trigger", "rising": "x rises", "falling": "x falls", "switch": "A switch"}
_TRIGGERS["pin"] = "The pin"
_SPANS = (2e-5, 1e-4, 5e-4, 2e-3, 5e-3, 0.02, 0.1, 0.5, 2.0)


class ScopePlot(Plot):
    def __init__(self) -> None:
        super().__init__("Scope")
        self.status = FittedLabel(12, "muted")
        self.header.insertWidget(1, self.status, 100)
        self.key("— x", BLUE)
        self._output_key = self.key("— output", ORANGE)
        self.position, self.output = self.curve(BLUE), self.curve(ORANGE)
        self._cross = self.curve(INK, style=DASHED)
        self._t = self._x = self._output = np.empty(0)
        self.cursors = Cursors(self, self._at_cursors)
        self.view.sigXRangeChanged.connect(self._draw_in_sight)
        self.sweep: Sweep | None = None
        self._unit = "V"
        self.reset()

    def reset(self) -> None:
        self._range = SteadyRange()

    def draw(self, sweep: Sweep, unit: str) -> None:
        recording, trigger, scale = sweep.recording, sweep.trigger, Scale.of(sweep.state, unit)
        self.sweep, self.state, self._unit = sweep, sweep.state, scale.unit
        self._t = t = 1e3 * (recording.t - sweep.zero)
        self._x, self._output = scale.position(recording.x), recording.output * scale.per_output
        self.columns = {"t (ms)": t, **scale.signal_columns(self._x, self._output)}
        both = np.append(self._x, self._output)
        low, high = self._range.around(both.min(), both.max())
        start, stop = 1e3 * trigger.seconds * np.array([-BEFORE, 1 - BEFORE])
        level = scale.position(trigger.level)
        lines = {"now": 0, "rising": 4, "falling": 4}.get(trigger.kind, 2)
        self._cross.setData(
            np.array([0, 0, start, stop])[:lines],
            np.array([low, high, level, level])[:lines],
            connect="pairs",
        )
        self.view.setRange(xRange=(start, stop), yRange=(low, high), padding=0)
        self._output_key.setText(f"— {scale.output_name}")
        self.name_axes(left=f"x ({scale.unit})", bottom="time (ms)")
        self._draw_in_sight()
        self.cursors.read()

    def _draw_in_sight(self) -> None:
        """Only what is in sight is thinned, so that zooming in shows every sample."""
        first, last = np.searchsorted(self._t, self.in_sight)
        part = slice(max(first - 1, 0), last + 1)
        if self.sweep is not None:
            index = self.sweep.recording.index[part]
            for curve, values in ((self.position, self._x), (self.output, self._output)):
                draw_signal(curve, index, self._t[part], values[part])

    def _at_cursors(self, times: Array) -> str:
        if not len(self._t):
            return ""
        a, b = times
        xa, xb = np.interp(times, self._t, self._x, left=np.nan, right=np.nan)

        def time(ms: float) -> str:
            return format_quantity(ms / 1e3, "s")

        def length(x: float) -> str:
            if np.isnan(x):
                return "no sample"
            return format_quantity(x, "V") if self._unit == "V" else f"{x:.3f} {self._unit}"

        rate = f"  ({format_quantity(1e3 / abs(b - a), 'Hz')})" if a != b else ""
        return (
            f"A: {time(a)}, {length(xa)}      B: {time(b)}, {length(xb)}      "
            f"B − A: {time(b - a)}{rate}, {length(xb - xa)}"
        )


class ScopeView(View):
    def __init__(self, worker: Worker, history: History) -> None:
        super().__init__("Scope")
        self._worker, self._history = worker, history
        self.kind = Menu(_TRIGGERS, "rising")
        self.kind.setMinimumContentsLength(8)
        self.level = Number("at", "V", "The level that x must pass").in_a_row(76)
        self.level.follow(0.0)
        self.span = Menu({span: format_quantity(span, "s") for span in _SPANS}, 0.005)
        self.pause_button = button("Pause", self._arm)
        self.pause_button.setCheckable(True)
        self.pause_button.setToolTip("Hold this sweep. The wheel then zooms, and a drag pans")
        self.single_button = button("Single", self._single)
        self.single_button.setToolTip("Wait for the next trigger, and then pause")
        self.burst_button = button("Burst", self._burst)
        self.burst_button.setToolTip("One sweep from the device's memory, at up to the ADC's rate")
        self.starters.append(self.burst_button)
        self.cursors = QCheckBox("Cursors")
        self.plot = ScopePlot()
        self.add_controls(
            *(self.kind, self.level, self.span, None),
            *(self.cursors, self.burst_button, self.single_button, self.pause_button),
        )
        self.body.addWidget(self.plot, 1)
        self._level = 0.0
        self._arm()
        for change in (self.kind.activated, self.span.activated):
            change.connect(self._change_trigger)
        self.level.entered.connect(self._enter_level)
        self.cursors.toggled.connect(self.plot.cursors.show)

    def show_state(self, state: State, unit: str) -> None:
        before = self.scale
        super().show_state(state, unit)
        self.plot.reset()
        if self.scale.unit != before.unit:
            self.level.unit = self.scale.unit
            self._level = self._level and self.scale.position(before.volts(self._level))
            self.level.follow(self._level)
            self.level.revert()
            if self.plot.sweep is not None:
                self.plot.draw(self.plot.sweep, unit)
        if self._sweeper is not None:
            self._change_trigger()

    def draw_frame(self) -> None:
        if self._sweeper is None:
            return
        if sweep := self._sweeper.next(first=self._once):
            self._draw(sweep)
            if self._once:
                self._pause()
        elif self._sweeper.obstacle:
            self.plot.status.setText(self._sweeper.obstacle)

    def show_product(self, product: object) -> None:
        if isinstance(product, Sweep):
            self.plot.reset()
            self._draw(product)
            self._pause()

    def _draw(self, sweep: Sweep) -> None:
        self.plot.draw(sweep, self.scale.unit)
        rate = format_quantity(sweep.recording.rate, "S/s", 3)
        faults = "".join(f", {f.replace('_', ' ')}" for f in sorted(sweep.recording.flags))
        self.plot.status.setText(f"{sweep.taken:%H:%M:%S}, at {rate}{faults}")

    def _trigger(self) -> Trigger:
        level = self.scale.volts(self._level)
        return Trigger(self.kind.currentData(), level, self.span.currentData())

    def _arm(self, *, once: bool = False) -> None:
        paused, self._once = self.pause_button.isChecked(), once
        self._sweeper = None if paused else Sweeper(self._history, self._trigger())
        self.plot.view.setMouseEnabled(paused, False)
        self.level.setEnabled(self.kind.currentData() in ("rising", "falling"))
        if not paused:
            self.plot.status.setText("waiting for a trigger")
        elif self.plot.sweep is not None:
            self._draw(self.plot.sweep)

    def _pause(self) -> None:
        self.pause_button.setChecked(True)
        self._arm()

    def _single(self) -> None:
        self.pause_button.setChecked(False)
        self._arm(once=True)

    def _burst(self) -> None:
        if self.state is not None:
            self._worker.perform(tasks.burst(self._trigger(), self.state))

    def _change_trigger(self) -> None:
        self._arm(once=self._once)

    def _enter_level(self) -> None:
        with suppress(SettingError):
            self._level = self.level.accept()
            self._change_trigger()
