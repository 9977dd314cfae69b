"""Files of named arrays: .npy, .npz and HDF5, which includes MATLAB's version 7.3."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..recording.hdf5 import attribute, check_stored, open_hdf5
from ..support.errors import DataError
from ..support.warning import warn
from .labels import split_label, stated_rate
from .sheet import MAX_COLUMNS, Column, Sheet, check_size

MAX_ARRAYS = 1024
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
"""How netCDF-4 marks a dataset that gives a length, and holds no values."""


class Named(NamedTuple):
    name: str
    array: NDArray[Any]
    unit: str = ""
    rates: tuple[tuple[int, float | None], ...] = ()
    flaw: str = ""
    """These two are as in `Column`."""


def to_sheet(source: Path, arrays: list[Named], width: int | None) -> Sheet:
    """Number the arrays' columns in the file's order. A lone number may state the rate."""
    sheet = Sheet(source, [])
    skipped, owners = [], []
    rates: dict[str, float] = {}  # By the struct, group or array that states it.
    for label, array, unit, changing, flaw in _without_fields(arrays):
        array = np.squeeze(array)
        if array.dtype.kind not in "fiu" or not array.size:
            kind = "complex" if array.dtype.kind == "c" else "empty or not numbers"
            skipped.append(f"{label or 'its array'} is {kind}")
        elif array.ndim == 0:
            owner, _, key = label.rpartition(".")
            if rate := stated_rate(key, float(array), unit):
                rates.setdefault(owner, rate)
        elif array.ndim > 2 or (array.ndim == 2 and min(array.shape) > MAX_COLUMNS):
            skipped.append(f"{label or 'its array'} has shape {array.shape}")
        else:
            name, label_unit = split_label(label) if array.ndim == 1 else ("", "")
            for values in _columns(array, width):
                owners.append(f"{label}.")
                column = Column(len(owners), name, unit or label_unit, values)
                column.rates, column.flaw = changing, flaw
                sheet.columns.append(column)
    for column, label in zip(sheet.columns, owners, strict=True):
        nearest = max((each for each in rates if label.startswith(f"{each}.")), default=None)
        column.rate = rates[nearest] if nearest else None
    # One array's own rate says nothing of another's, as that of a group of settings does.
    shared = {rate for owner, rate in rates.items() if f"{owner}." not in owners}
    sheet.rate = rates.get("") or (shared.pop() if len(shared) == 1 else None)
    if not sheet.columns:
        causes = f" ({'; '.join(skipped[:5])})" if skipped else ""
        raise sheet.error(f"it holds no column of real numbers{causes}")
    return sheet


def _without_fields(arrays: list[Named]) -> Iterator[Named]:
    for named in arrays:
        if fields := named.array.dtype.names:
            yield from (Named(name, named.array[name]) for name in fields)
        else:
            yield named


def _columns(array: NDArray[Any], width: int | None) -> NDArray[Any]:
    if array.ndim == 1:
        return array[np.newaxis]
    rows, columns = array.shape
    upright = columns == width or (rows != width and rows >= columns)
    return array.T if upright else array


@contextmanager
def damage_explained(source: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a bad file into a `DataError`."""
    try:
        yield
    except DataError:
        raise
    except (
        *(ValueError, TypeError, LookupError, ArithmeticError, RuntimeError, OSError, EOFError),
        *(SyntaxError, TokenError, zipfile.BadZipFile, zlib.error, struct.error),
    ) as error:
        raise DataError(f"{source} is cut off or damaged ({error!s:.200})") from error


def warn_cut_off(source: Path) -> None:
    message = f"{source} is cut off: it ends before its header says. What it holds was read."
    warn("file_damaged", message)


def read_npy(source: Path, limit: int) -> list[Named]:
    with damage_explained(source), source.open("rb") as file:
        values = _declared_values(source, file, source.stat().st_size)
        if values is None:
            raise DataError(
                f"{source} holds pickled Python objects, which are never opened: "
                "save a plain array of numbers"
            )
        check_size(source, values, limit)
        return [Named("", npy.read_array(file, allow_pickle=False))]


