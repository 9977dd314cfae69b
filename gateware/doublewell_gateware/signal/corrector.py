"""Gives the observer and the stream what an ideal bench would: x itself, and the force."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.corrections import (
    CORRECTIONS,
    DETECTOR_CUBE,
    DETECTOR_SQUARE,
    EQUALISER_DEPTH,
    EQUALISER_RATE,
    INPUT_LATENCY,
)
from doublewell.contract.formats import CENTERED, OPERAND, SAMPLE, Fixed

from ..arithmetic import Carry, delayed, history, overflows, registered, rescale, saturate, shape
from ..gating import gated
from ..ports import settings
from .straightener import SHORTFALL

_SQUARE = Fixed(18, 15, signed=True)
_SQUARE_DROPPED = 2 * CENTERED.fraction - _SQUARE.fraction
_CARRIED_BITS = 10
"""Below a step of x. At Q = 100,000, an error of 0.016 steps at 1 σ0 = 50 mV moves θ by 5 %."""
_EQUALISED_AGE = 2
"""Cycles from `centered` to the sum that gives y."""
_SHORTFALL_AGE = 1
"""Cycles by which `shortfall` follows its word."""


class Corrector(wiring.Component):
    """Undoes the input stage and the detector's curvature, and finds the force of a DAC word.

    With s the held sample, on every cycle:

        d[n] = s[n] − l[n],  l[n + 1] = l[n] + rate × d[n − 2]
        y = centered − depth × d
        x = y + y² × (square + cube × y)

    The force is the word less its shortfall.
    Near the wells a correction may be under one step, where rounding would make it a staircase.
    So what is dropped from y, x and the force is carried to the next sample or word.

    Members
    -------
    held, centered : In, the latest SAMPLE, and that less the input offset
    sampled : In, high on the first cycle of each sample in those
    word, taken : In, the DAC's payload and its strobe; shortfall : In, from `OutputStage`
    x, force : Out, CENTERED and SAMPLE. A register more makes them INPUT_LATENCY cycles later
        than `centered`, and than a register that holds the last word taken.
    signals, modes : Out, high while `correct_signals` and `correct_modes` are in force
    ready : Out, high once `x` and `force` are valid
    saturated : Out, high when a value was held on its rail
    """

    held: Signal
    centered: Signal
    sampled: Signal
    word: Signal
    taken: Signal
    shortfall: Signal
    x: Signal
    force: Signal
    signals: Signal
    modes: Signal
    ready: Signal
    saturated: Signal
    observer_enable: Signal
    correct_signals: Signal
    correct_modes: Signal
    equaliser_rate: Signal
    equaliser_depth: Signal
    detector_square: Signal
    detector_cube: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("observer_enable")
            | settings(*(name for name in CORRECTIONS if name != "actuator_curvature"))
            | {
                "held": In(shape(SAMPLE)),
                "centered": In(shape(CENTERED)),
                "sampled": In(1),
                "word": In(shape(SAMPLE)),
                "taken": In(1),
                "shortfall": In(shape(SHORTFALL)),
                "x": Out(shape(CENTERED)),
                "force": Out(shape(SAMPLE)),
            }
            | dict.fromkeys(("signals", "modes", "ready", "saturated"), Out(1))
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        running = history(top, self.signals, 2 * INPUT_LATENCY, "running")
        top.d.sync += [
            self.signals.eq(self.observer_enable & self.correct_signals),
            self.modes.eq(self.observer_enable & self.correct_modes),
            self.ready.eq(running.all()),
        ]
        m = gated(top, self.signals, platform)

        # Of the values that a held sample gives, the observer takes only the first.
        sampled = history(m, self.sampled, INPUT_LATENCY - 1, "sampled")
        y, y_saturated = self._equalised(m, sampled[_EQUALISED_AGE], started=running[1:4].all())
        x, x_saturated = self._unbent(m, y, sampled[-1])
        force, force_saturated = self._force(m)
        top.d.comb += [self.x.eq(x), self.force.eq(force)]
        faults = registered(m, y_saturated | x_saturated | force_saturated, "faults")
        top.d.comb += self.saturated.eq(self.ready & faults)
        return top

    def _equalised(self, m: Module, taken: Value, *, started: Value) -> tuple[Signal, Value]:
        fraction = SAMPLE.fraction + EQUALISER_RATE.fraction
        # The filter's response sums to less than 3 in size, at any rate.
        low = Signal(signed(fraction + 3))
        d = registered(m, self.held - rescale(low, fraction, SAMPLE.fraction), "d", shape(OPERAND))
        d.attrs["keep"] = 1  # Or Yosys moves the subtraction into one of d's two multipliers.
        step = registered(m, d * self.equaliser_rate, "step")
        start = rescale(self.held, SAMPLE.fraction, fraction)
        m.d.sync += low.eq(Mux(started, low + step, start))
        boost = registered(m, d * self.equaliser_depth, "boost")
        fine = rescale(boost, EQUALISER_DEPTH.fraction, _CARRIED_BITS)
        centered = delayed(m, self.centered, _EQUALISED_AGE, "centered")
        carry = Carry(_CARRIED_BITS, "y")
        y = carry.rounded(m, carry.extended(centered) - fine, taken)
        return registered(m, saturate(y, CENTERED.width), "y"), overflows(y, CENTERED.width)

    def _unbent(self, m: Module, y: Value, taken: Value) -> tuple[Value, Value]:
        exact = registered(m, y * y, "exact_square") + (1 << _SQUARE_DROPPED - 1)
        square = registered(
            m, saturate(exact.shift_right(_SQUARE_DROPPED), _SQUARE.width), "square"
        )
        rising = registered(m, y * self.detector_cube, "rising")
        factor = self.detector_square + rescale(
            rising, CENTERED.fraction + DETECTOR_CUBE.fraction, DETECTOR_SQUARE.fraction
        )
        held_factor = registered(m, saturate(factor, OPERAND.width), "factor")
        bend = registered(m, square * held_factor, "bend")
        fine = rescale(
            bend, _SQUARE.fraction + DETECTOR_SQUARE.fraction, CENTERED.fraction + _CARRIED_BITS
        )
        carry = Carry(_CARRIED_BITS, "x")
        x = carry.rounded(m, carry.extended(delayed(m, y, 3, "y")) + fine, taken)
        faults = overflows(factor, OPERAND.width) | overflows(x, CENTERED.width)
        return saturate(x, CENTERED.width), faults

    def _force(self, m: Module) -> tuple[Value, Value]:
        word = delayed(m, self.word, _SHORTFALL_AGE, "word")
        fine = rescale(word, SAMPLE.fraction, SHORTFALL.fraction) - self.shortfall
        dropped = Signal(SHORTFALL.fraction - SAMPLE.fraction)
        total = registered(m, fine, "fine_force") + dropped
        force = Signal(signed(len(total) - len(dropped)), name="taken_force")
        with m.If(delayed(m, self.taken, _SHORTFALL_AGE + 1, "taken")):
            m.d.sync += [force.eq(total[len(dropped) :]), dropped.eq(total)]
        late = delayed(m, saturate(force, SAMPLE.width), INPUT_LATENCY - _SHORTFALL_AGE - 2, "late")
        return late, overflows(force, SAMPLE.width)
