"""The long runs that are not rows of the θ study. Each prints its figures."""

import pytest

from doublewell_sim.truth import TruthProbe
from tests.sim.measuring import emulator
from tests.sim.tracking.rig import collected

pytestmark = pytest.mark.verify


def still_bench(seed, seconds, *, track):
    """θ, and every warning and flag, of a double well at Q = 1000 that streams all the while."""
    with emulator(bench="lab", q=1000, seed=seed) as ctl:
        ctl.calibrate()
        with collected() as texts:
            ctl.track(track)
            ctl.double_well(1)
            ctl.thermalize()
            probe, flags = TruthProbe(ctl), set()
            for block in ctl.stream(rate=1000, block_seconds=1):
                probe.sample()
                flags |= block.flags
                if len(probe.intervals) == seconds:
                    break
        assert ctl.tracking.check.theta.error < 0.02, "the loop must have been watched"
        return probe.theta(), texts + sorted(flags)


def test_a_still_bench_raises_no_alarm_and_tracking_it_costs_little():
    alone, complaints = still_bench(11, 1200, track=False)
    tracked, more = still_bench(11, 600, track=True)
    print(f"left alone {alone}, tracked {tracked}", complaints, more)
    assert not complaints + more
    assert tracked.error < 0.005 and abs(tracked - 1) - abs(alone - 1) < 0.01
