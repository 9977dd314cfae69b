"""The two things that turn the output off without the host."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import CENTERED
from doublewell.contract.timing import TICK

from ..arithmetic import registered, shape
from ..ports import readings, settings


class Guard(wiring.Component):
    """While the output is enabled, trips on a runaway amplitude or on a silent host.

    A trip lasts until `rearm`.

    Members
    -------
    sample : In, CENTERED
    heard : In, high when a command has passed its check
    hold : In, while high nothing trips
    ran_away, timed_out : Out
    """

    sample: Signal
    heard: Signal
    rearm: Signal
    hold: Signal
    ran_away: Signal
    timed_out: Signal
    enable: Signal
    guard: Signal
    watchdog: Signal
    uptime: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("enable", "guard", "watchdog")
            | readings("uptime")
            | {"sample": In(shape(CENTERED)), "heard": In(1), "rearm": In(1)}
            | {"hold": In(1), "ran_away": Out(1), "timed_out": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cycles = Signal(range(TICK))
        m.d.sync += cycles.eq(cycles + 1)
        tick = registered(m, cycles.all(), "tick")
        silence = Signal.like(self.watchdog)
        expired = Signal()
        with m.If(tick):
            m.d.sync += self.uptime.eq(self.uptime + 1)
            with m.If(self.watchdog.any() & ~expired):
                m.d.sync += [silence.eq(silence + 1), expired.eq(silence >= self.watchdog)]
        with m.If(self.heard):
            m.d.sync += [silence.eq(0), expired.eq(0)]

        distance = registered(m, abs(self.sample), "distance")
        too_far = registered(m, self.guard.any() & (distance > self.guard), "too_far")
        with m.If(self.rearm):
            m.d.sync += [self.ran_away.eq(0), self.timed_out.eq(0)]
        with m.Elif(self.enable & ~self.hold):
            m.d.sync += [
                self.ran_away.eq(self.ran_away | too_far),
                self.timed_out.eq(self.timed_out | expired),
            ]
        return m
