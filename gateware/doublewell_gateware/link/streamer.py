"""Turns decimated samples and the sequencer's marks into packets."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import OPERAND
from doublewell.contract.frames import (
    FAULTS,
    MARK_WORDS,
    SAMPLES_PER_FRAME,
    STREAM_MARK,
    STREAM_TRAILER,
    Kind,
)
from doublewell.contract.instants import INSTANT

from ..arithmetic import history, pack, registered, shape
from ..gating import gated, idling
from ..ports import readings, settings
from .decimator import Decimator
from .framer import PACKETS
from .instants import Instants
from .packet_queue import WORD_BITS, PacketQueue
from .selection import one_by_one

SAMPLE_QUEUE_WORDS = 2048
MARK_QUEUE_WORDS = 512
MARK_DETAILS = ("well", "cycle", "segment", "work", "blend_work", "x", "v", "met", "feedback_work")


class Streamer(wiring.Component):
    """Numbers the samples, and queues them in packets. When the link is behind, whole packets
    are dropped, and the numbers tell the host which.

    `decimator` is an attribute whose inputs and settings are still to be connected.

    Members
    -------
    restart : In, a pulse that starts the numbers from `first_index` and abandons a part packet
    observer_x : In, OPERAND, which with the decimator's inputs makes an instant
    faults : In, FAULTS; each packet carries those since the last packet that was kept
    mark : In, a pulse with `details`; 8 cycles apart at least
    lost : Out, a pulse for each packet dropped
    """

    samples: Any
    marks: Any
    details: Any
    restart: Signal
    observer_x: Signal
    faults: Signal
    mark: Signal
    lost: Signal
    stream_enable: Signal
    stream_epoch: Signal
    instants_action: Signal
    produced: Signal

    def __init__(self, *, first_index: int = 0) -> None:
        self._first_index = first_index
        self.decimator = Decimator()
        details = {name: Out(shape(STREAM_MARK.fields[name])) for name in MARK_DETAILS}
        super().__init__(
            settings("stream_enable", "stream_epoch", "instants_action")
            | readings("produced")
            | {"restart": In(1), "faults": In(shape(FAULTS)), "lost": Out(1)}
            | {"observer_x": In(shape(OPERAND))}
            | {"mark": In(1), "details": In(wiring.Signature(details))}
            | {"samples": Out(PACKETS), "marks": Out(PACKETS)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.decimator = decimator = self.decimator
        m.submodules.sample_queue = samples = PacketQueue(
            kind=Kind.SAMPLES, words=SAMPLES_PER_FRAME + 1, depth=SAMPLE_QUEUE_WORDS
        )
        m.submodules.mark_queue = marks = PacketQueue(
            kind=Kind.MARK, words=MARK_WORDS, depth=MARK_QUEUE_WORDS
        )
        wiring.connect(m, samples.packets, wiring.flipped(self.samples))
        wiring.connect(m, marks.packets, wiring.flipped(self.marks))
        m.d.comb += [
            decimator.active.eq(self.stream_enable),
            decimator.restart.eq(self.restart),
            self.lost.eq(samples.dropped | marks.dropped),
        ]
        self._queue_samples(m, samples, self._sample(m, platform))
        self._queue_marks(m, marks, platform)
        return m

    def _sample(self, top: Module, platform: object) -> Value:
        """The decimator's result, or in its place an instant of its last block."""
        decimator = self.decimator
        with top.If(self.restart):
            top.d.sync += decimator.filtering.eq(~self.instants_action)
        m = gated(top, self.stream_enable & ~decimator.filtering, platform)
        m.submodules.instants = instants = Instants()
        now = pack(INSTANT, x=self.observer_x, v=decimator.observer_v, output=decimator.applied)
        top.d.comb += [
            instants.stream_last_phase.eq(decimator.stream_last_phase),
            instants.strobe.eq(decimator.strobe),
            instants.value.eq(now),
            instants.phase.eq(decimator.phase),
            instants.ended.eq(decimator.begin),
        ]
        return Mux(decimator.filtering, decimator.sample, instants.sample)

    def _queue_samples(self, m: Module, queue: PacketQueue, sample: Value) -> None:
        decimator = self.decimator
        in_packet = Signal(range(SAMPLES_PER_FRAME))
        index = Signal.like(self.produced)
        earlier, reported = Signal.like(self.faults), Signal.like(self.faults)
        # The last sample's own fault arrives on the cycle when its packet closes.
        faults = earlier | self.faults
        closing = registered(m, decimator.valid & (in_packet == SAMPLES_PER_FRAME - 1), "closing")
        trailer = pack(STREAM_TRAILER, index=index, epoch=self.stream_epoch, faults=faults)

        m.d.sync += [
            queue.write.eq(decimator.valid | closing),
            queue.word.eq(Mux(closing, trailer, sample)),
            queue.first.eq(~closing & (in_packet == 0)),
            queue.last.eq(closing),
            earlier.eq(Mux(closing, 0, faults) | Mux(queue.dropped, reported, 0)),
        ]
        with m.If(decimator.due):
            m.d.sync += self.produced.eq(self.produced + 1)
        with m.If(decimator.valid):
            m.d.sync += in_packet.eq(in_packet + 1)
        with m.If(closing):
            m.d.sync += [index.eq(index + SAMPLES_PER_FRAME), reported.eq(faults)]
        with m.If(self.restart):
            m.d.sync += [self.produced.eq(self._first_index), index.eq(self._first_index)]
            m.d.sync += [in_packet.eq(0), closing.eq(0), queue.write.eq(0)]
            m.d.sync += [earlier.eq(0), reported.eq(0)]

    def _queue_marks(self, top: Module, queue: PacketQueue, platform: object) -> None:
        wanted = self.mark & self.stream_enable
        steps = history(top, wanted, MARK_WORDS, "mark_steps")
        # `produced` is a cycle behind the decimator's phase.
        phase = registered(top, self.decimator.phase, "mark_phase")
        m = idling(top, steps.any(), platform)
        mark = pack(
            STREAM_MARK,
            index=self.produced,
            phase=phase,
            epoch=self.stream_epoch,
            **{name: getattr(self.details, name) for name in MARK_DETAILS},
        )
        words = [mark[WORD_BITS * number :][:WORD_BITS] for number in range(MARK_WORDS)]
        top.d.comb += [
            queue.write.eq(steps[1:].any()),
            queue.word.eq(one_by_one(m, words, steps, "mark_word")),
            queue.first.eq(steps[1]),
            queue.last.eq(steps[MARK_WORDS]),
        ]
