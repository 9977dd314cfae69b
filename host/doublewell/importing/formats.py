"""Telling a file's format from its content, since names mislead."""

from ..recording import is_recording
from ..recording.hdf5 import SIGNATURE
from ..support.errors import DataError
from ..support.files import PathLike, check_readable
from .arrays import read_hdf5, read_npy, read_npz, to_sheet
from .matlab import is_mat_4, read_mat
from .sheet import MAX_VALUES, Sheet
from .tdms import read_tdms
from .text import read_text
from .wav import read_wav
from .workbook import is_workbook, read_workbook

_READERS = {
    b"\x93NUMPY": read_npy,
    b"PK\x03\x04": read_npz,
    b"PK\x05\x06": read_npz,
    SIGNATURE: read_hdf5,
    b"MATLAB 7.3 MAT": read_hdf5,
    b"MATLAB 5.0 MAT": read_mat,
    b"TDSm": read_tdms,
}
_REFUSED = {
    b"\x1f\x8b": "is compressed with gzip: unpack it first",
    b"\xfd7zXZ": "is compressed with xz: unpack it first",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook of the old kind: save the sheet as CSV or .xlsx",
    b"TDSh": "is the index of a TDMS file: give the .tdms file beside it",
    b"\x80\x04\x95": "is a pickle, which is never opened: save the array with numpy.save",
    b"\x80\x05\x95": "is a pickle, which is never opened: save the array with numpy.save",
}


def read_sheet(path: PathLike, *, limit: int = MAX_VALUES, width: int | None = None) -> Sheet:
    """The file's columns, if it has at most `limit` values. `width` is how many are expected."""
    source = check_readable(path)
    with source.open("rb") as file:
        start = file.read(20)
    for magic, cause in _REFUSED.items():
        if start.startswith(magic):
            raise DataError(f"{source} {cause}")
    if start.startswith(SIGNATURE) and is_recording(source):
        raise DataError(f"{source} is a recording, which holds a time series, not what was asked")
    if start.startswith(b"PK\x03\x04") and is_workbook(source):
        return read_workbook(source, limit)
    reader = next((each for magic, each in _READERS.items() if start.startswith(magic)), None)
    if start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        reader = read_wav
    elif is_mat_4(start):
        reader = read_mat
    return to_sheet(source, reader(source, limit), width) if reader else read_text(source, limit)
