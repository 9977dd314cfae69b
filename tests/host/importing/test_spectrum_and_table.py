import numpy as np
import pytest

from doublewell.importing import read_spectrum, read_table
from doublewell.support.errors import DataError

F = 990 + 2.5 * np.arange(40)
PSD = 1e-8 / (1 + ((F - 1040) / 10) ** 2)


@pytest.fixture
def write(tmp_path):
    def write(header, *columns, delimiter=","):
        lines = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / "data.txt").write_text("\n".join([header, *lines]), encoding="utf-8")
        return tmp_path / "data.txt"

    return write


@pytest.mark.parametrize(
    ("header", "columns", "unit"),
    [
        ("", (F, PSD), ""),
        ("frequency (Hz),PSD (nm^2/Hz)", (F, PSD), "nm^2/Hz"),
        ("FREQ [KHZ],S [V²/Hz]", (F / 1e3, PSD), "V²/Hz"),
        ("f_MHz,psd", (F / 1e6, PSD), ""),
        ("omega (rad/s),psd", (2 * np.pi * F, PSD), ""),
        ("PSD,Fréquence", (PSD[::-1], F[::-1]), ""),
        (",f,psd,fit", (range(40), F, PSD, 2 * PSD), ""),
        ("f,noise (V/√Hz)", (F, PSD**0.5), "V²/Hz"),
        ("f,PSD (nm/sqrt(Hz))", (F, PSD**0.5), "nm²/Hz"),
        ("f,noise V/sqrt(Hz)", (F, PSD**0.5), "V²/Hz"),
        ("f,noise [m Hz^-1/2]", (F, PSD**0.5), "m²/Hz"),
        ("f,noise (Vrms/rtHz)", (F, PSD**0.5), "Vrms²/Hz"),
        ("Frequency,Channel A\n(kHz),(mV)", (F / 1e3, PSD**0.5), "mV²"),
        ("Frequency,Amplitude", (F, PSD**0.5), ""),
        ("Frequency,Amplitude (V^2/Hz)", (F, PSD), "V^2/Hz"),
        ("Frequency,Amplitude (dBV)", (F, 20 * np.log10(PSD**0.5)), "V²"),
        ("Hz,dBm/Hz", (F, 10 * np.log10(PSD)), "mW/Hz"),
        ("freq,psd_dB", (F, 10 * np.log10(PSD)), ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_spectra_come_as_power_against_hertz(write, header, columns, unit):
    frequency, psd, found_unit = read_spectrum(write(header, *columns))
    np.testing.assert_allclose(frequency, F, rtol=1e-14)
    np.testing.assert_allclose(psd, PSD, rtol=1e-12)
    assert found_unit == unit


@pytest.mark.parametrize(
    ("delimiter", "marks"), [(",", ",."), (";", ".,"), ("\t", "\xa0,"), ("\t", " ."), (";", " ,")]
)
def test_grouped_thousands(write, delimiter, marks):
    grouped = [f'"{f:,.1f}"'.translate(str.maketrans(",.", marks)) for f in F]
    frequency, psd, _ = read_spectrum(write(f"f{delimiter}psd", grouped, PSD, delimiter=delimiter))
    np.testing.assert_array_equal([frequency, psd], [F, PSD])


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("f,psd", (F, np.log10(PSD)), "negative values.* decibels"),
        ("f (mhz),psd", (F, PSD), "not in a known unit"),
        ("f,psd", (np.tile(F[:20], 2), PSD), "in order, each once, .* at data row 21"),
        ("f,psd", (F - 1000, PSD), "negative frequencies"),
        ("f,a,b", (F, PSD, PSD), "choose one with --column"),
        ("t (s),x", (F, PSD), "it is a time series"),
        ("", (PSD,), "needs frequencies"),
        ("f,psd", ([f"{f + 1000:,}" for f in F], PSD), "commas"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_spectra_that_are_refused(write, header, columns, message):
    with pytest.raises(DataError, match=message):
        read_spectrum(write(header, *columns))


PROTOCOL = [[0, 0, 5], [0.0015, -0.25, 2.125], [0.0015, 0.5, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "0,0,5\n0.0015,-0.25,2.125\n0.0015,0.5,0",
        "0 0 5\n1.5e-3 -.25 2.125  # then a jump\n\n1.5e-3 .5 0\n",
        "t (ms);x0;x1\n0;0;5\n1,5;-0,25;2,125\n1,5;0,5;0\n",
        "x1,X_0,Time/us,Remarks\n5,0,0,start\n2.125,-0.25,1500,\n0,0.5,1500,end\n",
        "t,x0,x1\nms,-,-\n0,0,5\n1.5,-0.25,2.125\n1.5,0.5,0\n",
        "t,x0,x1,speed\n0,0,5,1\n0.0015,-0.25,2.125,1\n0.0015,0.5,0,1\n",
        "key,1\n" * 9 + "t,x0,x1\n0,0,5\n0.0015,-0.25,2.125\n0.0015,0.5,0",
    ],
)
def test_protocols_come_as_t_x0_x1_in_seconds(write, text):
    assert read_table(write(text), 3).values.tolist() == PROTOCOL


def test_a_table_gives_its_names_and_units(write):
    values, names, units = read_table(write("Trap 2 of 2024\nU (kT),x (σ0)\n4,-2\n0,1"), 2)
    assert (values.tolist(), names, units) == ([[-2, 4], [1, 0]], ("x", "U"), ("σ0", "kT"))


def test_two_rows_of_whole_numbers_are_a_table(write):
    assert read_table(write("0,1\n1,2"), 2).values.tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x0,x1\noops,0,5\n1,0,0\n2,0,5", "line 2: 'oops'"),
        ("oops,0,5\n1,0,0\n2,0,5", "line 1: 'oops'"),
        ("t,x0,x1\n0,oops,what\n1,0,0\n2,0,5", "line 2: 'oops'"),
        ("t,x0,x1\n0,0\n1,0,0\n2,0,5", "line 2: the cell is empty"),
        ("t,x0,x1\n0,0,5\n1,0,0\n2 ms,0 V,5 V", "line 4: '2 ms'"),
        ("0 0 5\n1 0 0\n2 5\n3 0 0", "line 3 has 2 cells where the others have 3"),
        ("t,x0,x1\n0,0,5", "at least two"),
        ("0.5,1\n1.5,2", r"3 columns are needed \(t, x0, x1\)"),
        ("0,1,2,3\n1,2,3,4", "3 columns are needed"),
        ("t,x0,x0\n0,1,2\n1,2,3", "headed alike"),
    ],
)
def test_no_row_of_a_table_is_ever_passed_over(write, text, message):
    with pytest.raises(DataError, match=message):
        read_table(write(text), 3)
