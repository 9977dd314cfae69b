"""Which fit describes the wells that the positions alone show, if any does."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...support.warning import WarningKind
from ..samples import Noise
from .distributions import Histogram
from .landscape import Landscape, find_bottoms, fit_landscape, landscape_of, wells_of
from .wells import Wells, fit_wells

_SIGNIFICANCE = 3.0
"""Standard errors, which chance exceeds 0.3 % of the time."""
_MOST_NOISE = 0.2
"""Of a hump's variance. Samples that are 0.4 relaxation times apart show tanh(0.2) with no noise.

Slower ones hide so much of the motion's tail that the spectrum does not tell it from noise.
"""


class NoShapeError(Exception):
    """There are wells, and the record does not tell their shape."""

    def __init__(self, kind: WarningKind, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


def visible_shapes(
    positions: Histogram, noise: Noise, unit: str, *, table: bool
) -> tuple[Wells | None, Landscape | None]:
    """By the simplest fit that meets its points. There are `Wells` if it has just two."""
    positions, misses = replace(positions, noise=noise.net), []
    share = noise.most / positions.hump_variance()
    bottoms = find_bottoms(positions)
    if share > _MOST_NOISE:
        if len(bottoms) < 2 and not _two_wells(positions, unit, ["smooth", "parabolic"]):
            return None, None
        raise NoShapeError(
            "blurred",
            f"about {min(share, 1):.0%} of the variance in a well is noise, or motion that is "
            "faster than the samples, so no barrier is given: record at a higher rate, or with "
            "less noise",
        )
    for wells, landscape in _fits(positions, bottoms, unit, table=table):
        if not (miss := landscape._miss(positions)):
            return wells, landscape
        misses.append(miss)
    if misses:
        size = f"by {min(misses):.2g} kT" if min(misses) < math.inf else "where no sample fell"
        raise NoShapeError(
            "poor_fit",
            f"the best fit of the wells misses its own points {size}, so no barrier is given: "
            "see the potential in the plot",
        )
    return None, None


def _fits(
    positions: Histogram, bottoms: Sequence[int], unit: str, *, table: bool
) -> Iterator[tuple[Wells | None, Landscape]]:
    """Those that show wells, in the order in which they are to be tried."""
    shapes = ["smooth"] if table else ["smooth", "parabolic"]
    if len(bottoms) <= 2 and (wells := _two_wells(positions, unit, shapes)):
        yield wells, landscape_of(wells, positions, unit)
        other = "parabolic" if wells.shape == "smooth" else "smooth"
        if wells := _two_wells(positions, unit, [other]):
            yield wells, landscape_of(wells, positions, unit)
    if len(bottoms) >= 2 and (landscape := fit_landscape(positions, bottoms, unit)):
        yield wells_of(landscape, positions, unit) if len(bottoms) == 2 else None, landscape


def _two_wells(histogram: Histogram, unit: str, shapes: Sequence[str]) -> Wells | None:
    """The likeliest of `shapes`, if its barrier is beyond chance."""
    wells = fit_wells(histogram, unit, shapes)
    if wells is None:
        return None
    if wells.shape == "parabolic":
        size, error = wells.x1 - abs(wells.x0), math.hypot(wells.x1.error, wells.x0.error)
    else:
        size, error = wells.barrier - abs(wells.energy_step) / 2, wells.barrier.error
    return wells if size > _SIGNIFICANCE * error else None
