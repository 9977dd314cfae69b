"""The observer's weights, from a calibration. docs/method/observer.md derives them.

Time is in 1/ω0; s is the Laplace variable. The filter is exact for the calibrated oscillator:
when its data hold no noise, e is zero and each output row gives what it is named for.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass

from ...contract.corrections import MODES
from ...contract.features import Feature
from ...contract.formats import OPERAND
from ...contract.registers import OBSERVER, REGISTERS
from ...contract.timing import cycles_to_dac
from ...model.calibration import Calibration
from ...model.plant import HigherMode
from ...settings.codes import decode_settings, float_code
from ...settings.identity import Identity, require
from ...support.errors import SettingError
from ...support.units import checked, format_quantity
from ..orbits import Orbits
from .corrections import choose_corrections
from .kalman import Recursion, ThermalMode, kalman_filter
from .loop import PAIRS, PREDICTION_TAPS, Predictor, SampledPlant, Timing, mean_over
from .modes import driven_pairs, followed_modes, thermal_mode
from .overshoot import overshoot_time
from .taps import lossless_taps, steady_taps
from .weights import ModeCopy, as_delay

LONGEST_LEAD = 1.0
"""Radians. Further ahead, the force in flight can no longer be told from its last few blocks."""
LEAST_BOOST = 0.2
"""Of the weight of e. A retuning could not tell a smaller boost from a drift of that weight."""
_LEAST_Q = 0.55
"""Near 1/2 there is no swing left to predict."""
_PREFIX = "observer_"
_SAME_BENCH = 0.1
"""A running observer whose x_v is further off than this share was tuned for another oscillator."""


def loop_delay(calibration: Calibration, identity: Identity, latency: int) -> float:
    """Seconds round the loop, by a path of `latency` cycles that has no corrections."""
    return calibration.delay + cycles_to_dac(latency, identity.sample_period) / identity.clock


@dataclass(frozen=True)
class ObserverDesign:
    registers: dict[str, int]
    """The corrections' too."""
    lead: float
    """Seconds, as set."""
    delay: float
    """Seconds round the whole loop."""
    trim: float
    """Seconds of lead that make up for the estimate's jumps."""
    boost: float
    """What is added to the prediction's weight of e, so that a harmonic well needs less trim."""
    boost_lead: float
    """Seconds of lead that a unit of `boost` stands in for."""
    jump: float
    """The jumps' rms, over that of the velocity that the observer knows."""
    x_gain: float
    """The filter's gains, as a continuous one would have them."""
    v_gain: float
    innovation_variance: float
    """Of e, in σ0²."""
    v_variance: float
    """Of the error in the state v, in (σ0·ω0)²."""
    force_lag: float
    """Radians from a word of the DAC until its force, at f0, shows in the state x."""
    modes: tuple[HigherMode, ...]
    """Those that it follows besides the first."""
    plant: SampledPlant
    predictor: Predictor
    """With its weights as the registers hold them."""

    @property
    def ideal_lead(self) -> float:
        return self.delay + self.trim

    @property
    def whole_trim(self) -> float:
        """What `trim` would be with no boost."""
        return self.trim + self.boost * self.boost_lead

    @property
    def input_latency(self) -> int:
        """Cycles that the corrections add before the observer and the stream."""
        return self.plant.corrections.input_latency

    @property
    def output_latency(self) -> int:
        """Cycles that they add after the output's sum."""
        return self.plant.corrections.output_latency


