"""The correlator: sums that tell the host whether the observer's model fits the oscillator."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In
from amaranth.utils import exact_log2

from doublewell.contract.formats import OPERAND, WORD
from doublewell.contract.innovation import (
    CORRELATOR,
    PROGRAM,
    PROGRAM_STEPS,
    RING_WORDS,
    STEP,
    SUM,
    SUM_COUNT,
    SUM_HIGH,
    SUMS_HIGH,
    SUMS_LOW,
    Input,
    Operation,
)

from ..arithmetic import (
    delayed,
    field,
    history,
    or_zero,
    overflows,
    pack,
    registered,
    saturate,
    shape,
)
from ..gating import gated
from ..ports import WRITES, readings, settings, write_port

_RING_BITS = exact_log2(RING_WORDS)
_FULL = OPERAND.width + OPERAND.fraction
_ACCUMULATOR = signed(2 * OPERAND.width + 2)
_BLOCK_RAM = {"ram_style": "block"}

# Cycles from a window's last block until the program's first step has reached each stage.
_DECODED = 3
_ADDRESSED = 4
_ADDED = 7


class _Accumulator:
    """Adds up products, and gives whole steps of an OPERAND. The remainder stays: none is lost.

    It stops once it holds twice an operand's range, so it never wraps. Between products, `product`
    must be 0.
    """

    def __init__(self, m: Module, product: Value, taken: Value, name: str) -> None:
        total = Signal(_ACCUMULATOR, name=name)
        with m.If(taken | ~overflows(total, _FULL + 2)):
            m.d.sync += total.eq(Mux(taken, total[: OPERAND.fraction], total) + product)
        self.value = saturate(total.shift_right(OPERAND.fraction), OPERAND.width)
        self.saturated = taken & overflows(total, _FULL)


class Correlator(wiring.Component):
    """Runs the program of `doublewell.contract.innovation`, one step a cycle, once a window.

    Members
    -------
    updated : In, once a block, with a new `innovation`, `estimate` and `force` (OPERAND)
    place : In, the low bits of the address that is being read. Every reading shows that sum.
    """

    writes: Any
    updated: Signal
    innovation: Signal
    estimate: Signal
    force: Signal
    place: Signal
    correlator_enable: Signal
    correlator_last_block: Signal
    correlator_innovation_weight: Signal
    correlator_force_weight: Signal
    correlator_hold: Signal

    def __init__(self) -> None:
        super().__init__(
            settings(*CORRELATOR)
            | readings(*SUMS_LOW, *SUMS_HIGH)
            | dict.fromkeys(("innovation", "estimate", "force"), In(shape(OPERAND)))
            | {"updated": In(1), "writes": In(WRITES), "place": In(range(SUM_COUNT))}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        active = self.correlator_enable | registered(top, self.correlator_enable, "was_enabled")
        m = gated(top, active, platform)

        block = Signal.like(self.correlator_last_block)
        last = registered(m, block >= self.correlator_last_block, "last")
        with m.If(self.updated):
            m.d.sync += block.eq(Mux(last, 0, block + 1))
        starts = history(m, self.updated & last, _ADDED, "starts")
        inputs, means = self._inputs(m, starts[_ADDRESSED - 1])

        # The top bit is set between one run of the program and the next.
        counter = Signal(range(2 * PROGRAM_STEPS), init=PROGRAM_STEPS)
        m.d.sync += counter.eq(Mux(starts[0], 0, counter + ~counter[-1]))
        program: Memory = Memory(shape=STEP.width, depth=PROGRAM_STEPS, init=[], attrs=_BLOCK_RAM)
        top.submodules.program = program
        write_port(top, program, self.writes, PROGRAM.base, PROGRAM.words)
        fetch = program.read_port()
        top.d.comb += [fetch.addr.eq(counter), fetch.en.eq(active)]
        step = registered(m, fetch.data, "step")
        resting = delayed(m, counter[-1], 2, "resting")
        operation = registered(m, Mux(resting, 0, field(STEP, "operation", step)), "operation")

        turn = Signal(_RING_BITS)
        with m.If(starts[_DECODED - 1]):
            m.d.sync += turn.eq(turn - 1)
        ring: Memory = Memory(shape=shape(OPERAND), depth=RING_WORDS, init=[])
        m.submodules.ring = ring
        product = self._product(m, step, turn, ring, inputs)

        target = field(STEP, "target", step)
        multiplied = delayed(m, operation, 2, "multiplied")
        storing = registered(m, multiplied == Operation.STORE, "storing")
        adding = (multiplied == Operation.ADD) | (multiplied == Operation.STORE)
        accumulator = _Accumulator(m, Mux(adding, product, 0), storing, "accumulator")
        store = ring.write_port()
        m.d.comb += [
            store.addr.eq(delayed(m, (target + turn)[:_RING_BITS], 4, "stored_at")),
            store.data.eq(accumulator.value),
            store.en.eq(storing),
        ]

        shown = self._sums(m, product, target, multiplied == Operation.SUM, starts[_ADDED - 1])
        saturated = Signal()
        now = Cat(each.saturated for each in (accumulator, *means)).any()
        m.d.sync += saturated.eq(self.correlator_enable & (saturated | now))
        high = pack(SUM_HIGH, bits=shown[WORD.width :], saturated=saturated)
        top.d.comb += [getattr(self, name).eq(shown[: WORD.width]) for name in SUMS_LOW]
        top.d.comb += [getattr(self, name).eq(high) for name in SUMS_HIGH]
        return top

    def _inputs(self, m: Module, taken: Value) -> tuple[dict[Input, Value], list[_Accumulator]]:
        """What a window leaves for the program. They hold until `taken` is next high."""
        latest = {
            name: Signal(shape(OPERAND), name=f"latest_{name}")
            for name in ("innovation", "estimate", "force")
        }
        with m.If(self.updated):
            m.d.sync += [signal.eq(getattr(self, name)) for name, signal in latest.items()]
        weighing = registered(m, self.updated, "weighing")
        means = []
        for name in ("innovation", "force"):
            weight = getattr(self, f"correlator_{name}_weight")
            product = or_zero(m, latest[name] * weight, weighing, f"{name}_share")
            means.append(_Accumulator(m, product, taken, f"{name}_total"))

        inputs: dict[Input, Value] = {}
        for source, value in (
            (Input.MEAN_INNOVATION, means[0].value),
            (Input.MEAN_FORCE, means[1].value),
            (Input.LAST_INNOVATION, latest["innovation"]),
            (Input.LAST_POSITION, latest["estimate"]),
        ):
            inputs[source] = held = Signal(shape(OPERAND), name=source.name.lower())
            with m.If(taken):
                m.d.sync += held.eq(value)
        return inputs, means

    def _product(
        self, m: Module, step: Value, turn: Value, ring: Memory, inputs: dict[Input, Value]
    ) -> Signal:
        """The product that a step asks for, three cycles after it is decoded."""
        words = {}
        for name in ("first", "second"):
            words[name] = port = ring.read_port(domain="comb")
            place = (field(STEP, name, step)[:_RING_BITS] + turn)[:_RING_BITS]
            m.d.comb += port.addr.eq(registered(m, place, f"{name}_place"))
        addressed = registered(m, step, "addressed")

        first = Signal(shape(OPERAND))
        choice = field(STEP, "first", addressed)
        with m.If(choice[_RING_BITS]), m.Switch(choice[:3]):
            for source, value in inputs.items():
                with m.Case(source - RING_WORDS):
                    m.d.sync += first.eq(value)
            with m.Default():
                m.d.sync += first.eq(1)
        with m.Else():
            m.d.sync += first.eq(words["first"].data)
        paired, weight = (field(STEP, name, addressed) for name in ("paired", "second"))
        second = registered(m, Mux(paired, words["second"].data, weight), "second")
        return registered(m, first * second, "product")

    def _sums(
        self, m: Module, product: Value, target: Value, summing: Value, start: Value
    ) -> Value:
        """Adds `product` to its sum. Returns the reading at `place`."""
        sums: Memory = Memory(shape=shape(SUM), depth=SUM_COUNT, init=[])
        copies: Memory = Memory(shape=SUM.width, depth=SUM_COUNT, init=[])
        m.submodules.sums, m.submodules.copies = sums, copies
        read, asked = sums.read_port(domain="comb"), delayed(m, target, 2, "asked")
        total = registered(m, registered(m, read.data, "so_far") + product, "total", shape(SUM))
        summed, where = registered(m, summing, "summed"), delayed(m, asked, 2, "where")
        copying = Signal()
        with m.If(start):
            m.d.sync += copying.eq(~self.correlator_hold)
        for memory, when in ((sums, summed), (copies, summed & copying)):
            write = memory.write_port()
            m.d.comb += [write.addr.eq(where), write.data.eq(total), write.en.eq(when)]
        shown = copies.read_port(domain="comb")
        m.d.comb += [read.addr.eq(asked), shown.addr.eq(self.place)]
        return shown.data
