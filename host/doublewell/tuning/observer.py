"""The observer's weights, from a calibration. docs/method/observer.md derives them.

Time is in 1/ω0; s is the Laplace variable. The filter is exact for the calibrated oscillator:
when its data hold no noise, e is zero and each output row gives what it is named for.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..contract.formats import OBSERVER_GAIN, OPERAND
from ..contract.timing import (
    COMPARATOR_LATENCY,
    OBSERVER_BLOCK,
    OBSERVER_LATENCY,
    TABLE_LATENCY,
    cycles_to_dac,
    output_age,
)
from ..errors import SettingError
from ..state.calibration import Calibration
from ..state.encoding import float_code
from ..state.identity import Identity
from ..units import checked, format_quantity
from .kalman import Recursion, ThermalMode, kalman_filter
from .overshoot import overshoot_time
from .plant import Plant

LONGEST_LEAD = 1.0
"""Radians. Further ahead, the force in flight can no longer be told from its last few blocks."""


def loop_delay(calibration: Calibration, identity: Identity, latency: int) -> float:
    """Seconds round the whole loop, by a path of `latency` cycles through the gateware."""
    return calibration.delay + cycles_to_dac(latency, identity.sample_period) / identity.clock


@dataclass(frozen=True)
class ObserverDesign:
    registers: dict[str, int]
    lead: float
    """Seconds, as set."""
    ideal_lead: float
    """The loop's delay plus `trim`."""
    trim: float
    """What makes up for the estimate's jumps."""
    x_gain: float
    """The filter's gains, as a continuous one would have them."""
    v_gain: float

    def force_error_response(self, frequency: float, f0: float) -> complex:
        """The error of the prediction, per unit of a force that the observer knows nothing of."""
        s, ahead = 1j * frequency, 2 * math.pi * f0 * self.lead
        closed = s * s + self.x_gain * s + self.v_gain + 1
        return (1 + ahead * (s + self.x_gain)) / closed + ahead**2 / 2


def design_observer(
    calibration: Calibration,
    identity: Identity,
    *,
    table: bool,
    lead: float | None = None,
    damping: float = 0.0,
) -> ObserverDesign:
    """For the path through the table, or else the comparator. `lead` overrides the ideal one."""
    w0 = 2 * math.pi * calibration.f0
    block_log2 = max(math.ceil(math.log2(OBSERVER_BLOCK / identity.sample_period)), 0)
    per_block, sample = 1 << block_log2, w0 / identity.sample_rate
    step = per_block * sample
    latency = OBSERVER_LATENCY + (TABLE_LATENCY if table else COMPARATOR_LATENCY)
    delay = loop_delay(calibration, identity, latency)
    if w0 * delay + step > LONGEST_LEAD:
        raise SettingError(
            f"the loop is too slow for the observer: its delay and one block come to "
            f"{format_quantity(delay + step / w0, 's')}, and at this f0 they must be under "
            f"{format_quantity(LONGEST_LEAD / w0, 's')}"
        )

    modes = _modes(calibration, step)
    rounding = (OPERAND.step * calibration.input_range / calibration.sigma0) ** 2 / 4
    recursions, variance, v_error = kalman_filter(
        modes, step, calibration.floor * w0 / (2 * step) + rounding
    )
    plant = Plant(
        pole=modes[0].pole,
        gain=calibration.gain * calibration.output_range / calibration.input_range,
        delay=w0 * (calibration.delay - output_age(identity.sample_period) / identity.clock),
        step=step,
        smear=_staircase_smear(latency, identity.sample_period, per_block) if table else 0.0,
        recursion=recursions[0],
    )
    # From the middle of a block's samples to the middle of its predictions.
    middle = (per_block - 1) * sample

    def jump(ahead: float) -> float:
        return abs(plant.innovation_weight(lambda s: cmath.exp(s * ahead))) * math.sqrt(variance)

    ahead = middle + w0 * delay
    if table:
        # Itô's term for a held prediction. A lead can act only on the part of v that is known.
        known = (1 - v_error) * math.exp(-2 * max(ahead - step, 0) / calibration.q)
        trim = jump(ahead) * jump(ahead - step) / (2 * step * known) / w0
    else:
        trim = overshoot_time(jump(ahead), sample, per_block) / w0
    chosen = delay + trim if lead is None else checked("lead", lead, 0, LONGEST_LEAD / w0, "s")

    history, weights = plant.force_taps()
    horizon = middle + w0 * chosen
    # A table gets one prediction a block, since a slope would add a force that no block mean shows.
    weights |= plant.outputs(horizon, sample, 1 if table else per_block, history)
    if table:
        weights |= plant.lossless_taps(weights, horizon, history, highest=1 / (w0 * delay))
    weights["damping_w"] = -damping / plant.gain
    for (x, v), recursion in zip(
        (("x", "v"), ("m", "n")), [*recursions, Recursion(0, 0, 0, 0, 0)], strict=False
    ):
        weights |= {f"{x}_{v}": recursion.advance, f"{x}_e": recursion.x_gain}
        weights |= {f"{v}_{x}": recursion.spring, f"{v}_{v}": recursion.drag}
        weights[f"{v}_e"] = recursion.v_gain

    registers = {f"observer_{name}": _encode(name, value) for name, value in weights.items()}
    first = recursions[0]
    return ObserverDesign(
        registers=registers
        | {"observer_enable": 1, "observer_block": block_log2, "observer_delay": history}
        | {"note_f0": float_code(calibration.f0 * first.advance / step)}
        | {"note_lead": float_code(chosen), "note_damping": float_code(damping)},
        lead=chosen,
        ideal_lead=delay + trim,
        trim=trim,
        x_gain=first.x_gain / step,
        v_gain=first.v_gain / step,
    )


def _staircase_smear(latency: int, sample_period: int, per_block: int) -> float:
    """`Plant.smear` for an output that holds for a block, `latency` cycles after each."""
    late = (cycles_to_dac(latency, sample_period) + output_age(sample_period)) // sample_period
    straddle = (late - 1) % per_block / per_block
    hold, sample_mean, output_mean = 1 / 12, (1 - per_block**-2) / 12, straddle * (1 - straddle)
    return hold + sample_mean - output_mean


def _modes(calibration: Calibration, step: float) -> list[ThermalMode]:
    modes = [ThermalMode(1.0, calibration.q, 1.0)]
    if calibration.mode_f and calibration.mode_q and calibration.mode_sigma:
        frequency = calibration.mode_f / calibration.f0
        passed = float(np.sinc(frequency * step / (2 * math.pi)))
        # Past the blocks' Nyquist frequency the mode is mostly averaged away.
        if frequency * step < 0.95 * math.pi:
            modes.append(
                ThermalMode(frequency, calibration.mode_q, (passed * calibration.mode_sigma) ** 2)
            )
    return modes


def _encode(name: str, value: float) -> int:
    try:
        return OBSERVER_GAIN.encode(value)
    except OverflowError:
        raise SettingError(
            f"the observer's weight {name} would be {value:.3g}, and it can be "
            f"{2**OBSERVER_GAIN.headroom} at most: the actuator is too weak for what was asked"
        ) from None
