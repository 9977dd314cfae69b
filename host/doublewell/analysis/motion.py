"""The two ways from samples to position and velocity have this in common."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from ..support.arrays import Array
from ..support.estimate import Estimate
from .remarks import Remarks
from .source import Stretch


class Motion(NamedTuple):
    """Position about rest and velocity, in the signal's unit and seconds, without a gap."""

    x: Array
    v: Array
    joined: bool


class Estimator(Protocol):
    @property
    def edge(self) -> float:
        """The frequency in Hz above which the motion is left out."""

    @property
    def taps(self) -> int:
        """A run gives that many values fewer than it has samples, less one."""

    def motion(self, stretches: Iterable[Stretch]) -> Iterator[Motion]: ...

    def excess(self, f0: float, sigma0: float, remarks: Remarks) -> Estimate | None:
        """By how much the velocity's variance is too high, in (ω0·σ0)², if that can be known."""

    def blur(self) -> float:
        """The variance of the position's error, in the signal's unit."""
