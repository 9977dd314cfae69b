"""Recordings as CSV, for spreadsheets and other programs."""

from collections.abc import Iterable

from ..files import PathLike, create
from .recording import SIGNALS, Recording


def write_csv(blocks: Iterable[Recording], path: PathLike, *, overwrite: bool) -> None:
    """One row of names with units, then a row a sample, in digits that read back exactly."""
    columns = {"t": "s", **SIGNALS}
    row = ",".join(["%r"] * len(columns)) + "\n"
    with create(path, overwrite=overwrite) as draft:
        with draft.open("w", encoding="ascii", newline="") as file:
            file.write(",".join(f"{name} ({unit})" for name, unit in columns.items()) + "\n")
            for block in blocks:
                values = (getattr(block, name).tolist() for name in columns)
                file.writelines(map(row.__mod__, zip(*values, strict=True)))
