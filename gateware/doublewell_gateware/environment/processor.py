"""Runs the environment's program."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.environment import (
    CYCLE_BITS,
    DEVIATE_TERMS,
    ENVIRONMENT_PROGRAM,
    ENVIRONMENT_STEP,
    RING_PLACE,
    STATE,
    STATES,
    STEPS,
    WEIGHT,
    Input,
    Result,
    Start,
    Store,
)
from doublewell.contract.formats import MANTISSA, OPERAND, SAMPLE, WORD

from ..arithmetic import (
    XORSHIFT_SEED,
    delayed,
    field,
    history,
    overflows,
    registered,
    saturate,
    shape,
    xorshift,
)
from ..gating import idling
from ..ports import WRITES, readings, settings
from ..scaler import Scaler

STORES = wiring.Signature(
    {"valid": Out(1), "target": Out(range(STATES)), "value": Out(shape(STATE)), "opening": Out(1)}
)
"""What goes into the states. `opening` is high on the cycle before step 0's would."""
OBSERVED = {
    Input.X: "estimate",
    Input.V: "velocity",
    Input.INNOVATION: "innovation",
    Input.FORCE: "force",
    Input.OUTPUT: "output",
}
"""The observer's ports."""

# Cycles from a window's last block until the program's first step has reached each stage.
_DECODED, _ADDRESSED, _LOOKED_UP, _READ, _SCALED, _ADDED, _STORED = 3, 4, 5, 6, 9, 10, 11
_TERM_BITS = Scaler.term_bits(WEIGHT, STATE.fraction)
_DRAIN = 2 * _STORED


def _factor(state: Value) -> Value:
    return state[-OPERAND.width :].as_signed()


