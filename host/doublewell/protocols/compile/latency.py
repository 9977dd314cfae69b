"""When the observer's x and v hold, beside the instants at which the sequencer's forces act."""

from dataclasses import dataclass

from ...contract.reactions import MARK_LATENESS, REACTION_LATENCY
from ...contract.timing import COMPARATOR_LATENCY, cycles_to_dac
from ...tuning.observer.design import ObserverDesign
from ...tuning.theta.bath import LEVEL_LAG, SWITCH_LATENCY, added_latency, block_cycles, lateness

_BLEND_LAG = 5
"""As LEVEL_LAG, for the blend. A test measures both, against the model's own x."""
_VELOCITY_LAG = 2
"""The predicted velocity comes a block, less these cycles, before the positions that it is for."""


@dataclass(frozen=True, kw_only=True)
class Latency:
    """In 1/ω0. Each is counted from the instant that the predicted position stands for."""

    cycle: float
    """One cycle of the clock."""
    level: float
    """To when a force or an x1 acts that the sequencer gives at the same time."""
    blend: float
    switch: float
    """To when the comparator's switch on that position acts."""
    reaction: float
    """What a reaction needs to look further ahead."""
    velocity: float
    """To the instant that the predicted velocity stands for."""

    @property
    def mark(self) -> float:
        """From a mark's or an event's x to the instant that its works are for."""
        return self.level - MARK_LATENESS * self.cycle


def find_latency(design: ObserverDesign) -> Latency:
    loop, late, block = design.plant.timing, lateness(design), block_cycles(design)
    cycle, period, latency = loop.cycle, loop.sample_period, SWITCH_LATENCY + added_latency(design)
    # The observer leads to the middle of the DAC's hold, and a control acts at its start.
    control = late + cycle * (latency + period / 2 - 1)
    # For a table, one prediction stands for a whole block, and the comparator acts at its start.
    held = block if loop.table else period
    reacting = cycles_to_dac(latency + REACTION_LATENCY - COMPARATOR_LATENCY, period)
    return Latency(
        cycle=cycle,
        level=control + cycle * LEVEL_LAG,
        blend=control + cycle * _BLEND_LAG,
        switch=late + cycle * (cycles_to_dac(latency, period) - held / 2),
        reaction=late + cycle * reacting + loop.w0 * design.trim * (not loop.table),
        velocity=cycle * (block - _VELOCITY_LAG),
    )
