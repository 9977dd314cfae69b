"""How much more of the innovation a harmonic well's prediction takes, to keep its own friction.

docs/method/observer.md derives it. Time is in 1/ω0, and lengths are in σ0.
"""

import math
from collections.abc import Callable
from functools import partial

from ...model.calibration import Calibration
from ...settings.identity import Identity
from ..feedback import Feedback
from .design import LEAST_BOOST, ObserverDesign, design_observer

_STRAIGHT = 0.01
"""The most spread in a force's slope, as a share of it. Noise in x would blur any other shape."""
_MOST_NOISE = 0.5
"""Of the thermal swing. The table ends at 5.7 times that, and would clip more."""
_MOST_ECHO = 300.0
"""The force per innovation, times Q. A cantilever's fourth mode, which the observer may not know,
then brings back 6 % of it."""


def designer_for(
    calibration: Calibration, identity: Identity, feedback: Feedback, curvature: float | None = None
) -> tuple[Callable[..., ObserverDesign], ObserverDesign]:
    """`design_observer` as it suits this feedback, still open to a `lead`; and its own design."""
    orbits = feedback.orbits
    design_with = partial(
        design_observer,
        calibration,
        identity,
        table=orbits is not None,
        curvature=curvature,
        orbits=orbits,
    )
    if boost := _boost(plain := design_with(), feedback):
        design_with = partial(design_with, boost=boost)
        return design_with, design_with()
    return design_with, plain


def _boost(design: ObserverDesign, feedback: Feedback) -> float:
    """The boost at which the loop adds no friction, or the most that is safe. `design` has none."""
    slope, timing = feedback.slope, design.plant.timing
    if not (feedback.profile and slope) or feedback.slope_squared > slope**2 * (1 + _STRAIGHT**2):
        return 0.0
    # The lead that balances is trim − boost × gained + boost² × spent.
    trim, weight = timing.w0 * design.trim, design.predictor.weights["p_e"]
    spent = -slope * design.innovation_variance * timing.step / 2
    gained = timing.w0 * design.boost_lead - spent * weight
    room = gained**2 - 4 * spent * trim
    boost = min(
        2 * trim / (gained + math.sqrt(room)) if room > 0 else gained / (2 * spent),
        _MOST_NOISE / math.sqrt((1 - slope) * design.innovation_variance),
        _MOST_ECHO / (max(design.plant.calibration.q, 10) * abs(slope)),
    )
    return boost if boost > 2 * LEAST_BOOST * weight else 0.0
