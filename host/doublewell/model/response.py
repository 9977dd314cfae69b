"""The measured response from output to input."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Array, ComplexArray
from ..support.estimate import Estimate
from ..support.files import PathLike, check_format, create
from ..support.plotting import new_figure
from ..support.printing import Tabulated
from ..support.units import format_quantity
from ..support.warning import WarningText, comment_lines, warning_rows, warning_values
from .calibration import Calibration
from .labelled import FORMATS, Labelled, Variable
from .plots import draw_bode

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

__all__ = ["Response"]

TABLE_FORMATS = (".csv", *FORMATS)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Response(Tabulated):
    """How x follows the output, from DAC word to ADC word, with no feedback."""

    f: Array
    """The tones in Hz, rising."""
    h: ComplexArray
    """x per output in V/V. A delay gives a negative phase."""
    error: Array
    """The standard error of the real part of `h`, and that of its imaginary part."""
    coherence: Array
    """The share of the power of x near each tone that the tone explains, from 0 to 1."""
    drive: Array
    """Each tone's amplitude in V."""
    calibration: Calibration | None = None
    """The controller's at the time. `plot` draws its model beside the data."""
    warnings: tuple[WarningText, ...] = ()
    """Those that were given as it was measured. Each is a string with a `kind`."""

    def plot(self) -> "Figure":
        """Draw the size, the phase and the coherence against frequency."""
        figure = new_figure(7, 7.5)
        size, phase, coherence = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1])
        draw_bode(size, phase, self.f, self.h, self.error, self.calibration)
        coherence.plot(self.f, self.coherence, "o", ms=4)
        coherence.set(xlabel="frequency (Hz)", ylabel="coherence", ylim=(-0.08, 1.08))
        return figure

    def to_xarray(self) -> "xarray.Dataset":
        """`h`, `error`, `coherence` and `drive` along `f`. It needs the extra `xarray`."""
        return self._labelled().to_xarray()

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a table, whole or not at all: CSV, or netCDF or MAT if the name says so."""
        if check_format(path, *TABLE_FORMATS) != ".csv":
            self._labelled().save(path, overwrite=overwrite)
            return
        columns = {
            "f (Hz)": self.f,
            "size (V/V)": np.abs(self.h),
            "phase (degrees)": np.angle(self.h, deg=True),
            "real (V/V)": self.h.real,
            "imaginary (V/V)": self.h.imag,
            "error (V/V)": self.error,
            "coherence": self.coherence,
            "drive (V)": self.drive,
        }
        table, names = np.column_stack(list(columns.values())), ",".join(columns)
        with (
            create(path, overwrite=overwrite) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            np.savetxt(file, table, "%.12g", ",", header=names, comments="")
            file.write(comment_lines(self.warnings))

    def _labelled(self) -> Labelled:
        return Labelled(
            variables={
                "h": Variable(("f",), self.h, "V/V", "x per output"),
                "error": Variable(("f",), self.error, "V/V", "standard error of each part of h"),
                "coherence": Variable(("f",), self.coherence),
                "drive": Variable(("f",), self.drive, "V", "amplitude of the tone"),
            },
            coordinates={"f": Variable(("f",), self.f, "Hz", "frequency")},
            calibration=self.calibration,
            attributes=warning_values(self.warnings),
        )

    def _rows(self) -> list[tuple[object, ...]]:
        size = np.abs(self.h)
        turn = np.degrees(np.minimum(self.error / size, np.pi))
        rows = zip(
            self.f, size, self.error, np.angle(self.h, True), turn, self.coherence, strict=True
        )
        tones = [
            (format_quantity(f, "Hz", 5), Estimate(a, da), Estimate(p, dp), f"{coherence:.3f}")
            for f, a, da, p, dp, coherence in rows
        ]
        headings = "f", "size (V/V)", "phase (degrees)", "coherence"
        return [headings, *tones, *warning_rows(self.warnings)]
