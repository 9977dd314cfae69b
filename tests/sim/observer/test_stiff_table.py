"""A stiff table rings down as theory says."""

import pytest

from tests.sim.measuring import GAIN
from tests.sim.observer.ring_down import SILENCED, left_over, quiet_with_true_parameters, ring_down

pytestmark = SILENCED

IDEAL = {"bench": "ideal"}
SLOW = {"clock": 4e6, "sample_rate": 1e6, "delay": 3e-6}
LONG_AND_FAST = {"clock": 125_000_000, "delay": 15e-6}


@pytest.mark.parametrize(
    ("loop", "stiffness"),
    [
        *((loop, 4) for loop in ({}, {"delay": 1.7e-6}, {"delay": 4.9e-6}, SLOW)),
        # At 3·f0 the built-in cantilever itself is off by some 3 ns, which depends on where the
        # samples fall between its spring's kicks.
        *((IDEAL | loop, 9) for loop in ({}, {"delay": 1.7e-6}, SLOW)),
        pytest.param(LONG_AND_FAST, 9, marks=pytest.mark.verify),
    ],
    ids=str,
)
def test_with_true_parameters_little_delay_is_left_far_above_the_resonance(loop, stiffness):
    with quiet_with_true_parameters(**loop) as ctl:
        # With no noise to dither them, the converters' steps alone are worth a nanosecond or two.
        assert abs(left_over(ctl, stiffness)) < 3e-9


@pytest.mark.parametrize(("loop", "stiffness"), [({}, 11), (LONG_AND_FAST, 9)], ids=str)
def test_with_true_parameters_a_stiff_table_does_not_howl(loop, stiffness):
    """An output that swings from limit to limit would average to less than the table asks for."""
    with quiet_with_true_parameters(**loop) as ctl:
        _, recording = ring_down(ctl, stiffness, 0.01)
    made = GAIN * recording.output.std() / recording.x.std()
    assert made == pytest.approx(stiffness - 1, rel=0.03)
