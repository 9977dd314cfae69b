"""When the observer's x and v hold, beside the instants at which the sequencer's forces act."""

import math
from dataclasses import dataclass

from ...contract.reactions import (
    CONTROL_LAGS,
    FORESIGHT,
    METER_DEPTH,
    NEWS_LATENCY,
    REACTION_LATENCY,
    WIDENING,
)
from ...contract.timing import COMPARATOR_LATENCY, DAC_LAG, cycles_to_dac
from ...tuning.observer.design import ObserverDesign
from ...tuning.theta.bath import SWITCH_LATENCY, added_latency, block_cycles, lateness

_VELOCITY_LAG = 2
"""The predicted velocity comes a block, less these cycles, before the positions that it is for."""
_LINE_LATENCY = 5
"""Cycles from a sample to the interpolator's step for it, with no corrections."""
_SMEAR_BLOCKS = 1.5
"""The meter's v is a mean, which reaches so far to each side."""
_AMPLIFIER_TIMES = 2
"""After its mean delay, they leave 5 % of a jump still to come."""


@dataclass(frozen=True, kw_only=True)
class Latency:
    """Times are in 1/ω0."""

    cycle: float
    """One cycle of the clock."""
    reaction: float
    """From the instant that the predicted position stands for, to when a reaction acts."""
    velocity: float
    """From that instant to the one that the predicted velocity stands for."""
    take: int
    """Cycles between two words of the meter's delay line."""
    delay: int
    """Cycles by which marks and events are late."""
    pause: int
    """Cycles after a jump until the meter's sums and its v have taken in all of it."""
    v_unit: float
    """That of the meter's v, over that of its x times ω0."""
    v_ahead: float
    """From the instant of the meter's x to that of its v."""
    meter_codes: dict[str, int]

    @property
    def mark(self) -> float:
        """From a mark's or an event's x to its time on the protocol's clock, on average."""
        return self.cycle * (self.take + CONTROL_LAGS["force"] - CONTROL_LAGS["x0"])


def find_latency(design: ObserverDesign) -> Latency:
    loop, block = design.plant.timing, block_cycles(design)
    cycle, period = loop.cycle, loop.sample_period
    path = SWITCH_LATENCY + added_latency(design) + REACTION_LATENCY - COMPARATOR_LATENCY
    reaction = lateness(design) + cycle * cycles_to_dac(path, period)

    # In cycles from a strobe of the DAC: when its force lands, and the time that the interpolator
    # shows as that word goes into the line. `force_lag` has half the DAC's hold in it.
    landing = design.force_lag / cycle - period / 2
    newest = (DAC_LAG - 1 - added_latency(design) - _LINE_LATENCY) // period * period - DAC_LAG
    behind = max(landing - (newest - block - (block - period) / 2), 0)
    # An odd stride falls on each sample of a block equally often.
    stride = math.ceil(behind / period / METER_DEPTH) | 1
    take = stride * period
    behind -= (take - period) / 2
    taps = max(round(behind / take), 1)
    smear = _SMEAR_BLOCKS * block + _AMPLIFIER_TIMES * design.plant.amplifier_time / cycle
    # The innovation is independent of v, so this gives v back the variance that it lacks.
    v_unit, lead = design.predictor.weights["x_v"] / loop.step, cycle * (behind - taps * take)
    widening = math.sqrt(design.v_variance / design.innovation_variance) / v_unit
    return Latency(
        cycle=cycle,
        reaction=reaction + loop.w0 * design.trim * (not loop.table),
        velocity=cycle * (block - _VELOCITY_LAG),
        take=take,
        delay=taps * take + NEWS_LATENCY,
        pause=take + max(CONTROL_LAGS.values()) + math.ceil(smear),
        v_unit=v_unit,
        v_ahead=loop.sample / 2 - lead,
        meter_codes={
            "meter_stride": stride - 1,
            "meter_taps": taps - 1,
            "meter_delay": taps * take - 1,
            "meter_lead": FORESIGHT.encode(lead * v_unit),
            "meter_widening": min(round(widening / WIDENING.step), WIDENING.highest),
        },
    )
