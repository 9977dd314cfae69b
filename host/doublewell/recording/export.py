"""A recording of any length as CSV or netCDF, in flat memory."""

from collections.abc import Iterable, Mapping

import h5py

from ..model.labelled import Labelled
from ..support.arrays import Array
from ..support.files import PathLike, check_format, create
from ..support.warning import WarningText, comment_lines
from .hdf5 import append_rows
from .journal import JournaledFile
from .layout import SIGNALS

COLUMNS = {"t": "s", **SIGNALS}
Columns = Mapping[str, Array]
"""A block of samples: an array for each of COLUMNS."""


def write_csv(
    blocks: Iterable[Columns],
    warnings: Iterable[WarningText],
    path: PathLike,
    *,
    overwrite: bool,
    columns: Mapping[str, str] = COLUMNS,
) -> None:
    """Names with units, a row a sample in digits that read back exactly, and any warnings."""
    check_format(path, ".csv")
    row = ",".join(["%r"] * len(columns)) + "\n"
    with create(path, overwrite=overwrite) as draft:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(",".join(f"{name} ({unit})" for name, unit in columns.items()) + "\n")
            for block in blocks:
                values = (block[name].tolist() for name in columns)
                file.writelines(map(row.__mod__, zip(*values, strict=True)))
            file.write(comment_lines(warnings))


def write_netcdf(
    outline: Labelled, blocks: Iterable[Columns], path: PathLike, *, overwrite: bool
) -> None:
    """`outline` gives all but the samples, which it counts as lost. They come from `blocks`."""
    with create(path, overwrite=overwrite) as draft:
        outline.write_netcdf(draft, growing="t")
        with draft.open("r+b", buffering=0) as disk:
            journaled = JournaledFile(disk)
            with h5py.File(journaled, "r+") as file:
                for block in blocks:
                    for name in COLUMNS:
                        append_rows(file[name], block[name])
                    file.flush()
                    journaled.commit()
                file.attrs.modify("lost", outline.attributes["lost"] - len(file["t"]))
            journaled.commit()
