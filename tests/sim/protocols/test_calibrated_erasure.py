"""The whole job, with no knowledge of the plant but what the controller measures."""

import doublewell as dw
from doublewell.protocols import erasure
from tests.reference.values import REFERENCE
from tests.sim.protocols.rig import PERIOD, agrees


def test_an_erasure_on_the_labs_bench_is_right_to_a_tenth_of_a_kt():
    with dw.connect("sim://?bench=lab&clock=6e5&seed=1") as controller:
        controller.calibrate(seconds=10)
        controller.track(False)
        controller.recenter(4)
        result = controller.run(erasure(12 * PERIOD), cycles=900)
    expected = REFERENCE["erasure in 12 periods"]
    assert agrees(result.work, expected, expected.error, most=0.1 / 3.5)
    assert result.left_fraction > 0.995
