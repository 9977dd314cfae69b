"""The equations of motion."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import (
    GAUSSIAN,
    MODEL_FORCE,
    MODEL_GAIN,
    MODEL_STATE,
    OPERAND,
    POSITION,
)
from doublewell.contract.timing import MODEL_STRIDE

from ..arithmetic import Integrator, registered, rescale, saturate, shape
from ..gating import gated
from ..ports import settings
from ..scaler import Scaler

_TERM_BITS = Scaler.term_bits(MODEL_GAIN, MODEL_STATE.fraction)


def _scaler(*weights: str | None) -> Scaler:
    """With one of the model's weights for each phase."""
    names = [name and f"model_{name}" for name in weights]
    return Scaler(names, gain=MODEL_GAIN, fraction=MODEL_STATE.fraction)


def _lands(m: Module, phase: Value, slots: tuple[int, ...], name: str) -> Signal:
    """High when the term of one of these slots is ready."""
    early = [(slot + Scaler.LATENCY - 1) % MODEL_STRIDE for slot in slots]
    return registered(m, phase.matches(*early), name)


def _load(state: Integrator, operand: Value) -> Value:
    return rescale(operand, OPERAND.fraction, MODEL_STATE.fraction) + state.zero


class FirstMode(wiring.Component):
    """A damped oscillator in a bath, integrated so that its pipeline adds no damping.

    The actuator's force acts on every cycle. The spring acts as a kick every MODEL_STRIDE cycles,
    which is symplectic. Its kick lands five cycles late, so x is moved on by the five cycles of
    travel that it missed: first by eleven, then back by six, which also puts the mean time of
    the passing error at zero. From then on the state is exactly that of a kick on time.

    Members
    -------
    force : In, MODEL_FORCE. It counts as acting on the x of FORCE_LATENCY cycles later.
    thermal : In, GAUSSIAN
    x : Out, POSITION; v : Out, OPERAND
    """

    FORCE_LATENCY = 5

    phase: Signal
    restart: Signal
    force: Signal
    thermal: Signal
    x: Signal
    v: Signal
    saturated: Signal
    model_start_x: Signal
    model_start_v: Signal
    model_shift: Signal

    def __init__(self) -> None:
        self.scalers = (
            _scaler("force"),
            _scaler("spring", "catch_up", "fall_back", None, "drag", "thermal"),
        )
        super().__init__(
            settings("model_start_x", "model_start_v", "model_shift")
            | {"phase": In(range(MODEL_STRIDE)), "restart": In(1)}
            | {"force": In(shape(MODEL_FORCE)), "thermal": In(shape(GAUSSIAN))}
            | {"x": Out(shape(POSITION)), "v": Out(shape(OPERAND)), "saturated": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        actuator, shared = m.submodules.actuator, m.submodules.shared = self.scalers
        m.d.comb += actuator.operand.eq(self.force)
        v = Integrator(MODEL_STATE, _TERM_BITS + 1, "v")
        x = Integrator(MODEL_STATE, len(v.stored) + 1, "x")

        kicked_at = Signal(shape(OPERAND))
        with m.If(self.phase == 0):
            m.d.sync += kicked_at.eq(x.operand)
        shared.issue(
            m, self.phase, [x.operand, kicked_at, kicked_at, None, v.operand, self.thermal]
        )
        term = shared.term
        moves_x = _lands(m, self.phase, (1, 2), "moves_x")
        v.add(m, actuator.term + Mux(moves_x, 0, term))
        step = registered(m, v.stored >> self.model_shift, "step")
        x.add(m, step + Mux(moves_x, term, 0))

        with m.If(self.restart):
            m.d.sync += [
                x.stored.eq(_load(x, self.model_start_x)),
                v.stored.eq(_load(v, self.model_start_v)),
            ]
        fine = rescale(x.stored, MODEL_STATE.fraction, POSITION.fraction)
        m.d.comb += [self.x.eq(saturate(fine, POSITION.width)), self.v.eq(v.operand)]
        m.d.sync += self.saturated.eq(x.saturated | v.saturated)
        return m


class HigherMode(wiring.Component):
    """A second oscillator that only the bath drives. It moves once a stride.

    Members
    -------
    thermal : In, GAUSSIAN, read in another phase than the first mode's
    x : Out, OPERAND; 0 while its spring is
    """

    phase: Signal
    thermal: Signal
    x: Signal
    model_mode_spring: Signal

    def __init__(self) -> None:
        idle = [None] * 3
        self.scalers = (_scaler("mode_spring", *idle, "mode_advance", "mode_drag", "mode_thermal"),)
        super().__init__(
            settings("model_mode_spring")
            | {"phase": In(range(MODEL_STRIDE)), "thermal": In(shape(GAUSSIAN))}
            | {"x": Out(shape(OPERAND))}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        present = self.model_mode_spring.any()
        m = gated(top, present | self.x.any(), platform)
        x, v = (Integrator(MODEL_STATE, _TERM_BITS, name) for name in "xv")
        m.submodules.shared = shared = self.scalers[0]
        velocity, term = v.operand, shared.term
        shared.issue(m, self.phase, [x.operand, None, None, None, velocity, velocity, self.thermal])
        moves_x = _lands(m, self.phase, (4,), "moves_x")
        x.add(m, term, moves_x)
        v.add(m, term, ~moves_x)
        m.d.sync += self.x.eq(Mux(present, x.operand, 0))
        return top
