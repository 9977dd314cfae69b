"""Holds back what the sequencer does, until the observer has seen the oscillator at that time."""

from typing import Any

from amaranth import Cat, Module, Mux, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import BLEND, OPERAND, POSITION, SAMPLE, WORD
from doublewell.contract.frames import SEGMENT_NUMBER
from doublewell.contract.reactions import CONTROL_LAGS, METER_DELAY, METER_DEPTH

from ..arithmetic import delayed, registered, rescale, shape
from ..gating import gated
from ..ports import settings
from ..signal.path import CONTROLS

METERED = wiring.Signature(
    dict.fromkeys(("threshold", "amplitude", "offset"), Out(shape(SAMPLE)))
    | {"share": Out(shape(BLEND)), "well": Out(1)}
    | dict.fromkeys(("x", "v"), Out(shape(OPERAND)))
)
"""What makes one word of the DAC, and the oscillator's state when that word's force lands."""

NEWS = wiring.Signature(
    dict.fromkeys(("mark", "reacted", "trigger", "met"), Out(1))
    | {"segment": Out(shape(SEGMENT_NUMBER)), "cycle": Out(shape(WORD))}
)
"""The player's pulses, its trigger, and the segment that has last ended."""

_QUEUED_NEWS = 64
"""More marks than this within the delay would overfill the link's queue too."""


class ControlDelay(wiring.Component):
    """A delay line for the controls and the comparator's state, which gives each word its x and v.

    The line takes every (`meter_stride` + 1)th word, and gives it back `meter_taps` + 1 takes and
    one cycle later.

    Members
    -------
    active : In, it rests while this is low
    controls, well : In. Each control is first delayed by its CONTROL_LAGS.
    strobe : In, on each cycle whose `well` makes a word that the DAC takes
    x, v : In, OPERAND
    metered : Out, METERED
    """

    controls: Any
    metered: Any
    active: Signal
    well: Signal
    strobe: Signal
    x: Signal
    v: Signal
    meter_stride: Signal
    meter_taps: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("meter_stride", "meter_taps")
            | dict.fromkeys(("active", "well", "strobe"), In(1))
            | dict.fromkeys(("x", "v"), In(shape(OPERAND)))
            | {"controls": In(CONTROLS), "metered": Out(METERED)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.active, platform)
        given, out = self.controls, self.metered
        word = Cat(
            *(
                delayed(m, value, CONTROL_LAGS[name], name)
                for name, value in (
                    (
                        "x0",
                        rescale(given.threshold, POSITION.fraction, SAMPLE.fraction)[
                            : SAMPLE.width
                        ],
                    ),
                    ("x1", given.amplitude),
                    ("force", given.offset),
                    ("blend", given.share),
                )
            ),
            self.well,
        )

        skipping = Signal.like(self.meter_stride)
        take = self.strobe & (skipping == 0)
        with m.If(self.strobe):
            m.d.sync += skipping.eq(Mux(take, self.meter_stride, skipping - 1))

        line: Memory = Memory(shape=len(word), depth=METER_DEPTH, init=[])
        m.submodules.line = line
        write, read = line.write_port(), line.read_port(domain="comb")
        newest, oldest = Signal(range(METER_DEPTH)), Signal(range(METER_DEPTH))
        m.d.comb += [write.addr.eq(newest), write.data.eq(word), write.en.eq(take)]
        m.d.comb += read.addr.eq(oldest)
        with m.If(take):
            m.d.sync += [
                newest.eq(newest + 1),
                oldest.eq(newest - self.meter_taps),
                Cat(out.threshold, out.amplitude, out.offset, out.share, out.well).eq(read.data),
                out.x.eq(self.x),
                out.v.eq(self.v),
            ]
        return top


class NewsDelay(wiring.Component):
    """Delays the player's news by `meter_delay` + 4 cycles, however long that is.

    Members
    -------
    busy : In, what is still queued when this falls is dropped
    i : In, NEWS. The segment's details must hold for a cycle after a pulse.
    o : Out, NEWS. They hold from one pulse, or change of `trigger`, to the next.
    """

    i: Any
    o: Any
    busy: Signal
    meter_delay: Signal

    def __init__(self) -> None:
        super().__init__(settings("meter_delay") | {"busy": In(1), "i": In(NEWS), "o": Out(NEWS)})

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, self.busy | registered(top, self.busy, "was_busy"), platform)
        i, o = self.i, self.o

        now = Signal(METER_DELAY.width + 1)
        m.d.sync += now.eq(now + 1)
        due = registered(m, now + self.meter_delay + 3, "due", now.shape())
        # The trigger changes a cycle after a segment's end, so both make one entry.
        pulses = registered(m, Cat(i.mark, i.reacted), "pulses")
        entry = Cat(due, pulses, i.trigger, i.met, i.segment, i.cycle)
        queue = SyncFIFO(width=len(entry), depth=_QUEUED_NEWS)
        m.submodules.queue = ResetInserter(~self.busy)(queue)
        changed = i.trigger != registered(m, i.trigger, "trigger_before")
        m.d.comb += [queue.w_data.eq(entry), queue.w_en.eq(pulses.any() | changed)]

        # The next entry's time waits in a register, and the rest of it in the queue.
        next_due, waiting, trigger = Signal.like(now), Signal(), Signal()
        ripe = waiting & ~(now - next_due)[len(now) - 1]
        m.d.comb += queue.r_en.eq(ripe)
        m.d.sync += [next_due.eq(queue.r_data), waiting.eq(queue.r_rdy & ~ripe)]
        m.d.sync += [o.mark.eq(0), o.reacted.eq(0), o.trigger.eq(trigger)]
        with m.If(ripe):
            given = Cat(o.mark, o.reacted, trigger, o.met, o.segment, o.cycle)
            m.d.sync += given.eq(queue.r_data[len(now) :])
        with m.If(~self.busy):
            m.d.sync += Cat(o.mark, o.reacted, o.trigger, trigger, waiting).eq(0)
        return top
