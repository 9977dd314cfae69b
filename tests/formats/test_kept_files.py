"""Files of every format version ever released must open. Add to them, and never rewrite one."""

from pathlib import Path

import pytest

from doublewell.model import calibration
from doublewell.recording import layout, load
from tests.host.recording.samples import CALIBRATION, assert_same, block, described

KEPT = Path(__file__).parent


@pytest.mark.parametrize("version", range(1, layout.FORMAT_VERSION + 1))
def test_recordings(version):
    assert_same(load(KEPT / f"recording-v{version}.h5"), described(version))


def test_a_recording_that_was_killed_in_the_middle_of_a_commit():
    expected = block(0, 40, rate=10, flags=frozenset({"unfinished"}))
    assert_same(load(KEPT / "recording-v1-killed.h5"), expected)


@pytest.mark.parametrize("version", range(1, calibration.FORMAT_VERSION + 1))
def test_calibrations(version):
    loaded = calibration.Calibration.load(KEPT / f"calibration-v{version}.json")
    assert loaded == CALIBRATION and repr(loaded) == repr(CALIBRATION)