def design_observer(
    calibration: Calibration,
    identity: Identity,
    *,
    table: bool,
    lead: float | None = None,
    damping: float = 0.0,
    curvature: float | None = None,
    orbits: Orbits | None = None,
    boost: float = 0.0,
    running: Mapping[str, float] | None = None,
) -> ObserverDesign:
    """For the path through the table, or else the comparator. `lead` overrides the ideal one.

    `curvature`, in 1/V, overrides the actuator's. With a table's `orbits`, the prediction is made
    for that table. `running` is for `redesign`.
    """
    # The filter's copy has no memory. What that leaves out is taken up by taps and by the lead.
    whole, calibration = calibration, calibration.without_memory()
    corrections = choose_corrections(calibration, identity, curvature)
    timing = Timing.of(calibration.f0, identity, corrections, table=table)
    plant, w0, step = SampledPlant(calibration, corrections, timing), timing.w0, timing.step
    delay = plant.loop_delay
    _check_delay(delay, timing)
    checked("Q, for the observer,", calibration.q, _LEAST_Q, math.inf)

    if running and abs(running["x_v"] / step - 1) > _SAME_BENCH:
        running = None

    modes = followed_modes(calibration, step, most=len(PAIRS) - 1)
    first = ThermalMode(1.0, calibration.q, 1.0)
    rounding = (OPERAND.step * calibration.input_range / calibration.sigma0) ** 2 / 4
    (own, *others), variance, v_error = kalman_filter(
        [first, *(thermal_mode(mode, calibration, step) for mode in modes)],
        step,
        calibration.floor * w0 / (2 * step) + rounding,
        running["x_v"] if running else None,
    )
    copy = ModeCopy.of(plant, first.pole, own)
    trim, jump, boost_lead = _trim(
        copy, timing, timing.middle + delay, variance, v_error, calibration.q
    )
    least, most = min(delay, 0) / w0, LONGEST_LEAD / w0
    if lead is None:
        lead = (delay + trim - boost * boost_lead) / w0
    else:
        lead = checked("lead", lead, least, most, "s")
    early = w0 * lead - delay

    history, weights = copy.force_taps()
    weights |= own.weights(*PAIRS[0])
    weights |= _mode_weights(plant, copy, history, modes, others)
    # The state x is what the sensor shows, and the prediction is of the oscillator itself.
    scale, behind = as_delay(
        lambda s: complex(plant.landing(s) / plant.sensor(s) / mean_over(timing.sample, s)),
        first.pole,
    )
    # A table gets one prediction a block, since a slope would add a force that no block mean shows.
    weights |= copy.outputs(scale, early - behind, timing.sample, history, sloped=not table)
    draft = Predictor(weights, history, timing)
    if not table:
        weights |= steady_taps(draft, plant)
    elif running and not running["slope_w"] and running["delay"] == history:
        growth = _force_gain(weights) / _force_gain(running)
        weights |= {name: growth * running[name] for name in PREDICTION_TAPS}
        if running["p_e"] > (1 + LEAST_BOOST) * weights["p_e"]:
            boost = running["p_e"] - weights["p_e"]
    else:
        weights |= lossless_taps(draft, SampledPlant(whole, corrections, timing), early, orbits)
    weights["p_e"] += boost
    weights["damping_w"] = -damping / copy.gain

    codes = {_PREFIX + name: _encode(name, value) for name, value in weights.items()}
    switches = corrections.registers() | {"correct_modes": int(any(map(codes.get, MODES)))}
    if switches["correct_signals"] or switches["correct_modes"]:
        require(identity, Feature.CORRECTIONS)
    return ObserverDesign(
        registers=OBSERVER.defaults()
        | MODES.defaults()
        | codes
        | {"observer_enable": 1, "observer_block": timing.block_log2, "observer_delay": history}
        | {"note_f0": float_code(calibration.f0 * own.advance / step)}
        | {"note_lead": float_code(lead), "note_damping": float_code(damping)}
        | switches,
        lead=lead,
        delay=delay / w0,
        trim=(trim - boost * boost_lead) / w0,
        boost=boost,
        boost_lead=boost_lead / w0,
        jump=jump,
        x_gain=own.x_gain / step,
        v_gain=own.v_gain / step,
        innovation_variance=variance,
        v_variance=v_error + step / calibration.q,
        force_lag=-behind - timing.middle - timing.pipeline,
        modes=tuple(modes),
        plant=plant,
        predictor=Predictor(_decoded(codes), history, timing),
    )


