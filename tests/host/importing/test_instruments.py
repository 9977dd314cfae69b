"""Instruments' own files, and headings that once misled, each with its right reading."""

import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from openpyxl import Workbook
from scipy.io import savemat, wavfile

from doublewell.importing import read_potential, read_series, read_spectrum
from doublewell.importing.formats import read_sheet
from doublewell.support.errors import DataError, DoublewellWarning
from tests.host.recording.samples import CALIBRATION

X, Y = np.round(np.random.default_rng(3).uniform(-0.9, 0.9, (2, 700)), 5)
P, Q = X**2 + 1, Y**2 + 1
STEPS = np.arange(len(X))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mesure.dat"


def write(path, header, *columns, delimiter=","):
    np.savetxt(path, np.transpose(columns), "%.17g", delimiter, header=header, comments="")


def assert_series(found, values, rate, unit="", atol=0.0):
    np.testing.assert_allclose(found.values, values, 0, atol)
    assert (found.rate, found.unit) == (pytest.approx(rate), unit)


def labview(path, step):
    header = f"LabVIEW Measurement\nDelta_X\t{step}\n***End_of_Header***\nX_Value\tVoltage\tComment"
    path.write_text(header + "".join(f"\n\t{value:.6f}" for value in X) + "\n")


def test_a_rounded_step_is_a_warning_and_allows_the_true_rate(path):
    labview(path, "0.000005")
    with pytest.warns(DoublewellWarning, match="200 kHz, and every frequency may be off by 11 %"):
        read_series(path)
    assert_series(read_series(path, rate=204.8e3), X, 204.8e3)
    with pytest.warns(DoublewellWarning, match="its own sample rate, 200 kHz, was ignored"):
        assert_series(read_series(path, rate=250e3), X, 250e3)


@pytest.mark.parametrize("step", ["5e-6", "0.001", "2.56E-06", "4.882813E-6"])
def test_a_step_that_was_meant_is_no_warning(path, step):
    labview(path, step)
    assert_series(read_series(path), X, 1 / float(step))


def test_a_number_in_a_channels_name(path):
    header = "LabVIEW Measurement\nX_Dimension\tTime\tTime\nX_Value\tVoltage\tVoltage 1\tComment"
    write(path, header, STEPS / 1e4, X, Y, delimiter="\t")
    assert_series(read_series(path, column=2), X, 1e4)


@pytest.mark.parametrize("name", ["F (N)", "F", "I (A)", "N", "T", "T (K)", "frequency (Hz)"])
def test_a_signal_that_is_named_like_an_axis_is_offered(path, name):
    write(path, f"{name},t (s),ref (V)", X, STEPS / 1e4, Y)
    with pytest.raises(DataError, match=r"could be column 1 .* or column 3"):
        read_series(path)
    np.testing.assert_array_equal(read_series(path, column=1).values, X)


