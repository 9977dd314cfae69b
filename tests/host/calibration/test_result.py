import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from doublewell.cli.calibrate import calibrate_command
from doublewell.controller import Controller
from doublewell.model.calibration import Calibration
from doublewell.model.parts import Correlation, Line
from doublewell.model.plant import HigherMode
from doublewell.support.errors import CalibrationError, DataError
from doublewell.support.estimate import Estimate
from doublewell.support.files import FileError
from doublewell.support.warning import WarningText
from tests.host.recording.samples import CALIBRATION

SHAPED = replace(
    CALIBRATION,
    modes=(
        HigherMode(
            f=Estimate(22e3, 3), q=Estimate(9, 1), sigma=Estimate(0.05), gain=Estimate(-1e-3, 1e-5)
        ),
    ),
    lines=(Line(f=Estimate(50, 0.1), amplitude=Estimate(0.014, 0.001)),),
    amplifier_pole=Estimate(1e5, 1e3),
    input_zero=Estimate(20e3, 100),
    input_pole=Estimate(21.6216e3, 100),
    actuator_curvature=Estimate(0.05, 1e-4),
    misfit=Estimate(1.1, 0.1),
    warnings=(WarningText("excess_noise", "a warning"),),
    date="2026-01-02T03:04:05+00:00",
    correlation=Correlation(("gain", "f0"), ((1.0, 0.5), (0.5, 1.0))),
)


def test_save_then_load_keeps_values_errors_and_units(tmp_path):
    calibration = replace(CALIBRATION, feedthrough=Estimate(1e-3, math.inf, "V/V"))
    calibration.save(tmp_path / "cal.json")
    loaded = Calibration.load(tmp_path / "cal.json")
    assert loaded == calibration and repr(loaded) == repr(calibration)
    assert (loaded.gain.error, loaded.input_range, loaded.spring_cube) == (0.005, 20.0, None)
    with pytest.raises(FileExistsError):
        calibration.save(tmp_path / "cal.json")


def test_it_prints_nanometres_and_stiffness_when_it_knows_them():
    # 0.05 V at 5e7 V/m is 1 nm, and kT / (1 nm)² is 4.073 mN/m at 295 K.
    assert "1.000 ± 0.008 nm" in repr(CALIBRATION)
    assert "4.07 ± 0.07 mN/m" in repr(CALIBRATION)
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
        ({"sigma0": 1e-300}, "sigma0 must be between 1e-30 and"),
        ({"modes": '[{"f": 1}]'}, r"has no modes\[0\].q"),
        ({"modes": "[1"}, "modes cannot be read"),
        ({"input_zero": 1e4}, "both input_zero and input_pole"),
        ({"correlation": '{"q": [2]}'}, "between −1 and 1"),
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


def test_every_trait_comes_back_from_a_file_and_from_a_recording(tmp_path):
    SHAPED.save(tmp_path / "cal.json")
    flat = SHAPED.to_dict()
    assert all(isinstance(value, float | str) for value in flat.values())
    for loaded in (Calibration.load(tmp_path / "cal.json"), Calibration.from_dict(flat)):
        assert loaded == SHAPED and repr(loaded) == repr(SHAPED)
        assert loaded.modes[0].gain.error == 1e-5 and loaded.warnings[0].kind == "excess_noise"


def test_delay_is_the_whole_path_at_low_frequency():
    plain = replace(SHAPED, modes=(), q=Estimate(1e12))
    assert -np.angle(plain.response(1.0) / plain.gain) / (2 * np.pi) == pytest.approx(4e-7)
    assert SHAPED.pure_delay == pytest.approx(4e-7 - 1.5915e-6 + 0.5968e-6, abs=1e-10)
    assert SHAPED.response(0.0) == pytest.approx(SHAPED.static_gain) == pytest.approx(-0.801)


def test_the_error_of_a_function_uses_the_correlations():
    gain, f0 = 0.005 / -0.8, 2 * 0.8 / 1270.3
    expected = math.sqrt(gain**2 + f0**2 + 2 * 0.5 * gain * f0) * 0.8 * 1270.3**2
    assert SHAPED.error_of(lambda c: c.gain * c.f0**2) == pytest.approx(expected, rel=1e-3)
    assert SHAPED.error_of(lambda c: c.modes[0].f) == pytest.approx(3.0)
    assert SHAPED.inertial_gain.error == pytest.approx(expected, rel=1e-3)


def test_version_1_gives_its_one_mode_and_the_correlation_in_its_inertial_gain():
    stored = CALIBRATION.to_dict() | {"inertial_gain": -1.29e6, "inertial_gain_error": 7000.0}
    for name, value in (("f", 22e3), ("q", 9.0), ("sigma", 0.05)):
        stored |= {f"mode_{name}": value, f"mode_{name}_error": value / 10}
    loaded = Calibration.from_dict(stored)
    assert [(m.f, m.q.error, m.sigma, m.gain) for m in loaded.modes] == [(22e3, 0.9, 0.05, 0)]
    assert loaded.inertial_gain.error == pytest.approx(7000, rel=2e-3)


def test_version_2_gives_its_warnings_their_kinds_and_each_mode_once():
    texts = ["the spring is not linear: …", "the response misses the model by …"]
    stored = SHAPED.to_dict() | {"warnings": json.dumps(texts), "mode_f": 22e3, "mode_q": 9.0}
    loaded = Calibration.from_dict(stored)
    assert loaded.modes == SHAPED.modes and list(loaded.warnings) == texts
    assert [each.kind for each in loaded.warnings] == ["nonlinear_spring", "poor_fit"]


@pytest.mark.parametrize("name", ["floor", "sigma0", "q"])
@pytest.mark.parametrize("value", [0, 1e-300, 1e-28, 1e20])
def test_values_that_no_loop_can_use_are_named(name, value):
    CALIBRATION.check_usable()
    with pytest.raises(CalibrationError, match=f"calibration's {name} "):
        replace(CALIBRATION, **{name: Estimate(value)}).check_usable()


def test_a_kept_file_with_every_kind_of_field_opens_whole():
    loaded = Calibration.load(Path(__file__).parents[2] / "formats" / "calibration-v2-traits.json")
    assert loaded == SHAPED
    assert loaded.fit_data.response.tolist() == [-2.1 + 0.4j, 0.17 + 0.01j]


def test_the_command_prints_its_numbers_even_if_the_save_fails(tmp_path, monkeypatch):
    folder = tmp_path / "removable"
    folder.mkdir()

    def calibrate(*_, **__):
        folder.rmdir()
        return CALIBRATION

    monkeypatch.setattr(Controller, "calibrate", calibrate)
    result = CliRunner().invoke(calibrate_command, ["-o", str(folder / "cal.json")])
    assert isinstance(result.exception, FileError)
    assert str(CALIBRATION.f0) in result.stdout