def redesign(
    calibration: Calibration,
    identity: Identity,
    codes: Mapping[str, int],
    *,
    lead: float | None = None,
    damping: float | None = None,
) -> ObserverDesign:
    """Retune the loop that a device's `codes` describe, with no step in the observer's states.

    It keeps the unit of v, what the output's volts mean, the taps and the boost that were
    fitted to a table, and the `lead` and `damping` unless they are given.
    """
    settings, on = decode_settings(codes, identity), codes["observer_enable"]
    return design_observer(
        calibration,
        identity,
        table=settings.table,
        lead=settings.lead if on and lead is None else lead,
        damping=settings.damping if damping is None else damping,
        curvature=settings.actuator_curvature,
        running=_decoded({name: codes[name] for name in OBSERVER}) if on else None,
    )


def observer_delay(
    calibration: Calibration, identity: Identity, *, table: bool, curvature: float | None = None
) -> float:
    """The `delay` of the design with these arguments, which need not be possible."""
    corrections = choose_corrections(calibration, identity, curvature)
    timing = Timing.of(calibration.f0, identity, corrections, table=table)
    return SampledPlant(calibration.without_memory(), corrections, timing).loop_delay / timing.w0


def _decoded(codes: Mapping[str, int]) -> dict[str, float]:
    return {n.removeprefix(_PREFIX): REGISTERS[n].format.decode(code) for n, code in codes.items()}


def _force_gain(weights: Mapping[str, float]) -> float:
    return sum(weights[f"v_u{i}"] for i in range(3)) / weights["v_x"]


def _check_delay(delay: float, timing: Timing) -> None:
    if abs(delay) + timing.step > LONGEST_LEAD:
        raise SettingError(
            f"the loop is too slow for the observer: its delay and one block come to "
            f"{format_quantity((abs(delay) + timing.step) / timing.w0, 's')}, and at this f0 they "
            f"must be under {format_quantity(LONGEST_LEAD / timing.w0, 's')}"
        )


def _trim(
    copy: ModeCopy, timing: Timing, ahead: float, variance: float, v_error: float, q: float
) -> tuple[float, float, float]:
    """The trim, the jumps that it is for, and the lead that a unit of boost stands in for."""

    def jump(ahead: float) -> float:
        return abs(copy.innovation_weight(lambda s: cmath.exp(s * ahead))) * math.sqrt(variance)

    # A lead can act only on the part of v that is known, which has this variance.
    known = (1 - v_error) * math.exp(-2 * max(ahead - timing.step, 0) / q)
    size = jump(ahead) / math.sqrt(known)
    if not timing.table:
        return overshoot_time(size, timing.sample, timing.per_block), size, 0.0
    # Itô's term for a held prediction.
    trim = jump(ahead) * jump(ahead - timing.step) / (2 * timing.step * known)
    # A force that goes as e finds the velocity raised by that same e.
    raised = copy.innovation_weight(lambda s: s * cmath.exp(s * ahead))
    return trim, size, raised * variance / known


def _mode_weights(
    plant: SampledPlant,
    copy: ModeCopy,
    history: int,
    modes: list[HigherMode],
    recursions: list[Recursion],
) -> dict[str, float]:
    pairs = driven_pairs(
        modes,
        recursions,
        f0=plant.calibration.f0,
        scale=plant.scale,
        unexplained=plant.scale * plant.calibration.static_gain - copy.gain,
        lag=copy.lag - history,
    )
    weights: dict[str, float] = {}
    for (x, v), (pair, taps) in zip(PAIRS[1:], pairs, strict=False):
        weights |= pair.weights(x, v) | {f"{v}_{name}": tap for name, tap in taps.items()}
    return weights


def _encode(name: str, value: float) -> int:
    try:
        return REGISTERS[_PREFIX + name].format.encode(value)
    except OverflowError:
        raise SettingError(
            f"the observer's weight {name} would be {value:.3g}, which is more than its register "
            "holds: the actuator is too weak for what was asked"
        ) from None
