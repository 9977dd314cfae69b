"""Joins the conditions and the added bath to the player and the signal path."""

from amaranth import Module, Signal
from amaranth.lib import wiring

from doublewell.contract.formats import OPERAND, POSITION

from ..arithmetic import rescale
from ..link.registers import RegisterFile
from ..signal.bath import Bath
from ..signal.path import SignalPath
from .conditions import Conditions
from .player import Player


class Reactor:
    """The blocks that a sequence needs in order to react."""

    def __init__(self) -> None:
        self.conditions, self.bath = Conditions(), Bath()
        self.saturated = Signal()
        """High while the bath's force, or the offset with it, does not fit."""

    def join(self, m: Module, registers: RegisterFile, path: SignalPath, player: Player) -> None:
        """Call it last: it takes over the path's offset and the comparator's hysteresis."""
        m.submodules.conditions = conditions = self.conditions
        m.submodules.bath = bath = self.bath
        for block in (conditions, bath):
            registers.attach(m, block)
        wiring.connect(m, player.question, conditions.question)

        x = rescale(path.position, POSITION.fraction, OPERAND.fraction)
        v = path.observer.predicted_velocity
        m.d.comb += [
            path.controls.offset.eq(player.pushed),
            path.comparator.hysteresis.eq(player.band),
            conditions.active.eq(player.sequence_busy),
            conditions.x.eq(x),
            conditions.v.eq(v),
            conditions.force.eq(path.observer.applied),
            conditions.well.eq(path.comparator.well),
            conditions.pin.eq(player.trigger_in),
            bath.damping.eq(player.damping),
            bath.noise.eq(player.noise),
            bath.velocity.eq(v),
            bath.stir.eq(x[0]),
            player.bath_force.eq(bath.force),
            self.saturated.eq(bath.saturated | player.saturated),
        ]
