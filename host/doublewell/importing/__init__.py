"""Other people's data: time series, spectra and tables, as their programs saved them."""

from .potential import read_potential
from .series import Series, read_series
from .spectrum import PowerSpectrum, read_spectrum
from .table import Table, read_table

__all__ = [
    "PowerSpectrum",
    "Series",
    "Table",
    "read_potential",
    "read_series",
    "read_spectrum",
    "read_table",
]