class Processor(wiring.Component):
    """Runs the program of `doublewell.contract.environment`, one step a cycle, once a window.

    Members
    -------
    updated : In, once a block. The inputs of OBSERVED, OPERANDs, must hold for four cycles more.
    coupling, warmth : In, SAMPLE, for COUPLING and GHOST_NOISE
    trigger, cycle : In, the sequencer's
    abort : In, ends it, unless `environment_action` is high too
    push : Out, in steps of the DAC, 12 cycles after `updated` if step 0 emits; 0 unless it runs
    stores : Out, STORES
    saturated : Out, high when a total was held on its rail
    """

    writes: Any
    stores: Any
    updated: Signal
    innovation: Signal
    coupling: Signal
    warmth: Signal
    trigger: Signal
    cycle: Signal
    abort: Signal
    push: Signal
    saturated: Signal
    observer_enable: Signal
    environment_action: Signal
    environment_bank: Signal
    environment_last_block: Signal
    environment_on: Signal

    def __init__(self, *, dac_bits: int) -> None:
        self._under_a_step = STATE.fraction - (dac_bits - 1)
        super().__init__(
            settings("observer_enable", "environment_action")
            | settings("environment_bank", "environment_last_block")
            | readings("environment_on")
            | dict.fromkeys(OBSERVED.values(), In(shape(OPERAND)))
            | dict.fromkeys(("coupling", "warmth"), In(shape(SAMPLE)))
            | dict.fromkeys(("updated", "trigger", "abort"), In(1))
            | {"cycle": In(CYCLE_BITS), "writes": In(WRITES), "stores": Out(STORES)}
            | {"push": Out(signed(STATE.width - self._under_a_step)), "saturated": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        top, on = Module(), self.environment_on
        top.d.sync += on.eq(self.observer_enable & (self.environment_action | on & ~self.abort))
        m = idling(top, history(top, on, _DRAIN, "was_on").any(), platform)

        block = Signal.like(self.environment_last_block)
        last = registered(m, on & (block >= self.environment_last_block), "last")
        with m.If(self.updated | ~on):
            m.d.sync += block.eq(Mux(last | ~on, 0, block + 1))
        starts = history(m, self.updated & last, _STORED - 1, "starts")

        step = self._fetch(top, m, starts[0])
        steps = {_DECODED: step}
        for stage in range(_DECODED + 1, _STORED + 1):
            steps[stage] = registered(m, steps[stage - 1], f"step_{stage}")

        def part(name: str, stage: int) -> Value:
            return field(ENVIRONMENT_STEP, name, steps[stage])

        states: Memory = Memory(shape=shape(STATE), depth=STATES, init=[])
        ring: Memory = Memory(shape=shape(OPERAND), depth=1 << RING_PLACE.width, init=[])
        m.submodules.states, m.submodules.ring = states, ring

        def state_at(number: Value) -> Value:
            port = states.read_port(domain="comb")
            m.d.comb += port.addr.eq(number)
            return port.data

        turn = Signal(RING_PLACE.width)
        with m.If(starts[_DECODED - 1]):
            m.d.sync += turn.eq(turn - 1)
        recall = ring.read_port()
        m.d.sync += recall.addr.eq(part("place", _DECODED) + turn)
        kept_at = registered(m, part("ring_place", _DECODED) + turn, "kept_at", turn.shape())

        inputs = Array(self._inputs(m, starts[_ADDRESSED]))
        chosen = inputs[part("place", _LOOKED_UP)[: max(Input).bit_length()]]
        sources = {
            Store.STATE: _factor(state_at(part("place", _READ))),
            Store.RING: registered(m, recall.data, "recalled"),
            Store.INPUT: registered(m, chosen, "input", shape(OPERAND)),
        }
        first = registered(m, Array(sources.values())[part("store", _READ)], "first")
        mantissa = part("weight", _READ)[: MANTISSA.width].as_signed()
        paired = _factor(state_at(mantissa))
        second = registered(m, Mux(part("paired", _READ), paired, mantissa), "second")
        product = registered(m, first * second, "product")
        shift = part("weight", _SCALED - 1)[MANTISSA.width :]
        term = registered(m, product.shift_left(_TERM_BITS - len(product)) >> shift, "term")

        keeps = part("start", _SCALED - 1) == Start.TARGET
        base = registered(m, Mux(keeps, state_at(part("target", _SCALED - 1)), 0), "base")
        goes_on = registered(m, part("start", _SCALED - 1) == Start.TOTAL, "goes_on")
        total = Signal(signed(_TERM_BITS + (STEPS - 1).bit_length()))
        m.d.sync += total.eq(Mux(goes_on, total, base) + term)

        counts = part("result", _ADDED) == Result.COUNT
        wrapped = total[: STATE.width].as_signed()
        value = registered(m, Mux(counts, wrapped, saturate(total, STATE.width)), "value")
        limited = part("result", _ADDED).matches(Result.STORE, Result.EMIT)
        m.d.sync += self.saturated.eq(limited & overflows(total, STATE.width))

        emits, stores = part("result", _STORED) == Result.EMIT, self.stores
        with m.If(emits | ~on):
            m.d.sync += self.push.eq(Mux(on, value.shift_right(self._under_a_step), 0))
        store, keep = states.write_port(), ring.write_port()
        m.d.comb += [
            stores.valid.eq(part("result", _STORED).any()),
            stores.target.eq(part("target", _STORED)),
            stores.value.eq(Mux(emits, value[: self._under_a_step], value)),
            stores.opening.eq(starts[-1]),
            store.en.eq(stores.valid),
            store.addr.eq(stores.target),
            store.data.eq(stores.value),
            keep.en.eq(stores.valid & part("to_ring", _STORED)),
            keep.addr.eq(delayed(m, kept_at, _STORED - _ADDRESSED, "kept_at")),
            keep.data.eq(_factor(value)),
        ]
        return top

    def _fetch(self, top: Module, m: Module, start: Value) -> Signal:
        """Each step in turn, from three cycles after `start`; then none that has a result."""
        writes, region = self.writes, ENVIRONMENT_PROGRAM
        program: Memory = Memory(
            shape=ENVIRONMENT_STEP.width, depth=2 * STEPS, init=[], attrs={"ram_style": "block"}
        )
        top.submodules.program = program
        bits, low = (region.words - 1).bit_length(), Signal(WORD.width)
        ours = writes.valid & (writes.address[bits:] == region.base >> bits)
        with top.If(ours):
            top.d.sync += low.eq(writes.word)
        write = program.write_port()
        read = program.read_port()

        # The top bit is set between one run of the program and the next.
        counter, bank = Signal(range(2 * STEPS), init=STEPS), Signal()
        m.d.sync += counter.eq(Mux(start, 0, counter + ~counter[-1]))
        with m.If(start):
            m.d.sync += bank.eq(self.environment_bank)
        with m.If(~self.environment_on):
            m.d.sync += counter.eq(STEPS)
        top.d.comb += [
            write.en.eq(ours & writes.address[0]),
            write.addr.eq(Cat(writes.address[1:bits], ~self.environment_bank)),
            write.data.eq(Cat(low, writes.word)),
            read.addr.eq(Cat(counter[:-1], bank)),
        ]
        step = registered(m, read.data, "step")
        with m.If(registered(m, counter[-1], "resting")):
            m.d.sync += field(ENVIRONMENT_STEP, "result", step).eq(Result.NONE)
        return step

    def _inputs(self, m: Module, taken: Value) -> list[Value]:
        """By `Input`. They hold until `taken` is next high."""
        before = registered(m, self.trigger, "trigger_before")
        now = {source: getattr(self, name) for source, name in OBSERVED.items()}
        now |= {Input.COUPLING: self.coupling, Input.GHOST_NOISE: self.warmth}
        now[Input.CYCLE] = self.cycle
        for source, edge in (
            (Input.ROSE, self.trigger & ~before),
            (Input.FELL, before & ~self.trigger),
        ):
            seen = Signal(name=f"seen_{source.name.lower()}")
            now[source] = seen | edge
            m.d.sync += seen.eq(now[source] & ~taken & self.environment_on)
        held = {each: Signal(now[each].shape(), name=f"held_{each.name.lower()}") for each in now}
        with m.If(taken):
            m.d.sync += [held[source].eq(value) for source, value in now.items()]
        inputs = held | {Input.ONE: Const(1), Input.DEVIATE: self._deviate(m)}
        return [inputs[source] for source in Input]

    def _deviate(self, m: Module) -> Value:
        """The detector's noise stirs the bits, so that no two runs get the same ones."""
        bits = Signal(64, init=XORSHIFT_SEED)
        with m.If(self.environment_on):
            m.d.sync += bits.eq(xorshift(bits) ^ (self.updated & self.innovation[0]))
        a, b, c, d = (bits.word_select(n, SAMPLE.width).as_signed() for n in range(DEVIATE_TERMS))
        return registered(m, registered(m, a + b, "ab") + registered(m, c + d, "cd"), "deviate")
