"""The QCoDeS instrument, with the real library on the emulator."""

import importlib
import json
import math
import runpy
import sys
from contextlib import closing

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.station import Station
from qcodes.utils import NumpyJSONEncoder

import doublewell as dw
from doublewell.qcodes_instrument import DoubleWell
from doublewell_sim.truth import true_calibration, use_true_parameters
from tests.test_docs import ROOT, blocks

SIGMA0, GAIN = 0.05, -0.8


@pytest.fixture
def bare():
    with closing(DoubleWell("wells", f"sim://?clock=1e6&seed=1&gain={GAIN}&offset=0.1")) as made:
        yield made


@pytest.fixture
def true_wells(bare):
    use_true_parameters(bare.controller)
    return bare


def test_the_manual_sweeps_x1_into_a_dataset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Station, "default", None)
    script = tmp_path / "sweep.py"
    script.write_text(blocks(ROOT / "docs/lab-tools.md", "python")[0], encoding="utf-8")
    found = runpy.run_path(str(script))
    with closing(found["dataset"].conn):
        table, dataset = found["table"], found["dataset"]
        x1 = table.index.to_numpy()
        assert x1.tolist() == [1, 1.5, 2]
        for name, expected, most in (("theta", 1, 0.1), ("barrier", x1**2 / 2, 0.25)):
            error = table[f"wells_{name}_error"]
            assert (abs(table[f"wells_{name}"] - expected) < 4 * error).all() and (
                error < most
            ).all()
        units = {name: spec.unit for name, spec in dataset.paramspecs.items()}
        assert (units["wells_x1"], units["wells_barrier"]) == ("σ0", "kT")
        kept = dataset.snapshot["station"]["instruments"]["wells"]
        assert kept["simulated"] and kept["calibration"]["f0"] == pytest.approx(1270, rel=0.01)


@pytest.mark.verify
def test_the_manual_shows_what_its_xarray_example_prints(tmp_path, capsys):
    page, script = ROOT / "docs/lab-tools.md", tmp_path / "labelled.py"
    script.write_text(blocks(page, "python")[1], encoding="utf-8")
    runpy.run_path(str(script))
    assert capsys.readouterr().out == blocks(page, "text")[1]


def test_the_wells_move_with_their_options_and_bath_kept(true_wells):
    true_wells.double_well(1, 0.25, hysteresis=0.1)
    true_wells.damping(0.05)
    true_wells.temperature(2)
    true_wells.tracking(True)
    true_wells.x1(2)
    assert true_wells.temperature() == pytest.approx(2, rel=0.01) and true_wells.tracking()
    settings = true_wells.controller.settings
    assert (settings.v1, settings.x0, settings.hysteresis, settings.damping) == pytest.approx(
        (2 * SIGMA0 / GAIN, 0.25 * SIGMA0, 0.1 * SIGMA0, 0.05), rel=0.005
    )
    true_wells.x0(-0.5)
    assert (true_wells.x1(), true_wells.x0()) == pytest.approx((2, -0.5), rel=0.005)
    assert true_wells.controller.settings.v1 == settings.v1


@pytest.mark.parametrize(
    ("meddle", "reason"),
    [
        (lambda ctl: (ctl.set(guard=0.01), ctl.wait(0.01)), "off or has tripped"),
        (lambda ctl: ctl.potential(lambda x: x**2), "not made by this instrument"),
        (lambda ctl: ctl.set(hysteresis=0.01), "hysteresis was changed"),
    ],
)
def test_a_sweep_undoes_nothing(true_wells, meddle, reason):
    true_wells.double_well(1)
    meddle(true_wells.controller)
    before = true_wells.controller.settings
    with pytest.raises(dw.SettingError, match=reason):
        true_wells.x1(1.5)
    assert true_wells.controller.settings == before


def test_limits_follow_the_ranges_and_the_calibration(bare):
    assert bare.x1() is None and bare.oscillator.f0() is None
    with pytest.raises(ValueError, match=r"between -1\.0 and 1\.0"):
        bare.settings.x0(5)
    bare.settings.input_range(10)
    bare.settings.x0(5)
    assert bare.controller.settings.x0 == 5
    bare.settings.input_range(1)
    bare.controller.calibration = true_calibration(bare.controller)
    assert bare.x1.vals.max_value == pytest.approx((1 - 0.1) / SIGMA0, rel=0.01)
    with pytest.raises(ValueError, match="observer"):
        bare.settings.source("kalman")
    assert not bare.settings.lead.settable


def test_a_snapshot_is_what_the_device_has_and_takes_no_record(true_wells):
    true_wells.settings.v1(0.06)
    true_wells.controller.set(lockup=200e-6)
    snapshot = json.loads(json.dumps(true_wells.snapshot(), cls=NumpyJSONEncoder))
    settings = snapshot["submodules"]["settings"]["parameters"]
    assert settings["v1"]["value"] == true_wells.controller.settings.v1 != 0.06
    assert (settings["lockup"]["value"], settings["lockup"]["unit"]) == (200e-6, "s")
    assert settings["guard"]["vals"] == "<Numbers 0<=v<=1.0>"
    assert snapshot["parameters"]["IDN"]["value"]["model"] == "emulator"
    assert dw.Calibration.from_dict(snapshot["calibration"]).q == 10
    assert true_wells.recording is None


def test_what_a_record_cannot_tell_is_nan_with_a_warning(true_wells):
    true_wells.record_time(0.2)
    with pytest.warns(dw.DoublewellWarning, match="do not show two wells"):
        found = dict(zip(true_wells.analysis.names, true_wells.analysis(), strict=True))
    assert math.isnan(found["barrier"]) and np.isfinite(found["theta"])
    assert len(true_wells.recording) == 10_000


def test_a_wrong_port_or_calibration_leaves_the_name_free(tmp_path):
    with pytest.raises(dw.DeviceError, match="absent"):
        DoubleWell("wells", tmp_path / "absent")
    with pytest.raises(dw.DataError, match="absent"):
        DoubleWell("wells", "sim://", calibration=tmp_path / "absent")
    assert not Instrument.exist("wells")


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "qcodes", None)
    monkeypatch.delitem(sys.modules, "doublewell.qcodes_instrument")
    with pytest.raises(dw.DoublewellError, match=r'pip install "\.\[qcodes\]"'):
        importlib.import_module("doublewell.qcodes_instrument")


def test_with_true_parameters_the_environment_is_swept_and_metered(true_wells):
    around = true_wells.environment
    around.delay(0.25 / 1270)
    with pytest.raises(dw.SettingError, match="needs the output on"):
        around.delay_gain(0.05)
    true_wells.double_well(0)
    around.delay_gain(0.05)
    found = dict(zip(true_wells.exchange.names, true_wells.exchange(), strict=True))
    assert abs(found["theta"] - 0.6917) < 4 * found["theta_error"] < 0.2
    assert found["delay_power"] < 0 == found["heat_flow"]
    true_wells.x1(1)
    kept = true_wells.snapshot()["submodules"]["environment"]["parameters"]
    assert (kept["delay_gain"]["value"], kept["delay"]["unit"]) == (0.05, "s")
