"""A long run."""

import os
from pathlib import Path

import numpy as np
import pytest

import doublewell as dw
from doublewell.recording import read_blocks

PAGES = Path("/proc/self/statm")


@pytest.mark.verify
@pytest.mark.skipif(not PAGES.exists(), reason="it reads Linux's count of resident memory")
def test_an_hour_to_disk_in_flat_memory_with_every_index(tmp_path):
    """At a 150 kHz clock the hour costs about five CPU-minutes. The default costs 8 times more."""

    def note_memory(_stage, done):
        megabytes[int(done * 60)] = (
            int(PAGES.read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6
        )

    path, megabytes = tmp_path / "hour.h5", {}
    with dw.connect("sim://?clock=150e3&seed=1") as ctl:
        ctl.set(v1=0.06, lockup=200e-6, watchdog=1)
        ctl.enable()
        done = ctl.record_to(path, 3600, rate=2500, progress=note_memory)
        assert ctl.settings.enabled
    print(f"resident after 5 minutes: {megabytes[5]:.1f} MB; after 60: {megabytes[60]:.1f} MB")
    # The file is 288 MB, and the frames alone 68 MB.
    assert max(megabytes.values()) < megabytes[5] + 10
    assert (done.samples, done.lost, done.flags) == (9_000_000, 0, frozenset())

    count = 0
    for block in read_blocks(path):
        np.testing.assert_array_equal(block.index, count + np.arange(len(block)))
        assert block.x.std() > 0.01
        count += len(block)
    assert count == 9_000_000
    path.unlink()
