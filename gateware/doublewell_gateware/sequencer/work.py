"""Adds up the work of a protocol on every cycle, however fast it moves."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import CENTERED, OPERAND, SAMPLE
from doublewell.contract.frames import FEEDBACK_WORK, WORK
from doublewell.contract.memories import BLEND_ENERGY, TABLE_INTERVALS

from ..arithmetic import delayed, registered, saturate, shape
from ..gating import gated
from ..ports import WRITES, settings, write_port
from ..signal.table import interval_of
from .delay import METERED


class WorkMeter(wiring.Component):
    """Sums U(x, new controls) − U(x, old controls), for U = −V1·|x − x0| − offset·x + blend·D(x).

    D is the memory BLEND_ENERGY, over the table's intervals. Its term has its own sum, since the
    host chooses its scale. The sums are counters: the work between two marks is their difference.

    The comparator's state gives the sign of x − x0. A switch changes U too, in a third sum. If it
    comes with new controls, they come first.

    Members
    -------
    active : In, the sums rest while this is low, and are right from 6 cycles after it rises
    metered : In, METERED
    work, blend_work : Out, WORK, LATENCY cycles later
    feedback_work : Out, FEEDBACK_WORK, likewise
    x, v, well : Out, those of `metered`, likewise
    """

    LATENCY = 6

    metered: Any
    writes: Any
    active: Signal
    work: Signal
    blend_work: Signal
    feedback_work: Signal
    x: Signal
    v: Signal
    well: Signal
    table_scale: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("table_scale")
            | {"metered": In(METERED), "writes": In(WRITES), "active": In(1)}
            | dict.fromkeys(("work", "blend_work"), Out(shape(WORK)))
            | {"feedback_work": Out(shape(FEEDBACK_WORK)), "well": Out(1)}
            | dict.fromkeys(("x", "v"), Out(shape(OPERAND)))
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        given = self.metered

        def change(value: Value, name: str) -> Value:
            return delayed(m, value - registered(m, value, f"old_{name}"), 3, f"{name}_change")

        x = registered(m, saturate(given.x, CENTERED.width), "x")
        x0 = registered(m, given.threshold, "x0")
        v1 = delayed(m, given.amplitude, 3, "v1")
        side = delayed(m, given.well, 2, "side")
        earlier_side = registered(m, side, "earlier_side")
        energies = []
        for age, threshold, amplitude in (
            ("new", x0, v1),
            ("old", registered(m, x0, "old_x0"), registered(m, v1, "old_v1")),
        ):
            gap = registered(m, x - threshold, f"{age}_gap")
            distance = registered(m, Mux(earlier_side, gap, -gap), f"{age}_distance", gap.shape())
            energies.append(registered(m, amplitude * distance, f"{age}_energy"))
        later_x = delayed(m, x, 2, "x")
        push = registered(m, change(given.offset, "offset") * later_x, "push")
        step = registered(m, energies[1] - energies[0] - push, "step")

        # A switch changes U by twice the term that it turns round, so this counts in twos.
        dropped = WORK.fraction - 1 - FEEDBACK_WORK.fraction
        total = Signal(dropped + FEEDBACK_WORK.width, name="feedback_total")
        turned = registered(m, energies[0], "turned")
        with m.If(delayed(m, side != earlier_side, 3, "switched")):
            m.d.sync += total.eq(total + turned)

        memory: Memory = Memory(shape=shape(SAMPLE), depth=TABLE_INTERVALS, init=[])
        top.submodules.blend_energy = memory
        write_port(top, memory, self.writes, BLEND_ENERGY.base, BLEND_ENERGY.words)
        read = memory.read_port()
        top.d.comb += read.addr.eq(interval_of(registered(m, given.x * self.table_scale, "place")))
        difference = registered(m, read.data, "difference")
        blend_step = delayed(m, change(given.share, "share") * difference, 2, "blend_step")

        m.d.sync += [
            self.work.eq(self.work + step),
            self.blend_work.eq(self.blend_work + blend_step),
        ]
        top.d.comb += [
            self.feedback_work.eq(total[dropped:]),
            self.x.eq(delayed(m, later_x, self.LATENCY - 3, "later_x")),
            self.v.eq(delayed(m, given.v, self.LATENCY, "v")),
            self.well.eq(delayed(m, earlier_side, self.LATENCY - 3, "well")),
        ]
        return top