@pytest.mark.parametrize(
    "names", ["f1 PSD1 f2 PSD2", "a b c d", "freq_a freq_b psd_a psd_b", "PSD1 PSD2 f1 f2"]
)
def test_each_spectrum_goes_with_its_own_frequencies(path, names):
    arrays = {"1": (STEPS + 1.0, P), "2": (2 * STEPS + 2.0, Q)}
    order = {"f1": "0213", "a": "0213", "freq_a": "0123", "PSD1": "2301"}[names.split()[0]]
    columns = [arrays["12"[int(k) % 2]][int(k) // 2] for k in order]
    savemat(path, dict(zip(names.split(), columns, strict=True)), appendmat=False)
    for place, key in (("2", "1"), ("3", "2")):
        found = read_spectrum(path, column=order.index(place) + 1)
        np.testing.assert_array_equal(found[:2], arrays[key])


def test_each_signal_goes_with_its_own_times_or_rate(path):
    write(path, "t1 (s),x1,t2 (s),x2", STEPS / 1e3, X, STEPS / 5e3, Y)
    assert_series(read_series(path, column=4), Y, 5e3)
    savemat(path, {"a": {"x": X, "fs": 1e3}, "b": {"x": Y, "fs": 5e3}}, appendmat=False)
    assert_series(read_series(path, column=2), Y, 5e3)
    with h5py.File(path, "w") as file:
        for name, values, rate in (("a", X, 1e3), ("b", Y, 5e3)):
            file.create_dataset(name, data=values).attrs["rate"] = rate
    assert_series(read_series(path, column=2), Y, 5e3)


def test_channels_and_units_listed_in_quotes(path):
    header = (
        "# fit.Normal Spring K: 0.21 N/m\n# Channels: 'Frequency' 'Vertical Deflection' 'fit-data'"
        "\n# Units: 'kHz' 'V²/Hz' 'V²/Hz'\n"
    )
    with path.open("w", encoding="utf-8") as file:
        write(file, header, STEPS + 1.0, P, Q, delimiter=" ")
    with pytest.raises(DataError, match=r"2 \(Vertical Deflection in V²/Hz\) or .*fit-data"):
        read_spectrum(path)
    assert read_spectrum(path, column=2).frequency[0] == 1e3


@pytest.mark.parametrize("form", ["{%s}\n", "[%s]", "#800005600%s\n"])
def test_a_list_as_an_instrument_sends_it(path, form):
    path.write_text(form % ",".join(map(str, X)))
    assert_series(read_series(path, rate=2e4), X, 2e4)


@pytest.mark.parametrize("first", [-300, 10])
def test_a_sweep_is_read_about_its_centre_or_refused(path, first):
    shift = STEPS + float(first)
    write(path, "Frequency Shift (Hz),Center Frequency (kHz),Amplitude (m)", shift, 32 + 0 * P, P)
    with pytest.warns(DoublewellWarning, match="driven sweep about 32 kHz"):
        np.testing.assert_array_equal(read_spectrum(path)[:2], [32e3 + shift, P**2])
    write(path, "Frequency Shift (Hz),Amplitude (m)", shift, P)
    with pytest.raises(DataError, match="shift from a centre frequency"):
        read_spectrum(path)


def write_wav(path):
    wavfile.write(path, 20_000, np.round(np.transpose([Y, X]) * 2**15).astype(np.int16))


def write_mat_4(path):
    savemat(path, {"B": Y, "A": X, "Tinterval": 5e-5}, appendmat=False, format="4")


def write_tdms(path):
    channels = [("slow", Y, 1e-3, "mV"), ("fast", X, 5e-5, "Volts")]
    with TdmsWriter(path) as writer:
        for part in (slice(300), slice(300, None)):
            writer.write_segment(
                ChannelObject("run", name, x[part], {"wf_increment": step, "unit_string": unit})
                for name, x, step, unit in channels
            )


def write_workbook(path):
    book = Workbook()
    book.active.append(["Notes of the day"])
    page = book.create_sheet()
    for row in [["Cantilever B"], [], ["t (ms)", "x (V)"], *zip(STEPS / 20, X, strict=True)]:
        page.append(row)
    book.save(path)


WRITERS = {write_wav: "", write_mat_4: "", write_tdms: "V", write_workbook: "V"}


@pytest.mark.parametrize("writer", WRITERS)
def test_binary_formats_within_the_limit_on_size(path, writer):
    writer(path)
    assert_series(read_series(path, column=2), X, 2e4, WRITERS[writer], atol=2**-16)
    with pytest.raises(DataError, match="over the limit of 1,000"):
        read_sheet(path, limit=1000)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_cut_off_file_is_never_read_in_silence(path, writer):
    writer(path)
    whole = path.read_bytes()
    for size in (21, 30, 45, 101, len(whole) * 3 // 4 // 4 * 4, len(whole) - 4):
        path.write_bytes(whole[:size])
        with warnings.catch_warnings(action="error"), pytest.raises((DataError, DoublewellWarning)):
            read_series(path, column=2)


@pytest.mark.parametrize(("kind", "scale", "zero"), [("u1", 2**7, 2**7), ("i4", 2**31, 0)])
def test_whole_numbers_in_a_wav_file_are_shares_of_the_full_scale(path, kind, scale, zero):
    wavfile.write(path, 44_100, np.round(X * scale + zero).astype(kind))
    assert_series(read_series(path), X, 44_100, atol=0.5 / scale)


KT = 1.380649e-23 * 295


@pytest.mark.parametrize(
    ("header", "x_scale", "u_scale"),
    [
        ("x,U", 1, 1),
        ("x (σ0),U (kT)", 1, 1),
        ("x (nm),U (J)", 1, KT),  # σ0 is 0.05 V, at 5e7 V/m.
        ("X_NM,U_JOULES", 1, KT),
        ("x_um,U_zJ", 1e-3, KT * 1e21),
        ("x [mV],U [meV]", 50, KT / 1.602176634e-22),
        ("x/m,U/pN nm", 1e-9, KT * 1e21),
    ],
)
def test_a_potential_is_converted(path, header, x_scale, u_scale):
    x = np.linspace(-3, 2, 11)
    with path.open("w", encoding="utf-8") as file:
        write(file, header, x * x_scale, x**4 * u_scale)
    np.testing.assert_allclose(read_potential(path, CALIBRATION), [x, x**4], atol=1e-12)


def test_a_negative_sensitivity_mirrors_a_potential_in_metres(path):
    write(path, "x (nm),U (kT)", [-1, 0, 2], [5, 0, 7])
    found = read_potential(path, replace(CALIBRATION, sensitivity=-5e7))
    np.testing.assert_allclose(found, [[-2, 0, 1], [7, 0, 5]])


@pytest.mark.parametrize(
    ("header", "scale", "message"),
    [
        ("x (nm),U (kT)", 1, "knows the sensitivity"),
        ("x,U (J)", 1, "knows the temperature"),
        ("x (furlong),U", 1, "must be in one of σ0, V"),
        ("x,U (V)", 1, "must be in one of kT, J"),
        ("x,U", 1e-9, "cannot be σ0 or kT"),
    ],
)
def test_a_potential_that_cannot_be_converted_is_refused(path, header, scale, message):
    write(path, header, np.array([-1, 0, 1]) * scale, [1, 0, 1])
    for calibration in (None, replace(CALIBRATION, sensitivity=None, temperature=None)):
        with pytest.raises(DataError, match=message):
            read_potential(path, calibration)


@pytest.mark.parametrize("marks", [" .", " ,", "\xa0,", "\u202f."])
@pytest.mark.parametrize("timed", [True, False])
def test_a_workbooks_text_with_spaced_thousands(path, marks, timed):
    book, values = Workbook(), np.round(X[:100] * 3000, 2)
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    for row in [("t (ms)", "x (mV)"), *zip(STEPS * 2, cells, strict=False)]:
        book.active.append(row if timed else row[1:])
    book.save(path)
    assert_series(read_series(path, rate=500), values, 500, "mV")


def test_netcdfs_bare_dimensions_and_packed_values(path):
    with h5py.File(path, "w") as file:
        time = file.create_dataset("time", X.shape, ">f4")
        time.make_scale(f"This is a netCDF dimension but not a netCDF variable.{len(X):10}")
        x = file.create_dataset("x", data=np.round(X * 1e4).astype(np.int16))
        x.attrs.update(scale_factor=1e-4, add_offset=2.0, _FillValue=np.int16(-32767))
        x.dims[0].attach_scale(time)
    assert_series(read_series(path, rate=2e4), X + 2, 2e4, atol=1e-4)
    with h5py.File(path, "r+") as file:
        file["x"][9] = -32767
    with pytest.raises(DataError, match="row 10: nan"):
        read_series(path, rate=2e4)
