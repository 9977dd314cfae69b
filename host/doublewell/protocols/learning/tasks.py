"""The two searches that `doublewell optimize` makes."""

from ...support.units import checked
from ..controls import FURTHEST
from ..protocol import Protocol
from .families import PiecewiseLinear

ERASURE_KNOTS, TRANSLATION_KNOTS = 9, 13


def erasure_family(
    seconds: float, rest: float, *, x1: float = 5.0, knots: int = ERASURE_KNOTS
) -> PiecewiseLinear:
    """Erasures to the left of wells at ±`x1` σ0 in so many `seconds`, by moving x0 and x1.

    Its start merges the wells, and parts them again with the threshold out of the way.

    Args:
        rest: The time in s after which the bit is judged. A hot one may have hopped back by then.
    """
    x1 = checked("x1 (σ0)", x1, 0.1, FURTHEST / 2)
    merged = Protocol(x1=x1).ramp(seconds / 2, x1=0).step(x0=1.6 * x1)
    guess = merged.ramp(seconds / 2, x1=x1).step(x0=0)
    return PiecewiseLinear(guess, knots=knots, rest=rest, x0=(-0.4 * x1, 2 * x1), x1=(0, 1.2 * x1))


def translation_family(
    seconds: float, distance: float, *, limit: float | None = None, knots: int = TRANSLATION_KNOTS
) -> PiecewiseLinear:
    """Moves of the spring's well by `distance` σ0 in so many `seconds`. Its start is a ramp.

    Args:
        limit: The well's centre stays within ± this, in σ0. By default 3 times the distance.
    """
    distance = checked("distance (σ0)", distance, -FURTHEST / 3, FURTHEST / 3)
    limit = checked(
        "limit (σ0)",
        3 * abs(distance) if limit is None else limit,
        max(abs(distance), 1e-3),
        FURTHEST,
    )
    return PiecewiseLinear(
        Protocol().ramp(seconds, force=distance), knots=knots, force=(-limit, limit)
    )
