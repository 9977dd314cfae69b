"""The observer: estimates position and velocity, and predicts them past the loop's delay."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.corrections import (
    DRIVE_SLOTS,
    MODE_GAIN,
    MODE_STATE,
    SECOND_MODE_LANE,
)
from doublewell.contract.formats import (
    CENTERED,
    OBSERVER_GAIN,
    OBSERVER_STATE,
    OPERAND,
    POSITION,
    SAMPLE,
)
from doublewell.contract.registers import OBSERVER_SCHEDULE
from doublewell.contract.timing import OBSERVER_BLOCK, OBSERVER_HISTORY

from ..arithmetic import (
    Integrator,
    history,
    overflows,
    registered,
    rescale,
    saturate,
    shape,
)
from ..gating import idling
from ..ports import settings
from ..scaler import Scaler

_SUM_BITS = (OBSERVER_BLOCK - 1).bit_length()
_FRACTION = OBSERVER_STATE.fraction

# Phases count cycles from the one on which a block's sums are ready. A term is issued in its
# slot's phase. Those on the old states are issued once the snapshot is taken: slots 7 and 0
# are phases 7 and 8.
_SNAPSHOT = 6
_VELOCITY_READY = 9
_LAST_PHASE = OBSERVER_BLOCK + Scaler.LATENCY

Lane = Sequence[tuple[str, str] | None]
_LANES: list[Lane] = [
    [DRIVE_SLOTS.get(slot, term) if ("n", "n") in lane else term for slot, term in enumerate(lane)]
    for lane in OBSERVER_SCHEDULE
]


def _weights(lane: Lane) -> list[str | None]:
    return [term and "_".join(("observer", *term)) for term in lane]


class Observer(wiring.Component):
    """A linear filter with host-given weights, updated once per block of samples.

    With y and a0 the block's mean sample and mean applied output, u0 the a0 of `observer_delay`
    blocks ago, and e = y − x − m, each state (x, v for the oscillator; m, n for one higher mode)
    grows by its row of OBSERVER_SCHEDULE. The rows p (added to x), w, slope and damping are
    outputs. a1, u1 and u2 are a0, u0 and the u0 before it, issued late in a block so that they
    count in the next. Four multipliers are shared over eight cycles, so no term is in flight
    when the states are read, and the filter is an exact discrete-time one at any clock.

    With `driven_modes`, the force drives n too, and a fifth multiplier runs a second higher mode
    (m2, n2), which is also taken from e.

    Members
    -------
    strobe : In, with each new `sample` (CENTERED) and `applied` (SAMPLE). A block must last
        eight cycles or more.
    prediction : Out, POSITION: p, 8 cycles after a block's last strobe, then plus the slope 8
        cycles after each other strobe
    exact_means : In, if high, what rounding drops from y and a0 is carried to the next block.
        A correction of under a step would else be lost among a converter's coarser steps.
    estimate, velocity : Out, OPERAND, the states x and v
    innovation, force, output : Out, OPERAND, e, u0 and a0. They belong with `estimate` while
        `updated` is high, which it is for one cycle in each block, and for five cycles more.
    predicted_velocity, damping : Out, OPERAND, the rows w and damping
    saturated : Out, high when a value was held on its rail
    """

    strobe: Signal
    sample: Signal
    applied: Signal
    exact_means: Signal
    driven_modes: Signal
    prediction: Signal
    estimate: Signal
    innovation: Signal
    force: Signal
    output: Signal
    updated: Signal
    velocity: Signal
    predicted_velocity: Signal
    damping: Signal
    saturated: Signal
    observer_enable: Signal
    observer_block: Signal
    observer_delay: Signal

    def __init__(self) -> None:
        self.scalers = [
            *(Scaler(_weights(lane), gain=OBSERVER_GAIN, fraction=_FRACTION) for lane in _LANES),
            Scaler(_weights(SECOND_MODE_LANE), gain=MODE_GAIN, fraction=MODE_STATE.fraction),
        ]
        super().__init__(
            settings("observer_enable", "observer_block", "observer_delay")
            | {
                "strobe": In(1),
                "sample": In(shape(CENTERED)),
                "applied": In(shape(SAMPLE)),
                "exact_means": In(1),
                "driven_modes": In(1),
                "prediction": Out(shape(POSITION)),
                "estimate": Out(shape(OPERAND)),
                "innovation": Out(shape(OPERAND)),
                "force": Out(shape(OPERAND)),
                "output": Out(shape(OPERAND)),
                "updated": Out(1),
                "velocity": Out(shape(OPERAND)),
                "predicted_velocity": Out(shape(OPERAND)),
                "damping": Out(shape(OPERAND)),
                "saturated": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        was_enabled = registered(top, self.observer_enable, "was_enabled")
        m = idling(top, self.observer_enable | was_enabled, platform)

        count = Signal(_SUM_BITS)
        last = (count | (-1 << self.observer_block)[:_SUM_BITS]).all()
        with m.If(self.strobe):
            m.d.sync += count.eq(Mux(last, 0, count + 1))
        complete = self.strobe & last
        phases = Signal(_LAST_PHASE + 1)
        m.d.sync += phases.eq(Cat(complete, phases))
        slot = Signal(_SUM_BITS)
        m.d.sync += slot.eq(Mux(complete, 0, slot + 1))

        y = self._block_sum(m, self.sample, last, "y")
        a0 = self._block_sum(m, self.applied, last, "a").shift_right(_SUM_BITS)

        scalers = self.scalers[:-1]
        states = {n: Integrator(OBSERVER_STATE, len(scalers[0].term), n) for n in "xvmnpw"}
        old = {name: Signal(shape(OPERAND), name=f"old_{name}") for name in "xvmn"}
        old_m2 = Signal(shape(OPERAND))
        expected = registered(m, old["x"] + old["m"] + old_m2, "expected")
        e = registered(m, y.shift_right(_SUM_BITS) - expected, "e")
        u0, u2 = self._delayed_output(m, a0, phases)
        operands = old | {"e": saturate(e, OPERAND.width), "w": self.predicted_velocity}
        operands |= {"a0": a0, "a1": a0, "u0": u0, "u1": u0, "u2": u2}

        lands: dict[str, Value] = {}
        terms: dict[str, Value] = {}
        for number, (scaler, lane) in enumerate(zip(scalers, _LANES, strict=True)):
            m.submodules[f"scaler_{number}"] = scaler
            own = self._issue(m, scaler, lane, operands, slot, phases)
            lands |= own
            terms |= dict.fromkeys(own, scaler.term)
        second = idling(
            top, self.driven_modes | registered(top, self.driven_modes, "was"), platform
        )
        second_saturated = self._second_mode(second, operands | {"m2": old_m2}, slot, phases)
        for name, state in states.items():
            state.add(m, terms[name], lands[name])

        x, p, w = states["x"], states["p"], states["w"]
        with m.If(phases[_SNAPSHOT]):
            m.d.sync += [old[name].eq(states[name].operand) for name in old]
            m.d.sync += p.stored.eq(x.stored - x.zero)
        with m.If(phases[_VELOCITY_READY]):
            m.d.sync += [self.predicted_velocity.eq(w.operand), w.stored.eq(w.zero)]
        damping = rescale(terms["damping"], _FRACTION, OPERAND.fraction)
        with m.If(lands["damping"]):
            m.d.sync += self.damping.eq(saturate(damping, OPERAND.width))

        slope = Signal(terms["slope"].shape())
        with m.If(lands["slope"]):
            m.d.sync += slope.eq(terms["slope"])
        line = Integrator(OBSERVER_STATE, len(slope), "line")
        line.add(m, slope, history(m, self.strobe, _SNAPSHOT + 1, "strobes")[-1])
        with m.If(phases[_SNAPSHOT]):
            m.d.sync += line.stored.eq(p.stored)
        fine = rescale(line.stored, _FRACTION, POSITION.fraction)
        top.d.comb += [
            self.prediction.eq(saturate(fine, POSITION.width)),
            self.estimate.eq(old["x"]),
            self.velocity.eq(old["v"]),
            self.innovation.eq(operands["e"]),
            self.force.eq(u0),
            self.output.eq(a0),
            self.updated.eq(phases[1]),
        ]

        faults = [state.saturated for state in (*states.values(), line)]
        faults += [
            second_saturated,
            overflows(e, OPERAND.width),
            lands["damping"] & overflows(damping, OPERAND.width),
        ]
        m.d.sync += self.saturated.eq(reduce(or_, faults))

        with m.If(~self.observer_enable):
            m.d.sync += [state.stored.eq(state.zero) for state in (*states.values(), line)]
            cleared = (*old.values(), slope, self.predicted_velocity, self.damping, self.saturated)
            # With these, no term of the old run is left to land in the next.
            pending = (*lands.values(), phases, count, u0)
            m.d.sync += [signal.eq(0) for signal in (*cleared, *pending)]
        return top

    def _issue(
        self,
        m: Module,
        scaler: Scaler,
        lane: Lane,
        operands: Mapping[str, Value],
        slot: Value,
        phases: Value,
    ) -> dict[str, Signal]:
        """Feed a multiplier its terms. For each of its rows, when `scaler.term` is to be added."""
        lands: dict[str, Value] = {}
        scaler.issue(m, slot, [None if term is None else operands[term[1]] for term in lane])
        for index, term in enumerate(lane):
            if term is None:
                continue
            row, landing = term[0], phases[(index or OBSERVER_BLOCK) + Scaler.LATENCY - 1]
            if term in DRIVE_SLOTS.values():
                landing &= self.driven_modes
            lands[row] = lands[row] | landing if row in lands else landing
        return {row: registered(m, when, f"lands_{row}") for row, when in lands.items()}

    def _second_mode(
        self, m: Module, operands: Mapping[str, Value], slot: Value, phases: Value
    ) -> Value:
        """Keeps the operand m2. Returns whether a state is saturated."""
        m.submodules.scaler = scaler = self.scalers[-1]
        old = {"m2": operands["m2"], "n2": Signal(shape(OPERAND), name="old_n2")}
        lands = self._issue(m, scaler, SECOND_MODE_LANE, {**operands, **old}, slot, phases)
        states = {name: Integrator(MODE_STATE, len(scaler.term), name) for name in old}
        # One multiplier cannot land five terms in time. n2 can wait a cycle: e does not need it.
        for lateness, (name, state) in enumerate(states.items()):
            state.add(m, scaler.term, lands[name])
            with m.If(phases[_SNAPSHOT + lateness]):
                m.d.sync += old[name].eq(state.operand)
            with m.If(~self.driven_modes):
                m.d.sync += [state.stored.eq(state.zero), old[name].eq(0), lands[name].eq(0)]
        return states["m2"].saturated | states["n2"].saturated

    def _block_sum(self, m: Module, value: Value, last: Value, name: str) -> Signal:
        """Eight times the block's mean, plus a half so that dropping three bits rounds.

        With `exact_means`, the bits that were dropped from the last block stand in for the half.
        """
        half = OBSERVER_BLOCK // 2
        width = len(value) + _SUM_BITS
        running = Signal(signed(width), init=half, name=f"{name}_running")
        total = Signal(signed(width), name=f"{name}_total")
        grown = running + (value << ~self.observer_block)
        with m.If(self.strobe):
            first = Mux(self.exact_means, grown[:_SUM_BITS], half)
            m.d.sync += running.eq(Mux(last, first, grown))
            with m.If(last):
                m.d.sync += total.eq(grown)
        with m.If(~self.observer_enable):
            m.d.sync += running.eq(half)
        return total

    def _delayed_output(self, m: Module, a0: Value, phases: Value) -> tuple[Signal, Signal]:
        """u0 and the one before it, both from phase 1 on."""
        memory: Memory = Memory(shape=shape(SAMPLE), depth=OBSERVER_HISTORY, init=[])
        m.submodules.history = memory
        write, read = memory.write_port(), memory.read_port()
        newest = Signal(range(OBSERVER_HISTORY))
        oldest = registered(m, newest - self.observer_delay, "oldest", newest.shape())
        fetched = registered(m, read.data, "fetched")
        m.d.comb += [
            write.addr.eq(newest),
            write.data.eq(a0),
            write.en.eq(phases[0]),
            read.addr.eq(oldest),
        ]
        u0, previous = Signal(shape(SAMPLE)), Signal(shape(SAMPLE))
        with m.If(phases[0]):
            m.d.sync += [
                newest.eq(newest + 1),
                u0.eq(Mux(self.observer_delay.any(), fetched, a0)),
                previous.eq(u0),
            ]
        return u0, previous
