"""Samples in gap-free runs, checked once for everything that analyses them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import special

from ..contract.frames import DECIMATOR_ORDER
from ..recording.recording import Recording
from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.units import checked

_LARGEST = 1e30
_WHITE = ([1.0], [1.0], [2 / 3, 1 / 3], [33 / 60, 26 / 60, 1 / 60])
"""By the number of boxcars, the cosine series of `Averaging.white`."""


@dataclass(frozen=True)
class Averaging:
    """The running means that samples went through, each of `factor` of the converter's samples."""

    boxcars: int = 0
    factor: int | None = None
    """None is very many."""

    @classmethod
    def of(cls, recording: Recording) -> Self:
        converter = recording.identity.get("sample_rate")
        if isinstance(converter, float | int) and recording.rate <= converter < np.inf:
            return cls(recording.boxcars, round(converter / recording.rate))
        return cls(recording.boxcars)

    def gain(self, frequency: Array, rate: float) -> Array:
        """The response in amplitude."""
        turns = frequency / rate
        if self.factor is None:
            return np.sinc(turns) ** self.boxcars
        return special.diric(2 * np.pi * turns / self.factor, self.factor) ** self.boxcars

    def white(self, frequency: Array, rate: float) -> Array:
        """What becomes of white noise of unit density: the power gain, summed over all images."""
        turn = 2 * np.pi * frequency / rate
        return np.asarray(chebyshev.chebval(np.cos(turn), _WHITE[self.boxcars]), float)


STREAM = Averaging(DECIMATOR_ORDER)


@dataclass(frozen=True)
class Series:
    """Evenly spaced samples, as one array for each stretch without a gap."""

    pieces: list[Array]
    rate: float
    unit: str = "V"
    averaging: Averaging = Averaging()

    @property
    def size(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def seconds(self) -> float:
        return self.size / self.rate

    @property
    def mean(self) -> float:
        return float(sum(piece.sum() for piece in self.pieces)) / self.size

    def at_least(self, samples: int) -> Self:
        """The series itself, or a `DataError` unless one of its runs has so many `samples`."""
        if (longest := max(map(len, self.pieces))) < samples:
            raise DataError(
                f"the record is too short: {samples:,} samples without a gap are needed, "
                f"and it has {longest:,}"
            )
        return self


def as_series(
    data: Recording | ArrayLike,
    rate: float | None,
    runs: Sequence[slice] | None = None,
    unit: str = "V",
    cic: bool = False,
) -> Series:
    """A recording's position, or an array's samples. `DataError` if they are of no use."""
    if isinstance(data, Recording):
        if rate is not None or runs is not None:
            raise SettingError("a recording has its own rate and runs: give neither")
        if data.sampling == "instants":
            raise DataError(
                "this recording holds single instants at uneven times, which have no spectrum: "
                "capture a burst instead"
            )
        return replace(
            as_series(data.x, data.rate, data.runs(), unit), averaging=Averaging.of(data)
        )
    if rate is None:
        raise SettingError("an array of samples needs its rate, in samples per second")
    rate = checked("rate", rate, 1e-9, 1e15, "Hz")
    values = real_vector("samples", data)
    pieces = [values[run] for run in ([slice(None)] if runs is None else runs)]
    pieces = [piece for piece in pieces if len(piece)]
    if not pieces:
        raise DataError("there are no samples")
    if bad := sum(np.count_nonzero(~np.isfinite(piece)) for piece in pieces):
        raise DataError(f"{bad} samples are NaN or infinite: leave them out with runs=")
    if (peak := max(max(piece.max(), -piece.min()) for piece in pieces)) > _LARGEST:
        raise DataError(f"a sample of {peak:g} cannot be a measurement: is it an overload marker?")
    if all(piece.min() == piece.max() for piece in pieces):
        raise DataError(f"the signal is constant, at {pieces[0][0]:g}: is the input connected?")
    return Series(pieces, rate, unit, STREAM if cic else Averaging())


def real_vector(name: str, data: ArrayLike) -> Array:
    """`data` as one row of floats."""
    try:
        values = np.asarray(data)
    except ValueError:
        raise DataError(f"the {name} must be one row of real numbers") from None
    if values.ndim != 1 or values.dtype.kind not in "fiub":
        raise DataError(
            f"the {name} must be one row of real numbers, not {values.dtype} of shape "
            f"{values.shape}"
        )
    return values.astype(float, copy=False)


def cic_gain(frequency: Array, rate: float) -> Array:
    """Amplitude response of the device's decimator."""
    return STREAM.gain(frequency, rate)