def read_npz(source: Path, limit: int) -> list[Named]:
    with damage_explained(source), zipfile.ZipFile(source) as archive:
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        if not members:
            raise DataError(
                f"{source} is an OpenDocument workbook: save the sheet as CSV or .xlsx"
                if "content.xml" in archive.namelist()
                else f"{source} is a zip archive with no NumPy arrays in it: unpack it first"
            )
        check_count(source, len(members))
        sizes = {}
        for info in members:
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise DataError(f"{source} is not compressed the way NumPy does it")
            with archive.open(info) as file:
                sizes[info] = _declared_values(source, file, info.file_size)
        check_size(source, sum(filter(None, sizes.values())), limit)
        arrays = []
        for info, size in sizes.items():
            with archive.open(info) as file:
                pickled = np.empty(0, object)
                array = pickled if size is None else npy.read_array(file, allow_pickle=False)
            arrays.append(Named(info.filename.removesuffix(".npy"), array))
        return arrays


def check_count(source: Path, arrays: int) -> None:
    if arrays > MAX_ARRAYS:
        raise DataError(f"{source} holds over {MAX_ARRAYS} arrays: save the ones that you need")


def _declared_values(source: Path, file: IO[bytes], stored_bytes: int) -> int | None:
    """From an .npy header, the array's size in values of 8 bytes, or None if it is a pickle."""
    major, _ = npy.read_magic(file)
    if major > 1 and int.from_bytes(file.read(4), "little") > 1 << 16:
        raise ValueError("its header is too long")
    file.seek(npy.MAGIC_LEN)
    shape, _, dtype = (npy.read_array_header_2_0 if major > 1 else npy.read_array_header_1_0)(file)
    if dtype.hasobject:
        return None
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > stored_bytes - file.tell():
        raise ValueError(f"it declares {math.prod(shape):,} values that it does not hold")
    file.seek(0)
    return math.prod(shape) * max(1, -(-dtype.itemsize // 8))


def read_hdf5(source: Path, limit: int) -> list[Named]:
    with open_hdf5(source) as file:
        items: dict[str, Any] = {"": file}

        def collect(name: str, item: Any) -> None:
            if not name.startswith("#"):  # MATLAB's own bookkeeping.
                items[name] = item
                check_count(source, len(items))

        file.visititems(collect)  # It passes over soft and external links.
        datasets = {name: item for name, item in items.items() if _holds_numbers(item)}
        check_size(source, sum(max(d.size, d.nbytes // 8) for d in datasets.values()), limit)
        arrays = []
        for name, dataset in datasets.items():
            check_stored(source, dataset)
            unit = attribute(dataset, "units") or attribute(dataset, "unit")
            array = _unpacked(dataset)
            # MATLAB stores its matrices column by column.
            array = array.T if "MATLAB_class" in dataset.attrs else array
            arrays.append(Named(name.replace("/", "."), array, unit if type(unit) is str else ""))
        for name, item in items.items():
            keys = [key for key in item.attrs if stated_rate(str(key), 2.0)]
            owner = name.replace("/", ".")
            arrays += [Named(f"{owner}.{key}", np.squeeze(item.attrs[key])) for key in keys]
        return arrays


def _unpacked(dataset: h5py.Dataset) -> NDArray[Any]:
    """Its values by netCDF's conventions: scaled, and NaN where they are marked as missing."""
    array = np.asarray(dataset[()])
    if array.dtype.kind not in "fiu":
        return array

    def stated(key: str) -> NDArray[Any]:
        numbers = np.ravel(dataset.attrs.get(key, []))
        return numbers if numbers.dtype.kind in "fiu" else np.empty(0)

    if len(marks := np.append(stated("_FillValue"), stated("missing_value"))):
        array = np.where(np.isin(array, marks), np.nan, array)
    if len(scale := stated("scale_factor")) == 1:
        array = array * float(scale[0])
    return array + float(offset[0]) if len(offset := stated("add_offset")) == 1 else array


def _holds_numbers(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or item.shape is None or item.dtype.hasobject:
        return False
    if item.dtype.names == ("real", "imag") or "MATLAB_empty" in item.attrs:
        return False
    if str(attribute(item, "NAME")).startswith(_BARE_DIMENSION):
        return False
    matlab_class = str(attribute(item, "MATLAB_class") or "double")
    return matlab_class.startswith(("double", "single", "int", "uint"))
