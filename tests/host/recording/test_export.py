"""Recordings and other labelled arrays, read back by the libraries that they are meant for."""

import json

import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from scipy.io import loadmat

from doublewell.cli.main import cli
from doublewell.model.labelled import Labelled, Variable
from doublewell.recording import is_recording, stored
from doublewell.support.estimate import Estimate
from tests.host.recording.samples import EVENTS, block, described


@pytest.fixture
def saved(tmp_path):
    described().save(path := tmp_path / "essai à 20 °C; $(night).h5")
    return path


def export(path, *options):
    return CliRunner().invoke(cli, ["export", *map(str, (path, *options))])


def test_csv_has_every_digit_and_says_what_it_leaves_out(saved):
    summary = json.loads(export(saved, "--json").stdout)
    assert (summary["samples"], summary["lost"], summary["events"]) == (186, 4, 3)
    recording, csv = described(), saved.with_suffix(".csv")
    assert csv.read_text().startswith("t (s),x (V),v (V/s),output (V)\n")
    np.testing.assert_array_equal(
        np.loadtxt(csv, delimiter=",", skiprows=1).T,
        [recording.t, recording.x, recording.v, recording.output],
    )
    assert "--force" in export(saved).stderr
    assert "Of its 3 events, CSV holds only the warnings" in export(saved, "--force").stdout


def test_export_keeps_its_input_and_writes_no_other_format(saved):
    assert "this command's inputs" in export(saved, "-o", saved, "--force").stderr
    assert ".csv, .nc or .mat" in export(saved, "-o", saved.with_suffix(".xlsx")).stderr
    assert is_recording(saved) and list(saved.parent.iterdir()) == [saved]


def test_a_dataset_has_coordinates_units_and_the_calibration():
    recording = described()
    dataset = recording.to_xarray()
    assert dataset.x.sel(t=100 / 50e3) == 3 / 970
    assert [dataset[name].units for name in ("t", "x", "v", "output")] == ["s", "V", "V/s", "V"]
    assert (dataset.calibration_f0, dataset.calibration_f0_error) == (1270.3, 0.8)
    assert (dataset.settings_x0, dataset.settings_stage_zero, dataset.lost) == (0.01, 1.86e4, 4)
    assert dataset.mark_cycle.values.tolist() == [0, 2**40]
    assert [json.loads(text) for text in dataset.event_details.values] == [e[2] for e in EVENTS]


@pytest.mark.parametrize("recording", [described(), block(0, 0)], ids=["full", "empty"])
def test_netcdf_written_block_by_block_is_that_dataset(tmp_path, monkeypatch, recording):
    recording.save(tmp_path / "run.h5")
    monkeypatch.setattr(stored, "BLOCK_SAMPLES", 50)
    assert export(tmp_path / "run.h5", "-o", tmp_path / "run.nc").exit_code == 0
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "run.nc"), recording.to_xarray())


def test_a_part_as_a_mat_file(saved):
    path = saved.with_suffix(".mat")
    assert export(saved, "-o", path, "--between", "1.5ms", "3.5ms").exit_code == 0
    content, part = loadmat(path, simplify_cells=True), block(75, 175)
    for name in ("t", "x", "v", "output"):
        np.testing.assert_array_equal(content[name], getattr(part, name))
    assert content["units"]["v"] == "V/s" and list(content["event_kind"]) == ["retuning", "alarm"]
    assert content["attributes"]["calibration_q"] == 10.1
    assert content["attributes"]["settings_x0"] == 0.02


def test_complex_values_and_estimates_survive(tmp_path):
    h = np.array([1 + 2j, 3 - 4j])
    content = Labelled(
        variables={"h": Variable(("f",), h, "V/V")},
        coordinates={"f": Variable(("f",), [10.0, 20.0], "Hz")},
        attributes={"work": Estimate(0.7, 0.01), "unknown": None},
    )
    for name in ("r.nc", "r.mat"):
        content.save(tmp_path / name)
    dataset = xarray.load_dataset(tmp_path / "r.nc")
    np.testing.assert_array_equal(dataset.h_real + 1j * dataset.h_imag, h)
    assert (dataset.work, dataset.work_error, dataset.h_imag.units) == (0.7, 0.01, "V/V")
    np.testing.assert_array_equal(loadmat(tmp_path / "r.mat", simplify_cells=True)["h"], h)
