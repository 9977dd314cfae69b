"""In a file that is not Unicode, a µ, a ² or a √ cannot be read, and is never guessed."""

import numpy as np
import pytest
from click.testing import CliRunner

from doublewell import Protocol
from doublewell.cli.main import cli
from doublewell.importing import read_potential, read_series, read_spectrum
from doublewell.support.errors import DataError, DoublewellWarning
from tests.host.analysis.records import calibration
from tests.host.importing.test_text import RATE, X, assert_clean, rows

CURE = "save the file as UTF-8"
MICRO = [("µ", "cp1252"), ("µ", "mac-roman"), ("µ", "cp437"), ("μ", "cp932"), ("μ", "big5")]
POINTS = "1.5,4.0\n2.5,9.0\n3.5,1.0\n"


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="cp1252"):
        path = tmp_path / f"{encoding}.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize(("micro", "encoding"), MICRO)
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t (µs),x (V)", "{us:.1f},{x}"),
        ("t/µs,x/V", "{us:.1f},{x}"),
        ("time_µs,x_V", "{us:.1f},{x}"),
        ("Time in µs,x in V", "{us:.1f},{x}"),
        ("Time µs Position V", "{us:.1f} {x}"),
        ("Time,x\nµs,V", "{us:.1f},{x}"),
        ("Horizontal Units,µs\nTime,x (V)", "{us:.1f},{x}"),
        ("# Sample interval: 50 µs\nx (V)", "{x}"),
        ("# dt=50µs\nx (V)", "{x}"),
        ("Sample Interval,50,µs\nn,x (V)", "{i},{x}"),
        ("Sample Interval (µs),50\nn,x (V)", "{i},{x}"),
        ("# Sample interval: 50 µs\ntime,x (V)", "{ms:.2f},{x}"),
    ],
)
def test_times_in_an_unreadable_unit_need_the_rate(write, header, row, micro, encoding):
    text = header.replace("µ", micro) + "\n" + rows(row)
    assert_clean(read_series(write(text, "utf-8")))
    with pytest.raises(DataError, match=f"--rate.*{CURE}"):
        read_series(write(text, encoding))
    assert_clean(read_series(write(text, encoding), rate=RATE))


def test_unreadable_quotes_do_not_hide_a_unit(write):
    with pytest.raises(DataError, match=CURE):
        read_series(write("“t (ms)”,“x (V)”\n" + rows("{ms},{x}")))


def test_unreadable_words_do_no_harm_beside_readable_units(write):
    text = "Mesure à 20 °C\nDurée (ms),Déplacement (V)\n" + rows("{ms},{x}")
    assert_clean(read_series(write(text)))


def test_an_unreadable_minus_sign_is_reported(write):
    text = "\n".join(map(str, np.abs(X)))
    for whole in (f"–0.5\n{text}\n", f"{text}\n–0.5\n"):
        with pytest.warns(DoublewellWarning, match=f"is not a finite number.*{CURE}"):
            np.testing.assert_array_equal(read_series(write(whole), rate=RATE).values, np.abs(X))


@pytest.mark.parametrize("heading", ["x (µV)", "x/µV", "µV"])
def test_a_signal_in_an_unreadable_unit_is_not_taken_as_volts(write, tmp_path, heading):
    path = write(f"t (s),{heading}\n" + rows("{t},{x}"))
    assert_clean(read_series(path), "\ufffdV")
    calibration().save(tmp_path / "cal.json")
    arguments = ["analyze", str(path), "--calibration", str(tmp_path / "cal.json")]
    result = CliRunner().invoke(cli, arguments)
    assert result.exit_code == 1 and CURE in result.stderr


@pytest.mark.parametrize(
    ("heading", "psd", "unit"),
    [
        ("PSD (V²/Hz)", [4, 9, 1], "V\ufffd/Hz"),
        ("S µm² / Hz", [4, 9, 1], "\ufffdm\ufffd / Hz"),
        ("noise (µV/sqrt(Hz))", [16, 81, 1], "\ufffdV²/Hz"),
    ],
)
def test_a_spectrum_is_read_if_the_rest_of_its_unit_tells_the_power(write, heading, psd, unit):
    found = read_spectrum(write(f"Fréquence (kHz),{heading}\n{POINTS}"))
    assert (list(found.frequency), list(found.psd), found.unit) == ([1500, 2500, 3500], psd, unit)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("f (Hz),PSD (V/√Hz)", "mac-roman"),
        ("f (Hz),noise V/√Hz", "cp932"),
        ("f (Hz),noise (V/Hz^½)", "cp1252"),
        ("f (Hz),noise (µV)", "cp1252"),
        ("f (Hz),amplitude (V²)", "cp1252"),
        ("f/µHz,PSD", "cp1252"),
    ],
)
def test_a_spectrum_is_refused_if_it_does_not(write, header, encoding):
    with pytest.raises(DataError, match=CURE):
        read_spectrum(write(f"{header}\n{POINTS}", encoding))


@pytest.mark.parametrize(
    "header", ["x (µm),U (kT)", "x/µm,U", "x_µV,U", "x Å,U", "x,U\nµm,kT", "x,U/pN·nm"]
)
def test_a_potential_is_refused(write, header):
    with pytest.raises(DataError, match=CURE):
        read_potential(write(f"{header}\n{POINTS}"), calibration())


@pytest.mark.parametrize("header", ["t (µs),x1", "t/µs,x1", "t,x1\nµs,", "t (s),x1/µm"])
def test_a_protocol_is_refused(write, header):
    with pytest.raises(DataError, match=CURE):
        Protocol.from_file(write(f"{header}\n0,1\n{POINTS}"))
