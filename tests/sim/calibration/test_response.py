"""`response`: the network analyser."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import doublewell as dw
from doublewell.cli.response import response_command
from doublewell_sim.truth import true_calibration

QUICK = "sim://?f0=2500&clock=5e5"


def assert_follows(response, true):
    """Errors from some 15 blocks are themselves uncertain, so the pulls are Student's."""
    pulls = ((response.h - true.response(response.f)) / response.error).view(float)
    assert np.abs(pulls).max() < stats.t.isf(1e-4 / len(pulls), 20)
    assert 0.4 < np.sqrt(np.mean(pulls**2)) < 1 + 5 / np.sqrt(len(pulls))


@pytest.fixture(scope="module")
def measured():
    with dw.connect("sim://?bench=lab&q=30&gain=-0.8&clock=1.5e6&sample_rate=5e5") as ctl:
        ctl.set(v1=0.01, lockup=1e-4, output_max=0.5)
        before = ctl.settings
        outputs = []
        response = ctl.response(
            600,
            12e3,
            points=18,
            seconds=0.9,
            progress=lambda *_: outputs.append(ctl.status().output),
        )
        assert ctl.settings == before and not ctl.status().flags
        assert 0.15 < np.abs(outputs).max() <= 0.7 * 0.5
        return response, true_calibration(ctl)


def test_it_measures_a_bench_with_no_calibration(measured):
    response, true = measured
    assert len(response.f) == 18
    assert response.f[[0, -1]] == pytest.approx([600, 12e3], rel=0.1)
    assert np.median(response.error / np.abs(response.h)) < 0.02
    assert np.median(response.coherence) > 0.98
    assert_follows(response, true)


def test_it_is_saved_as_a_table_and_given_to_xarray(measured, tmp_path):
    response, _ = measured
    response.save(tmp_path / "h.csv")
    table = np.loadtxt(tmp_path / "h.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 3] + 1j * table[:, 4], response.h, rtol=1e-10)
    with pytest.raises(dw.SettingError, match=r"cannot be saved as \.h5"):
        response.save(tmp_path / "h.h5")
    dataset = response.to_xarray()
    np.testing.assert_array_equal(dataset.h.sel(f=response.f[3]), response.h[3])
    assert dataset.f.units == "Hz"


def test_a_tone_on_a_sharp_resonance_stays_in_range_and_is_warned_of():
    with dw.connect(f"{QUICK}&q=100000&sigma0=0.01") as ctl:
        f = ctl.response(2500, 2500, points=1, seconds=0.01).f[0]
    with dw.connect(f"sim://?f0={f}&clock=5e5&q=100000&sigma0=0.01") as ctl:
        with pytest.warns(dw.DoublewellWarning, match="had not settled"):
            ctl.response(2500, 2500, points=1, seconds=2)
        assert not ctl.status().flags
        assert ctl.record(0.01).x.std() > 10 * 0.01


def test_an_unwired_actuator_shows_as_no_coherence():
    with dw.connect(f"{QUICK}&gain=0") as ctl:
        response = ctl.response(3e3, 6e3, points=4, seconds=0.2)
    # That of noise alone, from 11 independent blocks or more, has a beta distribution.
    assert response.coherence.max() < stats.beta.isf(1e-4, 1, 10)


def test_it_takes_bursts_where_the_stream_is_too_slow():
    with dw.connect("sim://?f0=5000&clock=1e6&link=4e4&bench=ideal") as ctl:
        response = ctl.response(4e3, 9e3, points=5, seconds=0.2)
        assert_follows(response, true_calibration(ctl))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"low": 0}, "low"),
        ({"high": 1e6}, "high"),
        ({"low": 2e3, "high": 1e3}, "low must not be above high"),
        ({"points": 2.5}, "points"),
        ({"max_drive": 3}, "max_drive"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_changes(options, name):
    with dw.connect(QUICK) as ctl:
        before = ctl.enable()
        with pytest.raises(dw.SettingError, match=name):
            ctl.response(**options)
        assert ctl.settings == before


def test_the_command_prints_and_saves(tmp_path):
    options = f"--port {QUICK} --low 4kHz --high 6kHz --points 3 --seconds 0.1 --json".split()
    files = ["-o", str(tmp_path / "h.csv"), "--plot", str(tmp_path / "h.png")]
    printed = json.loads(CliRunner().invoke(response_command, options + files).stdout)
    table = np.loadtxt(tmp_path / "h.csv", delimiter=",", skiprows=1)
    assert table[:, 3] == pytest.approx(printed["real"])
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")
