"""Joins the work meter, the marks and the events to the player, a loop's delay behind it."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring

from doublewell.contract.frames import WORK
from doublewell.contract.reactions import SHORT_WORK

from ..arithmetic import history, registered
from ..link.registers import RegisterFile
from ..link.streamer import Streamer
from ..signal.path import SignalPath
from .delay import ControlDelay, NewsDelay
from .events import Events
from .interpolator import Interpolator
from .player import Player
from .work import WorkMeter


class Metering:
    """The blocks that say what a sequence has done."""

    def __init__(self) -> None:
        self.interpolator, self.controls, self.news = Interpolator(), ControlDelay(), NewsDelay()
        self.meter, self.events = WorkMeter(), Events()

    def join(
        self,
        m: Module,
        registers: RegisterFile,
        path: SignalPath,
        player: Player,
        streamer: Streamer,
    ) -> None:
        """The caller connects `controls.controls`, `meter.writes` and `events.packets`."""
        for name, block in vars(self).items():
            m.submodules[name] = block
            registers.attach(m, block)
        line, controls, news, meter = self.interpolator, self.controls, self.news, self.meter
        wiring.connect(m, controls.metered, meter.metered)
        for name in ("strobe", "updated", "estimate", "velocity", "innovation"):
            m.d.comb += getattr(line, name).eq(getattr(path.observer, name))
        # The line must be full before the first cycle begins.
        active = self.events.event_enable | player.sequence_busy
        m.d.comb += [
            line.active.eq(active),
            controls.active.eq(active),
            controls.well.eq(path.comparator.well),
            controls.strobe.eq(path.deciding),
            controls.x.eq(line.x),
            controls.v.eq(line.v),
            news.busy.eq(player.sequence_busy),
            news.i.mark.eq(player.mark),
            news.i.reacted.eq(player.reacted),
            news.i.trigger.eq(player.trigger_out),
            news.i.met.eq(player.met),
            news.i.segment.eq(player.marked_segment),
            news.i.cycle.eq(player.marked_cycle),
            meter.active.eq(player.sequence_busy),
        ]
        self._marks(m, player, streamer)
        self._events(m, player)

    def _state(self, m: Module, details: Any, dropped: int) -> None:
        """`details` has so many bits fewer of the first two sums."""
        meter = self.meter
        m.d.comb += [
            details.well.eq(meter.well),
            details.x.eq(meter.x),
            details.v.eq(meter.v),
            details.work.eq(meter.work[dropped:]),
            details.blend_work.eq(meter.blend_work[dropped:]),
            details.feedback_work.eq(meter.feedback_work),
        ]

    def _marks(self, m: Module, player: Player, streamer: Streamer) -> None:
        """A mark waits for the meter to take in its segment's last step."""
        news, details = self.news.o, streamer.details
        marks = history(m, news.mark, WorkMeter.LATENCY + 1, "marks")
        with m.If(marks[3]):
            m.d.sync += [
                getattr(details, n).eq(getattr(news, n)) for n in ("cycle", "segment", "met")
            ]
        # An abort stops the meter, so the marks that are waiting then are dropped.
        m.d.comb += streamer.mark.eq(marks[-1] & player.sequence_busy)
        self._state(m, details, 0)

    def _events(self, m: Module, player: Player) -> None:
        news, events, metered = self.news.o, self.events, self.controls.metered
        # The next segment may have ended too, by the end of the slot.
        with m.If(news.reacted):
            m.d.sync += [events.details.met.eq(news.met), events.details.segment.eq(news.segment)]
        switched = self.meter.well != registered(m, self.meter.well, "well_before")
        m.d.comb += [
            events.running.eq(news.trigger),
            events.switched.eq(switched & registered(m, metered.amplitude.any(), "has_wells")),
            events.reacted.eq(news.reacted),
            events.details.cycle.eq(player.sequence_cycle),
        ]
        self._state(m, events.details, WORK.fraction - SHORT_WORK.fraction)
