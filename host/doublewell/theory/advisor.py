"""Settings that bring a comparator behind a plain filter nearest to equilibrium."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.estimate import Estimate
from ..support.printing import Tabulated
from ..support.units import checked, format_quantity
from ..support.warning import warn
from .arguments import valid
from .plain_loop import SPEEDS, NoisyFilter, early_at, steady_theta

_BIAS_UNCERTAINTY = 0.05
"""How well the lag and the early trigger are each taken to be known."""
_TOLERANCE = 0.05
"""The uncertainty in θ beyond which equilibrium counts as out of reach."""
_DISTORTION = 0.5
"""The largest shift of θ that the gap between slow and fast switches may be worth."""
_MEAN_CROSSING_SPEED = math.sqrt(math.pi / 2)


@dataclass(frozen=True, repr=False, kw_only=True)
class Advice(Tabulated):
    """Settings for a double well, and what to expect of them."""

    cutoff: float
    """The whole filter's −3 dB frequency in Hz."""
    filter_order: int
    """Its number of equal real poles."""
    hysteresis: float
    """In σ0. Negative switches early, to make up for delay."""
    lockup: float
    """In s."""
    theta: Estimate
    """The predicted θ. Its error is what 5 % in the lag and in the early trigger would do."""
    reachable: bool
    """Whether θ can be trusted to stay within 0.05 of 1."""

    def _title(self) -> str:
        return "Advice for a plain filter"

    def _rows(self) -> Sequence[Sequence[object]]:
        return [
            ("cutoff", format_quantity(self.cutoff, "Hz")),
            ("filter order", self.filter_order),
            ("hysteresis", f"{self.hysteresis:.3g} σ0"),
            ("lock-up", format_quantity(self.lockup, "s")),
            ("predicted θ", self.theta),
            ("equilibrium", "within reach" if self.reachable else "out of reach"),
        ]


def advise(
    *,
    f0: float,
    q: float,
    floor: float,
    delay: float,
    x1: float = 1.0,
    sample_rate: float = 125e6,
    max_cutoff: float | None = None,
    mode_f: float | None = None,
    mode_sigma: float = 0.0,
) -> Advice:
    """Choose the filter, the hysteresis and the lock-up.

    Lag cools and noise heats. The filter makes the sum of the two as small as it can be, and the
    hysteresis cancels what is left. It warns when that balance is too fine to be trusted.

    The arguments are those of `plain_theta`: frequencies in Hz, `floor` in σ0²/Hz, `delay` in s,
    and `x1` and `mode_sigma` in σ0.

    Args:
        max_cutoff: The highest cutoff to try, in Hz. By default a twelfth of `sample_rate`.
    """
    from scipy.optimize import brentq

    f0, q, delay, x1 = valid("f0", f0), valid("q", q), valid("delay", delay), valid("x1", x1)
    sample_rate = checked("sample_rate", sample_rate, 24 * f0, 1e13, "Hz")
    highest = sample_rate / 12 if max_cutoff is None else max_cutoff
    highest = checked("max_cutoff", highest, 2 * f0, sample_rate / 2, "Hz")

    def total_bias(noisy: NoisyFilter) -> float:
        early = noisy.early(np.array([1.0]))[0]
        return float(early + math.tau * f0 * noisy.lag * _MEAN_CROSSING_SPEED)

    cutoffs = highest / 1.5 ** np.arange(1 + int(math.log(highest / (2 * f0), 1.5)))
    noisy = min(
        (
            NoisyFilter(f0, floor, sample_rate, float(cutoff), order, mode_f, mode_sigma)
            for cutoff in cutoffs
            for order in (1, 2)
        ),
        key=total_bias,
    )
    assert noisy.cutoff is not None
    early = noisy.early(SPEEDS)
    lag = math.tau * f0 * (delay + noisy.lag)

    # A well too shallow or too deep to feel its switches still needs a definite hysteresis.
    felt = min(max(x1, 0.1), 5.0)

    def heating(hysteresis: float) -> float:
        return steady_theta(felt, q, hysteresis, lag, early) - 1

    # Hysteresis as wide as the wells would not leave a double well at all.
    widest = max(x1, 0.5)
    if heating(-widest) > 0 > heating(widest):
        hysteresis = float(brentq(heating, -widest, widest))
    else:
        hysteresis = math.copysign(widest, heating(0.0))

    def theta(lag_factor: float, early_factor: float) -> float:
        return steady_theta(x1, q, hysteresis, lag * lag_factor, early * early_factor)

    more, less = 1 + _BIAS_UNCERTAINTY, 1 - _BIAS_UNCERTAINTY
    error = math.hypot(theta(more, 1) - theta(less, 1), theta(1, more) - theta(1, less)) / 2
    predicted = Estimate(theta(1, 1), error)
    # At high Q a strong lag pins the energy: θ is then steady, and the motion far from thermal.
    crossing = np.array([0.5, 2.0])
    spread = float(np.diff(lag * crossing - early_at(crossing, early))[0])
    distortion = abs(steady_theta(x1, q, spread, 0.0, 0 * early) - 1)
    reachable = (
        abs(predicted - 1) + error <= _TOLERANCE
        and distortion <= _DISTORTION
        and abs(hysteresis) < widest
    )
    if not reachable:
        warn(
            "theta_unsure",
            f"equilibrium is out of reach for a plain filter at Q = {q:.4g} with "
            f"{format_quantity(delay, 's')} of delay: at best θ = {predicted}, with velocities "
            "that are not thermal. Use the observer, or lower the delay or the noise",
        )
    return Advice(
        cutoff=noisy.cutoff,
        filter_order=noisy.order,
        hysteresis=hysteresis,
        lockup=1 / (4 * f0),
        theta=predicted,
        reachable=reachable,
    )
