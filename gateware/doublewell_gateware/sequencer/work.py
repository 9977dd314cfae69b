"""Adds up the work of a protocol on every cycle, however fast it moves."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import CENTERED, OPERAND, POSITION, SAMPLE
from doublewell.contract.frames import FEEDBACK_WORK, WORK
from doublewell.contract.memories import BLEND_ENERGY, TABLE_INTERVALS

from ..arithmetic import delayed, registered, rescale, saturate, shape
from ..gating import gated
from ..ports import WRITES, write_port
from ..signal.path import CONTROLS


class WorkMeter(wiring.Component):
    """Sums U(x, new controls) − U(x, old controls), for U = −V1·|x − x0| − offset·x + blend·D(x).

    D is the memory BLEND_ENERGY. Its term has its own sum, since the host chooses its scale.
    The sums are counters, modulo 2⁵⁶: the work between two marks is their difference.

    The comparator's state gives the sign of x − x0. A switch changes U too, in a third sum.

    Members
    -------
    active : In, the sums rest while this is low, and are right from 6 cycles after it rises
    position : In, POSITION; interval : In, from `Table`
    well : In, the comparator's answer to the position before
    switch_shift : In, OPERAND, from `position` to where a switch's force finds the oscillator
    work, blend_work : Out, WORK, LATENCY cycles after the controls
    feedback_work : Out, FEEDBACK_WORK, likewise
    """

    LATENCY = 6

    controls: Any
    writes: Any
    active: Signal
    position: Signal
    interval: Signal
    work: Signal
    blend_work: Signal
    feedback_work: Signal
    well: Signal
    switch_shift: Signal

    def __init__(self) -> None:
        super().__init__(
            {
                "well": In(1),
                "switch_shift": In(shape(OPERAND)),
                "feedback_work": Out(shape(FEEDBACK_WORK)),
                "controls": In(CONTROLS),
                "writes": In(WRITES),
                "active": In(1),
                "position": In(shape(POSITION)),
                "interval": In(range(TABLE_INTERVALS)),
                "work": Out(shape(WORK)),
                "blend_work": Out(shape(WORK)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        controls = self.controls

        def coarse(value: Value, width: int, name: str) -> Value:
            rounded_down = rescale(value, POSITION.fraction, SAMPLE.fraction)
            return registered(m, saturate(rounded_down, width), name)

        def change(value: Value, name: str) -> Value:
            return delayed(m, value - registered(m, value, f"old_{name}"), 3, f"{name}_change")

        x = coarse(self.position, CENTERED.width, "x")
        x0 = coarse(controls.threshold, SAMPLE.width, "x0")
        v1 = delayed(m, controls.amplitude, 3, "v1")
        side = registered(m, self.well, "side")
        earlier_side = registered(m, side, "earlier_side")
        gaps, energies = [], []
        for age, threshold, amplitude in (
            ("new", x0, v1),
            ("old", registered(m, x0, "old_x0"), registered(m, v1, "old_v1")),
        ):
            gap = registered(m, x - threshold, f"{age}_gap")
            distance = registered(m, Mux(earlier_side, gap, -gap), f"{age}_distance", gap.shape())
            gaps.append(gap)
            energies.append(registered(m, amplitude * distance, f"{age}_energy"))
        push = registered(m, change(controls.offset, "offset") * delayed(m, x, 2, "x"), "push")
        step = registered(m, energies[1] - energies[0] - push, "step")
        self._meter_switches(m, gaps[0], v1, side, earlier_side)

        memory: Memory = Memory(shape=shape(SAMPLE), depth=TABLE_INTERVALS, init=[])
        top.submodules.blend_energy = memory
        write_port(top, memory, self.writes, BLEND_ENERGY.base, BLEND_ENERGY.words)
        read = memory.read_port()
        top.d.comb += read.addr.eq(self.interval)
        difference = registered(m, read.data, "difference")
        blend_step = delayed(m, change(controls.share, "share") * difference, 2, "blend_step")

        m.d.sync += [
            self.work.eq(self.work + step),
            self.blend_work.eq(self.blend_work + blend_step),
        ]
        return top

    def _meter_switches(self, m: Module, gap: Value, v1: Value, side: Value, before: Value) -> None:
        """A switch up changes U by −2·V1·(x − x0). `v1` is a cycle later than the others."""
        shifted = registered(m, saturate(gap + self.switch_shift, OPERAND.width), "shifted_gap")
        product = delayed(m, v1 * shifted, 2, "switch_product")
        switched = delayed(m, side != before, 3, "switched")
        upward = delayed(m, side, 3, "upward")
        # It counts in twos, which doubles the product.
        dropped = WORK.fraction - 1 - FEEDBACK_WORK.fraction
        total = Signal(dropped + FEEDBACK_WORK.width, name="feedback_total")
        with m.If(switched):
            m.d.sync += total.eq(total + Mux(upward, ~product, product) + upward)
        m.d.comb += self.feedback_work.eq(total[dropped:])
