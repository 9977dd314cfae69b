"""A recording of any length as netCDF, in flat memory."""

from collections.abc import Iterable

import h5py

from ..support.files import PathLike, create
from .export import labelled
from .journal import JournaledFile
from .layout import write_from
from .recording import SIGNALS, Recording


def write_netcdf(
    outline: Recording, blocks: Iterable[Recording], path: PathLike, *, overwrite: bool
) -> None:
    """`outline` gives all but the samples, which are added from `blocks` as they come."""
    lost = outline.lost
    with create(path, overwrite=overwrite) as draft:
        labelled(outline).write_netcdf(draft, growing="t")
        with draft.open("r+b", buffering=0) as disk:
            journaled = JournaledFile(disk)
            with h5py.File(journaled, "r+") as file:
                for block in blocks:
                    for name in ("t", *SIGNALS):
                        write_from(file[name], len(file[name]), getattr(block, name))
                    lost -= len(block)
                    file.flush()
                    journaled.commit()
                file.attrs.modify("lost", lost)
            journaled.commit()
