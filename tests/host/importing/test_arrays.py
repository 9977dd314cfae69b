"""Binary files: each layout that people save, and files that lie about their size."""

import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from doublewell.importing import read_series, read_spectrum, read_table
from doublewell.support.errors import DataError
from tests.host.recording.samples import block

RATE = 2000.0
X = np.random.default_rng(2).normal(size=500)
T = np.arange(len(X)) / RATE


def save_mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.array([[104], [105]], "u2")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/trace"] = X
        file["run"].attrs["sample_rate"] = RATE


def saved(save, *args, **options):
    def write(path):
        with path.open("wb") as file:
            save(file, *args, **options)

    return write


WITH_RATE = {
    "npy records": saved(np.save, np.rec.fromarrays([T * 1e3, X], names="t_ms,x")),
    "npz with times": saved(np.savez, x=X, t=T),
    "npz with rate": saved(np.savez_compressed, volts_in=X, fs=RATE, note="quiet", more={1: 2}),
    "mat": saved(savemat, {"x": X, "dt": 1 / RATE, "note": "quiet"}),
    "mat from a PicoScope": saved(savemat, {"A": X[:, None], "Tinterval": 5e-4, "Length": 500}),
    "mat struct": saved(
        savemat, {"Channel_1": {"Data": X, "XInc": 5e-4, "Units": "V"}}, do_compression=True
    ),
    "mat 7.3": lambda path: save_mat73(path, signal=X, Fs=RATE),
    "hdf5": save_hdf5,
}
WITHOUT_RATE = {
    "npy": saved(np.save, X),
    "npy big-endian column": saved(np.save, X.astype(">f8")[:, None]),
    "npy columns": saved(np.save, np.column_stack([T, X])),
    "npy rows": saved(np.save, np.stack([T, X])),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "données.dat"


@pytest.mark.parametrize("name", WITH_RATE | WITHOUT_RATE)
def test_layouts(path, name):
    (WITH_RATE | WITHOUT_RATE)[name](path)
    series = read_series(path, rate=None if name in WITH_RATE else RATE)
    np.testing.assert_array_equal(series.values, X, strict=True)
    assert (series.rate, series.runs) == (RATE, [slice(0, 500)])


@pytest.mark.parametrize("name", WITH_RATE | WITHOUT_RATE)
def test_cut_off_files(path, name):
    (WITH_RATE | WITHOUT_RATE)[name](path)
    whole = path.read_bytes()
    for length in (20, 100, 600, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(DataError, match="cut off or damaged"):
            read_series(path, rate=RATE)


def test_a_recording_and_its_csv_give_the_same(tmp_path):
    recording = block(100, 400, lost=[150, 151, 300])
    recording.save(tmp_path / "run.h5")
    recording.to_csv(tmp_path / "run.csv")
    for name in ("run.h5", "run.csv"):
        series = read_series(tmp_path / name)
        np.testing.assert_array_equal(series.values, recording.x)
        assert series[1:] == (50e3, "V", [slice(0, 50), slice(50, 198), slice(198, 297)])
        np.testing.assert_array_equal(read_series(tmp_path / name, column=3).values, recording.v)
    with pytest.raises(DataError, match="is a recording"):
        read_spectrum(tmp_path / "run.h5")


@pytest.mark.parametrize("rows", [2, 3, 4])
def test_short_tables_keep_their_orientation(path, rows):
    table = np.arange(rows * 3.0).reshape(rows, 3)
    for write in (
        saved(np.save, table),
        saved(savemat, {"p": table}),
        lambda p: save_mat73(p, p=table),
    ):
        write(path)
        np.testing.assert_array_equal(read_table(path, 3).values, table)


def test_a_spectrum_from_named_arrays(path):
    saved(np.savez, Pxx=X**2, freq_kHz=T)(path)
    np.testing.assert_array_equal(read_spectrum(path)[:2], [T * 1e3, X**2])


def workbook(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "")


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (saved(np.save, np.array([{}, 1])), "pickled Python objects"),
        (lambda path: path.write_bytes(pickle.dumps(X, 4)), "is a pickle"),
        (saved(np.save, X * 1j), "is complex"),
        (saved(np.save, X.reshape(5, 10, 10)), r"has shape \(5, 10, 10\)"),
        (saved(np.save, np.where(T[7] == T, np.nan, X)), "row 8: nan is not a finite"),
        (saved(np.savez, a=X, b=-X), r"column 1 \(a\) or column 2 \(b\)"),
        (saved(np.savez, t=T[1:], x=X), "differ in length"),
        (saved(workbook), "cut off or damaged"),
        (lambda path: path.mkdir(), "is a folder"),
        (lambda path: None, "does not exist"),
    ],
)
def test_refusals_name_the_cause(path, write, message):
    write(path)
    with pytest.raises(DataError, match=message):
        read_series(path, rate=RATE)


def npy_header(values):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (values,)}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def compressed_zeros(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(
            "x.npy", npy_header(11_000_000).replace(b"<f8", b"|u1") + bytes(11_000_000)
        )


def mat_with(element):
    return lambda path: path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + element)


def mat_compressed(inner):
    packed = zlib.compress(inner)
    return mat_with(struct.pack("<II", 15, len(packed)) + packed)


def mat_declaring(array_class, rows):
    body = struct.pack(
        "<4I 4I HH4s HH4s", 6, 8, array_class, 0, 5, 8, rows, 1, 1, 1, b"x", 1, 1, b""
    )
    return mat_with(struct.pack("<II", 14, len(body)) + body)


def hdf5_with(**options):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("x", dtype="f8", **options)

    return write


def sparse_text(size):
    def write(path):
        with path.open("wb") as file:
            file.write(b"1.5,2.5\n" * 40_000)
            file.truncate(size)

    return write


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes(npy_header(10**12)), "declares 1,000,000,000,000 values"),
        (compressed_zeros, "over the limit of 10,000,000"),
        (mat_compressed(struct.pack("<II", 14, 2**31)), "over the limit"),
        (mat_declaring(6, 2**31 - 1), "declares 2,147,483,647 values"),
        (mat_declaring(2, 2**31 - 1), "declares 2,147,483,647 values"),
        (hdf5_with(shape=(10**12,), chunks=(1024,)), "over the limit"),
        (hdf5_with(shape=(10**6,), chunks=(1024,)), "values that the file does not hold"),
        (hdf5_with(shape=(10**6,)), "values that the file does not hold"),
        (hdf5_with(shape=(9,), maxshape=(None,), chunks=(2**28,)), "chunks over the limit"),
        (hdf5_with(shape=(9,), external=[("other.bin", 0, 72)]), "kept in other files"),
        (sparse_text(200 << 20), "over the limit of 10,000,000"),
    ],
)
def test_oversized_files_are_refused_before_they_are_read(path, write, message):
    write(path)
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=message):
            read_table(path, 2)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


def test_links_to_other_files_are_not_followed(path, tmp_path):
    save_hdf5(tmp_path / "other.h5")
    with h5py.File(path, "w") as file:
        file["x"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "run/trace")
    with pytest.raises(DataError, match="no column of real numbers"):
        read_series(path, rate=RATE)
