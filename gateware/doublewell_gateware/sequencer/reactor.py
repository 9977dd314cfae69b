"""Joins the conditions, the added bath and the events to the player and the signal path."""

from amaranth import Module, Signal
from amaranth.lib import wiring

from doublewell.contract.formats import OPERAND, POSITION
from doublewell.contract.frames import WORK
from doublewell.contract.reactions import SHORT_WORK

from ..arithmetic import registered, rescale
from ..link.registers import RegisterFile
from ..signal.bath import Bath
from ..signal.path import SignalPath
from .conditions import Conditions
from .events import Events
from .player import Player
from .work import WorkMeter


class Reactor:
    """The blocks that a sequence needs in order to react."""

    def __init__(self) -> None:
        self.conditions, self.bath, self.events = Conditions(), Bath(), Events()
        self.saturated = Signal()
        """High while the bath's force, or the offset with it, does not fit."""

    def join(
        self, m: Module, registers: RegisterFile, path: SignalPath, player: Player, meter: WorkMeter
    ) -> None:
        """Call it last: it takes over the path's offset and the comparator's hysteresis."""
        m.submodules.conditions = conditions = self.conditions
        m.submodules.bath = bath = self.bath
        m.submodules.events = events = self.events
        for block in (conditions, bath, events):
            registers.attach(m, block)
        wiring.connect(m, player.question, conditions.question)

        x = rescale(path.position, POSITION.fraction, OPERAND.fraction)
        v, well = path.observer.predicted_velocity, path.comparator.well
        switched = well != registered(m, well, "well_before")
        dropped = WORK.fraction - SHORT_WORK.fraction
        # The next segment may have ended too, by the end of the slot.
        with m.If(player.reacted):
            m.d.sync += [
                events.details.met.eq(player.met),
                events.details.segment.eq(player.marked_segment),
            ]
        m.d.comb += [
            path.controls.offset.eq(player.pushed),
            path.comparator.hysteresis.eq(player.band),
            conditions.active.eq(player.sequence_busy),
            conditions.x.eq(x),
            conditions.v.eq(v),
            conditions.force.eq(path.observer.applied),
            conditions.well.eq(well),
            conditions.pin.eq(player.trigger_in),
            meter.well.eq(well),
            meter.switch_shift.eq(conditions.switch_shift),
            bath.damping.eq(player.damping),
            bath.noise.eq(player.noise),
            bath.velocity.eq(v),
            bath.stir.eq(x[0]),
            player.bath_force.eq(bath.force),
            self.saturated.eq(bath.saturated | player.saturated),
            events.running.eq(player.trigger_out),
            events.switched.eq(switched & player.controls.amplitude.any()),
            events.reacted.eq(player.reacted),
            events.details.cycle.eq(player.sequence_cycle),
            events.details.well.eq(well),
            events.details.x.eq(x),
            events.details.v.eq(v),
            events.details.work.eq(meter.work[dropped:]),
            events.details.blend_work.eq(meter.blend_work[dropped:]),
            events.details.feedback_work.eq(meter.feedback_work),
        ]
