"""Reports switches, reactions and ticks, on the protocol's own clock."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.frames import Kind
from doublewell.contract.reactions import (
    EVENT_QUEUE_WORDS,
    EVENT_SLOT,
    EVENT_WORDS,
    STREAM_EVENT,
)

from ..arithmetic import history, pack, registered, shape
from ..gating import idling
from ..link.framer import PACKETS
from ..link.packet_queue import WORD_BITS, PacketQueue
from ..ports import readings, settings
from .work import WorkMeter

DETAILS = ("cycle", "well", "met", "segment", "x", "v", "work", "blend_work", "feedback_work")
_FIRST_PHASE = EVENT_SLOT - WorkMeter.LATENCY
"""A slot closes once the meter has taken in its last cycle."""
_TAIL = 2 * EVENT_SLOT
"""Cycles that it goes on after `running`, for what the last segment's end brings."""


class Events(wiring.Component):
    """Time is cut into slots from the rise of `running`. A slot with news ends in a packet.

    A dip of `running` that is under two slots long starts the ticks anew, and not the slots.
    Of two switches in one slot only the later is sent, and `event_count` counts both.

    Members
    -------
    running : In, the player's `trigger_out`
    switched, reacted : In, pulses
    details : In, taken at the slot's end
    """

    details: Any
    packets: Any
    running: Signal
    switched: Signal
    reacted: Signal
    stream_enable: Signal
    event_enable: Signal
    event_switches: Signal
    event_tick: Signal
    event_count: Signal

    def __init__(self) -> None:
        details = {name: Out(shape(STREAM_EVENT.fields[name])) for name in DETAILS}
        super().__init__(
            settings("stream_enable", "event_enable", "event_switches", "event_tick")
            | readings("event_count")
            | {"running": In(1), "switched": In(1), "reacted": In(1)}
            | {"details": In(wiring.Signature(details)), "packets": Out(PACKETS)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        top.submodules.queue = queue = PacketQueue(
            kind=Kind.EVENT, words=EVENT_WORDS, depth=EVENT_QUEUE_WORDS
        )
        wiring.connect(top, queue.packets, wiring.flipped(self.packets))
        running = self.running & self.event_enable & self.stream_enable
        tail, steps = Signal(range(_TAIL + 1)), Signal(EVENT_WORDS)
        counting = running | tail.any()
        m = idling(top, counting | steps.any(), platform)

        news = {
            name: Signal(shape(STREAM_EVENT.fields[name]), name=name)
            for name in ("slot", "switched", "switch_phase", "reacted", "reaction_phase")
        }
        phase = Signal(range(EVENT_SLOT), init=_FIRST_PHASE)
        until_tick = Signal.like(self.event_tick)
        tick = registered(m, (until_tick <= 1) & self.event_tick.any(), "tick")
        closing = phase == 0
        packet = Signal(EVENT_WORDS * WORD_BITS)
        m.d.sync += steps.eq(Cat(closing & (tick | news["switched"] | news["reacted"]), steps))
        with m.If(closing):
            details = {name: getattr(self.details, name) for name in DETAILS}
            m.d.sync += [
                packet.eq(pack(STREAM_EVENT, tick=tick, **news, **details)),
                until_tick.eq(Mux(tick, self.event_tick, until_tick - 1)),
                news["slot"].eq(news["slot"] + 1),
                news["switched"].eq(0),
                news["reacted"].eq(0),
            ]

        # For two cycles, since `tick` is a cycle behind.
        with m.If(running & ~history(m, running, 2, "ran").all()):
            m.d.sync += until_tick.eq(0)

        # What comes in the last slot could not be sent, so it is not counted either.
        listening = running | (tail > EVENT_SLOT)
        switched = listening & self.switched & self.event_switches
        reacted = listening & self.reacted
        with m.If(switched):
            m.d.sync += [news["switched"].eq(1), news["switch_phase"].eq(phase)]
        with m.If(reacted):
            m.d.sync += [news["reacted"].eq(1), news["reaction_phase"].eq(phase)]
        m.d.sync += self.event_count.eq(self.event_count + registered(m, switched + reacted, "new"))
        with m.If(counting):
            m.d.sync += [phase.eq(phase + 1), tail.eq(Mux(running, _TAIL, tail - 1))]
        with m.If(~running & (tail == 1)):
            m.d.sync += [phase.eq(_FIRST_PHASE), news["slot"].eq(0), until_tick.eq(0)]

        number = Signal(range(EVENT_WORDS))
        m.d.sync += number.eq(Mux(steps.any(), number + 1, 0))
        words = Array(packet.word_select(place, WORD_BITS) for place in range(EVENT_WORDS))
        top.d.comb += [
            queue.write.eq(steps.any()),
            queue.word.eq(words[number]),
            queue.first.eq(steps[0]),
            queue.last.eq(steps[-1]),
        ]
        return top
