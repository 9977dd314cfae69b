import math
from dataclasses import replace

import pytest

from doublewell.errors import DataError
from doublewell.estimate import Estimate
from doublewell.state.calibration import Calibration
from tests.host.recording.samples import CALIBRATION


def test_save_then_load_keeps_values_errors_and_units(tmp_path):
    calibration = replace(CALIBRATION, mode_f=Estimate(22e3, math.inf, "Hz"))
    calibration.save(tmp_path / "cal.json")
    loaded = Calibration.load(tmp_path / "cal.json")
    assert loaded == calibration and repr(loaded) == repr(calibration)
    assert (loaded.gain.error, loaded.input_range, loaded.mode_q) == (0.005, 20.0, None)
    with pytest.raises(FileExistsError):
        calibration.save(tmp_path / "cal.json")


def test_it_prints_nanometres_and_stiffness_when_it_knows_them():
    # 0.05 V at 5e7 V/m is 1 nm, and kT / (1 nm)² is 4.073 mN/m at 295 K.
    assert "1.0000 ± 0.0080 nm" in repr(CALIBRATION)
    assert "0.004073 ± 0.000065 N/m" in repr(CALIBRATION)
    assert " nm" not in repr(replace(CALIBRATION, sensitivity=None))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f0": None}, "has no f0"),
        ({"q": -1}, "q must be positive, not -1"),
        ({"gain": 0}, "gain must be other than zero"),
        ({"sigma0": math.nan}, "sigma0 must be a finite number"),
        ({"rest": "0.1"}, "rest must be a finite number"),
        ({"delay": 10**400}, "delay must be a finite number"),
        ({"q": True}, "q must be a finite number"),
        ({"f0_error": -1.0}, "f0_error must be zero or more"),
        ({"f0_unit": "kHz"}, "f0 must be in 'Hz'"),
    ],
)
def test_impossible_values_are_refused(change, message):
    with pytest.raises(DataError, match=message):
        Calibration.from_dict(CALIBRATION.to_dict() | change)


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    with pytest.raises(DataError, match="q must be positive"):
        replace(CALIBRATION, q=Estimate(0)).save(tmp_path / "cal.json")
    assert not list(tmp_path.iterdir())
