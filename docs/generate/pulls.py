"""Whether the study's true θ agrees with the θ that the controller expected."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scipy import stats

Result = Mapping[str, Any]

FALSE_ALARM = 0.025
"""The chance that a right controller fails each of the two tests. The study blocks nothing, so
one needless look in twenty costs less than a fault that is missed."""
_SAME_PLAN = ("bench", "q", "controller", "clock", "sample_rate", "settings", "wells", "track")


@dataclass(frozen=True)
class Agreement:
    count: int
    """Of the rows that have a pull, which is χ²'s degrees of freedom."""
    chi2: float
    chance: float
    """Of so large a χ², if the controller is right."""
    limit: float
    """The size that the largest of so many pulls passes with the chance FALSE_ALARM."""
    outliers: dict[str, float]
    """The pulls beyond it, by the row's name."""

    @property
    def good(self) -> bool:
        return self.chance > FALSE_ALARM and not self.outliers


def pull(result: Result) -> float | None:
    """True less expected θ, over their joint error. None where the controller promises nothing."""
    drifting_unseen = not result["track"] and result["settings"].get("drift")
    if result.get("expected_error") is None or result["mistuned"] or drifting_unseen:
        return None
    return float(result["theta"] - result["expected"]) / _joint_error(result)


def agreement(results: Mapping[str, Result]) -> Agreement:
    pulls = {name: z for name, result in results.items() if (z := pull(result)) is not None}
    groups = defaultdict(list)
    for name, z in pulls.items():
        result = results[name]
        share = result["expected_error"] / _joint_error(result)
        groups[plan_of(result)].append((z, share))
    chi2 = sum(map(_group_chi2, groups.values()))
    count = len(pulls)
    limit = stats.norm.isf(FALSE_ALARM / count / 2)
    outliers = {name: z for name, z in pulls.items() if abs(z) > limit}
    return Agreement(count, chi2, stats.chi2.sf(chi2, count), limit, outliers)


def _joint_error(result: Result) -> float:
    return math.hypot(result["theta_error"], result["expected_error"])


def plan_of(result: Result) -> str:
    """The same for rows that may share the error of their expected θ.

    Repeats of one plan have calibrations of their own, but share what the model leaves out, and a
    result does not say which part is which.
    """
    return json.dumps([result[key] for key in _SAME_PLAN], sort_keys=True)


def _group_chi2(rows: Sequence[tuple[float, float]]) -> float:
    """From each row's pull, and the share s of its error that may be common to all.

    The scatter of the pulls is largest if nothing is common, and the variance of their mean,
    (Σ(1 − s²) + (Σs)²) / n², if all of s is. Each is weighed at its largest, so that χ² is not too
    high whatever the truth is.
    """
    pulls, shares = zip(*rows, strict=True)
    mean = sum(pulls) / len(rows)
    scatter = sum((z - mean) ** 2 for z in pulls)
    variance = (sum(1 - s**2 for s in shares) + sum(shares) ** 2) / len(rows) ** 2
    return float(scatter + mean**2 / variance)
