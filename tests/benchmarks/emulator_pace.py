"""Prints the emulator's pace, as emulated seconds per CPU second. Any release can run this."""

import sys
import time

import doublewell as dw
from doublewell_sim.truth import true_calibration

SECONDS, REPEATS = 0.25, 5


def pace(call):
    """The best of several: whatever else the machine does can only slow it."""
    spent = []
    for _ in range(REPEATS):
        start = time.process_time()
        call(SECONDS)
        spent.append(time.process_time() - start)
    return SECONDS / min(spent)


with dw.connect(sys.argv[1]) as ctl:
    ctl.calibration = true_calibration(ctl)
    ctl.double_well(x1=1)
    print(pace(ctl.wait), pace(ctl.record))
    ctl.potential(dw.potentials.quartic())
    ctl.set_damping(0.05, thermal=True)
    print(pace(ctl.record))
