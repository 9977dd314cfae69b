"""Which layout a results file has, by its name."""

from collections.abc import Iterable, Iterator

from ...recording.growing import Layout
from ...support.files import PathLike, check_format, check_readable
from . import hdf5, table
from .batches import Batch, Origin, Part

FORMATS = (".csv", ".h5")


def layout_for(path: PathLike) -> Layout[Part]:
    return hdf5.ResultsLayout() if check_format(path, *FORMATS) == ".h5" else table.TableLayout()


def read_batches(path: PathLike, labels: Iterable[str]) -> Iterator[tuple[Origin, Batch]]:
    """A file's cycles, each batch with its origin. A table must have `labels`."""
    source = check_readable(path)
    if check_format(path, *FORMATS) == ".h5":
        return hdf5.read_batches(source)
    return table.read_batches(source, labels)
