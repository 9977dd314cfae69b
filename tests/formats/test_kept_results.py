"""Results of every format version must open and be resumed. Never rewrite a kept file."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols.results.averages import CYCLE
from doublewell.protocols.results.batches import Batch, RunInfo
from doublewell.protocols.results.hdf5 import FORMAT_VERSION
from doublewell.protocols.run.campaign import Campaign
from tests.host.protocols.results import ENGINE, assert_same, full, zero_on_disk


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def kept(request, tmp_path):
    return Path(shutil.copy(Path(__file__).parent / f"results-v{request.param}.h5", tmp_path))


def test_it_opens(kept):
    assert_same(dw.ProtocolResult.load(kept), full())


def test_it_is_resumed(kept):
    rows = np.zeros(1, CYCLE)
    rows["work"] = 7
    with Campaign({ENGINE: {}}, kept, resume=True, overwrite=False) as campaign:
        assert campaign.missing(ENGINE, 4) == 1
        campaign.add(RunInfo(ENGINE, None, 0.75, 0.5, 4e-5, 0.0, True), Batch(rows, 0.0))
    loaded = dw.ProtocolResult.load(kept)
    assert loaded.works.tolist() == [0.5, -1.5, 2.5, 7] and loaded.lost == 2
    assert loaded.calibration_error == pytest.approx(0.75 * full().calibration_error)
    np.testing.assert_equal(loaded.ensemble.x, [*full().ensemble.x, [np.nan] * 3])


def test_zeroed_cycles_are_refused(kept):
    zero_on_disk(kept, "cycles")
    with pytest.raises(dw.DataError, match="is damaged"):
        dw.ProtocolResult.load(kept)
