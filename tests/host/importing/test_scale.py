"""A spectrum's values are powers, amplitudes or decibels: by the user, the heading or the shape."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from doublewell.analysis.spectral.lineshape import thermal_psd
from doublewell.cli.main import cli
from doublewell.importing import read_spectrum
from doublewell.support.errors import DataError, DoublewellWarning, SettingError

F0, Q = 1270, 10
F = np.linspace(800, 1800, 401)
PSD = thermal_psd(F, F0, Q, 1.0)
MONITOR = thermal_psd(F, 1450, 40, 1.0)


@pytest.fixture
def write(tmp_path):
    def write(header, *columns):
        np.savetxt(path, np.transpose(columns), "%.17g", "\t", header=header, comments="")
        return path

    path = tmp_path / "spectrum.txt"
    return write


def averaged(psd, averages):
    return psd * np.random.default_rng(2).gamma(averages, 1 / averages, len(psd))


@pytest.mark.parametrize(
    "psd",
    [averaged(PSD, 1e4), averaged(PSD + 1e-3 * PSD.max(), 30), averaged(PSD * F0 / F, 100)],
    ids=["sweep", "thermal", "structural"],
)
def test_the_shape_tells_an_amplitude_from_a_power(write, psd):
    np.testing.assert_array_equal(read_spectrum(write("", F, psd)).psd, psd)
    with pytest.warns(DoublewellWarning, match="column 2 has the shape of an amplitude"):
        np.testing.assert_allclose(read_spectrum(write("", F, psd**0.5)).psd, psd)


@pytest.mark.parametrize(("scale", "exponent"), [("power", 1), ("amplitude", 0.5)])
def test_a_shape_that_does_not_tell_is_refused_until_the_user_does(write, scale, exponent):
    path = write("", F, averaged(PSD + 0.3 * PSD.max(), 20) ** exponent)
    with pytest.raises(DataError, match=r"power or an amplitude, and its shape does not.* --scale"):
        read_spectrum(path)
    result = CliRunner().invoke(cli, ["fit", str(path), "--spectrum", "--scale", scale, "--json"])
    found = json.loads(result.stdout)
    assert abs(found["q"] - Q) < 3 * found["q_error"] < 0.3 * Q


@pytest.mark.parametrize(
    ("heading", "scale", "values", "unit"),
    [
        ("PSD (V²/Hz)", "amplitude", PSD**0.5, ""),
        ("Amplitude (V)", "power", PSD, ""),
        ("Amplitude (V)", "amplitude", PSD**0.5, "V²"),
        ("level", "db", 10 * np.log10(PSD), ""),
        ("R", None, PSD**0.5, ""),
        ("Demod 1 R", None, PSD**0.5, ""),
        ("rpwr", None, PSD, ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_user_beats_the_heading(tmp_path, heading, scale, values, unit):
    rows = "".join(f"\n{f},{value}" for f, value in zip(F, values, strict=True))
    (path := tmp_path / "spectrum.csv").write_text(f"f,{heading}{rows}\n", encoding="utf-8")
    found = read_spectrum(path, scale=scale)
    np.testing.assert_allclose(found.psd, PSD)
    assert found.unit == unit


def test_a_scale_that_cannot_be_meant(write):
    path = write("", F, PSD)
    with pytest.raises(SettingError, match="scale must be one of"):
        read_spectrum(path, scale="rms")
    assert "give --spectrum too" in CliRunner().invoke(cli, ["fit", str(path), "--scale=db"]).output


def test_headings_that_are_lined_up_with_tabs_keep_their_columns(write):
    path = write("Frequency\tPhase\t\tAmplitude\tMonitor", F, F / F0, PSD**0.5, MONITOR**0.5)
    np.testing.assert_allclose(read_spectrum(path).psd, PSD)


def labone(path, sweeps):
    """Each sweep is 1 Hz above the one before."""
    lines = ["chunk;timestamp;size;fieldname"]
    for chunk in range(sweeps):
        f, r = F[::10] + chunk, PSD[::10] ** 0.5
        fields = {"frequency": f, "frequencypwr": f**2, "frequencystddev": 0 * f, "phase": -f / F0}
        for name, values in (fields | {"r": r, "rpwr": r**2}).items():
            lines.append(f"{chunk};17;{len(f)};{name};{';'.join(map(str, values))}")
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize(("title", "separator"), [("", ";"), ("sep=;\n", "; ")])
def test_a_lock_ins_sweep(tmp_path, title, separator):
    path = labone(tmp_path / "sweep.csv", 1)
    path.write_text(title + path.read_text().replace(";", separator))
    for column in (None, 5, 6):
        np.testing.assert_allclose(read_spectrum(path, column=column)[:2], [F[::10], PSD[::10]])


def test_each_of_a_lock_ins_many_sweeps_has_its_own_frequencies(tmp_path):
    path = labone(tmp_path / "sweeps.csv", 90)
    with pytest.raises(DataError, match=r"column 5 \(chunk 0.r\), column 11 \(chunk 1.r\)"):
        read_spectrum(path)
    np.testing.assert_allclose(read_spectrum(path, column=539)[:2], [F[::10] + 89, PSD[::10]])
