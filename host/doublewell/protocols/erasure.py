"""Landauer's erasure, and the limit of its work when it is done slowly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..model.calibration import Calibration
from ..support.arrays import Array
from ..support.errors import DataError
from ..support.estimate import Estimate
from ..support.printing import Tabulated
from ..support.units import checked, format_quantity
from ..support.warning import WarningText, distinct, warning_rows
from .controls import FURTHEST
from .plots import plot_fit
from .protocol import LONGEST_STEP, Protocol, least_damping
from .results.result import ProtocolResult, titled, twins_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DAMPING_TIMES = 3
"""Q/ω0 in the shortest τ of a fit. At Q = 10 the line then misses ln 2 by under 0.04 kT."""


def erasure(tau: float, *, x1: float = 5.0) -> Protocol:
    """Landauer's erasure: merge two wells, move the one well to the left, and restore the other.

    Args:
        tau: The time in s of the merging, and of the move.
        x1: The wells are at ± this, in σ0.
    """
    tau, x1 = checked("tau", tau, 1e-9, LONGEST_STEP, "s"), checked("x1 (σ0)", x1, 0.1, FURTHEST)
    return (
        Protocol(x1=x1)
        .ramp(tau, x1=0, name="merge")
        .ramp(tau, force=-x1, name="move")
        .step(x1=x1, force=0, name="restore")
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WorkFit(Tabulated):
    """⟨W⟩ = `w_infinity` + `b`/τ, through the runs at several τ."""

    taus: Array
    """Seconds."""
    results: tuple[ProtocolResult, ...]
    w_infinity: Estimate
    """kT. Its error includes the calibration's."""
    b: Estimate
    """kT·s."""
    chi_squared: float
    """Per degree of freedom; NaN with two runs. Above 1, it has scaled the errors up."""

    @property
    def warnings(self) -> tuple[WarningText, ...]:
        """Those of all the runs."""
        return distinct(*(result.warnings for result in self.results))

    def plot(
        self, figure: "Figure | None" = None, *, twin: Sequence[ProtocolResult] | None = None
    ) -> "Figure":
        """Draw the mean works and the line against 1/τ, with ln 2, and the distributions.

        Args:
            twin: What `simulate` makes of each of `results`, to lay over them.
        """
        runs, ideal = (
            [(result.works, result.work) for result in each]
            for each in (self.results, twins_of(self.results, twin) if twin else ())
        )
        return plot_fit(figure, self._title(), self.taus, runs, ideal, self.w_infinity, self.b)

    def _title(self) -> str:
        return titled("W = W∞ + B/τ", self.results[0])

    def _rows(self) -> list[tuple[object, ...]]:
        rows: list[tuple[object, ...]] = [("τ", "work", "ended on the left", "cycles")]
        for tau, result in zip(self.taus.tolist(), self.results, strict=True):
            cycles = f"{result.cycles:,}"
            if result.lost:
                cycles += f" ({result.lost:,} lost)"
            rows.append((format_quantity(tau, "s"), result.work, result.left_fraction, cycles))
        rows += [("W∞", self.w_infinity, f"ln 2 = {math.log(2):.4f}")]
        rows += [("B", Estimate(1e3 * self.b, 1e3 * self.b.error, "kT·ms"))]
        if math.isfinite(self.chi_squared):
            rows += [("χ²/dof", f"{self.chi_squared:.2f}")]
        return [*rows, *warning_rows(self.warnings)]


def check_slow(tau: float, protocol: Protocol, calibration: Calibration) -> None:
    """Refuse a τ at which the work does not yet go as W∞ + B/τ."""
    q = 1 / (1 / calibration.q + least_damping(protocol))
    least = _DAMPING_TIMES * max(q, 1 / q) / (math.tau * calibration.f0)
    if tau < least:
        raise DataError(
            f"at Q = {q:.3g}, a ramp of {format_quantity(tau, 's')} is too quick for the bath to "
            "follow, so its work does not go as W∞ + B/τ. For a fit, each τ must be "
            f"{format_quantity(1.05 * least, 's', 2)} or more; a shorter one can be run by itself"
        )


def fit_work(taus: ArrayLike, results: Sequence[ProtocolResult]) -> WorkFit:
    """Fit W∞ + B/τ to the runs' mean works, each weighted by its statistical error.

    Args:
        taus: Each run's τ in s. At least two must differ.
        results: The runs, in the same order.

    Raises:
        DataError: A τ is under 3·Q/ω0, where the line does not hold.
    """
    times = np.array([checked("tau", tau, 1e-9, math.inf, "s") for tau in np.ravel(taus).tolist()])
    if len(times) != len(results) or len(set(times)) < 2:
        raise DataError("a fit needs one τ for each run, and at least two different ones")
    for tau, result in zip(times.tolist(), results, strict=True):
        if result.calibration:
            check_slow(tau, result.protocol, result.calibration)
    errors = np.array([result.statistical_error for result in results])
    if not (errors > 0).all():
        raise DataError("a fit needs runs of at least two cycles, with some scatter in their work")
    works = np.array([result.work for result in results])
    (b, limit), covariance = np.polyfit(1 / times, works, 1, w=1 / errors, cov="unscaled")
    misfit = float((((works - limit - b / times) / errors) ** 2).sum())
    chi_squared = misfit / (len(times) - 2) if len(times) > 2 else math.nan
    b_error, limit_error = np.sqrt(np.diag(covariance) * np.fmax(chi_squared, 1))
    # The calibration's error is common to the runs, so it follows the line and does not average.
    shifts = [result.calibration_error for result in results]
    b_shift, limit_shift = np.polyfit(1 / times, np.nan_to_num(shifts), 1, w=1 / errors)
    return WorkFit(
        taus=times,
        results=tuple(results),
        w_infinity=Estimate(limit, math.hypot(limit_error, limit_shift), "kT"),
        b=Estimate(b, math.hypot(b_error, b_shift), "kT·s"),
        chi_squared=chi_squared,
    )
