"""Reading HDF5 files that may be damaged or may come from anyone, and growing datasets."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..support.errors import DataError, DoublewellError
from ..support.files import PathLike, check_readable
from .journal import JournaledFile

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAX_CHUNK_BYTES = 256 << 20


def check_hdf5(path: PathLike, refusal: str) -> Path:
    """`check_readable`, and that it begins as HDF5 does. `refusal` follows "FILE is not"."""
    with (source := check_readable(path)).open("rb") as raw:
        if not SIGNATURE.startswith(raw.read(len(SIGNATURE))):
            raise DataError(f"{source} is not {refusal}")
    return source


@contextmanager
def open_hdf5(source: Path) -> Iterator[h5py.File]:
    """Open for reading, with an unfinished commit replayed and faults turned into `DataError`."""
    try:
        with source.open("rb", buffering=0) as disk:
            journaled = JournaledFile(disk)
            # Given a name, HDF5 would take a lock: on Windows that stops a recording's writer, and
            # a share may have none to give.
            with h5py.File(journaled if journaled.pending else disk, "r") as file:
                yield file
    except DoublewellError:
        raise
    except (BlockingIOError, PermissionError) as error:
        raise DataError(f"{source} is locked by a program that is writing to it") from error
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{source} is cut off or damaged (HDF5 says: {error})") from error


def member(source: Path, group: h5py.Group, name: str, kind: type) -> Any:
    """The dataset or group `name`, provided that it is stored in this very file."""
    link = group.get(name, getlink=True)
    if link is None:
        raise DataError(f"{source} is damaged: it has no {name!r}")
    if not isinstance(link, h5py.HardLink):
        raise DataError(f"{source}: {name!r} is a link, and links are not followed")
    if not isinstance(item := group[name], kind):
        raise DataError(f"{source} is damaged: {name!r} is not a {kind.__name__.lower()}")
    return item


def check_stored(source: Path, dataset: h5py.Dataset) -> None:
    """Refuse a dataset whose values are in other files, or nowhere: HDF5 would invent zeros."""
    name = dataset.name.lstrip("/")
    if dataset.is_virtual or dataset.external:
        raise DataError(f"{source}: {name!r} is kept in other files, and those are not opened")
    if dataset.chunks:
        if math.prod(dataset.chunks) * dataset.dtype.itemsize > _MAX_CHUNK_BYTES:
            raise DataError(
                f"{source}: {name!r} has chunks over the limit of {_MAX_CHUNK_BYTES >> 20} MiB"
            )
        needed = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        stored = dataset.id.get_num_chunks() >= needed
    else:
        stored = dataset.nbytes <= min(dataset.id.get_storage_size(), source.stat().st_size)
    if not stored:
        raise DataError(
            f"{source} is damaged: {name!r} declares {math.prod(dataset.shape):,} values "
            "that the file does not hold"
        )


def attribute(item: h5py.HLObject, name: str) -> Any:
    """An attribute as a plain Python value, or None if it is absent or empty."""
    value = item.attrs.get(name)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, h5py.Empty) else value


def append_rows(dataset: h5py.Dataset, values: NDArray[Any]) -> None:
    write_from(dataset, len(dataset), values)


def write_from(dataset: h5py.Dataset, row: int, values: NDArray[Any]) -> None:
    """Make `values` the last rows of `dataset`, from `row` on."""
    if len(values):
        dataset.resize(row + len(values), axis=0)
        dataset[row:] = values
