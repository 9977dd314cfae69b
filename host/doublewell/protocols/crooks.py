"""The free energy from a protocol and its reverse, by Crooks' theorem and Bennett's estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..support.errors import DataError
from ..support.estimate import Estimate
from ..support.printing import Tabulated
from ..support.warning import WarningText, distinct, warn, warning_rows
from .controls import knots
from .plots import plot_crooks
from .results.result import ProtocolResult, isothermal_and_blind, titled, twins_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_OVERLAP = 5
"""Cycles. Bennett's variance, about 1/overlap, holds only for many. More would warn more often."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Crooks(Tabulated):
    """Where the distribution of W going forward crosses that of −W going back."""

    forward: ProtocolResult
    backward: ProtocolResult
    free_energy: Estimate
    """kT, going forward. Its error includes the calibration's."""
    overlap: float
    """In effect, the number of cycles that lie where the two distributions meet."""
    warnings: tuple[WarningText, ...] = ()
    """Those of both runs, and its own."""

    def plot(
        self, figure: "Figure | None" = None, *, twin: Sequence[ProtocolResult] | None = None
    ) -> "Figure":
        """Draw the two distributions, and the logarithm of their ratio beside W − ΔF.

        Args:
            twin: What `simulate` makes of `forward` and of `backward`, to lay over them.
        """
        runs = self.forward, self.backward
        ideal = [each.works for each in twins_of(runs, twin)] if twin else []
        works = [each.works for each in runs]
        return plot_crooks(figure, self._title(), works, ideal, self.free_energy)

    def _title(self) -> str:
        return titled("Crooks' crossing", self.forward)

    def _rows(self) -> list[tuple[object, ...]]:
        return [
            ("work forward", self.forward.work, f"{self.forward.cycles:,} cycles"),
            ("work backward", self.backward.work, f"{self.backward.cycles:,} cycles"),
            (
                "ΔF",
                self.free_energy,
                f"the potentials give {self.forward.free_energy_change:.4g} kT",
            ),
            *warning_rows(self.warnings),
        ]


def crooks(forward: ProtocolResult, backward: ProtocolResult) -> Crooks:
    """ΔF from the runs of a protocol and of its `reversed()`, by Bennett's acceptance ratio.

    Raises:
        DataError: A protocol reacts, or has a hysteresis or a temperature other than 1.
    """
    for result in (forward, backward):
        if not isinstance(result, ProtocolResult) or len(result.works) < 2:
            raise DataError("this takes the results of two runs, each of two cycles or more")
        if result.continuous:
            raise DataError(
                "Crooks' crossing needs cycles that start from equilibrium, not back to back"
            )
        if not isothermal_and_blind(result.protocol):
            raise DataError(
                "Crooks' theorem does not hold for a protocol that reacts, or that has a "
                "hysteresis, a temperature other than 1, coloured noise or delayed feedback"
            )
    said: list[WarningText] = []
    pair = (forward.protocol.reversed(), backward.protocol)
    one, other = (np.column_stack(knots(each._start, each._paths[0])) for each in pair)
    if one.shape != other.shape or not np.allclose(one, other, rtol=1e-6, atol=1e-12):
        text = "the second protocol's steps are not those of the first one's `reversed()`"
        said.append(warn("not_reversed", text))

    counts = len(forward.works), len(backward.works)
    shifted = np.concatenate([forward.works, -backward.works]) + math.log(counts[0] / counts[1])

    def excess(free_energy: float) -> float:
        """Of the cycles that it takes for forward ones."""
        return float(expit(shifted - free_energy).sum()) - counts[0]

    margin = math.log(sum(counts)) + 1
    value = brentq(excess, shifted.min() - margin, shifted.max() + margin)
    overlap = float(expit(shifted - value) @ expit(value - shifted))
    if overlap < _LEAST_OVERLAP:
        text = (
            "the two distributions hardly overlap, so ΔF is unsure: go slower, or run more cycles"
        )
        said.append(warn("poor_overlap", text))
    variance = max(1 / overlap - 1 / counts[0] - 1 / counts[1], 0) if overlap else math.inf
    calibration = (forward.calibration_error + backward.calibration_error) / 2
    error = math.hypot(math.sqrt(variance), calibration)
    return Crooks(
        forward=forward,
        backward=backward,
        free_energy=Estimate(value, error, "kT"),
        overlap=overlap,
        warnings=distinct(forward.warnings, backward.warnings, said),
    )
