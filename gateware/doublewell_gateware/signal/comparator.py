"""Which well the oscillator is in."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import POSITION

from ..arithmetic import plus_or_minus, registered, shape
from ..ports import readings, settings


class Comparator(wiring.Component):
    """A threshold with signed hysteresis and a lock-up. `well` follows `x` after one cycle.

    Above the band x0 ± |hysteresis| the well is 1; at or below its lower edge, 0. Inside, a
    positive hysteresis keeps the well. A negative one gives the side opposite to that by which
    x came in, so it switches once on entry and is armed again only by leaving the band.
    After a switch the well is frozen for `lockup` cycles.

    Members
    -------
    x, threshold : In, POSITION. A new threshold or hysteresis acts a cycle later than a new x.
    hold : In, while high x is ignored; a lock-up runs on
    release : In, ends a lock-up. A switch that moved no force must not hold a force that comes.
    """

    x: Signal
    threshold: Signal
    hold: Signal
    release: Signal
    hysteresis: Signal
    lockup: Signal
    well: Signal
    switches: Signal
    locked: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("hysteresis", "lockup")
            | readings("well", "switches")
            | {"x": In(shape(POSITION)), "threshold": In(shape(POSITION))}
            | {"hold": In(1), "release": In(1), "locked": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        negative = self.hysteresis[-1]
        upper = registered(m, plus_or_minus(self.threshold, self.hysteresis, negative), "upper")
        lower = registered(m, plus_or_minus(self.threshold, self.hysteresis, ~negative), "lower")
        early = registered(m, negative, "early")

        above, below = self.x > upper, self.x <= lower
        came_from_above = Signal()
        with m.If(~self.hold):
            m.d.sync += came_from_above.eq(above | came_from_above & ~below)
        inside = Mux(early, ~came_from_above, self.well)
        wanted = above | ~below & inside

        frozen_for = Signal.like(self.lockup)
        with m.If(self.locked):
            m.d.sync += frozen_for.eq(frozen_for + 1)
            m.d.sync += self.locked.eq((frozen_for < self.lockup) & ~self.release)
        with m.Elif(~self.hold):
            m.d.sync += [
                frozen_for.eq(1),
                self.well.eq(wanted),
                self.locked.eq((wanted != self.well) & self.lockup.any()),
            ]

        with m.If(self.well != registered(m, self.well, "last_well")):
            m.d.sync += self.switches.eq(self.switches + 1)
        return m
