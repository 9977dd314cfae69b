"""Arrays with names, coordinates and units, for xarray, netCDF and MATLAB."""

import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import DataError
from ..support.estimate import json_form
from ..support.extras import require_extra
from ..support.files import PathLike, check_format, create

if TYPE_CHECKING:
    import xarray

    from .calibration import Calibration

FORMATS = (".nc", ".mat")
MOST_MAT_BYTES = 2**31 - 2**10
"""In one variable of a MAT file of version 5."""
_CHUNK_ROWS = 1 << 14


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: ArrayLike
    unit: str = ""
    description: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Labelled:
    """What a recording, a response or a result hands to other programs."""

    variables: Mapping[str, Variable]
    coordinates: Mapping[str, Variable] = field(default_factory=dict)
    calibration: "Calibration | None" = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """Nested names are joined by "_". None is left out, and a list becomes JSON text."""

    def to_xarray(self) -> "xarray.Dataset":
        require_extra("xarray", "xarray")
        import xarray

        def described(variables: Mapping[str, Variable]) -> dict[str, Any]:
            return {
                name: (each.dimensions, np.asarray(each.values), _labels(each))
                for name, each in variables.items()
            }

        return xarray.Dataset(described(self.variables), described(self.coordinates), self._flat())

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write netCDF or a MAT file, as the name says, whole or not at all."""
        write = self.write_netcdf if check_format(path, *FORMATS) == ".nc" else self._write_mat
        with create(path, overwrite=overwrite) as draft:
            write(draft)

    def write_netcdf(self, path: Path, growing: str | None = None) -> None:
        """`growing` names a dimension that can be added to later."""
        require_extra("xarray", "xarray", "h5netcdf")
        dataset = self.to_xarray()
        for name, array in list(dataset.data_vars.items()):
            if np.iscomplexobj(array):  # netCDF has no complex numbers.
                parts = {f"{name}_real": array.real, f"{name}_imag": array.imag}
                dataset = dataset.drop_vars([name]).assign(parts)
        chunks = {
            name: {"chunksizes": (_CHUNK_ROWS,)}
            for name, array in dataset.variables.items()
            if array.dims == (growing,)
        }
        # HDF5 does not survive a full disk, so it writes to memory.
        memory, unlimited = io.BytesIO(), [growing] if growing else []
        dataset.to_netcdf(memory, engine="h5netcdf", unlimited_dims=unlimited, encoding=chunks)
        path.write_bytes(memory.getbuffer())

    def _write_mat(self, path: Path) -> None:
        from scipy.io import savemat

        everything = {**self.coordinates, **self.variables}
        content: dict[str, Any] = {name: np.asarray(v.values) for name, v in everything.items()}
        for name, values in content.items():
            if values.nbytes > MOST_MAT_BYTES:
                raise DataError(f"{name} is over the 2 GB that a MAT file holds: use .nc")
            if values.dtype.kind == "U":
                content[name] = values.astype(object)  # A cell array, with no padding.
        content["units"] = {name: each.unit for name, each in everything.items()}
        content["attributes"] = self._flat()
        with path.open("wb") as file:
            savemat(file, content, long_field_names=True, oned_as="column")

    def _flat(self) -> dict[str, Any]:
        nested = {
            "software": f"doublewell {version('doublewell')}",
            **self.attributes,
            "calibration": self.calibration and self.calibration.to_dict(),
        }
        return dict(_flattened(json_form(nested)))


def _labels(variable: Variable) -> dict[str, str]:
    labels = {"units": variable.unit, "long_name": variable.description}
    return {key: text for key, text in labels.items() if text}


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Only numbers and text, which every format holds."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}_")
        elif isinstance(value, list):
            yield prefix + key, json.dumps(value, ensure_ascii=False)
        elif isinstance(value, int):
            yield prefix + key, int(value) if abs(value) < 2**63 else str(value)
        elif value is not None:
            yield prefix + key, value
