"""The registers that undo what a real bench adds to the oscillator.

docs/method/observer.md gives the equations.
"""

from .features import Feature
from .formats import BIT, OBSERVER_GAIN, Fixed, Scaled
from .section import LoopSection, Section

EQUALISER_RATE = Fixed(17, 19)
"""Under a quarter, so that the equaliser is stable for every code."""
EQUALISER_DEPTH = Fixed(18, 17, signed=True)
DETECTOR_SQUARE = Fixed(18, 15, signed=True)
DETECTOR_CUBE = Fixed(18, 14, signed=True)
ACTUATOR_CURVATURE = Fixed(18, 18, signed=True)
MODE_GAIN = Scaled(headroom=3)
MODE_STATE = Fixed(32, 29, signed=True)

INPUT_LATENCY = 7
"""Cycles that the corrections add to x and to the force, for the observer and the stream."""
OUTPUT_LATENCY = 6
"""Cycles that undoing the actuator's curvature adds to the output."""
EQUALISER_LOOP = 2
"""Cycles by which the equaliser's sum is late."""

CORRECTIONS = LoopSection(
    "Corrections",
    0x100,
    Feature.CORRECTIONS,
    writable=True,
    correct_signals=(BIT, "1 gives a running observer and the stream the corrected x and force."),
    correct_modes=(BIT, "1 adds the weights of the next section to the observer."),
    equaliser_rate=(EQUALISER_RATE, "The corner of the high-pass d, in radians per cycle."),
    equaliser_depth=(EQUALISER_DEPTH, "y is the centred sample less this × d."),
    detector_square=(DETECTOR_SQUARE, "The corrected x is y + this × y² + …"),
    detector_cube=(DETECTOR_CUBE, "… + this × y³."),
    actuator_curvature=(
        ACTUATOR_CURVATURE,
        "With `correct_signals` and the observer as the source, the output is the u whose force, "
        "u − this × u², is the sum that was asked for.",
    ),
)

# As OBSERVER_SCHEDULE. The first takes idle slots of the multiplier that has the row n.
DRIVE_SLOTS = {4: ("n", "u1"), 5: ("n", "u2")}
SECOND_MODE_LANE: tuple[tuple[str, str] | None, ...] = (
    *(("m2", "n2"), ("m2", "e"), ("n2", "e"), ("n2", "n2")),
    *(("n2", "u1"), ("n2", "u2"), None, ("n2", "m2")),
)

MODES = Section(
    "The observer's driven modes",
    0x120,
    Feature.CORRECTIONS,
    writable=True,
    **{
        f"observer_{row}_{operand}": (
            OBSERVER_GAIN if row == "n" else MODE_GAIN,
            f"Weight of {operand} in {row}.",
        )
        for row, operand in sorted([*DRIVE_SLOTS.values(), *filter(None, SECOND_MODE_LANE)])
    },
)
